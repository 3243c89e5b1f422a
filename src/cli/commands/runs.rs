//! The commands on a run: `approve`, `reject`, `suspend`, `resume`, `cancel --run` and
//! `retry --run`. A `subject` is a run's id or a task's name, as the operator typed it.

use crate::{
    Result,
    cli::{
        ending::Ending,
        foreground::{run_job, with_progress_bar},
        output::say,
        report::{mention_missing_engine, show_run},
        session::Session,
    },
    model::ids::RunId,
    ops::Control,
};

pub async fn approve(session: Session<'_>, run: RunId) -> Result<Ending> {
    let Session { ops, stop, .. } = session;

    let report = with_progress_bar(&format!("run {run}"), async |show_stage| {
        ops.approve(run, stop, show_stage).await
    })
    .await?;

    show_run(session, &report).await
}

pub async fn reject(session: Session<'_>, run: RunId) -> Result<Ending> {
    apply_control(session, run.to_string(), Control::Reject).await
}

pub async fn suspend(session: Session<'_>, subject: String) -> Result<Ending> {
    apply_control(session, subject, Control::Suspend).await
}

pub async fn resume(session: Session<'_>, subject: String) -> Result<Ending> {
    apply_control(session, subject, Control::Resume).await
}

pub async fn cancel(session: Session<'_>, subject: String) -> Result<Ending> {
    apply_control(session, subject, Control::Cancel).await
}

pub async fn retry(session: Session<'_>, subject: String) -> Result<Ending> {
    let job = session.ops.job_for_failed(&subject.into()).await?;
    run_job(session, &job).await
}

async fn apply_control(session: Session<'_>, subject: String, control: Control) -> Result<Ending> {
    let Session { ops, output, .. } = session;
    let effects = ops.control(&subject.into(), control).await?;

    output.effects(&effects)?;
    if effects.is_empty() {
        say(format!("note: there was nothing to {control}"));
    } else if control == Control::Resume {
        mention_missing_engine(ops).await?;
    }
    Ok(Ending::Clean)
}
