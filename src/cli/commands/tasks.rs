//! The commands that run a task now: `run`, `scan` and `reindex`.

use crate::{
    Result,
    cli::{ending::Ending, foreground::run_job, session::Session},
    model::task::{Activity, Job, REINDEX, VALIDITY_SCAN},
};

pub async fn run(session: Session<'_>, task: &str) -> Result<Ending> {
    let job = session.ops.job(task).await?;
    run_job(session, &job).await
}

pub async fn scan(session: Session<'_>) -> Result<Ending> {
    run(session, VALIDITY_SCAN).await
}

pub async fn reindex(session: Session<'_>) -> Result<Ending> {
    let job = Job::new(REINDEX, Activity::Reindex);
    run_job(session, &job).await
}
