//! Brings stored extension values in line with declarations that have changed.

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
    },
    repo::{Db, buckets::Stage, objects, runs, schema},
};

/// The items, each with the declaration that this run is for. It is stored as the run's plan.
pub type Awaiting = Vec<(String, Generation)>;

pub async fn open(run: &Run<'_>) -> Result<()> {
    let store = &run.context.store;
    let awaiting = schema::awaiting_reindex(&mut *store.connection().await?).await?;
    let awaiting: Awaiting = awaiting
        .into_iter()
        .map(|item| (item.name, item.generation))
        .collect();
    run.close_with(&awaiting).await?;
    let (items, mut after): (Vec<&str>, _) = (
        awaiting.iter().map(|(name, _)| name.as_str()).collect(),
        None,
    );
    while !items.is_empty() {
        let oids = objects::holding(
            &mut *store.connection().await?,
            &items,
            after,
            super::LISTED as i64,
        )
        .await?;
        after = oids.last().copied();
        if after.is_none() {
            break;
        }
        run.distribute(Stage(1), None, &oids).await?;
    }
    Ok(())
}

/// A value that cannot be converted stays as it is.
pub async fn convert(
    run: &Run<'_>,
    db: &mut Db,
    oids: &[Oid],
    awaiting: &Awaiting,
    page: &mut Page,
) -> Result<()> {
    let schema = schema::hold(db).await?;
    let mut changes = Vec::new();
    for old in objects::lock_whole(db, oids, &schema).await? {
        let mut new = old.clone();
        for (name, values) in awaiting
            .iter()
            .filter_map(|(name, _)| old.extension.get_key_value(name))
        {
            if let Err(why) = new.set(&Item::Extension(name.clone()), values, &schema) {
                page.fail_object(
                    old.oid,
                    old.label(),
                    format!("{why}; mend the value or the declaration, then reindex again"),
                );
            }
        }
        // Written even if it looks the same: where its values are kept may be what changes.
        changes.push(Change::Modified {
            old: Box::new(old),
            new,
        });
    }
    write::write(db, changes, &schema, &run.cause, run.context.now())
        .await
        .map(drop)
}

/// Opens the items to queries again. Not one with a value that did not fit: a query would silently miss that.
pub async fn close(run: &Run<'_>) -> Result<()> {
    let Some(id) = run.cause.run else {
        return Ok(());
    };
    let mut transaction = run.context.store.begin().await?;
    for (name, generation) in run.plan::<Awaiting>()? {
        if !runs::has_failure(
            &mut transaction,
            id,
            &format!("extension.{name}:"),
            "extension.",
        )
        .await?
        {
            schema::reindexed(&mut transaction, &name, generation).await?;
        }
    }
    run.commit(transaction, Page::default()).await
}
