//! Tasks in the foreground: this process runs the activity and the provisioning that it causes.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::{Backlog, Effect, Engine, Ops, rows::*};
use crate::{
    Error, Result,
    engine::{
        activities,
        node::{Duty, Node},
        run,
    },
    model::{cause::Urgency, ids::RunId, operation::OperationStatus, task::Activity, time::Time},
    query::{Collection, Filter},
    repo::{
        health::{self, Whose},
        nodes::Lacks,
        resources, runs,
        search::Search,
        tasks,
    },
};

/// How many failed items a report lists.
const LISTED: usize = 20;

/// What a command is busy with, for its progress bar.
#[derive(Debug, Clone, Copy)]
pub enum Stage {
    /// Another run of the same work has to end first.
    Waiting,
    Running {
        processed: i64,
        total: i64,
    },
    Provisioning {
        left: i64,
    },
}

/// How it went.
#[derive(Debug, Default)]
pub struct Report {
    pub run: Option<RunRow>,
    /// The first of the run's failed items.
    pub failures: Vec<FailureRow>,
    /// The first of the mappings that failed afterwards.
    pub problems: Vec<ProblemRow>,
    pub exceptions: i64,
    /// The operations that succeeded.
    pub landed: i64,
    /// The operations that did not.
    pub backlog: Vec<Backlog>,
    pub lacks: Lacks,
    pub in_maintenance: Vec<String>,
}

impl Report {
    pub fn is_clean(&self) -> bool {
        self.run.as_ref().is_none_or(|run| run.failed == 0)
            && self.problems.is_empty()
            && self.backlog.is_empty()
            && self.exceptions == 0
    }
}

/// What a dry run found.
pub struct Rehearsal {
    pub processed: i64,
    pub summary: Option<String>,
    pub effects: Vec<Effect>,
    /// Item and error.
    pub failures: Vec<(String, String)>,
}

impl Ops {
    pub async fn task_activity(&self, name: &str) -> Result<Activity> {
        Ok(tasks::get(&mut *self.context.store.connection().await?, name).await?.activity)
    }

    pub async fn rehearse(&self, task: &str, activity: &Activity) -> Result<Rehearsal> {
        let cause = self.acting(task, Urgency::Bulk)?;
        let progress = run::rehearse(&self.context, task, activity, &cause.actor).await?;
        let failures =
            progress.failures().iter().map(|failure| (failure.item.clone(), failure.error.clone())).collect();
        Ok(Rehearsal {
            processed: progress.counts.processed,
            summary: progress.summary(),
            failures,
            effects: progress.effects,
        })
    }

    /// Runs the activity and waits for its provisioning. Without an engine, it does all other due work too.
    pub async fn run(
        &self,
        task: &str,
        activity: &Activity,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        let cause = self.acting(task, Urgency::Bulk)?;
        activities::validate(&self.context, activity).await?;
        let (engine, began) = (Engine::start(self.context.clone(), Duty::Command).await?, self.now());
        let node = &engine.node;
        let work = async {
            let claim = loop {
                let started = runs::start(
                    &mut *self.context.store.connection().await?,
                    task,
                    activity,
                    &cause.actor,
                    node.id,
                    self.now(),
                )
                .await?;
                if let Some(claim) = started {
                    break claim;
                }
                show(Stage::Waiting);
                tokio::time::sleep(Duration::from_millis(200)).await;
            };
            let id = claim.id;
            self.watching(run::execute(node, claim), Some(id), show).await?;
            let alone = !self.has_engine().await?;
            self.watching(node.settle((!alone).then_some(id)), None, show).await?;
            // A refresh is about everything that waits, also what it was too early for.
            let whose = match activity {
                Activity::ShadowRefresh => Whose::default(),
                _ => Whose { run: Some(id), since: alone.then_some(began) },
            };
            let mut report = self.report(node, Some(id), whose, began).await?;
            report.backlog.retain(|group| whose.run.is_some() || group.status != OperationStatus::Executing);
            Ok(report)
        };
        let result = stop.run_until_cancelled(Box::pin(work)).await;
        engine.stop().await;
        result.unwrap_or_else(|| Err(interrupted()))
    }

    /// Does the queued work that is due, and starts no schedule.
    pub async fn work_until_idle(&self, stop: &CancellationToken) -> Result<Report> {
        self.acting("serve", Urgency::Bulk)?;
        let began = self.now();
        let engine = Engine::start(self.context.clone(), Duty::UntilIdle).await?;
        let work = async {
            engine.node.settle(None).await?;
            let mut report =
                self.report(&engine.node, None, Whose { run: None, since: Some(began) }, began).await?;
            report.exceptions =
                health::totals(&mut *self.context.store.connection().await?).await?.exceptions;
            Ok(report)
        };
        let result = stop.run_until_cancelled(Box::pin(work)).await;
        engine.stop().await;
        result.unwrap_or_else(|| Err(interrupted()))
    }

    /// Awaits `work`, and meanwhile shows the run's progress or, without a run, the backlog.
    async fn watching(
        &self,
        work: impl Future<Output = Result<()>>,
        run: Option<RunId>,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<()> {
        let watch = async {
            loop {
                tokio::time::sleep(Duration::from_millis(250)).await;
                // The work itself reports a lost database.
                if let Ok(stage) = self.stage(run).await {
                    show(stage);
                }
            }
        };
        tokio::select! { result = work => result, never = watch => never }
    }

    async fn stage(&self, run: Option<RunId>) -> Result<Stage> {
        match run {
            Some(id) => {
                let (processed, total) =
                    self.run_row(id).await?.map_or((0, 0), |run| (run.processed, run.total));
                Ok(Stage::Running { processed, total })
            }
            None => Ok(Stage::Provisioning {
                left: health::waiting(&mut *self.context.store.connection().await?).await?,
            }),
        }
    }

    async fn run_row(&self, id: RunId) -> Result<Option<RunRow>> {
        Ok(self.first(Collection::Runs, Filter::is("id", id.0), 1).await?.pop())
    }

    async fn first<T: serde::de::DeserializeOwned + 'static>(
        &self,
        collection: Collection,
        filter: Filter,
        count: usize,
    ) -> Result<Vec<T>> {
        Search::new(collection, filter, self.now())
            .window(&mut *self.context.store.connection().await?, 0, count)
            .await
    }

    async fn report(&self, node: &Node, run: Option<RunId>, whose: Whose, began: Time) -> Result<Report> {
        let of_run = || run.map_or(Filter::ALL, |id| Filter::is("run", id.0));
        let mut report = Report { lacks: node.state().lacks.clone(), ..Report::default() };
        if let Some(id) = run {
            report.run = self.run_row(id).await?;
            report.failures = self.failures_of(id, LISTED).await?;
        }
        report.problems = self.first(Collection::Problems, of_run(), LISTED).await?;
        report
            .problems
            .retain(|problem| !report.failures.iter().any(|failure| failure.error.ends_with(&problem.error)));
        let db = &mut *self.context.store.connection().await?;
        report.landed = health::landed(db, whose.run.filter(|_| whose.since.is_none()), began).await?;
        report.backlog = health::backlog(db, whose).await?;
        report.in_maintenance = resources::in_maintenance(db).await?;
        Ok(report)
    }

    /// Hands over what the run's scripts logged, and the differences that a full recompute found.
    pub async fn logged_by(&self, run: RunId, mut show: impl FnMut(&AuditRow)) -> Result<()> {
        let logged =
            Filter::is("run", run.0).and(Filter::is("action", "log").or(Filter::is("action", "mend")));
        let mut pages = Search::new(Collection::Audit, logged, self.now()).pages(1_000);
        while let Some(page) = pages.next(&self.context.store).await? {
            page.iter().for_each(&mut show);
        }
        Ok(())
    }

    pub async fn failures_of(&self, run: RunId, count: usize) -> Result<Vec<FailureRow>> {
        self.first(Collection::Failures, Filter::is("run", run.0), count).await
    }
}

fn interrupted() -> Error {
    Error::unavailable("interrupted; what was stored stays, and an engine or the next command carries it out")
}
