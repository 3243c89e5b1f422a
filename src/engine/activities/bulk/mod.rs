//! The bulk action and the recompute: one action for each user that a query finds.

mod action;
mod edit;

use std::sync::Arc;

pub use action::Action;
pub use edit::edit_users;

use super::{
    items::{self, FIRST_ITEM_STAGE, Handler, OIDS_PER_LISTING},
    selection,
};
use crate::{
    Result,
    engine::run::{Page, Run, brake::BrakeThresholds},
    model::{ids::Oid, task::BulkAction},
    repo::{Db, objects, requests::Batch, runs, schema, search::Search},
};

/// Puts the users into buckets, unless the brake holds the action.
pub async fn open(run: &Run<'_>) -> Result<()> {
    let users = list_users(run).await?;

    let is_harmless = matches!(
        run.job.activity.action(),
        None | Some(BulkAction::Recompute | BulkAction::Enable)
    );
    if !is_harmless
        && !run.is_dry()
        && let Some(thresholds) = BrakeThresholds::load_if_within_reach(run, users.len()).await?
    {
        // The future is large, and boxing keeps it out of this function's own.
        let survey = run.survey();
        Box::pin(process(&survey, &users)).await?;
        thresholds.enforce(run, survey).await?;
    }

    for chunk in users.chunks(OIDS_PER_LISTING) {
        run.distribute(FIRST_ITEM_STAGE, None, chunk).await?;
    }
    Ok(())
}

/// The users that failed in the run that this one retries, or else those that the run is limited
/// to, or else those that the query finds, in OID order.
async fn list_users(run: &Run<'_>) -> Result<Vec<Oid>> {
    let store = &run.context.store;
    if let Some(earlier) = run.job.retry_of {
        return runs::failed_objects(&mut *store.connection().await?, earlier).await;
    }
    if let Some(id) = run.cause.run
        && let Some(chosen) = runs::limited_to(&mut *store.connection().await?, id).await?
    {
        return Ok(chosen);
    }

    let search = {
        let db = &mut *store.connection().await?;
        selection::load_search(db, &run.job.activity, run.context.now()).await?
    };

    let mut users = Vec::new();
    let mut pages = search.oid_pages(OIDS_PER_LISTING);
    while let Some(oids) = pages.next::<Oid>(store).await? {
        users.extend(oids);
    }
    Ok(users)
}

/// Applies the action to one bucket's users.
pub async fn process(run: &Run<'_>, users: &[Oid]) -> Result<()> {
    let handler = BulkHandler::load(run).await?;
    items::work_through(run, users, &handler).await
}

struct BulkHandler<'a> {
    search: Search,
    action: Action<'a>,
}

impl<'a> BulkHandler<'a> {
    async fn load(run: &Run<'a>) -> Result<Self> {
        let db = &mut *run.context.store.connection().await?;
        let activity = &run.job.activity;

        let action = match activity.action() {
            Some(action) => Action::prepare(db, action).await?,
            None => Action::Recompute,
        };
        let search = selection::load_search(db, activity, run.context.now()).await?;
        Ok(Self { search, action })
    }
}

impl Handler for BulkHandler<'_> {
    async fn handle(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        if let Action::Recompute = self.action {
            let batch: Batch = oids.iter().map(|oid| (*oid, run.cause.clone())).collect();
            return page.recompute(run, db, &batch).await;
        }

        let schema = Arc::new(schema::hold(db).await?);
        let mut users = objects::lock_whole(db, oids, &schema).await?;

        // A user may have changed since the run listed it.
        let still_matching = selection::matching(db, &self.search, oids).await?;
        users.retain(|user| still_matching.contains(&user.oid));
        page.tally("no longer matching", oids.len() - users.len());

        edit_users(run, db, &users, &self.action, &schema, page).await
    }
}
