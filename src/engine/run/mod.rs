//! What an activity works with: pages that commit behind a fence, checkpoints, buckets, and the dry-run twin.

pub mod brake;
pub mod lifecycle;

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value as Json;

use super::{
    context::{Context, node::Node},
    inspect::{effect::Effect, preview},
    objects::write::Written,
    recompute,
};
use crate::{
    Error, Result,
    model::{
        brake::Casualty,
        cause::{Cause, Urgency},
        changes::Change,
        ids::Oid,
        object::{Kind, Object},
        operation::Operation,
        progress::{Counts, Progress},
        task::{Activity, Job, RunStatus},
    },
    repo::{
        self, Db, Transaction,
        buckets::{self, Claim, Stage},
        objects,
        requests::Batch,
        runs::{self, Failure},
    },
};

/// What one transaction of a run did.
#[derive(Default)]
pub struct Page {
    pub processed: usize,
    /// How many items this page found that the run has to go through.
    pub discovered: usize,
    /// The sub-activity that it counts for, if that is not its bucket's.
    pub part: Option<&'static str>,
    pub failures: Vec<Failure>,
    pub tallies: Vec<(&'static str, usize)>,
    /// Where another node would go on if this one died after this page.
    pub checkpoint: Option<Json>,
    // Only a dry run looks at the rest.
    pub written: Vec<Written>,
    /// Users that are recomputed without having changed.
    pub recomputed: Vec<Oid>,
    /// Operations that the page made without a recompute.
    pub planned: Vec<Operation>,
    /// Object and line of what scripts logged.
    pub logged: Vec<(String, String)>,
}

impl Page {
    pub fn of(processed: usize) -> Self {
        Self {
            processed,
            ..Self::default()
        }
    }

    pub fn count(&mut self, what: &'static str, count: usize) {
        self.tallies.push((what, count));
    }

    pub fn fail(&mut self, item: impl ToString, error: impl ToString) {
        self.failures.push(Failure {
            item: item.to_string(),
            oid: None,
            error: error.to_string(),
        });
    }

    /// With the row's user, so that `why` can tell of it.
    pub fn fail_row(&mut self, place: &str, user: Option<&Object>, error: String) {
        self.failures.push(Failure {
            item: place.to_owned(),
            oid: user.map(Object::oid),
            error,
        });
    }

    /// A failure that "retry failed items" can take again.
    pub fn fail_object(&mut self, oid: Oid, label: String, error: impl ToString) {
        self.failures.push(Failure {
            item: label,
            oid: Some(oid),
            error: error.to_string(),
        });
    }

    /// Recomputes the users now. One whose mapping fails is a failed item.
    pub async fn recompute(&mut self, run: &Run<'_>, db: &mut Db, batch: &Batch) -> Result<()> {
        if run.is_dry() || batch.is_empty() {
            self.recomputed.extend(batch.keys());
            return Ok(());
        }
        let mut plan = recompute::recompute(db, batch, run.context.now()).await?;
        self.count(
            "accounts to change",
            plan.operations.iter().filter(|op| op.id.is_none()).count(),
        );
        plan.problems.dedup_by_key(|problem| problem.owner);
        let names = objects::names(
            db,
            plan.problems
                .iter()
                .map(|problem| problem.owner)
                .collect::<Vec<_>>(),
        )
        .await?;
        for problem in plan.problems {
            let name = names
                .get(&problem.owner)
                .cloned()
                .unwrap_or_else(|| problem.owner.to_string());
            self.fail_object(problem.owner, format!("user {name}"), &problem);
        }
        Ok(())
    }

    fn add_to(&self, progress: &mut Progress, part: Option<&str>) {
        let [processed, total, failed] =
            [self.processed, self.discovered, self.failures.len()].map(|count| count as i64);
        progress.add(
            self.part.or(part),
            Counts {
                processed,
                total,
                failed,
            },
        );
        self.tallies
            .iter()
            .for_each(|(what, count)| progress.tally(what, *count as i64));
    }
}

/// All that a dry run found.
#[derive(Default)]
pub struct DryRunReport {
    pub progress: Progress,
    pub effects: Vec<Effect>,
    pub failures: Vec<Failure>,
    pub casualties: Vec<Casualty>,
    /// Why the brake would hold the real run.
    pub held: Option<String>,
    /// The items that a real run would have put into buckets.
    pub items: Vec<Oid>,
}

/// One bucket's view of its run.
pub struct Run<'a> {
    pub context: &'a Context,
    pub job: &'a Job,
    pub cause: Cause,
    /// `None` in a dry run, which rolls every transaction back.
    pub live: Option<(&'a Node, &'a Claim)>,
    /// A dry run that only looks for casualties.
    is_survey: bool,
    rehearsal: Mutex<DryRunReport>,
}

impl<'a> Run<'a> {
    pub fn live(node: &'a Node, claim: &'a Claim) -> Self {
        let urgent = matches!(
            claim.job.activity,
            Activity::Repair { .. } | Activity::Retry { .. }
        );
        let cause = Cause::new(
            &claim.actor,
            &claim.job.task,
            if urgent {
                Urgency::Urgent
            } else {
                Urgency::Bulk
            },
        );
        Self {
            live: Some((node, claim)),
            ..Self::dry(
                &node.context,
                &claim.job,
                Cause {
                    run: Some(claim.run),
                    ..cause
                },
            )
        }
    }

    pub fn dry(context: &'a Context, job: &'a Job, cause: Cause) -> Self {
        Self {
            context,
            job,
            cause,
            live: None,
            is_survey: false,
            rehearsal: Mutex::default(),
        }
    }

    /// The dry twin in which the brake sees what this run would do.
    pub fn survey(&self) -> Self {
        Self {
            is_survey: true,
            ..Self::dry(self.context, self.job, self.cause.clone())
        }
    }

    pub fn is_dry(&self) -> bool {
        self.live.is_none()
    }

    pub fn dry_run_report(&self) -> MutexGuard<'_, DryRunReport> {
        self.rehearsal
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// The checkpoint of the last page that was committed before this node got the bucket.
    pub fn checkpoint<T: DeserializeOwned>(&self) -> Option<T> {
        T::deserialize(self.live?.1.checkpoint.as_ref()?).ok()
    }

    /// What the opening stored with `close_with`.
    pub fn plan<T: DeserializeOwned>(&self) -> Result<T> {
        let stored = self
            .live
            .and_then(|(_, claim)| claim.plan.as_ref())
            .unwrap_or(&Json::Null);
        T::deserialize(stored)
            .map_err(|error| Error::unavailable(format!("the run's plan cannot be read: {error}")))
    }

    /// Adds this many items to the run's total.
    pub async fn expect(&self, discovered: usize) -> Result<()> {
        self.report(Page {
            discovered,
            ..Page::default()
        })
        .await
    }

    /// Counts a page that changed nothing.
    pub async fn report(&self, page: Page) -> Result<()> {
        self.commit(self.context.store.begin().await?, page).await
    }

    /// Leaves the objects to buckets that any node may take once this opening is over.
    pub async fn distribute(
        &self,
        stage: Stage,
        part: Option<&'static str>,
        items: &[Oid],
    ) -> Result<()> {
        let mut transaction = self.context.store.begin().await?;
        match self.live {
            Some((_, claim)) => {
                for bucket in items.chunks(self.job.bucket_size()) {
                    buckets::add(&mut transaction, claim.run, stage, part, bucket).await?;
                }
            }
            None => self.dry_run_report().items.extend(items),
        }
        self.commit(
            transaction,
            Page {
                discovered: items.len(),
                part,
                ..Page::default()
            },
        )
        .await
    }

    /// Stores a plan for the other buckets, and adds the one that closes the run after them.
    pub async fn close_with(&self, plan: &(impl Serialize + Sync)) -> Result<()> {
        let Some((_, claim)) = self.live else {
            return Ok(());
        };
        let mut transaction = self.context.store.begin().await?;
        runs::save_plan(&mut transaction, claim.run, plan).await?;
        buckets::add(&mut transaction, claim.run, Stage::CLOSING, None, &[]).await?;
        self.commit(transaction, Page::default()).await
    }

    /// Forgets the progress of an opening that has to begin again.
    pub async fn start_over(&self) -> Result<()> {
        let Some((_, claim)) = self.live else {
            return Ok(());
        };
        let mut transaction = self.context.store.begin().await?;
        fence(&mut transaction, claim, Some(&Json::Null)).await?;
        buckets::remove_others(&mut transaction, claim).await?;
        runs::forget_failures(&mut transaction, claim.run).await?;
        runs::save_progress(&mut transaction, claim.run, &Progress::default(), &[]).await?;
        repo::commit(transaction).await
    }

    /// Commits the page's work together with its progress and checkpoint, if the bucket is still this node's.
    pub async fn commit(&self, mut transaction: Transaction, page: Page) -> Result<()> {
        let Some((node, claim)) = self.live else {
            let (effects, casualties) = self.foresee(&mut transaction, &page).await?;
            transaction.rollback().await?;
            let mut rehearsal = self.dry_run_report();
            page.add_to(&mut rehearsal.progress, None);
            rehearsal.effects.extend(effects);
            rehearsal.casualties.extend(casualties);
            rehearsal.failures.extend(page.failures);
            return Ok(());
        };
        let mut progress = fence(&mut transaction, claim, page.checkpoint.as_ref()).await?;
        page.add_to(&mut progress, claim.part.as_deref());
        runs::save_progress(&mut transaction, claim.run, &progress, &page.failures).await?;
        repo::commit(transaction).await?;
        node.release();
        Ok(())
    }

    /// The page's changes and the operations that would follow, from the same planner as a real run's.
    async fn foresee(&self, db: &mut Db, page: &Page) -> Result<(Vec<Effect>, Vec<Casualty>)> {
        let now = self.context.now();
        let loses_assignment = |change: &Change| {
            change.before().is_some_and(|old| {
                old.assignments()
                    .iter()
                    .any(|held| !change.object().assignments().contains(held))
            })
        };
        let changed = page
            .written
            .iter()
            .map(|written| &written.change)
            .filter(|change| {
                change.object().kind() == Kind::User
                    && (!self.is_survey || loses_assignment(change))
            });
        let users = changed
            .map(|change| change.object().oid)
            .chain(page.recomputed.iter().copied().filter(|_| !self.is_survey));
        let plan = preview::plan_for(db, users.collect(), &self.cause, now).await?;
        let casualties = brake::casualties(db, self, page, &plan, now).await?;
        if self.is_survey {
            return Ok((Vec::new(), casualties));
        }
        let mut effects: Vec<Effect> = page
            .logged
            .iter()
            .map(|(object, line)| Effect::new("log", object, line))
            .collect();
        effects.extend(
            page.written
                .iter()
                .map(Effect::from)
                .chain(page.planned.iter().map(Effect::from)),
        );
        effects.extend(preview::effects_of(db, &plan).await?);
        Ok((effects, casualties))
    }
}

/// Locks the run and returns its progress, unless it has stopped or the bucket is no longer this claim's.
pub async fn fence(db: &mut Db, claim: &Claim, checkpoint: Option<&Json>) -> Result<Progress> {
    match runs::lock(db, claim.run).await? {
        Some(run)
            if run.status == RunStatus::Running && buckets::hold(db, claim, checkpoint).await? =>
        {
            Ok(run.progress)
        }
        _ => Err(Error::new(
            crate::ErrorKind::Unavailable,
            "the run was stopped, or this node lost its lease",
        )
        .transient()),
    }
}
