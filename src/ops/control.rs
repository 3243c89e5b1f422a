//! Suspending, resuming and cancelling tasks and their runs, whichever node has them.

use super::{Control, Effect, Ops};
use crate::{
    Error, Result,
    engine::{activities, run::lifecycle},
    model::{
        cause::{AuditRecord, Urgency},
        ids::{Oid, RunId},
        task::{Activity, Job, RunStatus, Task},
    },
    repo::{self, Db, audit, runs, schema, tasks},
};

/// A run, or a task with its schedule and its unfinished runs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Subject {
    Run(RunId),
    Task(String),
}

impl From<String> for Subject {
    fn from(text: String) -> Self {
        text.parse().map_or(Self::Task(text), Self::Run)
    }
}

pub(super) async fn stored_run(db: &mut Db, id: RunId) -> Result<runs::Stored> {
    runs::get(db, id)
        .await?
        .ok_or_else(|| Error::not_found(format!("there is no run {id}; see `idtop get runs`")))
}

impl Ops {
    pub async fn job(&self, task: &str) -> Result<Job> {
        Ok(
            tasks::get(&mut *self.context.store.connection().await?, task)
                .await?
                .job(),
        )
    }

    /// The job that takes the failed items of a run again; for a task, those of its last run.
    pub async fn job_for_failed(&self, subject: &Subject) -> Result<Job> {
        let db = &mut *self.context.store.connection().await?;
        let id = match subject {
            Subject::Run(id) => *id,
            Subject::Task(name) => match runs::last_complete(db, name).await? {
                Some(id) => id,
                None => {
                    return Err(Error::invalid(format!(
                        "no run of {} has come to its end",
                        tasks::get(db, name).await?.name
                    )));
                }
            },
        };
        let run = stored_run(db, id).await?;
        if run.progress.counts.failed == 0
            || matches!(run.status, RunStatus::Running | RunStatus::Suspended)
        {
            return Err(Error::invalid(format!(
                "run {id} is {} and has no failed items to take again now",
                run.status
            )));
        }
        if let Some(later) = runs::retried_by(db, id).await? {
            return Err(Error::invalid(format!(
                "run {later} has taken the failed items of run {id} again; see `idtop get failures {later}`"
            )));
        }
        // The task may have been mended since, which is usually the point.
        let same_kind = |other: &Activity| {
            std::mem::discriminant(other) == std::mem::discriminant(&run.job.activity)
        };
        let current = tasks::all(db)
            .await?
            .into_iter()
            .find(|task| task.name == run.job.task && same_kind(&task.activity));
        Ok(Job {
            retry_of: Some(id),
            ..current.map_or(run.job, |task| task.job())
        })
    }

    /// Asks an engine for a run. Returns false if one of this task is waiting already.
    pub async fn queue(&self, job: &Job) -> Result<bool> {
        self.queue_among(job, None).await
    }

    /// The same, for a bulk action that takes none but these users if they are given.
    pub async fn queue_among(&self, job: &Job, users: Option<&[Oid]>) -> Result<bool> {
        let cause = self.acting(&job.task, Urgency::Bulk)?;
        let now = self.now();
        activities::validate(&self.context, &job.activity).await?;
        let mut transaction = self.context.store.begin().await?;
        let queued = match users {
            Some(users) => {
                runs::queue_among(&mut transaction, job, users, &cause.actor, now).await?
            }
            None => runs::queue(&mut transaction, job, &cause.actor, now).await?,
        };
        if queued {
            let record = AuditRecord::new("run", format!("task {}", job.task), "", &cause);
            audit::add(&mut transaction, &[record], now).await?;
        }
        repo::commit(transaction).await.map(|()| queued)
    }

    pub async fn queue_task(&self, name: &str) -> Result<bool> {
        self.queue(&self.job(name).await?).await
    }

    /// Returns what changed; nothing if all was so already.
    pub async fn control(&self, subject: &Subject, control: Control) -> Result<Vec<Effect>> {
        let cause = self.acting(&control.to_string(), Urgency::Bulk)?;
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let now = self.now();
            let mut effects = Vec::new();
            let db = &mut *transaction;
            let ids = match subject {
                Subject::Run(id) => vec![stored_run(db, *id).await?.id],
                Subject::Task(name) => {
                    let unfinished = runs::unfinished_of(db, name).await?;
                    // A command's run, such as `reconcile hr`, has a name and no task.
                    let task = match tasks::get(db, name).await {
                        Err(error) if error.is_refusal() && !unfinished.is_empty() => None,
                        found => Some(found?).filter(|_| control != Control::Cancel),
                    };
                    if let Some(task) = task {
                        if control == Control::Resume {
                            activities::refuse_unsupported(&task.activity)?;
                        }
                        let zone = schema::load(db).await?.zone();
                        let next = Task {
                            suspended: false,
                            ..task
                        }
                        .next_run_after(now, zone);
                        if tasks::set_suspended(db, name, control == Control::Suspend, next).await?
                        {
                            effects.push(Effect::new(
                                control,
                                format!("task {name}"),
                                "its schedule",
                            ));
                            audit::add(
                                db,
                                &[AuditRecord::new(
                                    control,
                                    format!("task {name}"),
                                    "its schedule",
                                    &cause,
                                )],
                                now,
                            )
                            .await?;
                        }
                    }
                    unfinished
                }
            };
            for id in ids {
                if lifecycle::control(db, id, control, &cause, now).await? {
                    effects.push(Effect::new(control, format!("run {id}"), ""));
                }
            }
            repo::commit(transaction).await.map(|()| effects)
        })
        .await
    }
}
