//! Retries and cancels operations.

use crate::{
    Error, Result,
    engine::{context::BATCH, provision::operations},
    model::{
        cause::{Cause, Urgency},
        ids::OperationId,
    },
    ops::Ops,
    repo,
};

#[derive(Clone, Copy)]
enum Repair {
    Retry,
    Cancel,
}

impl Ops {
    /// Queues operations for an engine at once, and returns how many. With `None`, it queues every
    /// postponed and failed one.
    pub async fn queue_retry(&self, ids: Option<&[OperationId]>) -> Result<usize> {
        let cause = self.begin_action("retry", Urgency::Urgent)?;

        let ids = match ids {
            Some(ids) => ids.to_vec(),
            None => {
                let mut db = self.context.store.connection().await?;
                repo::operations::postponed_or_failed(&mut db, None).await?
            }
        };

        self.repair_operations(&ids, Repair::Retry, &cause).await
    }

    /// Cancels waiting operations and dismisses failed ones. Returns how many.
    pub async fn cancel(&self, ids: &[OperationId]) -> Result<usize> {
        let cause = self.begin_action("cancel", Urgency::Urgent)?;
        self.repair_operations(ids, Repair::Cancel, &cause).await
    }

    /// Refuses the ids of operations that do not exist or are over.
    pub async fn check_open(&self, ids: &[OperationId]) -> Result<()> {
        let mut db = self.context.store.connection().await?;
        let stored = repo::operations::get(&mut db, ids).await?;

        for &id in ids {
            let Some(operation) = stored.iter().find(|operation| operation.id == Some(id)) else {
                return Err(Error::not_found(format!(
                    "there is no operation {id}; see `idtop get operations`"
                )));
            };

            if !operation.open {
                return Err(Error::invalid(format!(
                    "operation {id} is over ({}); see `idtop get operations`",
                    operation.status
                )));
            }
        }

        Ok(())
    }

    /// Each batch has a transaction of its own, so that a long list holds no lock for long.
    async fn repair_operations(
        &self,
        ids: &[OperationId],
        repair: Repair,
        cause: &Cause,
    ) -> Result<usize> {
        let mut count = 0;
        for batch in ids.chunks(BATCH) {
            count += repo::retrying(|| self.repair_batch(batch, repair, cause)).await?;
        }
        Ok(count)
    }

    async fn repair_batch(
        &self,
        ids: &[OperationId],
        repair: Repair,
        cause: &Cause,
    ) -> Result<usize> {
        let mut transaction = self.context.store.begin().await?;
        let now = self.now();

        let count = match repair {
            Repair::Retry => operations::retry(&mut transaction, ids, cause, now).await?,
            Repair::Cancel => operations::cancel(&mut transaction, ids, cause, now).await?,
        };

        repo::commit_and_notify(transaction).await?;
        Ok(count)
    }
}
