//! Turns a resource's fault into a run's error.

use crate::{
    Error,
    model::operation::{Fault, FaultKind},
};

/// A resource's trouble as a run's error. A faulty file is bad input; anything else means it could not run.
pub fn fault_error(fault: Fault) -> Error {
    if fault.kind == FaultKind::Schema {
        Error::invalid(fault)
    } else {
        Error::unavailable(fault)
    }
}
