//! Controlled values and the links that make them active.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::{OverrideId, RunId, ValueId},
        mapping::Matching,
        time::Time,
    },
};

/// What makes a controlled value unique.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ValueKey {
    pub resource: String,
    pub attribute: String,
    pub normalised: String,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Link {
    #[serde(flatten)]
    pub key: ValueKey,
    pub value: String,
    #[serde(skip)]
    pub contributor: OverrideId,
}

/// Those of the candidates that are active or historic.
pub async fn controlled(db: &mut Db, candidates: &BTreeSet<ValueKey>) -> Result<HashSet<ValueKey>> {
    if candidates.is_empty() {
        return Ok(HashSet::new());
    }
    let found = sql(
        "SELECT to_jsonb(c) FROM jsonb_populate_recordset(NULL::controlled_values, $1) n
                     JOIN controlled_values c USING (resource, attribute, normalised)",
    );
    Ok(found.json(candidates).docs(db).await?.into_iter().collect())
}

/// Leaves these contributors with exactly these links.
pub async fn replace_links(
    db: &mut Db,
    contributors: &[OverrideId],
    mut links: Vec<Link>,
) -> Result<()> {
    links.sort();
    let mut ids: HashMap<ValueKey, ValueId> = HashMap::new();
    // A purge can remove a value between the insert that skipped it and the lock. Then it is inserted again.
    while links.iter().any(|link| !ids.contains_key(&link.key)) {
        sql("INSERT INTO controlled_values (resource, attribute, normalised, value)
             SELECT resource, attribute, normalised, value FROM jsonb_populate_recordset(NULL::controlled_values, $1)
             ON CONFLICT DO NOTHING")
        .json(&links)
        .run(db)
        .await?;
        let locked = sql("SELECT jsonb_build_array(to_jsonb(c), c.id)
                          FROM jsonb_populate_recordset(NULL::controlled_values, $1) n
                          JOIN controlled_values c USING (resource, attribute, normalised) FOR KEY SHARE OF c");
        ids.extend(locked.json(&links).docs::<(ValueKey, ValueId)>(db).await?);
    }
    let (owners, values): (Vec<_>, Vec<_>) = links
        .iter()
        .map(|link| (link.contributor, ids[&link.key]))
        .unzip();
    sql("DELETE FROM value_links WHERE override = ANY($1)")
        .bind(contributors)
        .run(db)
        .await?;
    sql("DELETE FROM reconciled_values WHERE value = ANY($1)")
        .bind(&values)
        .run(db)
        .await?;
    sql("INSERT INTO value_links SELECT * FROM unnest($1::bigint[], $2::bigint[]) ON CONFLICT DO NOTHING")
        .bind(owners)
        .bind(values)
        .run(db)
        .await
        .map(drop)
}

/// Files an attribute's values under another matching rule. Values that become equal become one.
pub async fn renormalise(
    db: &mut Db,
    resource: &str,
    attribute: &str,
    matching: Matching,
) -> Result<()> {
    let mut old: Vec<(ValueId, String, Vec<OverrideId>)> = sql("
        SELECT jsonb_build_array(id, value, ARRAY(SELECT override FROM value_links l WHERE l.value = c.id))
        FROM controlled_values c WHERE (resource, attribute) = ($1, $2) FOR UPDATE")
    .bind(resource)
    .bind(attribute)
    .docs(db)
    .await?;
    old.sort();
    let ids: Vec<ValueId> = old.iter().map(|(id, ..)| *id).collect();
    sql("DELETE FROM value_links WHERE value = ANY($1)")
        .bind(&ids)
        .run(db)
        .await?;
    sql("DELETE FROM controlled_values WHERE id = ANY($1)")
        .bind(&ids)
        .run(db)
        .await?;
    add(
        db,
        resource,
        attribute,
        matching,
        &old.iter()
            .map(|(_, value, _)| value.clone())
            .collect::<Vec<_>>(),
    )
    .await?;
    let links = old.iter().flat_map(|(_, value, contributors)| {
        let key = ValueKey {
            resource: resource.into(),
            attribute: attribute.into(),
            normalised: matching.normalise(value),
        };
        contributors.iter().map(move |&contributor| Link {
            key: key.clone(),
            value: value.clone(),
            contributor,
        })
    });
    replace_links(db, &[], links.collect()).await
}

/// One value, whatever its state, or else the historic values of the attribute or resource.
pub async fn find(
    db: &mut Db,
    resource: &str,
    attribute: Option<&str>,
    normalised: Option<&str>,
) -> Result<Vec<ValueId>> {
    sql("SELECT id FROM controlled_values c WHERE resource = $1 AND attribute = coalesce($2, attribute)
         AND (normalised = $3 OR ($3 IS NULL AND NOT EXISTS (SELECT FROM value_links WHERE value = c.id)))")
    .bind(resource)
    .bind(attribute)
    .bind(normalised)
    .column(db)
    .await
}

#[derive(Debug, Deserialize)]
pub struct Locked {
    pub id: ValueId,
    #[serde(flatten)]
    pub key: ValueKey,
    pub value: String,
    pub active: bool,
    /// It has been historic since before a complete reconciliation.
    pub reconciled: bool,
}

pub async fn lock(db: &mut Db, ids: &[ValueId]) -> Result<Vec<Locked>> {
    sql("SELECT FROM controlled_values WHERE id = ANY($1) ORDER BY id FOR UPDATE")
        .bind(ids)
        .run(db)
        .await?;
    // A statement of its own, so that it sees the links of a drain that the lock waited for.
    sql("SELECT to_jsonb(c) || jsonb_build_object(
            'active', EXISTS (SELECT FROM value_links WHERE value = c.id),
            'reconciled', EXISTS (SELECT FROM reconciled_values WHERE value = c.id AND at IS NOT NULL))
         FROM controlled_values c WHERE id = ANY($1) ORDER BY attribute, normalised")
    .bind(ids)
    .docs(db)
    .await
}

/// Each value of the attribute that an account holds or is about to, with one such account.
/// No value stands for an account that is in doubt and may hold any.
pub async fn holders(db: &mut Db, resource: &str, attribute: &str) -> Result<Vec<Holder>> {
    sql("SELECT jsonb_build_object('value', value, 'account', min(name)) FROM (
            SELECT jsonb_array_elements_text(account -> 'attributes' -> $2) AS value, name FROM shadows WHERE resource = $1
            UNION ALL SELECT jsonb_array_elements_text(coalesce(delta -> $2 -> 'add', delta -> $2 -> 'replace')), account
                      FROM operations WHERE open AND resource = $1
            UNION ALL SELECT NULL, name FROM shadows WHERE resource = $1 AND doubt IS NOT NULL
         ) held GROUP BY value ORDER BY value")
    .bind(resource)
    .bind(attribute)
    .docs(db)
    .await
}

pub async fn delete(db: &mut Db, ids: &[ValueId]) -> Result<()> {
    sql("DELETE FROM controlled_values WHERE id = ANY($1)")
        .bind(ids)
        .run(db)
        .await
        .map(drop)
}

/// Notes the values that are historic as a reconciliation begins.
pub async fn begin_reconciliation(db: &mut Db, resource: &str, run: RunId) -> Result<()> {
    sql("INSERT INTO reconciled_values AS r (value, run)
         SELECT id, $2 FROM controlled_values c WHERE resource = $1 AND NOT EXISTS (SELECT FROM value_links WHERE value = c.id)
         FOR KEY SHARE
         ON CONFLICT (value) DO UPDATE SET run = excluded.run WHERE r.at IS NULL")
    .bind(resource)
    .bind(run)
    .run(db)
    .await
    .map(drop)
}

/// The reconciliation was complete, so the shadows show every holder of those values.
pub async fn complete_reconciliation(db: &mut Db, run: RunId, now: Time) -> Result<()> {
    // A drain that linked one just as the reconciliation began could not see its row to remove it.
    sql("DELETE FROM reconciled_values r WHERE run = $1 AND EXISTS (SELECT FROM value_links WHERE value = r.value)").bind(run).run(db).await?;
    sql("UPDATE reconciled_values SET at = $2 WHERE run = $1")
        .bind(run)
        .bind(now)
        .run(db)
        .await
        .map(drop)
}

/// Gives values the spelling of their links, where no other contributor has a say in it.
pub async fn respell(db: &mut Db, links: &[Link]) -> Result<()> {
    sql("UPDATE controlled_values c SET value = n.value FROM jsonb_populate_recordset(NULL::controlled_values, $1) n
         WHERE (c.resource, c.attribute, c.normalised) = (n.resource, n.attribute, n.normalised) AND c.value <> n.value
         AND (SELECT count(*) FROM (SELECT FROM value_links WHERE value = c.id LIMIT 2) linked) = 1")
    .json(links)
    .run(db)
    .await
    .map(drop)
}

/// Makes values controlled. Returns those that were not yet.
pub async fn add(
    db: &mut Db,
    resource: &str,
    attribute: &str,
    matching: Matching,
    values: &[String],
) -> Result<Vec<String>> {
    sql("INSERT INTO controlled_values (resource, attribute, normalised, value)
         SELECT $1, $2, * FROM unnest($3::text[], $4::text[]) ON CONFLICT DO NOTHING RETURNING value")
    .bind(resource)
    .bind(attribute)
    .bind(values.iter().map(|value| matching.normalise(value)).collect::<Vec<_>>())
    .bind(values)
    .column(db)
    .await
}

/// Resource, attribute and values that a copy of the roles would not bring along: the historic ones, and
/// those of contributors that wait for a drain or throw.
pub async fn beyond_roles(db: &mut Db) -> Result<Vec<AttributeValues>> {
    sql("SELECT jsonb_build_object('resource', resource, 'attribute', attribute, 'values', array_agg(value ORDER BY value))
         FROM controlled_values c
         WHERE NOT EXISTS (SELECT FROM value_links l WHERE l.value = c.id
                           AND NOT EXISTS (SELECT FROM dirty_states WHERE override = l.override AND NOT superseded))
         AND (SELECT doc #> '{flow,target,attributes}' ? attribute FROM resources WHERE name = resource)
         GROUP BY resource, attribute ORDER BY resource, attribute")
    .docs(db)
    .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Holder {
    pub value: Option<String>,
    pub account: String,
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AttributeValues {
    pub resource: String,
    pub attribute: String,
    pub values: Vec<String>,
}
