//! Dirty states: the notes that a contributor must be evaluated again, and the exceptions that came of it.

use serde::{Deserialize, Serialize};

use super::{Db, overrides::OverrideRow, sql};
use crate::{
    Result,
    model::{
        ids::{Generation, Oid, OverrideId},
        mapping::Matching,
        task::Drain,
        time::Time,
    },
};

/// An override with all that a drain needs, as one snapshot saw it.
#[derive(Debug, Clone, Deserialize)]
pub struct Contributor {
    pub id: OverrideId,
    #[serde(flatten)]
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

macro_rules! contributors {
    ($which:literal) => {
        concat!(
            "SELECT to_jsonb(v) || jsonb_build_object(
                'role_name', (SELECT name FROM objects WHERE oid = v.role),
                'matching', (SELECT doc #> ARRAY['flow', 'target', 'attributes', v.attribute, 'matching']
                             FROM resources WHERE name = v.resource),
                'generation', (SELECT generation FROM dirty_states WHERE override = v.id AND state = 'blocked'),
                'exception', (SELECT max(error) FROM dirty_states WHERE override = v.id AND NOT superseded),
                'held_grants', EXISTS (SELECT FROM dirty_states WHERE override = v.id AND follows_exception),
                'linked', ARRAY(SELECT (SELECT jsonb_build_object('normalised', normalised, 'value', c.value) FROM controlled_values c
                                        WHERE c.id = l.value)
                                FROM value_links l WHERE l.override = v.id))
             FROM overrides v WHERE ",
            $which
        )
    };
}

pub async fn contributors(db: &mut Db, ids: &[OverrideId]) -> Result<Vec<Contributor>> {
    sql(contributors!("id = ANY($1) ORDER BY id"))
        .bind(ids)
        .docs(db)
        .await
}

pub async fn contributors_of_roles(db: &mut Db, roles: &[Oid]) -> Result<Vec<Contributor>> {
    sql(contributors!("role = ANY($1) ORDER BY id"))
        .bind(roles)
        .docs(db)
        .await
}

/// The next overrides in id order, dirty or not.
pub async fn contributors_after(
    db: &mut Db,
    scope: &Drain,
    after: OverrideId,
    limit: i64,
) -> Result<Vec<Contributor>> {
    sql(contributors!(
        "id > $3 AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)
         AND (contributes OR EXISTS (SELECT FROM value_links WHERE override = v.id)) ORDER BY id LIMIT $4"
    ))
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .bind(after)
    .bind(limit)
    .docs(db)
    .await
}

pub async fn count_contributors(db: &mut Db, scope: &Drain) -> Result<i64> {
    sql("SELECT count(*) FROM overrides
         WHERE contributes AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)")
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .value(db)
    .await
}

/// The overrides with a blocked state. Rows that a drain is busy with are included: it may yet fail.
pub async fn blocked(db: &mut Db, scope: &Drain, limit: Option<i64>) -> Result<Vec<OverrideId>> {
    sql("SELECT override FROM dirty_states
         WHERE state = 'blocked' AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)
         ORDER BY override LIMIT $3")
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .bind(limit)
    .column(db)
    .await
}

/// Gives each a blocked state with a new generation. A drain that read the old one cannot settle it.
pub async fn raise(db: &mut Db, ids: &[OverrideId], now: Time) -> Result<()> {
    sql(
        "INSERT INTO dirty_states (override, role, resource, attribute, state, raised_at)
         SELECT v.id, o.name, v.resource, v.attribute, 'blocked', $2
         FROM overrides v JOIN objects o ON o.oid = v.role WHERE v.id = ANY($1) ORDER BY v.id
         ON CONFLICT (override) WHERE state = 'blocked'
         DO UPDATE SET generation = excluded.generation, role = excluded.role",
    )
    .bind(ids)
    .bind(now)
    .run(db)
    .await?;
    supersede(db, ids).await
}

pub async fn supersede(db: &mut Db, ids: &[OverrideId]) -> Result<()> {
    sql("WITH ended AS (
            UPDATE dirty_states SET superseded = true
            WHERE override = ANY($1) AND state = 'exception' AND NOT superseded RETURNING override)
         UPDATE dirty_states SET follows_exception = true
         WHERE state = 'blocked' AND override IN (SELECT override FROM ended)")
    .bind(ids)
    .run(db)
    .await
    .map(drop)
}

/// Removes the blocked states that still have the generation that was read, and returns their overrides.
///
/// It waits for another drain that has one of them, so afterwards each is settled or has a newer generation.
pub async fn take(db: &mut Db, read: &[BlockedState]) -> Result<Vec<OverrideId>> {
    let (ids, generations): (Vec<_>, Vec<_>) = read
        .iter()
        .map(|state| (state.contributor, state.generation))
        .unzip();
    sql("SELECT FROM overrides WHERE id = ANY($1) ORDER BY id FOR KEY SHARE")
        .bind(&ids)
        .run(db)
        .await?;
    sql("DELETE FROM dirty_states WHERE id = ANY(ARRAY(
            SELECT id FROM dirty_states WHERE state = 'blocked' AND override = ANY($1)
            AND (override, generation) IN (SELECT * FROM unnest($1::bigint[], $2::bigint[]))
            ORDER BY override FOR UPDATE))
         RETURNING override")
    .bind(&ids)
    .bind(generations)
    .column(db)
    .await
}

#[derive(Debug, Serialize)]
pub struct Exception<'a> {
    #[serde(rename = "override")]
    pub contributor: OverrideId,
    pub role: &'a str,
    pub resource: &'a str,
    pub attribute: &'a str,
    pub error: &'a str,
    pub line: Option<usize>,
    pub script: Option<&'a str>,
}

pub async fn add_exceptions(db: &mut Db, exceptions: &[Exception<'_>], now: Time) -> Result<()> {
    sql("INSERT INTO dirty_states (override, role, resource, attribute, state, error, line, script, raised_at)
         SELECT override, role, resource, attribute, 'exception', error, line, script, $2
         FROM jsonb_populate_recordset(NULL::dirty_states, $1)")
    .json(exceptions)
    .bind(now)
    .run(db)
    .await
    .map(drop)
}

/// Role, attribute and error of each current exception.
pub async fn exceptions(db: &mut Db, scope: &Drain) -> Result<Vec<CurrentException>> {
    sql("SELECT jsonb_build_object('contributor', format('%s: %s/%s', role, resource, attribute), 'error', error) FROM dirty_states
         WHERE state = 'exception' AND NOT superseded
         AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute) ORDER BY id")
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .docs(db)
    .await
}

pub async fn evict(db: &mut Db, resource: &str, attribute: &str) -> Result<()> {
    sql("INSERT INTO evictions VALUES ($1, $2) ON CONFLICT DO NOTHING")
        .bind(resource)
        .bind(attribute)
        .run(db)
        .await
        .map(drop)
}

/// Clears the evict marks of these resources and of those where the users have accounts.
/// Returns the contributors of the marked attributes.
pub async fn take_evicted(
    db: &mut Db,
    resources: &[&str],
    users: &[Oid],
) -> Result<Vec<OverrideId>> {
    sql("WITH taken AS (
            DELETE FROM evictions e
            WHERE resource = ANY($1) OR EXISTS (SELECT FROM shadows WHERE owner = ANY($2) AND resource = e.resource)
            RETURNING *)
         SELECT id FROM taken, LATERAL (SELECT id FROM overrides v
                                        WHERE (v.resource, v.attribute) = (taken.resource, taken.attribute) OFFSET 0) found")
    .bind(resources)
    .bind(users)
    .column(db)
    .await
}

/// The contributors with a current exception.
pub async fn throwing(db: &mut Db, scope: &Drain) -> Result<Vec<OverrideId>> {
    sql(
        "SELECT override FROM dirty_states WHERE state = 'exception' AND NOT superseded
         AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)",
    )
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .column(db)
    .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkedValue {
    pub normalised: String,
    pub value: String,
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CurrentException {
    pub contributor: String,
    pub error: String,
}

#[derive(Debug, Clone, Copy)]
pub struct BlockedState {
    pub contributor: OverrideId,
    pub generation: Generation,
}
