//! Keeps a node from committing to a run that has stopped, or to a bucket that it has lost.

use serde_json::Value as Json;

use crate::{
    Error, ErrorKind, Result,
    model::{progress::Progress, task::RunStatus},
    repo::{
        Db,
        buckets::{self, Claim},
        runs,
    },
};

/// Locks the run, stores the checkpoint if one is given, and returns the run's progress.
///
/// Fails with a transient error if the run has stopped or the claim no longer holds.
pub async fn fence(db: &mut Db, claim: &Claim, checkpoint: Option<&Json>) -> Result<Progress> {
    if let Some(run) = runs::lock(db, claim.run).await?
        && run.status == RunStatus::Running
        && buckets::fence(db, claim, checkpoint).await?
    {
        return Ok(run.progress);
    }

    let message = "the run was stopped, or this node lost its lease";
    Err(Error::new(ErrorKind::Unavailable, message).transient())
}
