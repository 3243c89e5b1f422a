//! Reads contributors with all that a drain needs to know of them.

use serde::Deserialize;

use super::{
    overrides::OverrideRow,
    statement::{Db, json_object, row, sql},
};
use crate::{
    Result,
    model::{
        ids::{Generation, Oid, OverrideId},
        mapping::Matching,
        task::Drain,
    },
};

/// An override with its links and dirty states, as one snapshot saw them.
#[derive(Debug, Clone)]
pub struct Contributor {
    pub id: OverrideId,
    pub row: OverrideRow,
    pub role_name: String,
    pub matching: Matching,
    /// Of its blocked state, if it has one.
    pub generation: Option<Generation>,
    /// The error of its current exception, if it has one.
    pub exception: Option<String>,
    /// Its blocked state took over from an exception, so its holders' grants were being held.
    pub held_grants: bool,
    /// The values that it is linked to.
    pub linked: Vec<LinkedValue>,
}
row! {
    Contributor { id, row, role_name, generation, exception, held_grants } json { matching, linked }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkedValue {
    pub normalised: String,
    /// As it is spelt.
    pub value: String,
}
json_object! { LinkedValue { normalised, value } }

/// Selects all that a `Contributor` holds.
macro_rules! select_contributors {
    ($condition:literal) => {
        concat!(
            "SELECT *,
                    (SELECT name FROM objects WHERE oid = overrides.role) AS role_name,
                    (SELECT doc #> ARRAY['flow', 'target', 'attributes', attribute, 'matching']
                     FROM resources
                     WHERE name = overrides.resource) AS matching,
                    (SELECT generation FROM dirty_states
                     WHERE override = overrides.id AND state = 'blocked') AS generation,
                    (SELECT max(error) FROM dirty_states
                     WHERE override = overrides.id AND NOT superseded) AS exception,
                    EXISTS (SELECT FROM dirty_states
                            WHERE override = overrides.id AND follows_exception) AS held_grants,
                    array_to_json(ARRAY(
                        SELECT (SELECT jsonb_build_object('normalised', normalised, 'value', value)
                                FROM controlled_values
                                WHERE id = link.value)
                        FROM value_links link
                        WHERE link.override = overrides.id)) AS linked
             FROM overrides ",
            $condition
        )
    };
}

pub async fn get(db: &mut Db, ids: &[OverrideId]) -> Result<Vec<Contributor>> {
    sql!(
        Contributor,
        select_contributors!("WHERE id = ANY($1) ORDER BY id")
    )
    .bind(ids)
    .all(db)
    .await
}

pub async fn of_roles(db: &mut Db, roles: &[Oid]) -> Result<Vec<Contributor>> {
    sql!(
        Contributor,
        select_contributors!("WHERE role = ANY($1) ORDER BY id")
    )
    .bind(roles)
    .all(db)
    .await
}

/// The next overrides in id order that contribute or still have links, whether dirty or not.
pub async fn after(
    db: &mut Db,
    scope: &Drain,
    after: OverrideId,
    limit: i64,
) -> Result<Vec<Contributor>> {
    sql!(
        Contributor,
        select_contributors!(
            "WHERE id > $3
               AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)
               AND (contributes OR EXISTS (SELECT FROM value_links WHERE override = overrides.id))
             ORDER BY id
             LIMIT $4"
        )
    )
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .bind(after)
    .bind(limit)
    .all(db)
    .await
}

pub async fn count(db: &mut Db, scope: &Drain) -> Result<i64> {
    sql!(
        i64,
        "SELECT count(*) FROM overrides
         WHERE contributes
           AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)"
    )
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .one(db)
    .await
}
