//! `verify`: checks the invariants.

use super::Ops;
use crate::{
    Error, Result,
    engine::inspect::verify::{self, Violation},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VerifyScope {
    /// Only what the repository holds. No target is contacted.
    Repository,
    /// The accounts on the targets are read and checked too.
    WithTargets,
}

impl Ops {
    /// Stores nothing, but locks each batch of users so that they cannot change during the check.
    pub async fn verify(&self, scope: VerifyScope) -> Result<Vec<Violation>> {
        if self.read_only {
            return Err(Error::unavailable(
                "verify changes nothing but takes row locks, which --read-only forbids",
            ));
        }

        let read_targets = scope == VerifyScope::WithTargets;
        verify::verify(&self.context, read_targets).await
    }
}
