//! Carries a run out, for real or as a dry run.

use crate::{
    Result,
    engine::{
        context::{Context, node::Node, panics::guarded},
        run::{DryRunReport, Run, brake::BrakeThresholds, fence},
    },
    model::{
        cause::Cause,
        task::{Job, RunStatus},
    },
    repo::{
        self,
        buckets::{self, Claim, Stage},
        runs,
    },
};

/// Works through a claimed bucket. After an error that passes, the bucket keeps its checkpoint for the next try.
/// Any other error fails the run, and is stored as well as returned.
pub async fn work_on(node: &Node, claim: &Claim) -> Result<()> {
    let run = Run::live(node, claim);
    let task = claim.job.task.as_str();
    if claim.claims > 1 {
        tracing::info!(task, run = claim.run.0, "this node carries it on");
    } else if claim.stage == Stage::OPENING {
        tracing::info!(task, run = claim.run.0, "started");
    }
    let result = guarded(async {
        if claim.stage == Stage::OPENING && claim.claims > 1 && claim.checkpoint.is_none() {
            run.start_over().await?;
        }
        super::perform(&run, claim.stage, &claim.items).await
    })
    .await;
    if let Some(error) = result.as_ref().err().filter(|error| error.is_transient()) {
        tracing::info!(task, run = claim.run.0, "this node lets go of it: {error}");
        return result;
    }
    let mut transaction = node.context.store.begin().await?;
    let now = node.context.now();
    let counts = fence(&mut transaction, claim, None).await?.counts;
    if let Err(error) = &result {
        runs::finish(
            &mut transaction,
            claim.run,
            RunStatus::Failed,
            Some(&error.to_string()),
            now,
        )
        .await?;
        tracing::error!(task, run = claim.run.0, "failed: {error}");
    } else {
        buckets::remove(&mut transaction, claim).await?;
        if !buckets::any_left(&mut transaction, claim.run).await? {
            let status = if counts.failed > 0 {
                RunStatus::Partial
            } else {
                RunStatus::Succeeded
            };
            runs::finish(&mut transaction, claim.run, status, None, now).await?;
            tracing::info!(
                task,
                run = claim.run.0,
                processed = counts.processed,
                failed = counts.failed,
                "{status}"
            );
        }
    }
    repo::commit(transaction).await?;
    result
}

/// Goes through the activity and keeps nothing.
pub async fn dry_run(context: &Context, job: &Job, cause: Cause) -> Result<DryRunReport> {
    let run = Run::dry(context, job, cause);
    super::perform(&run, Stage::OPENING, &[]).await?;
    let items = std::mem::take(&mut run.dry_run_report().items);
    if !items.is_empty() {
        super::perform(&run, Stage(1), &items).await?;
    }
    let mut rehearsal = std::mem::take(&mut *run.dry_run_report());
    rehearsal.held = BrakeThresholds::for_up_to(&run, rehearsal.casualties.len())
        .await?
        .and_then(|gauge| gauge.judge(&rehearsal.casualties));
    Ok(rehearsal)
}
