//! The result of a recompute.

use crate::{
    model::{operation::Operation, shadow::Shadow},
    repo::requests::{NextTransition, Problem},
};

/// What a recompute wants stored.
#[derive(Default)]
pub struct Plan {
    /// The shadows that are new or have changed.
    pub shadows: Vec<Shadow>,
    /// The operations that are new, have changed or are closed. A new one has no id yet.
    pub operations: Vec<Operation>,
    /// Each user's next start or end of access, at which the user is recomputed again.
    pub transitions: Vec<NextTransition>,
    /// The mappings that failed, and the grants that are held back.
    pub problems: Vec<Problem>,
}
