//! Adds, modifies or deletes one user, role or org, in a transaction of its own.

use crate::{
    Error, Result,
    engine::objects::write::{WrittenChange, write},
    model::{
        cause::Urgency,
        changes::Change,
        delta::Delta,
        ids::{Oid, Version},
        item::Item,
        object::Object,
        schema::{Indexing, Schema},
    },
    ops::Ops,
    repo::{self, Db, objects, schema},
};

/// How an object is to change.
pub enum Edit<'a> {
    /// By these deltas. If a version is given, the object must have it. Index-only items are read
    /// only where a delta needs them.
    Deltas(&'a [Delta], Option<Version>),
    /// By the deltas that this function computes from the whole object, once that is locked. The
    /// function is called again if the transaction is retried.
    Computed(&'a (dyn Fn(&Object) -> Result<Vec<Delta>> + Sync)),
}

/// The result of `Ops::modify`.
pub struct Modified {
    /// The object's version afterwards.
    pub version: Version,
    /// `None` if the edit changed nothing.
    pub written: Option<WrittenChange>,
}

impl Ops {
    /// Stores a new object, with the deltas applied to it, and returns it as it was stored.
    pub async fn add(&self, object: &Object, deltas: &[Delta]) -> Result<Object> {
        let cause = self.begin_action("add", Urgency::Urgent)?;

        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let schema = schema::hold(&mut transaction).await?;

            let changes = vec![Change::Created(new_object(object, deltas, &schema)?)];
            let written = write(&mut transaction, changes, &schema, &cause, self.now()).await?;
            repo::commit_and_notify(transaction).await?;

            let written = written.first().ok_or_else(|| no_such_object(object.oid))?;
            Ok(written.change.object().clone())
        })
        .await
    }

    /// `action` names the change in the audit.
    pub async fn modify(&self, oid: Oid, edit: &Edit<'_>, action: &str) -> Result<Modified> {
        let cause = self.begin_action(action, Urgency::Urgent)?;

        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let db = &mut *transaction;
            let schema = schema::hold(db).await?;

            let items_read = ItemsRead::for_edit(edit);
            let old = lock_object(db, oid, &items_read, &schema).await?;
            let change = change_for_edit(&old, edit, &items_read, &schema)?;

            let changes = change.into_iter().collect();
            let written = write(db, changes, &schema, &cause, self.now()).await?.pop();
            repo::commit_and_notify(transaction).await?;

            let version = match &written {
                Some(written) => written.change.object().version,
                None => old.version,
            };
            Ok(Modified { version, written })
        })
        .await
    }

    pub async fn delete_object(&self, oid: Oid) -> Result<WrittenChange> {
        let cause = self.begin_action("delete", Urgency::Urgent)?;

        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let db = &mut *transaction;
            let schema = schema::hold(db).await?;

            let locked = objects::lock_whole(db, &[oid], &schema).await?;
            let changes = locked.into_iter().map(Change::Deleted).collect();
            let written = write(db, changes, &schema, &cause, self.now()).await?.pop();
            let written = written.ok_or_else(|| no_such_object(oid))?;

            repo::commit_and_notify(transaction).await?;
            Ok(written)
        })
        .await
    }
}

/// Which of an object's index-only items are read before it is edited.
enum ItemsRead<'a> {
    All,
    Only(Vec<&'a str>),
}

impl<'a> ItemsRead<'a> {
    fn for_edit(edit: &Edit<'a>) -> Self {
        match edit {
            Edit::Deltas(deltas, _) => {
                Self::Only(deltas.iter().filter_map(Delta::extension_to_load).collect())
            }
            Edit::Computed(_) => Self::All,
        }
    }

    fn includes(&self, name: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(names) => names.contains(&name),
        }
    }
}

fn new_object(object: &Object, deltas: &[Delta], schema: &Schema) -> Result<Object> {
    // The object may have been read from a repository with other declarations. Setting its
    // extension items again checks them against the declarations here.
    let mut all_deltas = Vec::new();
    for (name, values) in &object.extension {
        let item = Item::Extension(name.clone());
        all_deltas.push(Delta::Replace(item, values.clone()));
    }
    all_deltas.extend_from_slice(deltas);

    with_deltas_applied(object, &all_deltas, schema)
}

async fn lock_object(
    db: &mut Db,
    oid: Oid,
    items_read: &ItemsRead<'_>,
    schema: &Schema,
) -> Result<Object> {
    let mut locked = objects::lock(db, &[oid]).await?;

    match items_read {
        ItemsRead::All => objects::fill_index_only(db, &mut locked, schema).await?,
        ItemsRead::Only(names) => {
            objects::fill_index_only_items(db, &mut locked, schema, names).await?
        }
    }

    locked.pop().ok_or_else(|| no_such_object(oid))
}

/// Returns `None` if the edit leaves the object as it is.
fn change_for_edit(
    old: &Object,
    edit: &Edit<'_>,
    items_read: &ItemsRead<'_>,
    schema: &Schema,
) -> Result<Option<Change>> {
    let new = match edit {
        Edit::Deltas(_, Some(expected)) if *expected != old.version => {
            return Err(Error::conflict(format!(
                "{} has version {}, not {expected}",
                old.label(),
                old.version
            )));
        }
        Edit::Deltas(deltas, _) => with_deltas_applied(old, deltas, schema)?,
        Edit::Computed(compute) => with_deltas_applied(old, &compute(old)?, schema)?,
    };

    // The old values of an item that was not read are unknown, so replacing it counts as a change.
    let is_unread = |name: &String| {
        let is_index_only = schema.declaration(name).indexing == Indexing::IndexOnly;
        let may_be_left_out = is_index_only || schema.awaits_reindex(name);
        may_be_left_out && !old.extension.contains_key(name) && !items_read.includes(name)
    };
    if new.extension.keys().any(is_unread) {
        let old = Box::new(old.clone());
        return Ok(Some(Change::Modified { old, new }));
    }

    Ok(Change::between(Some(old), new))
}

fn with_deltas_applied(object: &Object, deltas: &[Delta], schema: &Schema) -> Result<Object> {
    let mut new = object.clone();
    new.apply(deltas, schema)
        .map_err(|why| Error::invalid(why).at(object.label()))?;
    Ok(new)
}

fn no_such_object(oid: Oid) -> Error {
    Error::not_found(format!("there is no object with the OID {oid}"))
}
