//! Brings stored extension values in line with declarations that have changed.

use super::items::{self, FIRST_ITEM_STAGE, Handler, OIDS_PER_LISTING};
use crate::{
    Result,
    engine::{
        objects::write,
        run::{Page, Run},
    },
    model::{
        changes::Change,
        ids::{Generation, Oid},
        item::Item,
        object::Object,
        schema::Schema,
    },
    repo::{Db, objects, runs, schema},
};

/// The run's stored plan: the name of each extension item that it reindexes, with the generation
/// of the declaration that it reindexes the item for.
type ReindexPlan = Vec<(String, Generation)>;

/// Puts the objects that hold one of the changed items into buckets.
pub async fn open(run: &Run<'_>) -> Result<()> {
    let store = &run.context.store;
    let awaiting = schema::awaiting_reindex(&mut *store.connection().await?).await?;
    let plan: ReindexPlan = awaiting
        .into_iter()
        .map(|item| (item.name, item.generation))
        .collect();
    run.save_plan_and_add_closing(&plan).await?;

    let names: Vec<&str> = plan.iter().map(|(name, _)| name.as_str()).collect();
    if names.is_empty() {
        return Ok(());
    }

    let limit = OIDS_PER_LISTING as i64;
    let mut after = None;
    loop {
        let oids =
            objects::with_extension_items(&mut *store.connection().await?, &names, after, limit)
                .await?;
        let Some(&last) = oids.last() else {
            return Ok(());
        };

        run.distribute(FIRST_ITEM_STAGE, None, &oids).await?;
        after = Some(last);
    }
}

/// Converts the values of one bucket's objects.
pub async fn process(run: &Run<'_>, oids: &[Oid]) -> Result<()> {
    let handler = ReindexHandler { plan: run.plan()? };
    items::work_through(run, oids, &handler).await
}

struct ReindexHandler {
    plan: ReindexPlan,
}

impl Handler for ReindexHandler {
    async fn handle(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        let schema = schema::hold(db).await?;

        // An object is written even if it looks the same, because the change of declaration may be
        // about where its values are kept.
        let mut changes = Vec::new();
        for old in objects::lock_whole(db, oids, &schema).await? {
            let new = self.convert(&old, &schema, page);
            changes.push(Change::Modified {
                old: Box::new(old),
                new,
            });
        }

        write::write(db, changes, &schema, &run.cause, run.context.now()).await?;
        Ok(())
    }
}

impl ReindexHandler {
    /// An item whose values cannot be converted stays as it is, and is recorded as a failure.
    fn convert(&self, old: &Object, schema: &Schema, page: &mut Page) -> Object {
        let mut new = old.clone();
        for (name, _) in &self.plan {
            let Some(values) = old.extension.get(name) else {
                continue;
            };

            if let Err(why) = new.set_values(&Item::Extension(name.clone()), values, schema) {
                let error = format!("{why}; mend the value or the declaration, then reindex again");
                page.fail_object(old.oid, old.label(), error);
            }
        }
        new
    }
}

/// Opens the items to queries again. An item with a value that could not be converted stays
/// closed, because a query would silently miss that value.
pub async fn close(run: &Run<'_>) -> Result<()> {
    let Some(id) = run.cause.run else {
        return Ok(());
    };

    let mut transaction = run.context.store.begin().await?;
    for (name, generation) in run.plan::<ReindexPlan>()? {
        // The error for a value begins with its item. Any other error may concern every item.
        let prefix = format!("extension.{name}:");
        let has_failed = runs::has_failure(&mut transaction, id, &prefix, "extension.").await?;
        if !has_failed {
            schema::mark_reindexed(&mut transaction, &name, generation).await?;
        }
    }

    run.commit(transaction, Page::default()).await
}
