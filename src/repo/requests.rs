//! What waits to be recomputed, and what a recompute leaves behind for the next one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        cause::Cause,
        ids::{Oid, RunId},
        time::Time,
    },
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    pub owner: Oid,
    #[serde(flatten)]
    pub cause: Cause,
}

/// One cause for each user, in OID order.
pub type Batch = BTreeMap<Oid, Cause>;

pub fn include(batch: &mut Batch, owner: Oid, cause: Cause) {
    batch
        .entry(owner)
        .and_modify(|earlier| *earlier = earlier.followed_by(&cause))
        .or_insert(cause);
}

pub async fn add(db: &mut Db, requests: &[Request]) -> Result<()> {
    if requests.is_empty() {
        return Ok(());
    }
    sql("INSERT INTO recompute_requests (owner, urgency, actor, cause, run)
         SELECT owner, urgency, actor, cause, run FROM jsonb_populate_recordset(NULL::recompute_requests, $1)")
    .json(requests)
    .run(db)
    .await
    .map(drop)
}

/// Removes the most urgent requests, and the other requests for the same users.
pub async fn take(db: &mut Db, limit: i64) -> Result<Batch> {
    let mut taken: Vec<(i64, Request)> = sql("
        WITH first AS (SELECT owner FROM recompute_requests ORDER BY urgency DESC, id LIMIT $1 FOR UPDATE SKIP LOCKED)
        DELETE FROM recompute_requests r WHERE id = ANY(ARRAY(
            SELECT id FROM recompute_requests WHERE owner = ANY(ARRAY(SELECT owner FROM first)) FOR UPDATE SKIP LOCKED))
        RETURNING jsonb_build_array(id, to_jsonb(r))")
    .bind(limit)
    .docs(db)
    .await?;
    taken.sort_by_key(|(id, _)| *id);
    let mut batch = Batch::new();
    for (_, Request { owner, cause }) in taken {
        include(&mut batch, owner, cause);
    }
    Ok(batch)
}

/// Those of the users whose state is about to be recomputed anyway.
pub async fn pending_among(db: &mut Db, owners: &[Oid], now: Time) -> Result<Vec<Oid>> {
    sql("SELECT user_oid FROM unnest($1::uuid[]) user_oid
         WHERE EXISTS (SELECT FROM recompute_requests WHERE owner = user_oid)
            OR EXISTS (SELECT FROM transitions WHERE owner = user_oid AND at <= $2)
            OR EXISTS (SELECT FROM holder_requests) OR EXISTS (SELECT FROM dirty_states WHERE state = 'blocked')")
    .bind(owners)
    .bind(now)
    .column(db)
    .await
}

/// Asks for everybody who holds a role or has to do with a resource.
///
/// The users are looked up after this commits. Looking now would miss an assignment that commits in between
/// and is recomputed against the old definition.
#[derive(Debug, Clone, Serialize)]
pub struct HolderRequest {
    pub role: Option<Oid>,
    pub resource: Option<String>,
    #[serde(flatten)]
    pub cause: Cause,
}

impl HolderRequest {
    pub fn of_role(role: Oid, cause: Cause) -> Self {
        Self {
            role: Some(role),
            resource: None,
            cause,
        }
    }

    pub fn of_resource(resource: &str, cause: Cause) -> Self {
        Self {
            role: None,
            resource: Some(resource.to_owned()),
            cause,
        }
    }
}

pub async fn add_for_holders(db: &mut Db, requests: &[HolderRequest]) -> Result<()> {
    if requests.is_empty() {
        return Ok(());
    }
    sql("INSERT INTO holder_requests (role, resource, actor, cause, run)
         SELECT role, resource, actor, cause, run FROM jsonb_populate_recordset(NULL::holder_requests, $1)")
    .json(requests)
    .run(db)
    .await
    .map(drop)
}

/// Follows a recursive `taken`, of holder requests, with `holders`: each request's id with each of its users.
macro_rules! holders {
    () => {
        "reached (id, role) AS (
             SELECT t.id, coalesce(t.role, g.role) FROM taken t LEFT JOIN grants g USING (resource)
             UNION SELECT r.id, l.owner FROM reached r JOIN role_links l ON l.target = r.role AND l.relation = 'includes'
         ), holders AS (
             SELECT r.id, a.owner FROM reached r JOIN assignments a ON a.target = r.role
             UNION ALL SELECT t.id, s.owner FROM taken t JOIN shadows s USING (resource) WHERE s.owner IS NOT NULL AND NOT s.dead)"
    };
}

/// Turns holder requests into requests for users. Returns whether there were any.
pub async fn expand_holders(db: &mut Db) -> Result<bool> {
    sql(concat!(
        "WITH RECURSIVE taken AS (
             DELETE FROM holder_requests WHERE id = ANY(ARRAY(SELECT id FROM holder_requests ORDER BY id LIMIT 5000 FOR UPDATE SKIP LOCKED))
             RETURNING *), ",
        holders!(),
        ", queued AS (
             INSERT INTO recompute_requests (owner, urgency, actor, cause, run)
             SELECT DISTINCT ON (h.owner) h.owner, 'bulk', t.actor, t.cause, t.run FROM holders h JOIN taken t USING (id)
             ORDER BY h.owner, h.id DESC)
         SELECT EXISTS (SELECT FROM taken)"
    ))
    .value(db)
    .await
}

/// The users whose recompute this very transaction has asked for, directly or as holders.
pub async fn caused_here(db: &mut Db) -> Result<Vec<Oid>> {
    sql(concat!(
        "WITH RECURSIVE taken AS (SELECT * FROM holder_requests WHERE xmin = pg_current_xact_id()::xid), ",
        holders!(),
        " SELECT owner FROM holders UNION SELECT owner FROM recompute_requests WHERE xmin = pg_current_xact_id()::xid ORDER BY 1"
    ))
    .column(db)
    .await
}

/// The users whose access the calendar has changed, with what changed.
pub async fn overdue(db: &mut Db, now: Time, limit: Option<i64>) -> Result<Vec<Overdue>> {
    sql("SELECT jsonb_build_object('owner', owner, 'what', what) FROM transitions WHERE at <= $1 ORDER BY at LIMIT $2")
        .bind(now)
        .bind(limit)
        .docs(db)
        .await
}

/// The recompute worker's kinds of work, in the order in which each feeds the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Initialise,
    Drain,
    FindHolders,
    Recompute,
}

/// The kinds of work that are waiting. An idle worker asks nothing else.
pub async fn waiting(db: &mut Db, now: Time) -> Result<Vec<Stage>> {
    let waiting: Vec<bool> = sql("SELECT ARRAY[
            EXISTS (SELECT FROM initialisation),
            (SELECT min(override) FROM dirty_states WHERE state = 'blocked') IS NOT NULL,
            (SELECT min(id) FROM holder_requests) IS NOT NULL,
            (SELECT min(id) FROM recompute_requests) IS NOT NULL OR coalesce((SELECT min(at) FROM transitions) <= $1, false)]")
    .bind(now)
    .value(db)
    .await?;
    let stages = [
        Stage::Initialise,
        Stage::Drain,
        Stage::FindHolders,
        Stage::Recompute,
    ];
    Ok(stages
        .into_iter()
        .zip(waiting)
        .filter_map(|(stage, waits)| waits.then_some(stage))
        .collect())
}

/// A mapping that failed for one user.
#[derive(Debug, Clone, Serialize)]
pub struct Problem {
    pub owner: Oid,
    pub resource: String,
    pub attribute: String,
    pub error: String,
    pub run: Option<RunId>,
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}: {}", self.resource, self.attribute, self.error)
    }
}

/// Replaces the users' next transitions and problems. Rows that stay the same are not written.
pub async fn save_results(
    db: &mut Db,
    owners: &[Oid],
    next: &[NextTransition],
    problems: &[Problem],
) -> Result<()> {
    sql("WITH next AS (SELECT * FROM jsonb_populate_recordset(NULL::transitions, $2)),
         found AS (SELECT * FROM jsonb_populate_recordset(NULL::problems, $3)),
         passed AS (DELETE FROM transitions WHERE owner = ANY($1) AND owner NOT IN (SELECT owner FROM next)),
         moved AS (
            INSERT INTO transitions SELECT * FROM next n
            WHERE NOT EXISTS (SELECT FROM transitions t WHERE (t.owner, t.at, t.what) = (n.owner, n.at, n.what))
            ON CONFLICT (owner) DO UPDATE SET at = excluded.at, what = excluded.what),
         mended AS (
            DELETE FROM problems WHERE owner = ANY($1)
            AND (owner, resource, attribute) NOT IN (SELECT owner, resource, attribute FROM found))
         INSERT INTO problems (owner, resource, attribute, error, run) SELECT owner, resource, attribute, error, run FROM found
         ON CONFLICT (owner, resource, attribute) DO UPDATE SET error = excluded.error, run = excluded.run")
    .bind(owners)
    .json(next)
    .json(problems)
    .run(db)
    .await
    .map(drop)
}

pub async fn with_problems(db: &mut Db) -> Result<Vec<Oid>> {
    sql("SELECT DISTINCT owner FROM problems").column(db).await
}

/// Those of the users whose access the calendar has changed since their last recompute.
pub async fn overdue_among(db: &mut Db, owners: &[Oid], now: Time) -> Result<Vec<Oid>> {
    sql("SELECT owner FROM transitions WHERE owner = ANY($1) AND at <= $2")
        .bind(owners)
        .bind(now)
        .column(db)
        .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Overdue {
    pub owner: Oid,
    pub what: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct NextTransition {
    pub owner: Oid,
    pub at: Time,
    pub what: String,
}
