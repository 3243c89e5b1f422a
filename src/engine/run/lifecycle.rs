//! The life of a run: it starts, its buckets are worked on by any node, and it ends or is stopped.

use crate::{
    Error, Result,
    engine::context::node::Node,
    model::{
        cause::{AuditRecord, Cause},
        ids::RunId,
        progress::Progress,
        task::{Job, RunStatus},
        time::Time,
    },
    repo::{
        self, Db, audit,
        buckets::{self, Claim, Stage},
        runs,
    },
};

/// Starts a run unless its lane is taken. Claims its opening too, unless this node lacks what it needs.
pub async fn start(node: &Node, job: &Job, actor: &str) -> Result<Option<(RunId, Option<Claim>)>> {
    let mut transaction = node.context.store.begin().await?;
    let Some(id) = runs::add(
        &mut transaction,
        job,
        RunStatus::Running,
        actor,
        node.context.now(),
    )
    .await?
    else {
        return Ok(None);
    };
    runs::unqueue(&mut transaction, job).await?;
    let claim = open(&mut transaction, node, id).await?;
    repo::commit(transaction).await.map(|()| Some((id, claim)))
}

/// Starts a queued run, or else claims a bucket of a running one.
pub async fn claim_next(db: &mut Db, node: &Node) -> Result<Option<Claim>> {
    match runs::start_next(db, &node.lacking(), node.context.now()).await? {
        Some(id) => open(db, node, id).await,
        None => buckets::claim(db, node.id, None, &node.lacking()).await,
    }
}

async fn open(db: &mut Db, node: &Node, id: RunId) -> Result<Option<Claim>> {
    buckets::add(db, id, Stage::OPENING, None, &[]).await?;
    buckets::claim(db, node.id, Some(id), &node.lacking()).await
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Control {
    Suspend,
    Resume,
    Cancel,
    Approve,
    Reject,
}

/// Returns whether the run was in a state for it. Once this commits, no node adds a page to a stopped run.
pub async fn control(
    db: &mut Db,
    id: RunId,
    control: Control,
    cause: &Cause,
    now: Time,
) -> Result<bool> {
    let Some(run) = runs::lock(db, id).await? else {
        return Ok(false);
    };
    match (control, run.status) {
        (Control::Suspend, RunStatus::Running) => {
            runs::set_status(db, id, RunStatus::Suspended, now).await?;
            buckets::release_of_run(db, id).await?;
        }
        (Control::Resume, RunStatus::Suspended) => {
            runs::set_status(db, id, RunStatus::Running, now).await?
        }
        // One that has not begun has nothing to come back to.
        (Control::Suspend, RunStatus::Queued)
        | (Control::Cancel, RunStatus::Queued | RunStatus::Running | RunStatus::Suspended) => {
            runs::finish(db, id, RunStatus::Cancelled, None, now).await?;
        }
        (Control::Approve, RunStatus::Held) => {
            if let Some(later) = runs::in_lane(db, &run.job.lane()).await? {
                return Err(Error::conflict(format!(
                    "run {} of the same work is {} and will supersede this one",
                    later.id, later.status
                )));
            }
            repo::brake::approve(db, id, now).await?;
            runs::forget_failures(db, id).await?;
            runs::save_progress(db, id, &Progress::default(), &[]).await?;
            buckets::add(db, id, Stage::OPENING, None, &[]).await?;
        }
        (Control::Reject | Control::Cancel, RunStatus::Held) => {
            runs::finish(db, id, RunStatus::Rejected, run.error.as_deref(), now).await?
        }
        (Control::Approve | Control::Reject, status) => {
            return Err(Error::conflict(format!(
                "run {id} is not held: it is {status}; `idtop status` names those that are"
            )));
        }
        _ => return Ok(false),
    }
    let at = match run.error.filter(|_| run.status == RunStatus::Held) {
        Some(why) => format!("run {id}: {why}"),
        None => format!(
            "run {id} at {}/{}",
            run.progress.counts.processed, run.progress.counts.total
        ),
    };
    audit::add(
        db,
        &[AuditRecord::new(
            control,
            format!("task {}", run.job.task),
            at,
            cause,
        )],
        now,
    )
    .await
    .map(|()| true)
}
