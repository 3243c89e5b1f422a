//! Queues, suspends, resumes and cancels tasks and their runs, whichever node has them.

use std::mem::discriminant;

use super::{Control, Effect, Ops};
use crate::{
    Error, Result,
    engine::{activities, run::lifecycle},
    model::{
        cause::{AuditRecord, Cause, Urgency},
        ids::{Oid, RunId},
        task::{Job, RunStatus, Task},
        time::Time,
    },
    repo::{self, Db, audit, runs, schema, tasks},
};

/// A run, or a task with its schedule and its unfinished runs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ControlSubject {
    Run(RunId),
    Task(String),
}

impl From<String> for ControlSubject {
    fn from(text: String) -> Self {
        match text.parse() {
            Ok(id) => Self::Run(id),
            Err(_) => Self::Task(text),
        }
    }
}

impl Ops {
    /// The job that a run of the task carries out.
    pub async fn job(&self, task: &str) -> Result<Job> {
        let db = &mut *self.context.store.connection().await?;
        Ok(tasks::get(db, task).await?.job())
    }

    /// The job that retries the failed items of a run, or of a task's last complete run.
    pub async fn job_for_failed(&self, subject: &ControlSubject) -> Result<Job> {
        let db = &mut *self.context.store.connection().await?;
        let id = match subject {
            ControlSubject::Run(id) => *id,
            ControlSubject::Task(name) => last_complete_run(db, name).await?,
        };

        let run = stored_run(db, id).await?;
        check_retry_is_possible(db, &run).await?;

        // Prefer the task as it is defined today. It has usually been mended since the run failed.
        let is_same_task = |task: &Task| {
            task.name == run.job.task
                && discriminant(&task.activity) == discriminant(&run.job.activity)
        };
        let current_task = tasks::all(db).await?.into_iter().find(is_same_task);
        let mut job = match current_task {
            Some(task) => task.job(),
            None => run.job,
        };

        job.retry_of = Some(id);
        Ok(job)
    }

    /// Asks an engine for a run. Returns false if a run of this task is waiting already.
    pub async fn queue(&self, job: &Job) -> Result<bool> {
        self.queue_among(job, None).await
    }

    /// Like `queue`. If `users` are given, a bulk action is limited to them.
    pub async fn queue_among(&self, job: &Job, users: Option<&[Oid]>) -> Result<bool> {
        let cause = self.begin_action(&job.task, Urgency::Bulk)?;
        let now = self.now();
        activities::check_runnable(&self.context, &job.activity).await?;

        let mut transaction = self.context.store.begin().await?;
        let db = &mut *transaction;
        let is_queued = match users {
            Some(users) => runs::queue_among(db, job, users, &cause.actor, now).await?,
            None => runs::queue(db, job, &cause.actor, now).await?,
        };

        if is_queued {
            let record = AuditRecord::new("run", format!("task {}", job.task), "", &cause);
            audit::add(db, &[record], now).await?;
        }

        repo::commit_and_notify(transaction).await?;
        Ok(is_queued)
    }

    pub async fn queue_task(&self, name: &str) -> Result<bool> {
        let job = self.job(name).await?;
        self.queue(&job).await
    }

    /// Returns what changed, which is nothing if the subject was in that state already.
    pub async fn control(&self, subject: &ControlSubject, control: Control) -> Result<Vec<Effect>> {
        let cause = self.begin_action(&control.to_string(), Urgency::Bulk)?;

        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let effects =
                control_subject(&mut transaction, subject, control, &cause, self.now()).await?;
            repo::commit_and_notify(transaction).await?;
            Ok(effects)
        })
        .await
    }
}

/// Fails if there is no such run.
pub(super) async fn stored_run(db: &mut Db, id: RunId) -> Result<runs::StoredRun> {
    let run = runs::get(db, id).await?;
    run.ok_or_else(|| Error::not_found(format!("there is no run {id}; see `idtop get runs`")))
}

async fn last_complete_run(db: &mut Db, task_name: &str) -> Result<RunId> {
    if let Some(id) = runs::last_complete(db, task_name).await? {
        return Ok(id);
    }

    // If the task does not exist at all, that is the more helpful error.
    let task = tasks::get(db, task_name).await?;
    Err(Error::invalid(format!(
        "no run of {} has come to its end",
        task.name
    )))
}

async fn check_retry_is_possible(db: &mut Db, run: &runs::StoredRun) -> Result<()> {
    let id = run.id;

    let is_unfinished = matches!(run.status, RunStatus::Running | RunStatus::Suspended);
    if run.progress.counts.failed == 0 || is_unfinished {
        return Err(Error::invalid(format!(
            "run {id} is {} and has no failed items to take again now",
            run.status
        )));
    }

    if let Some(later) = runs::retried_by(db, id).await? {
        return Err(Error::invalid(format!(
            "run {later} has taken the failed items of run {id} again; \
             see `idtop get failures {later}`"
        )));
    }

    Ok(())
}

async fn control_subject(
    db: &mut Db,
    subject: &ControlSubject,
    control: Control,
    cause: &Cause,
    now: Time,
) -> Result<Vec<Effect>> {
    let mut effects = Vec::new();

    let run_ids = match subject {
        ControlSubject::Run(id) => vec![stored_run(db, *id).await?.id],
        ControlSubject::Task(name) => runs::unfinished_of(db, name).await?,
    };

    if let ControlSubject::Task(name) = subject {
        match tasks::get(db, name).await {
            Ok(task) => {
                if let Some(effect) = control_schedule(db, task, control, cause, now).await? {
                    effects.push(effect);
                }
            }
            // A command's run, such as `reconcile hr`, has a name but no task.
            Err(error) if error.is_refusal() && !run_ids.is_empty() => {}
            Err(error) => return Err(error),
        }
    }

    for id in run_ids {
        let changed = lifecycle::control(db, id, control, cause, now).await?;
        if changed {
            effects.push(Effect::new(control, format!("run {id}"), ""));
        }
    }

    Ok(effects)
}

/// Suspends or resumes a task's schedule. Returns `None` if that changed nothing.
async fn control_schedule(
    db: &mut Db,
    mut task: Task,
    control: Control,
    cause: &Cause,
    now: Time,
) -> Result<Option<Effect>> {
    match control {
        // Cancelling ends the task's runs, and leaves its schedule alone.
        Control::Cancel => return Ok(None),
        Control::Resume => activities::refuse_unsupported(&task.activity)?,
        Control::Suspend | Control::Approve | Control::Reject => {}
    }

    // A task that its definition suspends has no next run, so work one out as if it were active.
    task.suspended = false;
    let zone = schema::load(db).await?.zone();
    let next_run = task.next_run_after(now, zone);

    let is_suspended = control == Control::Suspend;
    let changed = tasks::set_suspended(db, &task.name, is_suspended, next_run).await?;
    if !changed {
        return Ok(None);
    }

    let effect = Effect::new(control, format!("task {}", task.name), "its schedule");
    let record = AuditRecord::new(control, &effect.object, &effect.detail, cause);
    audit::add(db, &[record], now).await?;
    Ok(Some(effect))
}
