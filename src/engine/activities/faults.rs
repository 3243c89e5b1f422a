//! Turns a resource's fault into a run's error.

use crate::{
    Error,
    model::fault::{Fault, FaultKind},
};

/// A schema fault, such as a malformed file, is bad input. Any other means that the resource is
/// unavailable.
pub fn fault_error(fault: Fault) -> Error {
    if fault.kind == FaultKind::Schema {
        Error::invalid(fault)
    } else {
        Error::unavailable(fault)
    }
}
