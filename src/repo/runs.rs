//! Runs of tasks and their failed items.

use serde::{Deserialize, Serialize};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::{FencingToken, NodeId, RunId},
        task::{Activity, RunStatus},
        time::Time,
    },
};

/// A run that this node has claimed.
#[derive(Debug, Clone, Deserialize)]
pub struct Claim {
    pub id: RunId,
    pub token: FencingToken,
    pub task: String,
    pub activity: Activity,
    pub actor: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counts {
    pub processed: i64,
    pub total: i64,
    pub failed: i64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Failure {
    pub item: String,
    pub error: String,
}

/// Queues a run, unless one of the task already waits. Returns whether it did.
pub async fn queue(db: &mut Db, task: &str, activity: &Activity, actor: &str, now: Time) -> Result<bool> {
    let added = sql("INSERT INTO runs (task, activity, lane, actor, status, queued_at) VALUES ($1, $2, $3, $4, 'queued', $5)
                     ON CONFLICT DO NOTHING");
    Ok(added.bind(task).json(activity).bind(activity.lane(task)).bind(actor).bind(now).run(db).await? > 0)
}

/// Starts a run on this node, unless its lane is taken. An equal run that waits is then not needed.
pub async fn start(
    db: &mut Db,
    task: &str,
    activity: &Activity,
    actor: &str,
    node: NodeId,
    now: Time,
) -> Result<Option<Claim>> {
    let started = sql("
        WITH started AS (
            INSERT INTO runs AS r (task, activity, lane, actor, status, node, token, queued_at, started_at)
            VALUES ($1, $2, $3, $4, 'running', $5, nextval('generations'), $6, $6)
            ON CONFLICT DO NOTHING RETURNING to_jsonb(r) AS run
        ), replaced AS (
            DELETE FROM runs WHERE status = 'queued' AND task = $1 AND activity = $2 AND EXISTS (SELECT FROM started))
        SELECT run FROM started");
    let started =
        started.bind(task).json(activity).bind(activity.lane(task)).bind(actor).bind(node).bind(now);
    Ok(started.docs(db).await?.pop())
}

/// Claims the oldest queued run whose lane is free and whose resource this node can reach.
pub async fn claim(db: &mut Db, node: NodeId, lacking: &[String], now: Time) -> Result<Option<Claim>> {
    let claimed = sql("
        UPDATE runs r SET status = 'running', node = $1, token = nextval('generations'), started_at = $3
        WHERE id = (SELECT id FROM runs q WHERE status = 'queued'
                    AND NOT (activity ->> 'name' = 'reconcile' AND activity ->> 'resource' = ANY($2))
                    AND NOT EXISTS (SELECT FROM runs WHERE status = 'running' AND lane = q.lane)
                    ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
        RETURNING to_jsonb(r)");
    Ok(claimed.bind(node).bind(lacking).bind(now).docs(db).await?.pop())
}

/// Stores progress. Returns false if the run is no longer this claim's; then nothing may be committed.
pub async fn advance(db: &mut Db, claim: &Claim, counts: Counts, failures: &[Failure]) -> Result<bool> {
    sql("WITH advanced AS (
            UPDATE runs SET processed = $3, total = $4, failed = $5 WHERE id = $1 AND token = $2 RETURNING id
         ), noted AS (
            INSERT INTO run_failures (run, item, error)
            SELECT advanced.id, f.item, f.error FROM advanced, jsonb_populate_recordset(NULL::run_failures, $6) f)
         SELECT EXISTS (SELECT FROM advanced)")
    .bind(claim.id)
    .bind(claim.token)
    .bind(counts.processed)
    .bind(counts.total)
    .bind(counts.failed)
    .json(failures)
    .value(db)
    .await
}

/// Returns false if the run is no longer this claim's.
pub async fn finish(
    db: &mut Db,
    claim: &Claim,
    status: RunStatus,
    summary: Option<&str>,
    error: Option<&str>,
    now: Time,
) -> Result<bool> {
    let finished =
        sql("UPDATE runs SET status = $3, summary = $4, error = $5, finished_at = $6, token = NULL
                        WHERE id = $1 AND token = $2");
    let finished = finished.bind(claim.id).bind(claim.token).bind(status.to_string());
    Ok(finished.bind(summary).bind(error).bind(now).run(db).await? > 0)
}

/// Queues again the runs whose node is gone, and `own`'s runs that are not among `active`.
///
/// Where the task has a run waiting already, that one does the work. Returns how many were released.
pub async fn release_abandoned(db: &mut Db, own: Option<NodeId>, active: &[RunId], now: Time) -> Result<u64> {
    sql("WITH abandoned AS (
            SELECT id, EXISTS (SELECT FROM runs WHERE task = r.task AND status = 'queued') AS replaced FROM runs r
            WHERE status = 'running' AND CASE WHEN node = $1 THEN id <> ALL($2)
                ELSE NOT EXISTS (SELECT FROM nodes WHERE id = r.node AND lease_until > now()) END
            FOR UPDATE SKIP LOCKED
         ), forgotten AS (DELETE FROM run_failures WHERE run IN (SELECT id FROM abandoned))
         UPDATE runs r SET status = CASE WHEN replaced THEN 'cancelled' ELSE 'queued' END, node = NULL, token = NULL,
                           finished_at = CASE WHEN replaced THEN $3::timestamptz END
         FROM abandoned a WHERE r.id = a.id")
    .bind(own)
    .bind(active)
    .bind(now)
    .run(db)
    .await
}

/// Ends the node's runs for good: the operator who started them has stopped them.
pub async fn cancel_of_node(db: &mut Db, node: NodeId, now: Time) -> Result<()> {
    sql("UPDATE runs SET status = 'cancelled', token = NULL, finished_at = $2 WHERE status = 'running' AND node = $1")
        .bind(node)
        .bind(now)
        .run(db)
        .await
        .map(drop)
}
