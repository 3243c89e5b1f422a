//! The validity scan.

use std::collections::BTreeSet;

use super::{matching, users};
use crate::{
    Error, Result,
    engine::{
        BATCH,
        run::{Page, Run},
    },
    model::{
        cause::AuditRecord,
        ids::Oid,
        item::Item,
        object::Kind,
        schema::{Indexing, Schema, Value, ValueType},
        task::{Scan, ValidityConstraint},
        time::{Time, format_time},
    },
    query::{Field, Operator},
    repo::{
        self, audit, objects,
        requests::{self, Batch, HolderRequest},
        schema,
        search::Search,
        tasks,
    },
};

pub async fn scan(run: &Run<'_>, scan: &Scan) -> Result<()> {
    let this = run.context.now();
    let (last, search) = {
        let db = &mut *run.context.store.connection().await?;
        (tasks::mark(db, &run.task).await?, users(db, scan.query.as_deref(), this).await?)
    };
    match &scan.constraint {
        None => standard(run, scan.query.as_ref().map(|_| &search), last, this).await?,
        Some(constraint) => custom(run, constraint, search, last, this).await?,
    }
    // Only a run that came this far moves the mark.
    let mut transaction = run.context.store.begin().await?;
    tasks::set_mark(&mut transaction, &run.task, this).await?;
    run.commit(transaction, Page::default()).await
}

/// Takes what has a date in (last, this], and what is overdue or failed before, each object once.
async fn standard(run: &Run<'_>, only: Option<&Search>, last: Option<Time>, this: Time) -> Result<()> {
    let mut due = Vec::new();
    {
        let db = &mut *run.context.store.connection().await?;
        let mut found: BTreeSet<Oid> = tasks::crossed(db, last, this).await?.into_iter().collect();
        found.extend(requests::overdue(db, this, None).await?.into_iter().map(|(oid, _)| oid));
        found.extend(requests::with_problems(db).await?);
        for chunk in found.into_iter().collect::<Vec<_>>().chunks(BATCH) {
            match only {
                Some(search) => due.extend(matching(db, search, chunk).await?),
                None => due.extend_from_slice(chunk),
            }
        }
    }
    run.expect(due.len()).await?;
    for chunk in due.chunks(BATCH) {
        repo::retrying(|| async {
            let (mut transaction, mut page) = (run.context.store.begin().await?, Page::of(chunk.len()));
            let known = objects::identities(&mut transaction, chunk.to_vec()).await?;
            let (mut batch, mut holders) = (Batch::new(), Vec::new());
            for oid in chunk {
                match known.get(oid).filter(|(kind, _)| *kind != Kind::User) {
                    Some((kind, name)) => holders
                        .push(HolderRequest::of_role(*oid, run.cause.detailed(&format!("{kind} {name}")))),
                    None => drop(batch.insert(*oid, run.cause.urgent())),
                }
            }
            requests::add_for_holders(&mut transaction, &holders).await?;
            page.recompute(run, &mut transaction, &batch).await?;
            run.commit(transaction, page).await
        })
        .await?;
    }
    Ok(())
}

/// The field of an item that a constraint can watch.
pub fn time_field(item: &Item, schema: &Schema) -> Result<Field> {
    match item {
        Item::ValidFrom => Ok(Field::Column("valid_from", ValueType::Time)),
        Item::ValidTo => Ok(Field::Column("valid_to", ValueType::Time)),
        Item::Extension(name)
            if schema.declaration(name).value_type == ValueType::Time
                && schema.declaration(name).indexing != Indexing::NotIndexed =>
        {
            Ok(Field::Extension(name.clone(), ValueType::Time))
        }
        _ => Err(Error::invalid(format!(
            "{item} is not valid_from, valid_to or an indexed extension item of type time"
        ))),
    }
}

/// Fires for each value whose `value + activate_on` has been crossed, once.
async fn custom(
    run: &Run<'_>,
    constraint: &ValidityConstraint,
    mut search: Search,
    last: Option<Time>,
    this: Time,
) -> Result<()> {
    let (store, ValidityConstraint { item, activate_on }) = (&run.context.store, constraint);
    let schema = schema::load(&mut *store.connection().await?).await?;
    if matches!(item, Item::Extension(name) if schema.awaits_reindex(name)) {
        return Err(Error::unavailable(format!(
            "{item} cannot be scanned until it is reindexed; run `idtop reindex`"
        )));
    }
    // A date that is entered inside the warning period was never seen to cross it, and deserves the warning.
    let (after, until) = (last.map(|last| activate_on.before(last).min(last)), activate_on.before(this));
    let field = time_field(item, &schema)?;
    search.filter = search.filter.and(field.compare(Operator::LessOrEqual, [until]));
    if let Some(after) = after {
        search.filter = search.filter.and(field.compare(Operator::Greater, [after]));
    }
    let mut pages = search.oid_pages(BATCH);
    while let Some(oids) = pages.next::<Oid>(store).await? {
        repo::retrying(|| async {
            let mut transaction = store.begin().await?;
            let found = objects::lock_whole(&mut transaction, &oids, &schema).await?;
            let times = found.iter().flat_map(|user| {
                user.values(item)
                    .iter()
                    .filter_map(Value::as_time)
                    .map(|at| (user.oid, at))
                    .collect::<Vec<_>>()
            });
            let crossed: Vec<_> =
                times.filter(|(_, at)| *at <= until && after.is_none_or(|after| *at > after)).collect();
            let (mut batch, mut records) = (Batch::new(), Vec::new());
            for (oid, at) in tasks::fire(&mut transaction, &run.task, &crossed).await? {
                let detail = format!("{item} is {}", format_time(at));
                let label =
                    found.iter().find(|user| user.oid == oid).map(|user| user.label()).unwrap_or_default();
                records.push(AuditRecord::new("validity_constraint", label, &detail, &run.cause));
                batch.insert(oid, run.cause.detailed(&detail));
            }
            audit::add(&mut transaction, &records, run.context.now()).await?;
            let mut page = Page::of(batch.len());
            page.recompute(run, &mut transaction, &batch).await?;
            run.commit(transaction, page).await
        })
        .await?;
    }
    Ok(())
}
