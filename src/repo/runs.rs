//! Runs of tasks, their progress and their failed items. A run's row is locked before its buckets.

use serde::Serialize;

use super::statement::{Db, row, sql};
use crate::{
    Result,
    model::{
        ids::{Oid, RunId},
        progress::Progress,
        task::{Job, RunStatus},
        time::Time,
    },
};

#[derive(Debug, Clone)]
pub struct StoredRun {
    pub id: RunId,
    pub job: Job,
    pub status: RunStatus,
    /// A node left it unfinished.
    pub interrupted: bool,
    pub error: Option<String>,
    pub progress: Progress,
}
row! { StoredRun { id, job, status, interrupted, error, progress } }

/// An item that a run could not process.
#[derive(Debug, Clone, Serialize)]
pub struct Failure {
    pub item: String,
    pub oid: Option<Oid>,
    pub error: String,
}

/// Adds a run as queued or running. Returns `None` if a run of the task is queued already, or if
/// the lane is taken.
pub async fn add(
    db: &mut Db,
    job: &Job,
    status: RunStatus,
    actor: &str,
    now: Time,
) -> Result<Option<RunId>> {
    sql!(
        RunId,
        "INSERT INTO runs (task, activity, bucket_size, retry_of, lane, actor, status,
                           queued_at, started_at, paced_from)
         SELECT task, activity, bucket_size, retry_of, $2, $3, $4, $5, start.at, start.at
         FROM jsonb_populate_record(NULL::runs, $1),
              (SELECT CASE WHEN $4 = 'running' THEN $5::timestamptz END AS at) start
         ON CONFLICT DO NOTHING
         RETURNING id"
    )
    .json(job)
    .bind(job.lane())
    .bind(actor)
    .bind(status.to_string())
    .bind(now)
    .optional(db)
    .await
}

/// Queues a run, unless one of the task is queued already. Returns whether it did.
pub async fn queue(db: &mut Db, job: &Job, actor: &str, now: Time) -> Result<bool> {
    let added = add(db, job, RunStatus::Queued, actor, now).await?;
    Ok(added.is_some())
}

/// Like `queue`, for a run that is limited to these users.
pub async fn queue_among(
    db: &mut Db,
    job: &Job,
    users: &[Oid],
    actor: &str,
    now: Time,
) -> Result<bool> {
    let Some(id) = add(db, job, RunStatus::Queued, actor, now).await? else {
        return Ok(false);
    };

    sql!("INSERT INTO run_limits (run, users) VALUES ($1, $2)")
        .bind(id)
        .bind(users)
        .run(db)
        .await?;
    Ok(true)
}

/// The users that the run is limited to, if it is limited.
pub async fn limited_to(db: &mut Db, id: RunId) -> Result<Option<Vec<Oid>>> {
    sql!(Vec<Oid>, "SELECT users FROM run_limits WHERE run = $1")
        .bind(id)
        .optional(db)
        .await
}

/// Removes a queued run that would only repeat this job.
pub async fn unqueue(db: &mut Db, job: &Job) -> Result<()> {
    sql!(
        "DELETE FROM runs
         WHERE status = 'queued'
           AND task = $1
           AND activity = $2
           AND retry_of IS NOT DISTINCT FROM $3"
    )
    .bind(&job.task)
    .json(&job.activity)
    .bind(job.retry_of)
    .run(db)
    .await
}

/// Starts the oldest queued run whose lane is free and that needs none of the resources that this
/// node is `lacking`.
pub async fn start_next(db: &mut Db, lacking: &[String], now: Time) -> Result<Option<RunId>> {
    sql!(
        RunId,
        "UPDATE runs
         SET status = 'running', started_at = $2, paced_from = $2
         WHERE id = (
             SELECT id FROM runs queued
             WHERE status = 'queued'
               AND coalesce(needs <> ALL($1), true)
               AND NOT EXISTS (SELECT FROM runs
                               WHERE status IN ('running', 'suspended') AND lane = queued.lane)
             ORDER BY id
             LIMIT 1
             FOR NO KEY UPDATE SKIP LOCKED)
         RETURNING id"
    )
    .bind(lacking)
    .bind(now)
    .optional(db)
    .await
}

/// Selects all that a `StoredRun` holds. It leaves out the plan, which can be large.
macro_rules! select_stored {
    ($condition:literal) => {
        concat!(
            "SELECT id, task, activity, bucket_size, retry_of, status, interrupted, error,
                    processed, total, failed, parts, tallies
             FROM runs ",
            $condition
        )
    };
}

pub async fn get(db: &mut Db, id: RunId) -> Result<Option<StoredRun>> {
    sql!(StoredRun, select_stored!("WHERE id = $1"))
        .bind(id)
        .optional(db)
        .await
}

pub async fn lock(db: &mut Db, id: RunId) -> Result<Option<StoredRun>> {
    sql!(StoredRun, select_stored!("WHERE id = $1 FOR NO KEY UPDATE"))
        .bind(id)
        .optional(db)
        .await
}

/// The run that holds the lane.
pub async fn in_lane(db: &mut Db, lane: &str) -> Result<Option<StoredRun>> {
    sql!(
        StoredRun,
        select_stored!("WHERE lane = $1 AND status IN ('running', 'suspended')")
    )
    .bind(lane)
    .optional(db)
    .await
}

/// The task's runs that have not ended, oldest first.
pub async fn unfinished_of(db: &mut Db, task: &str) -> Result<Vec<RunId>> {
    sql!(
        RunId,
        "SELECT id FROM runs WHERE task = $1 AND finished_at IS NULL ORDER BY id"
    )
    .bind(task)
    .all(db)
    .await
}

/// The task's latest run that went through all its items.
pub async fn last_complete(db: &mut Db, task: &str) -> Result<Option<RunId>> {
    sql!(
        Option<RunId>,
        "SELECT max(id) FROM runs WHERE task = $1 AND status IN ('succeeded', 'partial')"
    )
    .bind(task)
    .one(db)
    .await
}

/// The run that has retried this one's failed items, or is doing so.
pub async fn retried_by(db: &mut Db, id: RunId) -> Result<Option<RunId>> {
    sql!(
        Option<RunId>,
        "SELECT max(id) FROM runs WHERE retry_of = $1 AND status NOT IN ('failed', 'cancelled')"
    )
    .bind(id)
    .one(db)
    .await
}

/// Replaces the run's progress, and adds to its failures.
pub async fn save_progress(
    db: &mut Db,
    id: RunId,
    progress: &Progress,
    failures: &[Failure],
) -> Result<()> {
    sql!(
        "WITH added_failures AS (
             INSERT INTO run_failures (run, item, oid, error)
             SELECT $1, item, oid, error FROM jsonb_populate_recordset(NULL::run_failures, $4)
         )
         UPDATE runs
         SET processed = new.processed, total = new.total, failed = new.failed,
             parts = new.parts, tallies = new.tallies, summary = $3
         FROM jsonb_populate_record(NULL::runs, $2) new
         WHERE runs.id = $1"
    )
    .bind(id)
    .json(progress)
    .bind(progress.summary())
    .json(failures)
    .run(db)
    .await
}

/// Stores what the planning decided, for the run's other buckets to read.
pub async fn save_plan(db: &mut Db, id: RunId, plan: &impl Serialize) -> Result<()> {
    sql!("UPDATE runs SET plan = $2 WHERE id = $1")
        .bind(id)
        .json(plan)
        .run(db)
        .await
}

pub async fn forget_failures(db: &mut Db, id: RunId) -> Result<()> {
    sql!("DELETE FROM run_failures WHERE run = $1")
        .bind(id)
        .run(db)
        .await
}

pub async fn failed_objects(db: &mut Db, id: RunId) -> Result<Vec<Oid>> {
    sql!(
        Oid,
        "SELECT DISTINCT oid FROM run_failures WHERE run = $1 AND oid IS NOT NULL ORDER BY oid"
    )
    .bind(id)
    .all(db)
    .await
}

/// Whether the run has a failure that may concern one subject. That is one whose error begins with
/// `subject_prefix`, or one that names no subject because it does not begin with `common_prefix`.
pub async fn has_failure(
    db: &mut Db,
    id: RunId,
    subject_prefix: &str,
    common_prefix: &str,
) -> Result<bool> {
    sql!(
        bool,
        "SELECT EXISTS (
             SELECT FROM run_failures
             WHERE run = $1 AND (starts_with(error, $2) OR NOT starts_with(error, $3)))"
    )
    .bind(id)
    .bind(subject_prefix)
    .bind(common_prefix)
    .one(db)
    .await
}

/// Suspends or resumes. The rate is counted afresh from here.
pub async fn set_status(db: &mut Db, id: RunId, status: RunStatus, now: Time) -> Result<()> {
    sql!("UPDATE runs SET status = $2, paced_from = $3, paced_before = processed WHERE id = $1")
        .bind(id)
        .bind(status.to_string())
        .bind(now)
        .run(db)
        .await
}

/// Ends the run.
pub async fn finish(
    db: &mut Db,
    id: RunId,
    status: RunStatus,
    error: Option<&str>,
    now: Time,
) -> Result<()> {
    sql!("UPDATE runs SET status = $2, error = $3, finished_at = $4 WHERE id = $1")
        .bind(id)
        .bind(status.to_string())
        .bind(error)
        .bind(now)
        .run(db)
        .await?;

    // A run that has seen all its items makes an earlier held run of its lane out of date.
    if matches!(
        status,
        RunStatus::Succeeded | RunStatus::Partial | RunStatus::Held
    ) {
        sql!(
            "UPDATE runs
             SET status = 'superseded'
             WHERE status = 'held' AND id <> $1 AND lane = (SELECT lane FROM runs WHERE id = $1)"
        )
        .bind(id)
        .run(db)
        .await?;
    }

    // Without its buckets, no node can add anything to the run.
    sql!("DELETE FROM buckets WHERE run = $1")
        .bind(id)
        .run(db)
        .await
}

/// A source whose latest import is held, or failed on a user's row.
#[derive(Debug, Clone)]
pub struct ImportProblem {
    pub resource: String,
    pub run: RunId,
    /// `None` if the run is held and this user's row did not fail.
    pub row_error: Option<String>,
}
row! { ImportProblem { resource, run, row_error } }

pub async fn import_problems_of(db: &mut Db, user: Oid) -> Result<Vec<ImportProblem>> {
    // Only the shadows of a source's rows have a fingerprint.
    sql!(
        ImportProblem,
        "SELECT shadows.resource, latest.id AS run, failure.error AS row_error
         FROM shadows,
         LATERAL (SELECT id, status FROM runs
                  WHERE needs = shadows.resource AND finished_at IS NOT NULL
                  ORDER BY id DESC
                  LIMIT 1) latest
         LEFT JOIN LATERAL (SELECT item || ': ' || error AS error
                            FROM run_failures
                            WHERE run = latest.id AND oid = $1
                            LIMIT 1) failure ON true
         WHERE shadows.owner = $1
           AND shadows.fingerprint IS NOT NULL
           AND (latest.status = 'held' OR failure.error IS NOT NULL)"
    )
    .bind(user)
    .all(db)
    .await
}
