//! Controlled values and the links that make them active.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::{OverrideId, ValueId},
        mapping::Matching,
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
    let found = sql("SELECT to_jsonb(c) FROM jsonb_populate_recordset(NULL::controlled_values, $1) n
                     JOIN controlled_values c USING (resource, attribute, normalised)");
    Ok(found.json(candidates).docs(db).await?.into_iter().collect())
}

/// Leaves these contributors with exactly these links.
pub async fn replace_links(db: &mut Db, contributors: &[OverrideId], mut links: Vec<Link>) -> Result<()> {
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
    let (owners, values): (Vec<_>, Vec<_>) =
        links.iter().map(|link| (link.contributor, ids[&link.key])).unzip();
    sql("DELETE FROM value_links WHERE override = ANY($1)").bind(contributors).run(db).await?;
    sql("INSERT INTO value_links SELECT * FROM unnest($1::bigint[], $2::bigint[]) ON CONFLICT DO NOTHING")
        .bind(owners)
        .bind(values)
        .run(db)
        .await
        .map(drop)
}

/// Files an attribute's values under another matching rule. Values that become equal become one.
pub async fn renormalise(db: &mut Db, resource: &str, attribute: &str, matching: Matching) -> Result<()> {
    let mut old: Vec<(ValueId, String, Vec<OverrideId>)> = sql("
        SELECT jsonb_build_array(id, value, ARRAY(SELECT override FROM value_links l WHERE l.value = c.id))
        FROM controlled_values c WHERE (resource, attribute) = ($1, $2) FOR UPDATE")
    .bind(resource)
    .bind(attribute)
    .docs(db)
    .await?;
    old.sort();
    let ids: Vec<ValueId> = old.iter().map(|(id, ..)| *id).collect();
    sql("DELETE FROM value_links WHERE value = ANY($1)").bind(&ids).run(db).await?;
    sql("DELETE FROM controlled_values WHERE id = ANY($1)").bind(&ids).run(db).await?;
    let (normalised, values): (Vec<_>, Vec<_>) =
        old.iter().map(|(_, value, _)| (matching.normalise(value), value.as_str())).unzip();
    sql("INSERT INTO controlled_values (resource, attribute, normalised, value)
         SELECT $1, $2, * FROM unnest($3::text[], $4::text[]) ON CONFLICT DO NOTHING")
    .bind(resource)
    .bind(attribute)
    .bind(normalised)
    .bind(values)
    .run(db)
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
