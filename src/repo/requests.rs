//! What waits to be recomputed, and what a recompute leaves behind for the next one.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

use super::statement::{Db, row, sql};
use crate::{
    Result,
    model::{
        cause::Cause,
        ids::{Oid, RunId},
        time::Time,
    },
};

/// Asks for one user to be recomputed.
#[derive(Debug, Clone, Serialize)]
pub struct Request {
    pub owner: Oid,
    #[serde(flatten)]
    pub cause: Cause,
}

/// One cause for each user, in OID order.
pub type Batch = BTreeMap<Oid, Cause>;

/// Adds a user to the batch. If the user is in it already, the two causes are combined.
pub fn include(batch: &mut Batch, owner: Oid, cause: Cause) {
    batch
        .entry(owner)
        .and_modify(|earlier| *earlier = earlier.merged_with_newer(&cause))
        .or_insert(cause);
}

pub async fn add(db: &mut Db, requests: &[Request]) -> Result<()> {
    if requests.is_empty() {
        return Ok(());
    }

    sql!(
        "INSERT INTO recompute_requests (owner, urgency, actor, cause, run)
         SELECT owner, urgency, actor, cause, run
         FROM jsonb_populate_recordset(NULL::recompute_requests, $1)"
    )
    .json(requests)
    .run(db)
    .await
}

struct StoredRequest {
    id: i64,
    owner: Oid,
    cause: Cause,
}
row! { StoredRequest { id, owner, cause } }

/// Removes the most urgent requests, and the other requests for the same users.
pub async fn take(db: &mut Db, limit: i64) -> Result<Batch> {
    let mut taken = sql!(
        StoredRequest,
        "WITH most_urgent AS (
             SELECT owner FROM recompute_requests
             ORDER BY urgency DESC, id
             LIMIT $1
             FOR UPDATE SKIP LOCKED
         )
         DELETE FROM recompute_requests
         WHERE id = ANY(ARRAY(
             SELECT id FROM recompute_requests
             WHERE owner = ANY(ARRAY(SELECT owner FROM most_urgent))
             FOR UPDATE SKIP LOCKED))
         RETURNING *"
    )
    .bind(limit)
    .all(db)
    .await?;

    // A user's causes are combined in the order in which they arose.
    taken.sort_by_key(|request| request.id);
    let mut batch = Batch::new();
    for request in taken {
        include(&mut batch, request.owner, request.cause);
    }
    Ok(batch)
}

/// Those of the users who may be about to be recomputed anyway.
pub async fn pending_among(db: &mut Db, owners: &[Oid], now: Time) -> Result<Vec<Oid>> {
    sql!(
        Oid,
        "SELECT user_oid FROM unnest($1::uuid[]) user_oid
         WHERE EXISTS (SELECT FROM recompute_requests WHERE owner = user_oid)
            OR EXISTS (SELECT FROM transitions WHERE owner = user_oid AND at <= $2)
            OR EXISTS (SELECT FROM holder_requests)
            OR EXISTS (SELECT FROM dirty_states WHERE state = 'blocked')"
    )
    .bind(owners)
    .bind(now)
    .all(db)
    .await
}

/// Asks for a recompute of everybody who holds a role, or who has or is granted an account on a
/// resource.
///
/// The users are looked up after this commits. Looking now would miss an assignment that commits in
/// between and is recomputed against the old definition.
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

    sql!(
        "INSERT INTO holder_requests (role, resource, actor, cause, run)
         SELECT role, resource, actor, cause, run
         FROM jsonb_populate_recordset(NULL::holder_requests, $1)"
    )
    .json(requests)
    .run(db)
    .await
}

/// Continues a `WITH RECURSIVE` that has defined `requests`, a set of holder requests. It defines
/// `holders`, which pairs the id of each request with each user that the request means.
macro_rules! holders {
    () => {
        "reached (id, role) AS (
             SELECT requests.id, coalesce(requests.role, grants.role)
             FROM requests
             LEFT JOIN grants USING (resource)
             UNION
             SELECT reached.id, link.owner
             FROM reached
             JOIN role_links link ON link.target = reached.role AND link.relation = 'includes'
         ), holders AS (
             SELECT reached.id, assignments.owner
             FROM reached
             JOIN assignments ON assignments.target = reached.role
             UNION ALL
             SELECT requests.id, shadows.owner
             FROM requests
             JOIN shadows USING (resource)
             WHERE shadows.owner IS NOT NULL AND NOT shadows.dead
         )"
    };
}

/// Turns holder requests into requests for users. Returns whether there were any.
pub async fn expand_holders(db: &mut Db) -> Result<bool> {
    // A user whom several requests mean gets the cause of the latest.
    sql!(
        bool,
        concat!(
            "WITH RECURSIVE requests AS (
                 DELETE FROM holder_requests
                 WHERE id = ANY(ARRAY(
                     SELECT id FROM holder_requests ORDER BY id LIMIT 5000 FOR UPDATE SKIP LOCKED))
                 RETURNING *
             ), ",
            holders!(),
            ", queued AS (
                 INSERT INTO recompute_requests (owner, urgency, actor, cause, run)
                 SELECT DISTINCT ON (holders.owner)
                        holders.owner, 'bulk', requests.actor, requests.cause, requests.run
                 FROM holders
                 JOIN requests USING (id)
                 ORDER BY holders.owner, holders.id DESC
             )
             SELECT EXISTS (SELECT FROM requests)"
        )
    )
    .one(db)
    .await
}

/// The users whose recompute this very transaction has asked for, directly or as holders.
pub async fn requested_in_this_transaction(db: &mut Db) -> Result<Vec<Oid>> {
    // A row's `xmin` is the transaction that inserted it.
    sql!(
        Oid,
        concat!(
            "WITH RECURSIVE requests AS (
                 SELECT * FROM holder_requests WHERE xmin = pg_current_xact_id()::xid
             ), ",
            holders!(),
            " SELECT owner FROM holders
             UNION
             SELECT owner FROM recompute_requests WHERE xmin = pg_current_xact_id()::xid
             ORDER BY owner"
        )
    )
    .all(db)
    .await
}

/// A user whose access has changed because a date has passed since the last recompute.
#[derive(Debug, Clone)]
pub struct Overdue {
    pub owner: Oid,
    /// What changed, in words.
    pub what: String,
}
row! { Overdue { owner, what } }

/// The longest overdue come first.
pub async fn overdue(db: &mut Db, now: Time, limit: Option<i64>) -> Result<Vec<Overdue>> {
    sql!(
        Overdue,
        "SELECT owner, what FROM transitions WHERE at <= $1 ORDER BY at LIMIT $2"
    )
    .bind(now)
    .bind(limit)
    .all(db)
    .await
}

/// Those of the users who are overdue.
pub async fn overdue_among(db: &mut Db, owners: &[Oid], now: Time) -> Result<Vec<Oid>> {
    sql!(
        Oid,
        "SELECT owner FROM transitions WHERE owner = ANY($1) AND at <= $2"
    )
    .bind(owners)
    .bind(now)
    .all(db)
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

/// For each stage, whether it has work.
struct Waiting {
    initialise: bool,
    drain: bool,
    find_holders: bool,
    recompute: bool,
}
row! { Waiting { initialise, drain, find_holders, recompute } }

/// The kinds of work that are waiting. This is the only statement that an idle worker sends.
pub async fn stages_with_work(db: &mut Db, now: Time) -> Result<Vec<Stage>> {
    // `min` reads one end of an index. EXISTS might scan all the dead rows of an emptied queue.
    let waiting = sql!(
        Waiting,
        "SELECT EXISTS (SELECT FROM initialisation) AS initialise,
                (SELECT min(override) FROM dirty_states WHERE state = 'blocked') IS NOT NULL
                    AS drain,
                (SELECT min(id) FROM holder_requests) IS NOT NULL AS find_holders,
                (SELECT min(id) FROM recompute_requests) IS NOT NULL
                    OR coalesce((SELECT min(at) FROM transitions) <= $1, false) AS recompute"
    )
    .bind(now)
    .one(db)
    .await?;

    let mut stages = Vec::new();
    if waiting.initialise {
        stages.push(Stage::Initialise);
    }
    if waiting.drain {
        stages.push(Stage::Drain);
    }
    if waiting.find_holders {
        stages.push(Stage::FindHolders);
    }
    if waiting.recompute {
        stages.push(Stage::Recompute);
    }
    Ok(stages)
}

/// The next moment at which a date changes a user's access.
#[derive(Debug, Clone, Serialize)]
pub struct NextTransition {
    pub owner: Oid,
    pub at: Time,
    pub what: String,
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

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}: {}", self.resource, self.attribute, self.error)
    }
}

/// Replaces the users' next transitions and problems. A transition that stays the same is not
/// written.
pub async fn save_results(
    db: &mut Db,
    owners: &[Oid],
    transitions: &[NextTransition],
    problems: &[Problem],
) -> Result<()> {
    sql!(
        "WITH new_transitions AS (
             SELECT * FROM jsonb_populate_recordset(NULL::transitions, $2)
         ), new_problems AS (
             SELECT * FROM jsonb_populate_recordset(NULL::problems, $3)
         ), passed_transitions AS (
             DELETE FROM transitions
             WHERE owner = ANY($1) AND owner NOT IN (SELECT owner FROM new_transitions)
         ), moved_transitions AS (
             INSERT INTO transitions
             SELECT * FROM new_transitions new
             WHERE NOT EXISTS (
                 SELECT FROM transitions old
                 WHERE (old.owner, old.at, old.what) = (new.owner, new.at, new.what))
             ON CONFLICT (owner) DO UPDATE SET at = excluded.at, what = excluded.what
         ), mended_problems AS (
             DELETE FROM problems
             WHERE owner = ANY($1)
               AND (owner, resource, attribute)
                   NOT IN (SELECT owner, resource, attribute FROM new_problems)
         )
         INSERT INTO problems (owner, resource, attribute, error, run)
         SELECT owner, resource, attribute, error, run FROM new_problems
         ON CONFLICT (owner, resource, attribute)
         DO UPDATE SET error = excluded.error, run = excluded.run"
    )
    .bind(owners)
    .json(transitions)
    .json(problems)
    .run(db)
    .await
}

pub async fn users_with_problems(db: &mut Db) -> Result<Vec<Oid>> {
    sql!(Oid, "SELECT DISTINCT owner FROM problems")
        .all(db)
        .await
}
