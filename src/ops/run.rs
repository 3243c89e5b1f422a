//! Tasks in the foreground: this process runs the activity and the provisioning that it causes.

use std::{sync::OnceLock, time::Duration};

use tokio_util::sync::CancellationToken;

use super::{Backlog, Control, DryRunReport, Engine, Ops, Subject, rows::*};
use crate::{
    Error, Result,
    engine::{
        activities,
        context::node::{Duty, Node},
        run::lifecycle,
    },
    model::{
        cause::Urgency,
        ids::RunId,
        operation::OperationStatus,
        task::{Activity, Job, RunStatus},
        time::Time,
    },
    query::{Collection, Filter},
    repo::{
        buckets::{self, Claim},
        health::{self, Whose},
        nodes::{self, Lacks},
        resources, runs,
        search::Search,
    },
};

/// How many failed items a report lists.
const LISTED: usize = 20;
const LOOK_AGAIN: Duration = Duration::from_millis(200);
/// How often a command takes its bucket again after trouble that should pass.
const MAX_SETBACKS: u32 = 5;

/// What a command is busy with, for its progress bar.
#[derive(Debug, Clone, Copy)]
pub enum Stage {
    /// Another run of the same work has to end first.
    Waiting(RunId),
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
    /// Failed operations that this command had nothing to do with.
    pub failed_earlier: i64,
    pub lacks: Lacks,
    pub in_maintenance: Vec<String>,
}

impl Report {
    pub fn is_clean(&self) -> bool {
        self.run
            .as_ref()
            .is_none_or(|run| run.status == RunStatus::Succeeded)
            && self.problems.is_empty()
            && self.backlog.is_empty()
            && self.exceptions == 0
    }
}

impl Ops {
    pub async fn dry_run(&self, job: &Job) -> Result<DryRunReport> {
        crate::engine::activities::runner::dry_run(
            &self.context,
            job,
            self.acting(&job.task, Urgency::Bulk)?,
        )
        .await
    }

    /// Runs the job and waits for its provisioning. Without an engine, it does all other due work too.
    pub async fn run(
        &self,
        job: &Job,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        self.carry_out(job, None, stop, show).await
    }

    /// Lets a held run do what it was held for, and waits for it as `run` does.
    pub async fn approve(
        &self,
        id: RunId,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        let held =
            super::control::stored_run(&mut *self.context.store.connection().await?, id).await?;
        self.carry_out(&held.job, Some(id), stop, show).await
    }

    async fn carry_out(
        &self,
        job: &Job,
        held: Option<RunId>,
        stop: &CancellationToken,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<Report> {
        let cause = self.acting(&job.task, Urgency::Bulk)?;
        activities::validate(&self.context, &job.activity).await?;
        let engine = Engine::start(self.context.clone(), Duty::Command).await?;
        let began = self.now();
        let started = OnceLock::new();
        let node = &engine.node;
        let work = async {
            let (id, claim) = match held {
                None => self.begin(node, job, &cause.actor, show).await?,
                Some(id) => {
                    self.require_able_node(node, job).await?;
                    self.control(&Subject::Run(id), Control::Approve).await?;
                    (id, self.claim_of(node, id).await?)
                }
            };
            started.get_or_init(|| id);
            self.watching(self.see_through(node, id, claim), Some(id), show)
                .await?;
            let alone = !self.has_engine().await?;
            self.watching(node.settle((!alone).then_some(id)), None, show)
                .await?;
            // A refresh is about everything that waits, also what it was too early for.
            let whose = match job.activity {
                Activity::ShadowRefresh => Whose::default(),
                _ => Whose {
                    run: Some(id),
                    since: alone.then_some(began),
                },
            };
            let mut report = self.report(node, Some(id), whose, began).await?;
            report
                .backlog
                .retain(|group| whose.run.is_some() || group.status != OperationStatus::Executing);
            Ok(report)
        };
        let result = stop.run_until_cancelled(Box::pin(work)).await;
        let mut cancelled = None;
        if let (None, Some(id)) = (&result, started.get()) {
            // Whoever interrupts a mass change does not want other nodes to finish it.
            let subject = Subject::Run(*id);
            let cancel = tokio::time::timeout(
                Duration::from_secs(3),
                self.control(&subject, Control::Cancel),
            );
            cancelled =
                matches!(cancel.await, Ok(Ok(effects)) if !effects.is_empty()).then_some(*id);
        }
        engine.stop().await;
        result.unwrap_or_else(|| Err(interrupted(cancelled)))
    }

    /// Starts the run once its lane is free. An equal run that lost its node is carried on instead.
    async fn begin(
        &self,
        node: &Node,
        job: &Job,
        actor: &str,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<(RunId, Option<Claim>)> {
        loop {
            self.require_able_node(node, job).await?;
            if let Some(started) = lifecycle::start(node, job, actor).await? {
                return Ok(started);
            }
            let Some(other) =
                runs::in_lane(&mut *self.context.store.connection().await?, &job.lane()).await?
            else {
                continue;
            };
            if other.status == RunStatus::Suspended {
                let id = other.id;
                return Err(Error::conflict(format!(
                    "run {id} of {} is suspended; `idtop resume {id}` or `idtop cancel --run {id}` first",
                    other.job.task
                )));
            }
            let claim = self.claim_of(node, other.id).await?;
            if other.job == *job
                && (other.interrupted || claim.as_ref().is_some_and(|claim| claim.claims > 1))
            {
                return Ok((other.id, claim));
            }
            show(Stage::Waiting(other.id));
            match claim {
                // How the other run ends is stored with it.
                Some(claim) => drop(crate::engine::activities::runner::work_on(node, &claim).await),
                None => tokio::time::sleep(LOOK_AGAIN).await,
            }
        }
    }

    /// A shell rarely has the service's secrets and files. The service can do the work then.
    async fn require_able_node(&self, node: &Node, job: &Job) -> Result<()> {
        let Activity::Reconcile { resource } = &job.activity else {
            return Ok(());
        };
        let Some(why) = node.state().lacks.get(resource).cloned() else {
            return Ok(());
        };
        let others = nodes::standing(&mut *self.context.store.connection().await?).await?;
        if others.iter().all(|lacks| lacks.contains_key(resource)) {
            Err(Error::unavailable(why).at(resource))
        } else {
            Ok(())
        }
    }

    async fn claim_of(&self, node: &Node, run: RunId) -> Result<Option<Claim>> {
        let db = &mut *self.context.store.connection().await?;
        buckets::release_abandoned(db, node.id, &[]).await?;
        buckets::claim(db, node.id, Some(run), &node.lacking()).await
    }

    /// Works on the run's buckets, beside any other node that does, until the run is no longer running.
    async fn see_through(&self, node: &Node, id: RunId, mut claim: Option<Claim>) -> Result<()> {
        let mut setbacks = 0;
        let mut wake = node.wake.subscribe();
        loop {
            match claim {
                Some(claim) => match crate::engine::activities::runner::work_on(node, &claim).await
                {
                    Err(error) if error.is_transient() && setbacks < MAX_SETBACKS => setbacks += 1,
                    result => result?,
                },
                None => drop(tokio::time::timeout(LOOK_AGAIN, wake.changed()).await),
            }
            let run = runs::get(&mut *self.context.store.connection().await?, id).await?;
            match run {
                Some(run) if run.status == RunStatus::Running => {
                    self.require_able_node(node, &run.job).await?
                }
                Some(run) if run.status == RunStatus::Failed => {
                    return Err(Error::unavailable(run.error.unwrap_or_default()));
                }
                _ => return Ok(()),
            }
            claim = self.claim_of(node, id).await?;
        }
    }

    /// Does the queued work that is due, and starts no schedule.
    pub async fn work_until_idle(&self, stop: &CancellationToken) -> Result<Report> {
        self.acting("serve", Urgency::Bulk)?;
        let began = self.now();
        let engine = Engine::start(self.context.clone(), Duty::UntilIdle).await?;
        let work = async {
            engine.node.settle(None).await?;
            let mut report = self
                .report(
                    &engine.node,
                    None,
                    Whose {
                        run: None,
                        since: Some(began),
                    },
                    began,
                )
                .await?;
            report.exceptions = health::totals(&mut *self.context.store.connection().await?)
                .await?
                .exceptions;
            Ok(report)
        };
        let result = stop.run_until_cancelled(Box::pin(work)).await;
        engine.stop().await;
        result.unwrap_or_else(|| Err(interrupted(None)))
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
                let (processed, total) = self
                    .run_row(id)
                    .await?
                    .map_or((0, 0), |run| (run.processed, run.total));
                Ok(Stage::Running { processed, total })
            }
            None => Ok(Stage::Provisioning {
                left: health::waiting(&mut *self.context.store.connection().await?).await?,
            }),
        }
    }

    async fn run_row(&self, id: RunId) -> Result<Option<RunRow>> {
        Ok(self
            .first(Collection::Runs, Filter::is("id", id.0), 1)
            .await?
            .pop())
    }

    pub(super) async fn first<T: serde::de::DeserializeOwned + 'static>(
        &self,
        collection: Collection,
        filter: Filter,
        count: usize,
    ) -> Result<Vec<T>> {
        Search::new(collection, filter, self.now())
            .first(&mut *self.context.store.connection().await?, count)
            .await
    }

    async fn report(
        &self,
        node: &Node,
        run: Option<RunId>,
        whose: Whose,
        began: Time,
    ) -> Result<Report> {
        let of_run = || run.map_or(Filter::ALL, |id| Filter::is("run", id.0));
        let mut report = Report {
            lacks: node.state().lacks.clone(),
            ..Report::default()
        };
        if let Some(id) = run {
            report.run = self.run_row(id).await?;
            report.failures = self.failures_of(id, LISTED).await?;
        }
        report.problems = self.first(Collection::Problems, of_run(), LISTED).await?;
        report.problems.retain(|problem| {
            !report
                .failures
                .iter()
                .any(|failure| failure.error.ends_with(&problem.error))
        });
        let db = &mut *self.context.store.connection().await?;
        report.landed =
            health::landed(db, whose.run.filter(|_| whose.since.is_none()), began).await?;
        report.backlog = health::backlog(db, whose).await?;
        let failed = |groups: &[Backlog]| {
            groups
                .iter()
                .filter(|group| group.status == OperationStatus::Failed)
                .map(|group| group.count)
                .sum::<i64>()
        };
        report.failed_earlier =
            failed(&health::backlog(db, Whose::default()).await?) - failed(&report.backlog);
        report.in_maintenance = resources::in_maintenance(db).await?;
        Ok(report)
    }

    /// Hands over what the run's scripts logged, and the differences that a full recompute found.
    pub async fn logged_by(&self, run: RunId, mut show: impl FnMut(&AuditRow)) -> Result<()> {
        let logged = Filter::is("run", run.0)
            .and(Filter::is("action", "log").or(Filter::is("action", "mend")));
        let mut pages = Search::new(Collection::Audit, logged, self.now()).pages(1_000);
        while let Some(page) = pages.next(&self.context.store).await? {
            page.iter().for_each(&mut show);
        }
        Ok(())
    }

    pub async fn failures_of(&self, run: RunId, count: usize) -> Result<Vec<FailureRow>> {
        self.first(Collection::Failures, Filter::is("run", run.0), count)
            .await
    }
}

fn interrupted(cancelled: Option<RunId>) -> Error {
    let run = cancelled
        .map(|id| format!("; run {id} is cancelled and takes no further items"))
        .unwrap_or_default();
    Error::unavailable(format!(
        "interrupted{run}; what was stored so far stays, and an engine or the next task provisions it"
    ))
}
