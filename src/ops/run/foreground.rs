//! The actions that start an engine of their own, wait for its work, and can be interrupted.

use std::{sync::OnceLock, time::Duration};

use tokio_util::sync::CancellationToken;

use super::{
    progress::{ProgressOf, Stage},
    report::Report,
};
use crate::{
    Error, Result,
    engine::{
        activities::{self, runner},
        context::node::{Duty, Node},
    },
    model::{
        cause::Urgency,
        ids::RunId,
        operation::OperationStatus,
        task::{Activity, Job},
        time::Time,
    },
    ops::{Control, ControlSubject, DryRunReport, Engine, Ops, control::stored_run},
    repo::health::{self, OperationScope},
};

/// How long an interrupted command tries to cancel its run.
const CANCEL_TIMEOUT: Duration = Duration::from_secs(3);

/// How a command gets its run.
enum Start {
    New,
    Approve(RunId),
}

impl Ops {
    pub async fn dry_run(&self, job: &Job) -> Result<DryRunReport> {
        let cause = self.begin_action(&job.task, Urgency::Bulk)?;
        runner::dry_run(&self.context, job, cause).await
    }

    /// Runs the job and waits for its provisioning. If no console or service runs an engine, it
    /// does all other due work too.
    pub async fn run(
        &self,
        job: &Job,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        self.run_in_foreground(job, Start::New, stop, show).await
    }

    /// Lets a held run do what it was held for, and waits for it as `run` does.
    pub async fn approve(
        &self,
        id: RunId,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        let held = stored_run(&mut *self.context.store.connection().await?, id).await?;
        self.run_in_foreground(&held.job, Start::Approve(id), stop, show)
            .await
    }

    async fn run_in_foreground(
        &self,
        job: &Job,
        start: Start,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        let cause = self.begin_action(&job.task, Urgency::Bulk)?;
        activities::check_runnable(&self.context, &job.activity).await?;

        let engine = Engine::start(self.context.clone(), Duty::Command).await?;
        let node = &engine.node;
        let began = self.now();

        // An interruption drops `work`, so the run's id is kept outside it.
        let started_id = OnceLock::new();
        let work = async {
            let started = match start {
                Start::New => self.start_in_lane(node, job, &cause.actor, show).await?,
                Start::Approve(id) => self.start_held(node, job, id).await?,
            };
            let id = started.id;
            started_id.get_or_init(|| id);

            self.with_progress(self.work_to_end(node, started), ProgressOf::Run(id), show)
                .await?;
            self.provision_and_report(node, job, id, began, show).await
        };

        let result = match stop.run_until_cancelled(Box::pin(work)).await {
            Some(result) => result,
            None => Err(self.cancel_interrupted(started_id.get().copied()).await),
        };
        engine.stop().await;
        result
    }

    /// Waits for the provisioning that follows a run, and reports on both.
    async fn provision_and_report(
        &self,
        node: &Node,
        job: &Job,
        run: RunId,
        began: Time,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        // With no other engine, this command does all due work, and so reports on all of it.
        let is_alone = !self.has_engine().await?;
        let awaited_run = if is_alone { None } else { Some(run) };
        self.with_progress(
            node.wait_until_idle(awaited_run),
            ProgressOf::Provisioning,
            show,
        )
        .await?;

        // A refresh reports on every operation that waits, even one that was not due yet.
        if matches!(job.activity, Activity::ShadowRefresh) {
            let scope = OperationScope::default();
            let mut report = self.report(node, Some(run), scope, began).await?;
            report
                .backlog
                .retain(|group| group.status != OperationStatus::Executing);
            return Ok(report);
        }

        let scope = OperationScope {
            run: Some(run),
            since: is_alone.then_some(began),
        };
        self.report(node, Some(run), scope, began).await
    }

    /// Cancels an interrupted command's run, if it had started one, and returns the error to show.
    /// Whoever interrupts a mass change does not want other nodes to finish it.
    async fn cancel_interrupted(&self, run: Option<RunId>) -> Error {
        let Some(id) = run else {
            return interrupted(None);
        };

        let subject = ControlSubject::Run(id);
        let cancel = self.control(&subject, Control::Cancel);
        match tokio::time::timeout(CANCEL_TIMEOUT, cancel).await {
            Ok(Ok(effects)) if !effects.is_empty() => interrupted(Some(id)),
            _ => interrupted(None),
        }
    }

    /// Does the queued work that is due, and starts no schedule.
    pub async fn work_until_idle(&self, stop: &CancellationToken) -> Result<Report> {
        self.begin_action("serve", Urgency::Bulk)?;
        let began = self.now();
        let engine = Engine::start(self.context.clone(), Duty::UntilIdle).await?;

        let work = async {
            engine.node.wait_until_idle(None).await?;

            let scope = OperationScope {
                run: None,
                since: Some(began),
            };
            let mut report = self.report(&engine.node, None, scope, began).await?;

            let db = &mut *self.context.store.connection().await?;
            report.exceptions = health::totals(db).await?.exceptions;
            Ok(report)
        };

        let result = stop.run_until_cancelled(Box::pin(work)).await;
        engine.stop().await;
        result.unwrap_or_else(|| Err(interrupted(None)))
    }
}

fn interrupted(cancelled_run: Option<RunId>) -> Error {
    let run = match cancelled_run {
        Some(id) => format!("; run {id} is cancelled and takes no further items"),
        None => String::new(),
    };

    Error::unavailable(format!(
        "interrupted{run}; what was stored so far stays, \
         and an engine or the next task provisions it"
    ))
}
