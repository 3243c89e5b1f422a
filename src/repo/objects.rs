//! Users, roles and orgs: the documents, and the search tables that are kept beside them.

use std::collections::{BTreeSet, HashMap};

use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        changes::Change,
        ids::Oid,
        object::{Kind, Object},
        schema::{Indexing, Schema, Value, ValueType},
        text::fold_case,
    },
};

pub async fn get(db: &mut Db, oids: &[Oid]) -> Result<Vec<Object>> {
    sql("SELECT doc FROM objects WHERE oid = ANY($1) ORDER BY oid")
        .bind(oids)
        .docs(db)
        .await
}

/// Locks in OID order, as every writer does.
pub async fn lock(db: &mut Db, oids: &[Oid]) -> Result<Vec<Object>> {
    sql("SELECT doc FROM objects WHERE oid = ANY($1) ORDER BY oid FOR UPDATE")
        .bind(oids)
        .docs(db)
        .await
}

/// Locks, and fills in the index-only items too.
pub async fn lock_whole(db: &mut Db, oids: &[Oid], schema: &Schema) -> Result<Vec<Object>> {
    let mut objects = lock(db, oids).await?;
    complete(db, &mut objects, schema).await?;
    Ok(objects)
}

/// Fills in the values that the documents leave out.
pub async fn complete(db: &mut Db, objects: &mut [Object], schema: &Schema) -> Result<()> {
    let items: Vec<&str> = schema.items.keys().map(String::as_str).collect();
    complete_items(db, objects, schema, &items).await
}

/// Fills in the values of these items, where the documents leave them out.
pub async fn complete_items(
    db: &mut Db,
    objects: &mut [Object],
    schema: &Schema,
    items: &[&str],
) -> Result<()> {
    #[derive(Deserialize)]
    struct Stored(Oid, String, String, Option<i64>);

    let may_be_left_out = |item: &&str| {
        schema.declaration(item).indexing == Indexing::IndexOnly || schema.awaits_reindex(item)
    };

    let items: Vec<&str> = items.iter().copied().filter(may_be_left_out).collect();
    if items.is_empty() {
        return Ok(());
    }
    let stored: Vec<Stored> = sql(
        "SELECT jsonb_build_array(owner, item, text, number) FROM extension_values
                                   WHERE owner = ANY($1) AND item = ANY($2) AND index_only",
    )
    .bind(objects.iter().map(Object::oid).collect::<Vec<_>>())
    .bind(items)
    .docs(db)
    .await?;
    let mut by_oid: HashMap<Oid, &mut Object> = objects
        .iter_mut()
        .map(|object| (object.oid, object))
        .collect();
    for Stored(owner, item, text, number) in stored {
        let flag = text
            .parse()
            .ok()
            .filter(|_| schema.declaration(&item).value_type == ValueType::Boolean);
        let value = number
            .map(Value::Integer)
            .or(flag.map(Value::Boolean))
            .unwrap_or(Value::Text(text));
        if let Some(object) = by_oid.get_mut(&owner) {
            object.extension.entry(item).or_default().push(value);
        }
    }
    objects
        .iter_mut()
        .flat_map(|object| object.extension.values_mut())
        .for_each(|values| values.sort());
    Ok(())
}

/// The objects of one kind that have these names, by folded name.
pub async fn named<S: AsRef<str>>(
    db: &mut Db,
    kind: Kind,
    names: &[S],
) -> Result<HashMap<String, Oid>> {
    if names.is_empty() {
        return Ok(HashMap::new());
    }
    let found =
        sql("SELECT jsonb_build_array(name_key, oid) FROM objects WHERE kind = $1 AND name_key = ANY($2)")
            .bind(kind.to_string())
            .bind(names.iter().map(|name| fold_case(name.as_ref())).collect::<Vec<_>>())
            .docs::<(String, Oid)>(db);
    Ok(found.await?.into_iter().collect())
}

/// The folded user names that are one of these stems followed by digits or nothing.
pub async fn numbered_names(db: &mut Db, stems: &[String]) -> Result<Vec<String>> {
    sql(r#"SELECT name_key FROM unnest($1::text[]) stem,
           LATERAL (SELECT name_key FROM objects WHERE kind = 'user'
                    AND name_key >= stem COLLATE "C" AND name_key < stem || ':' COLLATE "C" OFFSET 0) taken"#)
    .bind(stems)
    .column(db)
    .await
}

/// Names that might be the one that was meant.
pub async fn names_near(db: &mut Db, kind: Kind, name: &str) -> Result<Vec<String>> {
    sql("(SELECT name FROM objects WHERE kind = $1 AND name_key >= $2 ORDER BY name_key LIMIT 1000)
         UNION ALL (SELECT name FROM objects WHERE kind = $1 AND name_key < $2 ORDER BY name_key DESC LIMIT 1000)
         ORDER BY name")
    .bind(kind.to_string())
    .bind(fold_case(name))
    .column(db)
    .await
}

pub async fn names(
    db: &mut Db,
    oids: impl IntoIterator<Item = Oid>,
) -> Result<HashMap<Oid, String>> {
    Ok(identities(db, oids)
        .await?
        .into_iter()
        .map(|(oid, identity)| (oid, identity.name))
        .collect())
}

pub async fn identities(
    db: &mut Db,
    oids: impl IntoIterator<Item = Oid>,
) -> Result<HashMap<Oid, Identity>> {
    let oids: Vec<Oid> = oids
        .into_iter()
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect();
    if oids.is_empty() {
        return Ok(HashMap::new());
    }
    let found = sql(
        "SELECT jsonb_build_array(oid, jsonb_build_object('kind', kind, 'name', name)) FROM objects WHERE oid = ANY($1)",
    );
    Ok(found
        .bind(oids)
        .docs::<(Oid, Identity)>(db)
        .await?
        .into_iter()
        .collect())
}

/// The rows that one batch of changes removes from and adds to a search table.
#[derive(Default)]
struct Edits {
    stale: Vec<Json>,
    fresh: Vec<Json>,
}

impl Edits {
    /// Leaves the rows that did not change alone.
    fn compare(&mut self, change: &Change, rows: impl Fn(&Object) -> Vec<Json>) {
        let old = change.before().map(&rows).unwrap_or_default();
        let new = rows(change.object());
        self.stale
            .extend(old.iter().filter(|row| !new.contains(row)).cloned());
        self.fresh
            .extend(new.into_iter().filter(|row| !old.contains(row)));
    }

    async fn write(self, db: &mut Db, delete: &'static str, insert: &'static str) -> Result<()> {
        for (statement, rows) in [(delete, self.stale), (insert, self.fresh)] {
            if !rows.is_empty() {
                sql(statement).json(rows).run(db).await?;
            }
        }
        Ok(())
    }
}

/// Stores a batch. The caller holds the locks of the objects that exist and has set the new versions.
pub async fn save(db: &mut Db, changes: &[Change], schema: &Schema) -> Result<()> {
    let mut deleted = Vec::new();
    let mut created = Vec::new();
    let mut modified = Vec::new();
    let [mut users, mut assignments, mut links, mut extension] =
        std::array::from_fn(|_| Edits::default());
    for change in changes {
        match change {
            Change::Created(new) => created.push(object_row(new, schema)),
            Change::Modified { new, .. } => modified.push(object_row(new, schema)),
            Change::Deleted(old) => {
                deleted.push(old.oid);
                continue;
            }
        }
        users.compare(change, user_rows);
        assignments.compare(change, assignment_rows);
        links.compare(change, link_rows);
        extension_edits(&mut extension, change, schema);
    }
    if !deleted.is_empty() {
        sql("DELETE FROM objects WHERE oid = ANY($1)")
            .bind(deleted)
            .run(db)
            .await?;
    }
    if !modified.is_empty() {
        sql("UPDATE objects o SET name = n.name, name_key = n.name_key, version = n.version,
                description = n.description, administrative_status = n.administrative_status,
                forced_status = n.forced_status, valid_from = n.valid_from, valid_to = n.valid_to, doc = n.doc
             FROM jsonb_populate_recordset(NULL::objects, $1) n WHERE o.oid = n.oid")
        .json(modified)
        .run(db)
        .await?;
    }
    if !created.is_empty() {
        sql("INSERT INTO objects SELECT * FROM jsonb_populate_recordset(NULL::objects, $1)")
            .json(created)
            .run(db)
            .await?;
    }
    users
        .write(
            db,
            "DELETE FROM users t USING jsonb_populate_recordset(NULL::users, $1) n WHERE t.oid = n.oid",
            "INSERT INTO users SELECT * FROM jsonb_populate_recordset(NULL::users, $1)",
        )
        .await?;
    assignments
        .write(
            db,
            "DELETE FROM assignments t USING jsonb_populate_recordset(NULL::assignments, $1) n
             WHERE (t.owner, t.id) = (n.owner, n.id)",
            "INSERT INTO assignments SELECT * FROM jsonb_populate_recordset(NULL::assignments, $1)",
        )
        .await?;
    links
        .write(
            db,
            "DELETE FROM role_links t USING jsonb_populate_recordset(NULL::role_links, $1) n
             WHERE (t.owner, t.relation, t.target) = (n.owner, n.relation, n.target)",
            "INSERT INTO role_links SELECT * FROM jsonb_populate_recordset(NULL::role_links, $1)",
        )
        .await?;
    extension
        .write(
            db,
            "DELETE FROM extension_values t USING jsonb_populate_recordset(NULL::extension_values, $1) n
             WHERE (t.owner, t.item) = (n.owner, n.item)",
            "INSERT INTO extension_values SELECT * FROM jsonb_populate_recordset(NULL::extension_values, $1)",
        )
        .await
}

fn object_row(object: &Object, schema: &Schema) -> Json {
    let mut doc = object.clone();
    doc.extension.retain(|item, values| {
        !values.is_empty() && schema.declaration(item).indexing != Indexing::IndexOnly
    });
    json!({
        "oid": object.oid, "kind": object.kind(), "name": object.name, "name_key": fold_case(&object.name),
        "version": object.version, "description": object.description,
        "administrative_status": object.activation.status, "forced_status": object.effective_activation().status,
        "valid_from": object.activation.valid_from, "valid_to": object.activation.valid_to, "doc": doc,
    })
}

fn user_rows(object: &Object) -> Vec<Json> {
    let row = object.user().map(|user| {
        json!({
            "oid": object.oid, "given_name": user.given_name, "family_name": user.family_name,
            "employee_number": user.employee_number, "email": user.email,
        })
    });
    row.into_iter().collect()
}

fn assignment_rows(object: &Object) -> Vec<Json> {
    let rows = object.assignments().iter().map(|held| {
        json!({
            "owner": object.oid, "id": held.id, "target": held.target, "target_kind": held.kind,
            "origin": held.origin, "administrative_status": held.activation.status,
            "valid_from": held.activation.valid_from, "valid_to": held.activation.valid_to,
        })
    });
    rows.collect()
}

fn link_rows(object: &Object) -> Vec<Json> {
    let Some(role) = object.role() else {
        return Vec::new();
    };
    let links = role
        .includes
        .iter()
        .map(|oid| ("includes", oid))
        .chain(role.parents.iter().map(|oid| ("parents", oid)));
    links
        .map(|(relation, target)| json!({ "owner": object.oid, "relation": relation, "target": target }))
        .collect()
}

/// Replaces whole items, which needs no knowledge of an index-only item's old values.
fn extension_edits(edits: &mut Edits, change: &Change, schema: &Schema) {
    let old = change.before();
    let new = change.object();
    let items: BTreeSet<&String> = old
        .into_iter()
        .chain([new])
        .flat_map(|object| object.extension.keys())
        .collect();
    for item in items {
        let values = new.extension.get(item);
        if old.is_some_and(|old| old.extension.get(item) == values) && !schema.awaits_reindex(item)
        {
            continue;
        }
        edits
            .stale
            .extend(old.map(|_| json!({ "owner": new.oid, "item": item })));
        let declaration = schema.declaration(item);
        for value in values
            .into_iter()
            .flatten()
            .filter(|_| declaration.indexing != Indexing::NotIndexed)
        {
            edits.fresh.push(json!({
                "owner": new.oid, "item": item, "text": value.to_string(),
                "number": matches!(value, Value::Integer(_)).then_some(value),
                "time": if declaration.value_type == ValueType::Time { value.as_time() } else { None },
                "index_only": declaration.indexing == Indexing::IndexOnly,
            }));
        }
    }
}

/// The next objects in OID order that hold a value of one of these items.
pub async fn holding(
    db: &mut Db,
    items: &[&str],
    after: Option<Oid>,
    limit: i64,
) -> Result<Vec<Oid>> {
    sql("SELECT oid FROM objects o WHERE ($2::uuid IS NULL OR oid > $2)
         AND (doc -> 'extension' ?| $1 OR EXISTS (SELECT FROM extension_values WHERE owner = o.oid AND item = ANY($1)))
         ORDER BY oid LIMIT $3")
    .bind(items)
    .bind(after)
    .bind(limit)
    .column(db)
    .await
}

/// The first names of these kinds that begin with the text, for completion.
pub async fn completions(
    db: &mut Db,
    kinds: &[Kind],
    text: &str,
    limit: i64,
) -> Result<Vec<Identity>> {
    sql("SELECT jsonb_build_object('kind', kind, 'name', name) FROM unnest($1::text[]) wanted, LATERAL (
             SELECT kind, name, name_key FROM objects WHERE kind = wanted AND name_key >= $2 AND starts_with(name_key, $2)
             ORDER BY name_key LIMIT $3) found
         ORDER BY name_key, kind DESC LIMIT $3")
    .bind(kinds.iter().map(Kind::to_string).collect::<Vec<_>>())
    .bind(fold_case(text))
    .bind(limit)
    .docs(db)
    .await
}

#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    pub kind: Kind,
    pub name: String,
}

impl Identity {
    /// As in `role staff`.
    pub fn label(&self) -> String {
        format!("{} {}", self.kind, self.name)
    }
}
