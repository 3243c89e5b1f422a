//! The pieces of a run. Any node may claim one, and a piece that is done is removed.

use serde_json::Value as Json;

use super::statement::{Db, row, sql};
use crate::{
    Result,
    model::{
        ids::{BucketId, FencingToken, NodeId, Oid, RunId},
        task::Job,
    },
};

/// A bucket is claimed only when none of a lower stage is left in its run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, sqlx::Type)]
#[sqlx(transparent)]
pub struct Stage(pub i32);

impl Stage {
    /// Does all of a simple activity, or cuts a large one into the other buckets.
    pub const OPENING: Self = Self(0);
    /// Does what may happen only when every item has been processed.
    pub const CLOSING: Self = Self(i32::MAX);
}

/// A bucket that this node has claimed, with what it needs to know of the run.
#[derive(Debug, Clone)]
pub struct Claim {
    pub bucket: BucketId,
    pub token: FencingToken,
    pub stage: Stage,
    pub part: Option<String>,
    pub items: Vec<Oid>,
    pub checkpoint: Option<Json>,
    /// How often it has been claimed, this time included.
    pub claims: i32,
    pub run: RunId,
    pub job: Job,
    pub actor: String,
    pub plan: Option<Json>,
}
row! {
    Claim { bucket, token, stage, part, items, claims, run, job, actor } json { checkpoint, plan }
}

pub async fn add(
    db: &mut Db,
    run: RunId,
    stage: Stage,
    part: Option<&str>,
    items: &[Oid],
) -> Result<()> {
    sql!("INSERT INTO buckets (run, stage, part, items) VALUES ($1, $2, $3, $4)")
        .bind(run)
        .bind(stage)
        .bind(part)
        .bind(items)
        .run(db)
        .await
}

/// Claims a free bucket, of one run or of any. It passes over runs that need a resource which this
/// node is `lacking`.
///
/// Runs take turns: the one with the fewest claimed buckets comes first.
pub async fn claim(
    db: &mut Db,
    node: NodeId,
    only: Option<RunId>,
    lacking: &[String],
) -> Result<Option<Claim>> {
    sql!(
        Claim,
        "WITH unfinished AS (
             SELECT run, min(stage) AS stage, count(node) AS claimed_buckets
             FROM buckets
             WHERE $2::bigint IS NULL OR run = $2
             GROUP BY run
         ), claimed AS (
             UPDATE buckets
             SET node = $1, token = nextval('generations'), claims = claims + 1
             WHERE id = (
                 SELECT free.id
                 FROM unfinished
                 JOIN runs ON runs.id = unfinished.run
                 JOIN buckets free USING (run, stage)
                 WHERE free.node IS NULL
                   AND runs.status = 'running'
                   AND coalesce(runs.needs <> ALL($3), true)
                 ORDER BY claimed_buckets, free.id
                 LIMIT 1
                 FOR UPDATE OF free SKIP LOCKED)
             RETURNING *
         )
         SELECT claimed.id AS bucket, token, stage, part, items, checkpoint, claims, run,
                task, activity, bucket_size, retry_of, actor, plan
         FROM claimed
         JOIN runs ON runs.id = claimed.run"
    )
    .bind(node)
    .bind(only)
    .bind(lacking)
    .optional(db)
    .await
}

/// Whether the claim and its node's lease still hold. If they do, this locks the bucket and stores
/// the checkpoint, if one is given. A node must not commit a bucket's work otherwise.
pub async fn fence(db: &mut Db, claim: &Claim, checkpoint: Option<&Json>) -> Result<bool> {
    // `now()` would be the start of the transaction, and the lease may have ended since.
    let held = sql!(
        "UPDATE buckets
         SET checkpoint = coalesce($3, checkpoint)
         WHERE id = $1
           AND token = $2
           AND EXISTS (SELECT FROM nodes
                       WHERE id = buckets.node AND lease_until > clock_timestamp())"
    )
    .bind(claim.bucket)
    .bind(claim.token)
    .bind(checkpoint)
    .rows_affected(db)
    .await?;

    Ok(held > 0)
}

pub async fn remove(db: &mut Db, claim: &Claim) -> Result<()> {
    sql!("DELETE FROM buckets WHERE id = $1")
        .bind(claim.bucket)
        .run(db)
        .await
}

pub async fn any_left(db: &mut Db, run: RunId) -> Result<bool> {
    sql!(bool, "SELECT EXISTS (SELECT FROM buckets WHERE run = $1)")
        .bind(run)
        .one(db)
        .await
}

/// Removes the run's other buckets, which an opening that was cut short had already added.
pub async fn remove_others(db: &mut Db, claim: &Claim) -> Result<()> {
    sql!("DELETE FROM buckets WHERE run = $1 AND id <> $2")
        .bind(claim.run)
        .bind(claim.bucket)
        .run(db)
        .await
}

/// Takes the run's buckets from whichever nodes have them. Their checkpoints stay.
pub async fn release_of_run(db: &mut Db, run: RunId) -> Result<()> {
    sql!("UPDATE buckets SET node = NULL, token = NULL WHERE run = $1")
        .bind(run)
        .run(db)
        .await
}

/// Frees the buckets of nodes whose lease is over. Returns how many.
pub async fn release_expired(db: &mut Db) -> Result<u64> {
    release(db, None, &[]).await
}

/// Frees this node's buckets that are not among `active`, and those of other nodes whose lease is
/// over. Returns how many.
pub async fn release_abandoned(db: &mut Db, node: NodeId, active: &[BucketId]) -> Result<u64> {
    release(db, Some(node), active).await
}

async fn release(db: &mut Db, own_node: Option<NodeId>, active: &[BucketId]) -> Result<u64> {
    // It waits for no lock, because a frozen node may hold one. A later call frees what it skips.
    sql!(
        "WITH abandoned AS (
             SELECT buckets.id, buckets.run
             FROM buckets
             JOIN runs ON runs.id = buckets.run
             WHERE buckets.node IS NOT NULL
               AND CASE WHEN buckets.node = $1 THEN buckets.id <> ALL($2)
                        ELSE NOT EXISTS (SELECT FROM nodes
                                         WHERE id = buckets.node AND lease_until > now())
                   END
             FOR NO KEY UPDATE SKIP LOCKED
         ), interrupted_runs AS (
             UPDATE runs SET interrupted = true WHERE id IN (SELECT run FROM abandoned)
         )
         UPDATE buckets SET node = NULL, token = NULL WHERE id IN (SELECT id FROM abandoned)"
    )
    .bind(own_node)
    .bind(active)
    .rows_affected(db)
    .await
}
