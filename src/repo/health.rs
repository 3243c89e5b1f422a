//! Sums over the queues, for the console and for commands that wait.

use serde::Deserialize;

use super::{Db, sql};
use crate::{
    Result,
    model::{ids::RunId, operation::OperationStatus, time::Time},
};

/// Which work counts.
#[derive(Debug, Clone, Copy)]
pub struct Work<'a> {
    /// None on these resources.
    pub skipped: &'a [String],
    /// If given, only what this run caused.
    pub run: Option<RunId>,
    /// Also the runs that are queued or running.
    pub with_runs: bool,
}

pub async fn has_work(db: &mut Db, work: Work<'_>, now: Time) -> Result<bool> {
    sql("SELECT EXISTS (SELECT FROM recompute_requests WHERE $2::bigint IS NULL OR run = $2)
             OR EXISTS (SELECT FROM holder_requests WHERE $2::bigint IS NULL OR run = $2)
             OR EXISTS (SELECT FROM dirty_states WHERE state = 'blocked' AND $2::bigint IS NULL)
             OR EXISTS (SELECT FROM initialisation)
             OR EXISTS (SELECT FROM transitions WHERE at <= $4 AND $2::bigint IS NULL)
             OR EXISTS (SELECT FROM operations WHERE status = 'executing'
                        AND ($2::bigint IS NULL OR run = $2 OR (replan ->> 'run')::bigint = $2))
             OR EXISTS (SELECT FROM resources r WHERE NOT maintenance AND name <> ALL($1)
                        AND (SELECT id FROM operations WHERE status = 'queued' AND resource = r.name
                             AND (NOT EXISTS (SELECT FROM dependencies) OR awaited(resource, owner, kind) IS NULL)
                             AND ($2::bigint IS NULL OR run = $2) ORDER BY urgency DESC, id LIMIT 1) IS NOT NULL)
             OR ($3 AND EXISTS (SELECT FROM runs q WHERE finished_at IS NULL AND coalesce(needs <> ALL($1), true)
                                AND NOT EXISTS (SELECT FROM runs WHERE status = 'suspended' AND lane = q.lane)))")
    .bind(work.skipped)
    .bind(work.run)
    .bind(work.with_runs)
    .bind(now)
    .value(db)
    .await
}

/// Open operations with one status on one resource.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Backlog {
    pub resource: String,
    pub status: OperationStatus,
    /// The resource that held operations wait for. Without one, they wait for a person.
    pub waits_for: Option<String>,
    pub count: i64,
    /// The commonest few, the commonest first.
    pub reasons: Vec<Reason>,
    pub next_attempt_at: Option<Time>,
    pub oldest: Time,
}

/// Operations whose errors are equal but for the account's name.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Reason {
    pub reason: String,
    /// One of the errors in full.
    pub error: String,
    pub count: i64,
}

impl Backlog {
    pub fn error(&self) -> &str {
        self.reasons.first().map_or("", |reason| &reason.error)
    }
}

/// Whose operations are meant. With neither field, everybody's.
#[derive(Debug, Clone, Copy, Default)]
pub struct Whose {
    /// Those that this run caused or brought forward.
    pub run: Option<RunId>,
    /// And those that were tried since this time or still wait for their turn.
    pub since: Option<Time>,
}

/// The open operations.
pub async fn backlog(db: &mut Db, whose: Whose) -> Result<Vec<Backlog>> {
    sql("WITH alike AS (
             SELECT resource, status, waits_for, reason, min(error COLLATE \"C\") AS error, count(*), min(next_attempt_at) AS next,
                    min(created_at) AS oldest
             FROM (SELECT *, CASE WHEN status = 'queued' AND EXISTS (SELECT FROM dependencies)
                                  THEN awaited(resource, owner, kind) END AS waits_for FROM operations) o
             WHERE open AND (($1::bigint IS NULL AND $2::timestamptz IS NULL) OR run = $1
                             OR last_attempt_at >= $2 OR ($2 IS NOT NULL AND status = 'queued'))
             GROUP BY 1, 2, 3, 4)
         SELECT to_jsonb(b) FROM (
             SELECT resource, CASE WHEN waits_for IS NULL THEN status ELSE 'held' END AS status, waits_for,
                    sum(count) AS count, min(next) AS next_attempt_at, min(oldest) AS oldest,
                    coalesce((array_agg(jsonb_build_object('reason', reason, 'error', error, 'count', count)
                                        ORDER BY count DESC, reason) FILTER (WHERE reason IS NOT NULL))[:3], '{}') AS reasons
             FROM alike GROUP BY 1, 2, 3 ORDER BY 1, 2, 3) b")
    .bind(whose.run)
    .bind(whose.since)
    .docs(db)
    .await
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
pub struct Totals {
    /// Counted up to `CAP`, as the other large numbers are.
    pub users: i64,
    pub roles: i64,
    pub recomputes: i64,
    pub blocked: i64,
    pub exceptions: i64,
    pub problems: i64,
    pub initialising: bool,
}

/// Counting stops here, so that a look at the screen costs the same in any repository.
pub const CAP: i64 = 100_000;

pub async fn totals(db: &mut Db) -> Result<Totals> {
    sql("SELECT jsonb_build_object(
            'users', (SELECT count(*) FROM (SELECT FROM users LIMIT $1) capped),
            'roles', (SELECT count(*) FROM (SELECT FROM objects WHERE kind = 'role' LIMIT $1) capped),
            'recomputes', (SELECT count(*) FROM (SELECT FROM recompute_requests LIMIT $1) capped),
            'blocked', (SELECT count(*) FROM dirty_states WHERE state = 'blocked'),
            'exceptions', (SELECT count(*) FROM dirty_states WHERE state = 'exception' AND NOT superseded),
            'initialising', EXISTS (SELECT FROM initialisation),
            'problems', (SELECT count(*) FROM (SELECT FROM problems LIMIT $1) capped))")
    .bind(CAP)
    .doc(db)
    .await
}

/// The accounts of one resource that fit users and are linked to nobody, other than by an operator's wish.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Strays {
    pub resource: String,
    pub count: i64,
    pub first: String,
}

pub async fn strays(db: &mut Db) -> Result<Vec<Strays>> {
    sql("SELECT jsonb_build_object('resource', resource, 'count', count(*), 'first', min(name))
         FROM (SELECT resource, name FROM shadows WHERE fits <> '{}' AND owner IS NULL AND NOT dead AND NOT kept_apart
                 AND situation IN ('disputed', 'unlinked') LIMIT $1) capped
         GROUP BY resource ORDER BY resource")
    .bind(CAP)
    .docs(db)
    .await
}

/// What happened to the operations in one step of time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
pub struct Flow {
    pub opened: i64,
    pub closed: i64,
    pub succeeded: i64,
}

/// The flow in each of `steps` spans of `seconds` that end with `until`, oldest first.
pub async fn flow(db: &mut Db, until: Time, seconds: i32, steps: i32) -> Result<Vec<Flow>> {
    sql("WITH events AS (
             SELECT date_bin(make_interval(secs => $2), created_at, $1) AS opened,
                    date_bin(make_interval(secs => $2), completed_at, $1) AS closed, status = 'succeeded' AS succeeded, count(*)
             FROM operations WHERE NOT open AND completed_at >= $1 - make_interval(secs => $2 * $3) GROUP BY 1, 2, 3
             UNION ALL
             SELECT date_bin(make_interval(secs => $2), created_at, $1), NULL, false, count(*)
             FROM operations WHERE open AND created_at >= $1 - make_interval(secs => $2 * $3) GROUP BY 1)
         SELECT jsonb_build_object('opened', coalesce(sum(count) FILTER (WHERE opened = step), 0),
                                   'closed', coalesce(sum(count) FILTER (WHERE closed = step), 0),
                                   'succeeded', coalesce(sum(count) FILTER (WHERE closed = step AND succeeded), 0))
         FROM (SELECT $1 - make_interval(secs => $2 * back) FROM generate_series(1, $3) back) s (step)
         LEFT JOIN events ON step IN (opened, closed) GROUP BY step ORDER BY step")
    .bind(until)
    .bind(seconds)
    .bind(steps)
    .docs(db)
    .await
}

/// A digest of what changes without a notification: the live nodes and the operations that they have claimed.
pub async fn heartbeat(db: &mut Db) -> Result<String> {
    sql("SELECT concat((SELECT string_agg(id::text || lacks::text, '' ORDER BY id) FROM nodes WHERE lease_until > now()),
                       (SELECT count(*) FROM operations WHERE status = 'executing'))")
    .value(db)
    .await
}

/// How many of the run's operations have succeeded since `since`; with no run, how many of all.
pub async fn landed(db: &mut Db, run: Option<RunId>, since: Time) -> Result<i64> {
    sql("SELECT count(*) FROM operations WHERE NOT open AND completed_at >= $2 AND status = 'succeeded'
         AND ($1::bigint IS NULL OR run = $1)")
    .bind(run)
    .bind(since)
    .value(db)
    .await
}

/// How many recomputes and operations are waiting for their turn, up to twice `CAP`.
pub async fn waiting(db: &mut Db) -> Result<i64> {
    sql("SELECT (SELECT count(*) FROM (SELECT FROM recompute_requests LIMIT $1) capped)
              + (SELECT count(*) FROM (SELECT FROM operations WHERE status = 'queued' LIMIT $1) capped)
              + (SELECT count(*) FROM operations WHERE status = 'executing')")
    .bind(CAP)
    .value(db)
    .await
}
