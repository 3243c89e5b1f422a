//! `complete`: records what a person did on a manual target.

use crate::{
    Result,
    engine::provision::manual,
    model::{cause::Urgency, ids::OperationId},
    ops::{ChangeOutcome, Effect, Ops},
    repo,
};

impl Ops {
    /// Closes a manual target's operation as done, or with `failure` as failed.
    pub async fn complete(&self, id: OperationId, failure: Option<&str>) -> Result<ChangeOutcome> {
        let cause = self.begin_action("complete", Urgency::Urgent)?;

        let label = repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let label = manual::complete(&mut transaction, id, failure, &cause, self.now()).await?;
            repo::commit_and_notify(transaction).await?;
            Ok(label)
        })
        .await?;

        let action = match failure {
            Some(_) => "fail",
            None => "complete",
        };
        Ok(ChangeOutcome {
            effect: Some(Effect::new(action, format!("operation {id}"), label)),
            remark: None,
        })
    }
}
