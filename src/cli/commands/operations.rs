//! The commands on operations: `retry`, `cancel`, `complete` and `refresh`.

use serde_json::json;

use crate::{
    Result,
    cli::{args::Complete, ending::Ending, foreground::run_job, output::say, session::Session},
    model::{
        ids::OperationId,
        task::{Activity, Job, SHADOW_REFRESH},
        text::counted,
    },
};

/// With `--all` there are no ids, which the activity takes to mean every operation.
pub async fn retry(session: Session<'_>, ids: Vec<OperationId>) -> Result<Ending> {
    session.ops.check_open(&ids).await?;

    let job = Job::new("retry", Activity::Retry { operations: ids });
    run_job(session, &job).await
}

pub async fn cancel(session: Session<'_>, mut ids: Vec<OperationId>) -> Result<Ending> {
    let Session { ops, output, .. } = session;

    // An id that is given twice must not look like one that could not be cancelled.
    ids.sort();
    ids.dedup();
    ops.check_open(&ids).await?;
    let cancelled = ops.cancel(&ids).await?;

    let line = format!("{} cancelled", counted(cancelled, "operation"));
    output.json_or_line(&json!({ "cancelled": cancelled }), &line)?;
    if cancelled < ids.len() {
        say("the others are being sent or have just ended");
    }
    Ok(Ending::clean_if(cancelled == ids.len()))
}

pub async fn complete(session: Session<'_>, args: Complete) -> Result<Ending> {
    let failure = args.failed.then_some(args.reason.as_str());
    let done = session.ops.complete(args.id, failure).await?;

    session.output.effects(done.effect.as_slice())?;
    Ok(Ending::Clean)
}

pub async fn refresh(session: Session<'_>) -> Result<Ending> {
    let job = Job::new(SHADOW_REFRESH, Activity::ShadowRefresh);
    run_job(session, &job).await
}
