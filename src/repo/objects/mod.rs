//! Reads users, roles and orgs, and looks them up by name.

mod save;

use std::collections::{BTreeSet, HashMap};

pub use save::save;

use super::statement::{Db, Json, row, sql};
use crate::{
    Result,
    model::{
        ids::Oid,
        object::{Kind, Object},
        schema::{Indexing, Schema, Value, ValueType},
        text::fold_case,
    },
};

pub async fn get(db: &mut Db, oids: &[Oid]) -> Result<Vec<Object>> {
    sql!(
        Json<Object>,
        "SELECT doc FROM objects WHERE oid = ANY($1) ORDER BY oid"
    )
    .bind(oids)
    .documents(db)
    .await
}

/// Locks in OID order, as every writer does.
pub async fn lock(db: &mut Db, oids: &[Oid]) -> Result<Vec<Object>> {
    sql!(
        Json<Object>,
        "SELECT doc FROM objects WHERE oid = ANY($1) ORDER BY oid FOR UPDATE"
    )
    .bind(oids)
    .documents(db)
    .await
}

/// Locks, and fills in the index-only items too.
pub async fn lock_whole(db: &mut Db, oids: &[Oid], schema: &Schema) -> Result<Vec<Object>> {
    let mut objects = lock(db, oids).await?;
    fill_index_only(db, &mut objects, schema).await?;
    Ok(objects)
}

/// Fills in the index-only values, which the documents leave out.
pub async fn fill_index_only(db: &mut Db, objects: &mut [Object], schema: &Schema) -> Result<()> {
    let items: Vec<&str> = schema.items.keys().map(String::as_str).collect();
    fill_index_only_items(db, objects, schema, &items).await
}

/// Fills in the index-only values of these items alone.
pub async fn fill_index_only_items(
    db: &mut Db,
    objects: &mut [Object],
    schema: &Schema,
    items: &[&str],
) -> Result<()> {
    // An item that awaits a reindex may have been index-only under its last declaration.
    let may_be_left_out = |item: &&str| {
        schema.declaration(item).indexing == Indexing::IndexOnly || schema.awaits_reindex(item)
    };
    let items: Vec<&str> = items.iter().copied().filter(may_be_left_out).collect();
    if items.is_empty() {
        return Ok(());
    }

    let oids: Vec<Oid> = objects.iter().map(Object::oid).collect();
    let stored_values = sql!(
        IndexOnlyValue,
        "SELECT owner, item, text, number
         FROM extension_values
         WHERE owner = ANY($1) AND item = ANY($2) AND index_only"
    )
    .bind(oids)
    .bind(items)
    .all(db)
    .await?;

    let mut by_oid: HashMap<Oid, &mut Object> = objects
        .iter_mut()
        .map(|object| (object.oid, object))
        .collect();
    for stored in stored_values {
        let value_type = schema.declaration(&stored.item).value_type;
        let value = typed_value(stored.text, stored.number, value_type);
        if let Some(object) = by_oid.get_mut(&stored.owner) {
            object.extension.entry(stored.item).or_default().push(value);
        }
    }

    for object in objects {
        for values in object.extension.values_mut() {
            values.sort();
        }
    }
    Ok(())
}

struct IndexOnlyValue {
    owner: Oid,
    item: String,
    text: String,
    number: Option<i64>,
}
row! { IndexOnlyValue { owner, item, text, number } }

fn typed_value(text: String, number: Option<i64>, declared: ValueType) -> Value {
    if let Some(number) = number {
        return Value::Integer(number);
    }

    match text.parse() {
        Ok(flag) if declared == ValueType::Boolean => Value::Boolean(flag),
        _ => Value::Text(text),
    }
}

struct NamedOid {
    name_key: String,
    oid: Oid,
}
row! { NamedOid { name_key, oid } }

/// The objects of one kind that have these names, by folded name.
pub async fn oids_by_name<S: AsRef<str>>(
    db: &mut Db,
    kind: Kind,
    names: &[S],
) -> Result<HashMap<String, Oid>> {
    if names.is_empty() {
        return Ok(HashMap::new());
    }

    let keys: Vec<String> = names.iter().map(|name| fold_case(name.as_ref())).collect();
    let found = sql!(
        NamedOid,
        "SELECT name_key, oid FROM objects WHERE kind = $1 AND name_key = ANY($2)"
    )
    .bind(kind.to_string())
    .bind(keys)
    .all(db)
    .await?;

    Ok(found
        .into_iter()
        .map(|row| (row.name_key, row.oid))
        .collect())
}

/// The folded user names that may be one of these stems, alone or followed by digits.
pub async fn numbered_names(db: &mut Db, stems: &[String]) -> Result<Vec<String>> {
    // ':' is the character after '9'. OFFSET 0 keeps the subquery from being merged into a join, so
    // that each stem is one range of the index.
    sql!(
        String,
        r#"SELECT name_key
           FROM unnest($1::text[]) stem,
           LATERAL (SELECT name_key FROM objects
                    WHERE kind = 'user'
                      AND name_key >= stem COLLATE "C"
                      AND name_key < stem || ':' COLLATE "C"
                    OFFSET 0) taken"#
    )
    .bind(stems)
    .all(db)
    .await
}

/// The names that sort near this one, as candidates for a suggestion.
pub async fn names_near(db: &mut Db, kind: Kind, name: &str) -> Result<Vec<String>> {
    sql!(
        String,
        "(SELECT name FROM objects WHERE kind = $1 AND name_key >= $2
          ORDER BY name_key LIMIT 1000)
         UNION ALL
         (SELECT name FROM objects WHERE kind = $1 AND name_key < $2
          ORDER BY name_key DESC LIMIT 1000)
         ORDER BY name"
    )
    .bind(kind.to_string())
    .bind(fold_case(name))
    .all(db)
    .await
}

/// What people call an object.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    pub kind: Kind,
    pub name: String,
}
row! { Identity { kind, name } }

impl Identity {
    /// As in `role staff`.
    pub fn label(&self) -> String {
        format!("{} {}", self.kind, self.name)
    }
}

struct IdentifiedOid {
    oid: Oid,
    identity: Identity,
}
row! { IdentifiedOid { oid, identity } }

/// The kinds and names of those of the objects that exist.
pub async fn identities(
    db: &mut Db,
    oids: impl IntoIterator<Item = Oid>,
) -> Result<HashMap<Oid, Identity>> {
    let distinct: BTreeSet<Oid> = oids.into_iter().collect();
    if distinct.is_empty() {
        return Ok(HashMap::new());
    }

    let found = sql!(
        IdentifiedOid,
        "SELECT oid, kind, name FROM objects WHERE oid = ANY($1)"
    )
    .bind(Vec::from_iter(distinct))
    .all(db)
    .await?;

    Ok(found
        .into_iter()
        .map(|row| (row.oid, row.identity))
        .collect())
}

/// The names of those of the objects that exist.
pub async fn names(
    db: &mut Db,
    oids: impl IntoIterator<Item = Oid>,
) -> Result<HashMap<Oid, String>> {
    let identities = identities(db, oids).await?;
    Ok(identities
        .into_iter()
        .map(|(oid, identity)| (oid, identity.name))
        .collect())
}

/// The next objects in OID order that hold a value of one of these extension items.
pub async fn with_extension_items(
    db: &mut Db,
    items: &[&str],
    after: Option<Oid>,
    limit: i64,
) -> Result<Vec<Oid>> {
    sql!(
        Oid,
        "SELECT oid FROM objects
         WHERE ($2::uuid IS NULL OR oid > $2)
           AND (doc -> 'extension' ?| $1
                OR EXISTS (SELECT FROM extension_values
                           WHERE owner = objects.oid AND item = ANY($1)))
         ORDER BY oid
         LIMIT $3"
    )
    .bind(items)
    .bind(after)
    .bind(limit)
    .all(db)
    .await
}

/// The first objects of these kinds whose names begin with the text.
pub async fn completions(
    db: &mut Db,
    kinds: &[Kind],
    text: &str,
    limit: i64,
) -> Result<Vec<Identity>> {
    let kinds: Vec<String> = kinds.iter().map(Kind::to_string).collect();

    // `name_key >= $2` tells the index where to start.
    sql!(
        Identity,
        "SELECT kind, name
         FROM unnest($1::text[]) wanted_kind,
         LATERAL (SELECT kind, name, name_key FROM objects
                  WHERE kind = wanted_kind AND name_key >= $2 AND starts_with(name_key, $2)
                  ORDER BY name_key
                  LIMIT $3) found
         ORDER BY name_key, kind DESC
         LIMIT $3"
    )
    .bind(kinds)
    .bind(fold_case(text))
    .bind(limit)
    .all(db)
    .await
}
