//! Gathers how a run and its provisioning went.

use serde::de::DeserializeOwned;

use crate::{
    Result,
    engine::context::node::Node,
    model::{ids::RunId, operation::OperationStatus, task::RunStatus, time::Time},
    ops::Ops,
    query::{Collection, Filter},
    repo::{
        health::{self, Backlog, OperationScope},
        nodes::Lacks,
        resources,
        rows::{AuditRow, FailureRow, ProblemRow, RunRow},
        search::Search,
    },
};

/// How many failed items, and how many failed mappings, a report lists.
const MAX_LISTED: usize = 20;
const LOG_PAGE_SIZE: usize = 1_000;

/// How a command's work went.
#[derive(Debug, Default)]
pub struct Report {
    pub run: Option<RunRow>,
    /// The first few of the run's failed items.
    pub failures: Vec<FailureRow>,
    /// The first few mappings that failed afterwards.
    pub problems: Vec<ProblemRow>,
    /// How many scripts of roles throw. Only `work_until_idle` counts them.
    pub exceptions: i64,
    /// How many operations succeeded.
    pub succeeded: i64,
    /// The operations that are still open.
    pub backlog: Vec<Backlog>,
    /// How many failed operations there are that this command had nothing to do with.
    pub failed_earlier: i64,
    /// The secrets and files that this process lacks, by resource.
    pub lacks: Lacks,
    pub in_maintenance: Vec<String>,
}

impl Report {
    pub fn is_clean(&self) -> bool {
        let has_succeeded = |run: &RunRow| run.status == RunStatus::Succeeded;

        self.run.as_ref().is_none_or(has_succeeded)
            && self.problems.is_empty()
            && self.backlog.is_empty()
            && self.exceptions == 0
    }
}

impl Ops {
    /// Reports on `run`, if there is one, and on the operations in `scope`.
    pub(super) async fn report(
        &self,
        node: &Node,
        run: Option<RunId>,
        scope: OperationScope,
        began: Time,
    ) -> Result<Report> {
        let mut report = Report {
            lacks: node.state().lacks.clone(),
            ..Report::default()
        };

        if let Some(id) = run {
            report.run = self.run_row(id).await?;
            report.failures = self.failures_of(id, MAX_LISTED).await?;
        }
        report.problems = self.other_problems(run, &report.failures).await?;

        // A scope with a start time takes in the operations of every run.
        let counted_run = match scope.since {
            Some(_) => None,
            None => scope.run,
        };
        let db = &mut *self.context.store.connection().await?;
        report.succeeded = health::count_succeeded(db, counted_run, began).await?;
        report.backlog = health::backlog(db, scope).await?;

        let whole_backlog = health::backlog(db, OperationScope::default()).await?;
        report.failed_earlier = count_failed(&whole_backlog) - count_failed(&report.backlog);
        report.in_maintenance = resources::in_maintenance(db).await?;

        Ok(report)
    }

    /// The first few failed mappings, of one run or of all, less those that `failures` tell of.
    async fn other_problems(
        &self,
        run: Option<RunId>,
        failures: &[FailureRow],
    ) -> Result<Vec<ProblemRow>> {
        let filter = match run {
            Some(id) => Filter::column_equals("run", id.0),
            None => Filter::ALL,
        };
        let mut problems: Vec<ProblemRow> = self
            .first_rows(Collection::Problems, filter, MAX_LISTED)
            .await?;

        let is_among_failures = |problem: &ProblemRow| {
            failures
                .iter()
                .any(|failure| failure.error.ends_with(&problem.error))
        };
        problems.retain(|problem| !is_among_failures(problem));
        Ok(problems)
    }

    /// Calls `show` with each line that the run's scripts logged, and with each difference that a
    /// full recompute found.
    pub async fn logged_by(&self, run: RunId, mut show: impl FnMut(&AuditRow)) -> Result<()> {
        let actions =
            Filter::column_equals("action", "log").or(Filter::column_equals("action", "mend"));
        let filter = Filter::column_equals("run", run.0).and(actions);
        let mut pages = Search::new(Collection::Audit, filter, self.now()).pages(LOG_PAGE_SIZE);

        while let Some(page) = pages.next(&self.context.store).await? {
            for record in &page {
                show(record);
            }
        }
        Ok(())
    }

    /// The first `count` of the run's failed items.
    pub async fn failures_of(&self, run: RunId, count: usize) -> Result<Vec<FailureRow>> {
        let of_run = Filter::column_equals("run", run.0);
        self.first_rows(Collection::Failures, of_run, count).await
    }

    pub(super) async fn run_row(&self, id: RunId) -> Result<Option<RunRow>> {
        let by_id = Filter::column_equals("id", id.0);
        let mut rows = self.first_rows(Collection::Runs, by_id, 1).await?;
        Ok(rows.pop())
    }

    async fn first_rows<T: DeserializeOwned + 'static>(
        &self,
        collection: Collection,
        filter: Filter,
        count: usize,
    ) -> Result<Vec<T>> {
        let search = Search::new(collection, filter, self.now());
        let db = &mut *self.context.store.connection().await?;
        search.first(db, count).await
    }
}

fn count_failed(backlog: &[Backlog]) -> i64 {
    backlog
        .iter()
        .filter(|group| group.status == OperationStatus::Failed)
        .map(|group| group.count)
        .sum()
}
