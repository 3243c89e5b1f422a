//! Stores objects: their documents, and the search tables that are kept beside them.

use std::collections::BTreeSet;

use serde_json::{Value as Row, json};

use crate::{
    Result,
    model::{
        changes::Change,
        ids::Oid,
        object::Object,
        schema::{Declaration, Indexing, Schema, Value, ValueType},
        text::fold_case,
    },
    repo::statement::{Db, Statement, sql},
};

/// Stores a batch. The caller holds the locks of the objects that exist, and has set the new
/// versions.
pub async fn save(db: &mut Db, changes: &[Change], schema: &Schema) -> Result<()> {
    let mut edits = Edits::default();
    for change in changes {
        edits.add(change, schema);
    }

    // Deletes and renames come first, because they may free a name that a new object takes.
    delete_objects(db, edits.deleted).await?;
    update_objects(db, edits.modified).await?;
    insert_objects(db, edits.created).await?;

    write_users(db, edits.users).await?;
    write_assignments(db, edits.assignments).await?;
    write_role_links(db, edits.role_links).await?;
    write_extension_values(db, edits.extension_values).await
}

/// All that a batch of changes writes.
#[derive(Default)]
struct Edits {
    deleted: Vec<Oid>,
    modified: Vec<Row>,
    created: Vec<Row>,
    users: TableEdits,
    assignments: TableEdits,
    role_links: TableEdits,
    extension_values: TableEdits,
}

impl Edits {
    fn add(&mut self, change: &Change, schema: &Schema) {
        match change {
            Change::Created(new) => self.created.push(object_row(new, schema)),
            Change::Modified { new, .. } => self.modified.push(object_row(new, schema)),
            Change::Deleted(old) => {
                // The foreign keys remove its rows from the search tables.
                self.deleted.push(old.oid);
                return;
            }
        }

        self.users.add_difference(change, user_rows);
        self.assignments.add_difference(change, assignment_rows);
        self.role_links.add_difference(change, role_link_rows);
        self.extension_values.add_changed_items(change, schema);
    }
}

/// The rows to remove from one search table, and the rows to add to it.
#[derive(Default)]
struct TableEdits {
    stale: Vec<Row>,
    fresh: Vec<Row>,
}

impl TableEdits {
    /// Leaves alone the rows that did not change.
    fn add_difference(&mut self, change: &Change, rows_of: fn(&Object) -> Vec<Row>) {
        let old = change.before().map(rows_of).unwrap_or_default();
        let new = rows_of(change.object());

        let gone = old.iter().filter(|row| !new.contains(row));
        self.stale.extend(gone.cloned());

        let added = new.into_iter().filter(|row| !old.contains(row));
        self.fresh.extend(added);
    }

    /// Replaces whole extension items, which needs no knowledge of an index-only item's old values.
    fn add_changed_items(&mut self, change: &Change, schema: &Schema) {
        let old = change.before();
        let new = change.object();

        let mut items: BTreeSet<&String> = new.extension.keys().collect();
        if let Some(old) = old {
            items.extend(old.extension.keys());
        }

        for item in items {
            let values = new.extension.get(item);
            let is_unchanged = old.is_some_and(|old| old.extension.get(item) == values);
            if is_unchanged && !schema.awaits_reindex(item) {
                continue;
            }

            if old.is_some() {
                self.stale.push(json!({ "owner": new.oid, "item": item }));
            }

            let declaration = schema.declaration(item);
            if declaration.indexing == Indexing::NotIndexed {
                continue;
            }
            for value in values.into_iter().flatten() {
                self.fresh
                    .push(extension_row(new.oid, item, value, &declaration));
            }
        }
    }
}

/// Sends the rows as the statement's one parameter, unless there are none.
async fn send_rows(db: &mut Db, rows: Vec<Row>, statement: Statement<'_, ()>) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }

    statement.json(rows).run(db).await
}

async fn delete_objects(db: &mut Db, oids: Vec<Oid>) -> Result<()> {
    if oids.is_empty() {
        return Ok(());
    }

    sql!("DELETE FROM objects WHERE oid = ANY($1)")
        .bind(oids)
        .run(db)
        .await
}

async fn update_objects(db: &mut Db, rows: Vec<Row>) -> Result<()> {
    let update = sql!(
        "UPDATE objects
         SET name = new.name, name_key = new.name_key, version = new.version,
             description = new.description, administrative_status = new.administrative_status,
             forced_status = new.forced_status, valid_from = new.valid_from,
             valid_to = new.valid_to, doc = new.doc
         FROM jsonb_populate_recordset(NULL::objects, $1) new
         WHERE objects.oid = new.oid"
    );
    send_rows(db, rows, update).await
}

async fn insert_objects(db: &mut Db, rows: Vec<Row>) -> Result<()> {
    let insert =
        sql!("INSERT INTO objects SELECT * FROM jsonb_populate_recordset(NULL::objects, $1)");
    send_rows(db, rows, insert).await
}

async fn write_users(db: &mut Db, edits: TableEdits) -> Result<()> {
    let delete = sql!(
        "DELETE FROM users
         USING jsonb_populate_recordset(NULL::users, $1) stale
         WHERE users.oid = stale.oid"
    );
    send_rows(db, edits.stale, delete).await?;

    let insert = sql!("INSERT INTO users SELECT * FROM jsonb_populate_recordset(NULL::users, $1)");
    send_rows(db, edits.fresh, insert).await
}

async fn write_assignments(db: &mut Db, edits: TableEdits) -> Result<()> {
    let delete = sql!(
        "DELETE FROM assignments
         USING jsonb_populate_recordset(NULL::assignments, $1) stale
         WHERE (assignments.owner, assignments.id) = (stale.owner, stale.id)"
    );
    send_rows(db, edits.stale, delete).await?;

    let insert = sql!(
        "INSERT INTO assignments
         SELECT * FROM jsonb_populate_recordset(NULL::assignments, $1)"
    );
    send_rows(db, edits.fresh, insert).await
}

async fn write_role_links(db: &mut Db, edits: TableEdits) -> Result<()> {
    let delete = sql!(
        "DELETE FROM role_links
         USING jsonb_populate_recordset(NULL::role_links, $1) stale
         WHERE (role_links.owner, role_links.relation, role_links.target)
             = (stale.owner, stale.relation, stale.target)"
    );
    send_rows(db, edits.stale, delete).await?;

    let insert = sql!(
        "INSERT INTO role_links
         SELECT * FROM jsonb_populate_recordset(NULL::role_links, $1)"
    );
    send_rows(db, edits.fresh, insert).await
}

async fn write_extension_values(db: &mut Db, edits: TableEdits) -> Result<()> {
    let delete = sql!(
        "DELETE FROM extension_values
         USING jsonb_populate_recordset(NULL::extension_values, $1) stale
         WHERE (extension_values.owner, extension_values.item) = (stale.owner, stale.item)"
    );
    send_rows(db, edits.stale, delete).await?;

    let insert = sql!(
        "INSERT INTO extension_values
         SELECT * FROM jsonb_populate_recordset(NULL::extension_values, $1)"
    );
    send_rows(db, edits.fresh, insert).await
}

fn object_row(object: &Object, schema: &Schema) -> Row {
    let mut doc = object.clone();
    doc.extension.retain(|item, values| {
        !values.is_empty() && schema.declaration(item).indexing != Indexing::IndexOnly
    });

    json!({
        "oid": object.oid,
        "kind": object.kind(),
        "name": object.name,
        "name_key": fold_case(&object.name),
        "version": object.version,
        "description": object.description,
        "administrative_status": object.activation.status,
        "forced_status": object.effective_activation().status,
        "valid_from": object.activation.valid_from,
        "valid_to": object.activation.valid_to,
        "doc": doc,
    })
}

fn user_rows(object: &Object) -> Vec<Row> {
    let Some(user) = object.user() else {
        return Vec::new();
    };

    vec![json!({
        "oid": object.oid,
        "given_name": user.given_name,
        "family_name": user.family_name,
        "employee_number": user.employee_number,
        "email": user.email,
    })]
}

fn assignment_rows(object: &Object) -> Vec<Row> {
    let rows = object.assignments().iter().map(|assignment| {
        json!({
            "owner": object.oid,
            "id": assignment.id,
            "target": assignment.target,
            "target_kind": assignment.kind,
            "origin": assignment.origin,
            "administrative_status": assignment.activation.status,
            "valid_from": assignment.activation.valid_from,
            "valid_to": assignment.activation.valid_to,
        })
    });
    rows.collect()
}

fn role_link_rows(object: &Object) -> Vec<Row> {
    let Some(role) = object.role() else {
        return Vec::new();
    };
    let link = |relation: &str, target: &Oid| {
        json!({
            "owner": object.oid,
            "relation": relation,
            "target": target,
        })
    };

    let includes = role.includes.iter().map(|oid| link("includes", oid));
    let parents = role.parents.iter().map(|oid| link("parents", oid));
    includes.chain(parents).collect()
}

fn extension_row(owner: Oid, item: &str, value: &Value, declaration: &Declaration) -> Row {
    let number = match value {
        Value::Integer(number) => Some(number),
        _ => None,
    };
    let time = match declaration.value_type {
        ValueType::Time => value.as_time(),
        _ => None,
    };

    json!({
        "owner": owner,
        "item": item,
        "text": value.to_string(),
        "number": number,
        "time": time,
        "index_only": declaration.indexing == Indexing::IndexOnly,
    })
}
