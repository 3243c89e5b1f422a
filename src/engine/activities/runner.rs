//! Carries out a claimed bucket or a whole dry run, and records how it ended.

use std::mem;

use super::{dispatch, items::FIRST_ITEM_STAGE};
use crate::{
    Result,
    engine::{
        context::{Context, node::Node, panics::catch_panic},
        run::{DryRunReport, Run, brake::BrakeThresholds, fence},
    },
    model::{
        cause::Cause,
        progress::Counts,
        task::{Job, RunStatus},
        time::Time,
    },
    repo::{
        self, Db,
        buckets::{self, Claim, Stage},
        runs,
    },
};

/// Works through a claimed bucket.
///
/// After a transient error the bucket keeps its checkpoint for the next try. Any other error fails
/// the run, and is stored as well as returned.
pub async fn work_on(node: &Node, claim: &Claim) -> Result<()> {
    let run = Run::live(node, claim);
    let task = claim.job.task.as_str();
    let was_claimed_before = claim.claims > 1;
    let is_opening = claim.stage == Stage::OPENING;

    if was_claimed_before {
        tracing::info!(task, run = claim.run.0, "this node carries it on");
    } else if is_opening {
        tracing::info!(task, run = claim.run.0, "started");
    }

    let result = catch_panic(async {
        // An opening that was cut short with no checkpoint would add its buckets and counts twice.
        if is_opening && was_claimed_before && claim.checkpoint.is_none() {
            run.start_over().await?;
        }
        dispatch::perform(&run, claim.stage, &claim.items).await
    })
    .await;

    if let Err(error) = &result
        && error.is_transient()
    {
        tracing::info!(task, run = claim.run.0, "this node lets go of it: {error}");
        return result;
    }

    record_outcome(node, claim, &result).await?;
    result
}

async fn record_outcome(node: &Node, claim: &Claim, result: &Result<()>) -> Result<()> {
    let mut transaction = node.context.store.begin().await?;
    let db: &mut Db = &mut transaction;
    let now = node.context.now();
    let progress = fence(db, claim, None).await?;

    match result {
        Ok(()) => complete_bucket(db, claim, &progress.counts, now).await?,
        Err(error) => {
            let message = error.to_string();
            runs::finish(db, claim.run, RunStatus::Failed, Some(&message), now).await?;
            tracing::error!(task = claim.job.task, run = claim.run.0, "failed: {error}");
        }
    }

    repo::commit_and_notify(transaction).await
}

/// Removes the bucket, and ends the run if it was the last one.
async fn complete_bucket(db: &mut Db, claim: &Claim, counts: &Counts, now: Time) -> Result<()> {
    buckets::remove(db, claim).await?;
    if buckets::any_left(db, claim.run).await? {
        return Ok(());
    }

    let status = if counts.failed > 0 {
        RunStatus::Partial
    } else {
        RunStatus::Succeeded
    };
    runs::finish(db, claim.run, status, None, now).await?;

    tracing::info!(
        task = claim.job.task,
        run = claim.run.0,
        processed = counts.processed,
        failed = counts.failed,
        "{status}"
    );
    Ok(())
}

/// Goes through the activity, rolls everything back, and reports what a real run would do.
pub async fn dry_run(context: &Context, job: &Job, cause: Cause) -> Result<DryRunReport> {
    let run = Run::dry(context, job, cause);
    dispatch::perform(&run, Stage::OPENING, &[]).await?;

    // The items that a real run would spread over buckets are taken as one bucket.
    let items = mem::take(&mut run.dry_run_report().items);
    if !items.is_empty() {
        dispatch::perform(&run, FIRST_ITEM_STAGE, &items).await?;
    }

    let mut report = mem::take(&mut *run.dry_run_report());
    if let Some(thresholds) =
        BrakeThresholds::load_if_within_reach(&run, report.harmed.len()).await?
    {
        report.reason_to_hold = thresholds.reason_to_hold(&report.harmed);
    }
    Ok(report)
}
