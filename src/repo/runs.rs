//! Runs of tasks, their progress and their failed items. A run's row is locked before its buckets.

use serde::{Deserialize, Serialize};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::{Oid, RunId},
        progress::Progress,
        task::{Job, RunStatus},
        time::Time,
    },
};

#[derive(Debug, Clone, Deserialize)]
pub struct Stored {
    pub id: RunId,
    #[serde(flatten)]
    pub job: Job,
    pub status: RunStatus,
    /// A node left it unfinished.
    pub interrupted: bool,
    pub error: Option<String>,
    #[serde(flatten)]
    pub progress: Progress,
}

#[derive(Debug, Clone, Serialize)]
pub struct Failure {
    pub item: String,
    pub oid: Option<Oid>,
    pub error: String,
}

/// Adds a run as queued or running, unless one of the task is queued already or its lane is taken.
pub async fn add(
    db: &mut Db,
    job: &Job,
    status: RunStatus,
    actor: &str,
    now: Time,
) -> Result<Option<RunId>> {
    let added = sql("
        INSERT INTO runs (task, activity, bucket_size, retry_of, lane, actor, status, queued_at, started_at, paced_from)
        SELECT task, activity, bucket_size, retry_of, $2, $3, $4, $5, started, started
        FROM jsonb_populate_record(NULL::runs, $1), (SELECT CASE WHEN $4 = 'running' THEN $5 END AS started) s
        ON CONFLICT DO NOTHING RETURNING id");
    Ok(added
        .json(job)
        .bind(job.lane())
        .bind(actor)
        .bind(status.to_string())
        .bind(now)
        .column(db)
        .await?
        .pop())
}

/// Queues a run, unless one of the task already waits. Returns whether it did.
pub async fn queue(db: &mut Db, job: &Job, actor: &str, now: Time) -> Result<bool> {
    Ok(add(db, job, RunStatus::Queued, actor, now).await?.is_some())
}

/// Removes a queued run that would only repeat this job.
pub async fn unqueue(db: &mut Db, job: &Job) -> Result<()> {
    sql("DELETE FROM runs WHERE status = 'queued' AND task = $1 AND activity = $2 AND retry_of IS NOT DISTINCT FROM $3")
        .bind(&job.task)
        .json(&job.activity)
        .bind(job.retry_of)
        .run(db)
        .await
        .map(drop)
}

/// Starts the oldest queued run whose lane is free and whose resource this node can reach.
pub async fn start_next(db: &mut Db, lacking: &[String], now: Time) -> Result<Option<RunId>> {
    let started = sql("
        UPDATE runs SET status = 'running', started_at = $2, paced_from = $2
        WHERE id = (SELECT id FROM runs q WHERE status = 'queued' AND coalesce(needs <> ALL($1), true)
                    AND NOT EXISTS (SELECT FROM runs WHERE status IN ('running', 'suspended') AND lane = q.lane)
                    ORDER BY id LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED)
        RETURNING id");
    Ok(started.bind(lacking).bind(now).column(db).await?.pop())
}

pub async fn get(db: &mut Db, id: RunId) -> Result<Option<Stored>> {
    Ok(sql("SELECT to_jsonb(r) FROM runs r WHERE id = $1")
        .bind(id)
        .docs(db)
        .await?
        .pop())
}

pub async fn lock(db: &mut Db, id: RunId) -> Result<Option<Stored>> {
    Ok(
        sql("SELECT to_jsonb(r) FROM runs r WHERE id = $1 FOR NO KEY UPDATE")
            .bind(id)
            .docs(db)
            .await?
            .pop(),
    )
}

/// The run that holds the lane.
pub async fn in_lane(db: &mut Db, lane: &str) -> Result<Option<Stored>> {
    let found = sql(
        "SELECT to_jsonb(r) FROM runs r WHERE lane = $1 AND status IN ('running', 'suspended')",
    );
    Ok(found.bind(lane).docs(db).await?.pop())
}

/// The task's runs that have not ended, oldest first.
pub async fn unfinished_of(db: &mut Db, task: &str) -> Result<Vec<RunId>> {
    sql("SELECT id FROM runs WHERE task = $1 AND finished_at IS NULL ORDER BY id")
        .bind(task)
        .column(db)
        .await
}

/// The task's latest run that came to its end.
pub async fn last_complete(db: &mut Db, task: &str) -> Result<Option<RunId>> {
    sql("SELECT max(id) FROM runs WHERE task = $1 AND status IN ('succeeded', 'partial')")
        .bind(task)
        .value(db)
        .await
}

/// The run that has taken this one's failed items again, or is doing so.
pub async fn retried_by(db: &mut Db, id: RunId) -> Result<Option<RunId>> {
    sql("SELECT max(id) FROM runs WHERE retry_of = $1 AND status NOT IN ('failed', 'cancelled')")
        .bind(id)
        .value(db)
        .await
}

pub async fn save_progress(
    db: &mut Db,
    id: RunId,
    progress: &Progress,
    failures: &[Failure],
) -> Result<()> {
    sql("WITH noted AS (
            INSERT INTO run_failures (run, item, oid, error)
            SELECT $1, item, oid, error FROM jsonb_populate_recordset(NULL::run_failures, $4))
         UPDATE runs r SET (processed, total, failed, parts, tallies, summary)
                         = (n.processed, n.total, n.failed, n.parts, n.tallies, $3)
         FROM jsonb_populate_record(NULL::runs, $2) n WHERE r.id = $1")
    .bind(id)
    .json(progress)
    .bind(progress.summary())
    .json(failures)
    .run(db)
    .await
    .map(drop)
}

/// Stores what the planning decided, for the run's other buckets to read.
pub async fn save_plan(db: &mut Db, id: RunId, plan: &impl Serialize) -> Result<()> {
    sql("UPDATE runs SET plan = $2 WHERE id = $1")
        .bind(id)
        .json(plan)
        .run(db)
        .await
        .map(drop)
}

pub async fn forget_failures(db: &mut Db, id: RunId) -> Result<()> {
    sql("DELETE FROM run_failures WHERE run = $1")
        .bind(id)
        .run(db)
        .await
        .map(drop)
}

pub async fn failed_objects(db: &mut Db, id: RunId) -> Result<Vec<Oid>> {
    sql("SELECT DISTINCT oid FROM run_failures WHERE run = $1 AND oid IS NOT NULL ORDER BY oid")
        .bind(id)
        .column(db)
        .await
}

/// Whether some item failed with an error that begins so, or one that begins with none of `known`.
pub async fn has_failure(db: &mut Db, id: RunId, beginning: &str, known: &str) -> Result<bool> {
    sql("SELECT EXISTS (SELECT FROM run_failures WHERE run = $1 AND (starts_with(error, $2) OR NOT starts_with(error, $3)))")
        .bind(id)
        .bind(beginning)
        .bind(known)
        .value(db)
        .await
}

/// Suspends or resumes. The rate is counted afresh from here.
pub async fn set_status(db: &mut Db, id: RunId, status: RunStatus, now: Time) -> Result<()> {
    sql("UPDATE runs SET status = $2, paced_from = $3, paced_before = processed WHERE id = $1")
        .bind(id)
        .bind(status.to_string())
        .bind(now)
        .run(db)
        .await
        .map(drop)
}

/// Ends the run. Its buckets go, so no node can add anything to it. One that got through supersedes a hold.
pub async fn finish(
    db: &mut Db,
    id: RunId,
    status: RunStatus,
    error: Option<&str>,
    now: Time,
) -> Result<()> {
    sql("UPDATE runs SET status = $2, error = $3, finished_at = $4 WHERE id = $1")
        .bind(id)
        .bind(status.to_string())
        .bind(error)
        .bind(now)
        .run(db)
        .await?;
    if matches!(
        status,
        RunStatus::Succeeded | RunStatus::Partial | RunStatus::Held
    ) {
        sql("UPDATE runs SET status = 'superseded' WHERE status = 'held' AND id <> $1 AND lane = (SELECT lane FROM runs WHERE id = $1)")
            .bind(id).run(db).await?;
    }
    sql("DELETE FROM buckets WHERE run = $1")
        .bind(id)
        .run(db)
        .await
        .map(drop)
}

/// Queues a run that takes none but these users. Returns false if one of the task already waits.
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
    sql("INSERT INTO run_limits VALUES ($1, $2)")
        .bind(id)
        .bind(users)
        .run(db)
        .await
        .map(|_| true)
}

/// The users that the run is limited to, if it is.
pub async fn limited_to(db: &mut Db, id: RunId) -> Result<Option<Vec<Oid>>> {
    Ok(sql("SELECT users FROM run_limits WHERE run = $1")
        .bind(id)
        .column(db)
        .await?
        .pop())
}

/// For each source of the user whose latest import is held, or failed on the user's row: its name, that run, and the row's error.
pub async fn import_problems_of(db: &mut Db, user: Oid) -> Result<Vec<ImportProblem>> {
    sql("SELECT jsonb_build_object('resource', s.resource, 'run', r.id, 'row_error', f.error) FROM shadows s,
         LATERAL (SELECT id, status FROM runs WHERE needs = s.resource AND finished_at IS NOT NULL ORDER BY id DESC LIMIT 1) r
         LEFT JOIN LATERAL (SELECT item || ': ' || error AS error FROM run_failures WHERE run = r.id AND oid = $1 LIMIT 1) f ON true
         WHERE s.owner = $1 AND s.fingerprint IS NOT NULL AND (r.status = 'held' OR f.error IS NOT NULL)")
    .bind(user)
    .docs(db)
    .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ImportProblem {
    pub resource: String,
    pub run: RunId,
    pub row_error: Option<String>,
}
