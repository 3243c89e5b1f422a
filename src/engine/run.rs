//! One execution of an activity: its progress, its fence, and its dry-run twin.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;

use super::{
    Context, activities,
    node::{Node, guarded},
    recompute,
    write::Written,
};
use crate::{
    Error, Result,
    model::{
        account::AccountDelta,
        cause::{Cause, Urgency},
        ids::Oid,
        object::Kind,
        task::{Activity, RunStatus},
    },
    repo::{
        self, Db, Transaction, objects,
        requests::Batch,
        runs::{self, Claim, Counts, Failure},
    },
};

/// What one transaction of a run did.
#[derive(Default)]
pub struct Page {
    pub processed: usize,
    pub failures: Vec<Failure>,
    /// What happened, to be counted for the summary: `created`, `unchanged`.
    pub tallies: Vec<(&'static str, usize)>,
    /// The objects that changed. Only a dry run looks at them.
    pub written: Vec<Written>,
    /// Users that are recomputed without having changed. Only a dry run looks at them.
    pub recomputed: Vec<Oid>,
    /// Object and line of what scripts logged. Only a dry run looks at them.
    pub logged: Vec<(String, String)>,
}

impl Page {
    pub fn of(processed: usize) -> Self {
        Self { processed, ..Self::default() }
    }

    pub fn count(&mut self, what: &'static str, count: usize) {
        match self.tallies.iter_mut().find(|(known, _)| *known == what) {
            Some((_, sum)) => *sum += count,
            None if count > 0 => self.tallies.push((what, count)),
            None => {}
        }
    }

    pub fn fail(&mut self, item: impl ToString, error: impl ToString) {
        self.failures.push(Failure { item: item.to_string(), error: error.to_string() });
    }

    /// Recomputes the users now. One whose mapping fails is a failed item.
    pub async fn recompute(&mut self, run: &Run<'_>, db: &mut Db, batch: &Batch) -> Result<()> {
        if run.is_dry() {
            self.recomputed.extend(batch.keys());
            return Ok(());
        }
        let mut plan = recompute::recompute(db, batch, run.context.now()).await?;
        self.count("with changes", plan.operations.iter().filter(|op| op.id.is_none()).count());
        plan.problems.dedup_by_key(|problem| problem.owner);
        let names =
            objects::names(db, plan.problems.iter().map(|problem| problem.owner).collect::<Vec<_>>()).await?;
        for problem in plan.problems {
            let item = names.get(&problem.owner).cloned().unwrap_or_else(|| problem.owner.to_string());
            self.fail(
                format!("user {item}"),
                format!("{}/{}: {}", problem.resource, problem.attribute, problem.error),
            );
        }
        Ok(())
    }
}

/// One thing that a run or an `apply` does, or that a dry run would do.
#[derive(Debug, Clone, Serialize)]
pub struct Effect {
    pub action: String,
    pub object: String,
    pub detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delta: Option<AccountDelta>,
}

impl Effect {
    pub fn new(action: impl ToString, object: impl ToString, detail: impl ToString) -> Self {
        Self {
            action: action.to_string(),
            object: object.to_string(),
            detail: detail.to_string(),
            delta: None,
        }
    }
}

impl From<&Written> for Effect {
    fn from(written: &Written) -> Self {
        Self::new(written.change.action(), written.change.object().label(), &written.description)
    }
}

/// All that a run has done so far.
#[derive(Default)]
pub struct Progress {
    pub counts: Counts,
    totals: Page,
    /// Kept by a dry run alone, as are the failures in `totals`.
    pub effects: Vec<Effect>,
}

impl Progress {
    pub fn summary(&self) -> Option<String> {
        let parts: Vec<String> =
            self.totals.tallies.iter().map(|(what, count)| format!("{count} {what}")).collect();
        (!parts.is_empty()).then(|| parts.join(", "))
    }

    pub fn failures(&self) -> &[Failure] {
        &self.totals.failures
    }
}

pub struct Run<'a> {
    pub context: &'a Context,
    pub task: String,
    pub cause: Cause,
    /// `None` in a dry run, which rolls every transaction back.
    pub live: Option<(&'a Node, Claim)>,
    progress: Mutex<Progress>,
}

impl Run<'_> {
    pub fn is_dry(&self) -> bool {
        self.live.is_none()
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_total(&self, total: usize) {
        self.progress().counts.total = total as i64;
    }

    /// Sets the total and shows it at once.
    pub async fn expect(&self, total: usize) -> Result<()> {
        self.set_total(total);
        self.report(Page::default()).await
    }

    /// Counts a page that changed nothing.
    pub async fn report(&self, page: Page) -> Result<()> {
        self.commit(self.context.store.begin().await?, page).await
    }

    /// Commits the page's work together with the progress, and only if the run is still this node's.
    pub async fn commit(&self, mut transaction: Transaction, mut page: Page) -> Result<()> {
        let mut counts = self.progress().counts;
        counts.processed += page.processed as i64;
        counts.failed += page.failures.len() as i64;
        counts.total = counts.total.max(counts.processed);
        let mut effects = Vec::new();
        match &self.live {
            Some((node, claim)) => {
                if !runs::advance(&mut transaction, claim, counts, &std::mem::take(&mut page.failures))
                    .await?
                {
                    return Err(Error::unavailable(
                        "the run was taken from this node, which had lost its lease",
                    ));
                }
                repo::commit(transaction).await?;
                node.release();
            }
            None => {
                effects = self.foresee(&mut transaction, &page).await?;
                transaction.rollback().await?;
            }
        }
        let mut progress = self.progress();
        progress.counts = counts;
        progress.effects.extend(effects);
        progress.totals.failures.extend(page.failures);
        page.tallies.into_iter().for_each(|(what, count)| progress.totals.count(what, count));
        Ok(())
    }

    /// The page's changes and the operations that would follow, from the same planner as a real run's.
    async fn foresee(&self, db: &mut Db, page: &Page) -> Result<Vec<Effect>> {
        let changed = page
            .written
            .iter()
            .map(|written| written.change.object())
            .filter(|object| object.kind() == Kind::User);
        let batch: Batch = changed
            .map(|user| user.oid)
            .chain(page.recomputed.clone())
            .map(|oid| (oid, self.cause.clone()))
            .collect();
        let mut effects: Vec<Effect> =
            page.logged.iter().map(|(object, line)| Effect::new("log", object, line)).collect();
        effects.extend(page.written.iter().map(Effect::from));
        if !batch.is_empty() {
            let plan = recompute::plan(db, &batch, self.context.now()).await?;
            let operations = plan.operations.into_iter().filter(|op| op.open);
            effects.extend(operations.map(|op| Effect {
                delta: Some(op.delta.clone()),
                ..Effect::new(op.kind, op.label(), &op.delta)
            }));
            let problems = plan
                .problems
                .iter()
                .map(|problem| (format!("{}/{}", problem.resource, problem.attribute), &problem.error));
            effects.extend(
                problems.map(|(mapping, error)| Effect::new("fail", format!("mapping {mapping}"), error)),
            );
        }
        Ok(effects)
    }
}

/// Carries out a claimed run and stores how it ended. An error is returned as well as stored.
pub async fn execute(node: &Node, claim: Claim) -> Result<()> {
    let urgency = if matches!(claim.activity, Activity::Repair { .. } | Activity::Retry { .. }) {
        Urgency::Urgent
    } else {
        Urgency::Bulk
    };
    let cause = Cause { run: Some(claim.id), ..Cause::new(&claim.actor, &claim.task, urgency) };
    let run = Run {
        context: &node.context,
        task: claim.task.clone(),
        cause,
        live: Some((node, claim.clone())),
        progress: Mutex::default(),
    };
    let result = guarded(activities::perform(&run, &claim.activity)).await;
    let (counts, summary) = {
        let progress = run.progress();
        (progress.counts, progress.summary())
    };
    let status = match &result {
        Err(_) => RunStatus::Failed,
        Ok(()) if counts.failed > 0 => RunStatus::Partial,
        Ok(()) => RunStatus::Succeeded,
    };
    let error = result.as_ref().err().map(Error::to_string);
    match &error {
        Some(error) => tracing::error!(task = claim.task, run = claim.id.0, "failed: {error}"),
        None => tracing::info!(
            task = claim.task,
            run = claim.id.0,
            processed = counts.processed,
            failed = counts.failed,
            "{status}"
        ),
    }
    let mut transaction = node.context.store.begin().await?;
    runs::finish(&mut transaction, &claim, status, summary.as_deref(), error.as_deref(), node.context.now())
        .await?;
    repo::commit(transaction).await?;
    result
}

/// Goes through the activity and keeps nothing.
pub async fn rehearse(context: &Context, task: &str, activity: &Activity, actor: &str) -> Result<Progress> {
    let cause = Cause::new(actor, task, Urgency::Bulk);
    let run = Run { context, task: task.to_owned(), cause, live: None, progress: Mutex::default() };
    activities::perform(&run, activity).await?;
    Ok(std::mem::take(&mut *run.progress()))
}
