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
    /// The commonest.
    pub error: Option<String>,
    pub next_attempt_at: Option<Time>,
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
    sql("SELECT to_jsonb(b) FROM (
            SELECT resource, CASE WHEN waits_for IS NULL THEN status ELSE 'held' END AS status, waits_for, count(*),
                   min(next_attempt_at) AS next_attempt_at, mode() WITHIN GROUP (ORDER BY error) AS error
            FROM (SELECT *, CASE WHEN status = 'queued' AND EXISTS (SELECT FROM dependencies)
                                 THEN awaited(resource, owner, kind) END AS waits_for FROM operations) o
            WHERE open AND (($1::bigint IS NULL AND $2::timestamptz IS NULL) OR run = $1
                            OR last_attempt_at >= $2 OR ($2 IS NOT NULL AND status = 'queued'))
            GROUP BY 1, 2, 3 ORDER BY 1, 2, 3) b")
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

/// How many operations succeeded in each of `steps` spans of `seconds` that end with `until`, oldest first.
pub async fn throughput(db: &mut Db, until: Time, seconds: i32, steps: i32) -> Result<Vec<i64>> {
    sql("SELECT (SELECT count(*) FROM operations WHERE NOT open AND status = 'succeeded'
                 AND completed_at > $1 - make_interval(secs => $2 * step)
                 AND completed_at <= $1 - make_interval(secs => $2 * (step - 1)))
         FROM generate_series($3, 1, -1) step")
    .bind(until)
    .bind(seconds)
    .bind(steps)
    .column(db)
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
