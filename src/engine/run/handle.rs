//! The handle through which an activity commits its pages, in a real run or a dry one.

use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value as Json;

use super::{
    dry_run::{self, DryRunReport, Purpose},
    fence::fence,
    page::Page,
};
use crate::{
    Error, Result,
    engine::context::{Context, node::Node},
    model::{
        cause::{Cause, Urgency},
        ids::Oid,
        progress::Progress,
        task::{Activity, Job},
    },
    repo::{
        self, Transaction,
        buckets::{self, Claim, Stage},
        runs,
    },
};

/// A run, as the work on one of its buckets sees it.
pub struct Run<'a> {
    pub context: &'a Context,
    pub job: &'a Job,
    pub cause: Cause,
    /// This node and its claim on the bucket. `None` in a dry run, which rolls every page back.
    pub live: Option<(&'a Node, &'a Claim)>,
    dry_run_purpose: Purpose,
    dry_run_report: Mutex<DryRunReport>,
}

impl<'a> Run<'a> {
    pub fn live(node: &'a Node, claim: &'a Claim) -> Self {
        let urgency = match claim.job.activity {
            // An operator has asked for these and is waiting.
            Activity::Repair { .. } | Activity::Retry { .. } => Urgency::Urgent,
            _ => Urgency::Bulk,
        };
        let cause = Cause {
            run: Some(claim.run),
            ..Cause::new(&claim.actor, &claim.job.task, urgency)
        };

        Self {
            live: Some((node, claim)),
            ..Self::dry(&node.context, &claim.job, cause)
        }
    }

    pub fn dry(context: &'a Context, job: &'a Job, cause: Cause) -> Self {
        Self {
            context,
            job,
            cause,
            live: None,
            dry_run_purpose: Purpose::Preview,
            dry_run_report: Mutex::default(),
        }
    }

    /// A dry run of the same job that looks only for harm, for the brake to judge.
    pub fn survey(&self) -> Self {
        Self {
            dry_run_purpose: Purpose::Survey,
            ..Self::dry(self.context, self.job, self.cause.clone())
        }
    }

    pub fn is_dry(&self) -> bool {
        self.live.is_none()
    }

    /// `None` in a dry run.
    pub(super) fn claim(&self) -> Option<&'a Claim> {
        self.live.map(|(_, claim)| claim)
    }

    pub fn dry_run_report(&self) -> MutexGuard<'_, DryRunReport> {
        self.dry_run_report
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// The checkpoint of the last page that was committed before this node got the bucket.
    pub fn checkpoint<T: DeserializeOwned>(&self) -> Option<T> {
        let stored = self.claim()?.checkpoint.as_ref()?;
        T::deserialize(stored).ok()
    }

    /// The plan that the opening bucket stored with `save_plan_and_add_closing`.
    pub fn plan<T: DeserializeOwned>(&self) -> Result<T> {
        let stored = self.claim().and_then(|claim| claim.plan.as_ref());
        T::deserialize(stored.unwrap_or(&Json::Null))
            .map_err(|error| Error::unavailable(format!("the run's plan cannot be read: {error}")))
    }

    /// Adds this many items to the run's total.
    pub async fn add_to_total(&self, discovered: usize) -> Result<()> {
        let page = Page {
            discovered,
            ..Page::default()
        };
        self.record_page(page).await
    }

    /// Records a page that changed nothing, and so has no transaction of its own.
    pub async fn record_page(&self, page: Page) -> Result<()> {
        let transaction = self.context.store.begin().await?;
        self.commit(transaction, page).await
    }

    /// Puts the objects into buckets, which any node may claim once the opening bucket is done.
    pub async fn distribute(
        &self,
        stage: Stage,
        part: Option<&'static str>,
        items: &[Oid],
    ) -> Result<()> {
        let mut transaction = self.context.store.begin().await?;
        match self.claim() {
            Some(claim) => {
                for bucket in items.chunks(self.job.bucket_size()) {
                    buckets::add(&mut transaction, claim.run, stage, part, bucket).await?;
                }
            }
            None => self.dry_run_report().items.extend(items),
        }

        let page = Page {
            discovered: items.len(),
            part,
            ..Page::default()
        };
        self.commit(transaction, page).await
    }

    /// Stores a plan for the other buckets, and adds the bucket that closes the run after them.
    pub async fn save_plan_and_add_closing(&self, plan: &(impl Serialize + Sync)) -> Result<()> {
        let Some(claim) = self.claim() else {
            return Ok(());
        };

        let mut transaction = self.context.store.begin().await?;
        runs::save_plan(&mut transaction, claim.run, plan).await?;
        buckets::add(&mut transaction, claim.run, Stage::CLOSING, None, &[]).await?;
        self.commit(transaction, Page::default()).await
    }

    /// Forgets what an opening bucket has recorded so far, so that it can begin again.
    pub async fn start_over(&self) -> Result<()> {
        let Some(claim) = self.claim() else {
            return Ok(());
        };

        // JSON's null overwrites the checkpoint, where `None` would keep it.
        let mut transaction = self.context.store.begin().await?;
        fence(&mut transaction, claim, Some(&Json::Null)).await?;

        buckets::remove_others(&mut transaction, claim).await?;
        runs::forget_failures(&mut transaction, claim.run).await?;
        runs::save_progress(&mut transaction, claim.run, &Progress::default(), &[]).await?;
        repo::commit_and_notify(transaction).await
    }

    /// Commits the page's work together with its progress and checkpoint, if the bucket is still
    /// this node's. A dry run rolls the work back instead.
    pub async fn commit(&self, mut transaction: Transaction, page: Page) -> Result<()> {
        let Some((node, claim)) = self.live else {
            return self.forecast_and_roll_back(transaction, page).await;
        };

        let mut progress = fence(&mut transaction, claim, page.checkpoint.as_ref()).await?;
        page.add_to(&mut progress, claim.part.as_deref());
        runs::save_progress(&mut transaction, claim.run, &progress, &page.failures).await?;
        repo::commit_and_notify(transaction).await?;

        // The page may have made work for the node's workers.
        node.release_workers();
        Ok(())
    }

    async fn forecast_and_roll_back(&self, mut transaction: Transaction, page: Page) -> Result<()> {
        let forecast = dry_run::forecast(
            &mut transaction,
            &page,
            self.dry_run_purpose,
            self.job,
            &self.cause,
            self.context.now(),
        )
        .await?;
        transaction.rollback().await?;

        self.dry_run_report().add(page, forecast);
        Ok(())
    }
}
