//! Brings stored extension values in line with declarations that have changed.

use std::collections::HashSet;

use crate::{
    Result,
    engine::{
        BATCH,
        run::{Page, Run},
        write,
    },
    model::{changes::Change, ids::Oid, item::Item},
    repo::{self, objects, schema},
};

pub async fn reindex(run: &Run<'_>) -> Result<()> {
    let store = &run.context.store;
    let awaiting = schema::awaiting_reindex(&mut *store.connection().await?).await?;
    let items: Vec<&str> = awaiting.iter().map(|(name, _)| name.as_str()).collect();
    let (mut after, mut unfit) = (None, HashSet::new());
    while !items.is_empty() {
        let oids = objects::holding(&mut *store.connection().await?, &items, after, BATCH as i64).await?;
        after = oids.last().copied();
        if after.is_none() {
            break;
        }
        unfit.extend(repo::retrying(|| convert(run, &oids, &items)).await?);
    }
    // While a value does not fit its type, a query on the item would silently miss that object.
    let mut transaction = store.begin().await?;
    for (name, generation) in awaiting.iter().filter(|(name, _)| !unfit.contains(name.as_str())) {
        schema::reindexed(&mut transaction, name, *generation).await?;
    }
    run.commit(transaction, Page::default()).await
}

/// Returns the items of which a value could not be converted. Such a value stays as it is.
async fn convert<'a>(run: &Run<'_>, oids: &[Oid], items: &[&'a str]) -> Result<Vec<&'a str>> {
    let (mut transaction, mut page) = (run.context.store.begin().await?, Page::of(oids.len()));
    let schema = schema::hold(&mut transaction).await?;
    let (mut changes, mut unfit) = (Vec::new(), Vec::new());
    for old in objects::lock_whole(&mut transaction, oids, &schema).await? {
        let mut new = old.clone();
        for (name, values) in items.iter().filter_map(|name| Some((*name, old.extension.get(*name)?))) {
            if let Err(why) = new.set(&Item::Extension(name.to_owned()), values, &schema) {
                page.fail(
                    old.label(),
                    format!("{why}; mend the value or the declaration, then reindex again"),
                );
                unfit.push(name);
            }
        }
        // Written even if it looks the same: where its values are kept may be what changes.
        changes.push(Change::Modified { old: Box::new(old), new });
    }
    write::write(&mut transaction, changes, &schema, &run.cause, run.context.now()).await?;
    run.commit(transaction, page).await.map(|()| unfit)
}
