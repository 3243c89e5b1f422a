//! Recomputes users as part of a page.

use super::{handle::Run, page::Page};
use crate::{
    Result,
    engine::recompute,
    model::ids::Oid,
    repo::{Db, objects, requests::Batch},
};

impl Page {
    /// Recomputes the users in the page's transaction. One whose mapping fails is a failed item.
    pub async fn recompute(&mut self, run: &Run<'_>, db: &mut Db, batch: &Batch) -> Result<()> {
        // A dry run only notes the users here. It plans for them when the page is rolled back.
        if run.is_dry() || batch.is_empty() {
            self.recomputed.extend(batch.keys());
            return Ok(());
        }

        let plan = recompute::recompute(db, batch, run.context.now()).await?;
        let new_operations = plan
            .operations
            .iter()
            .filter(|operation| operation.id.is_none());
        self.tally("accounts to change", new_operations.count());

        // A user with several problems is one failed item.
        let mut problems = plan.problems;
        problems.dedup_by_key(|problem| problem.owner);

        let owners: Vec<Oid> = problems.iter().map(|problem| problem.owner).collect();
        let names = objects::names(db, owners).await?;
        for problem in problems {
            let name = match names.get(&problem.owner) {
                Some(name) => name.clone(),
                None => problem.owner.to_string(),
            };
            self.fail_object(problem.owner, format!("user {name}"), &problem);
        }
        Ok(())
    }
}
