//! The pieces of a run. Any node claims one, and a piece that is done is removed.

use serde::Deserialize;
use serde_json::Value as Json;

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::{BucketId, FencingToken, NodeId, Oid, RunId},
        task::Job,
    },
};

/// A bucket is claimed only when none of a lower stage is left in its run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct Stage(pub i32);

impl Stage {
    /// Does all of a simple activity, or cuts a large one into the other buckets.
    pub const OPENING: Self = Self(0);
    /// What may happen only when every item has been through.
    pub const CLOSING: Self = Self(i32::MAX);
}

/// A bucket that this node has claimed, with what it needs to know of the run.
#[derive(Debug, Clone, Deserialize)]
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
    #[serde(flatten)]
    pub job: Job,
    pub actor: String,
    pub plan: Option<Json>,
}

pub async fn add(
    db: &mut Db,
    run: RunId,
    stage: Stage,
    part: Option<&str>,
    items: &[Oid],
) -> Result<()> {
    sql("INSERT INTO buckets (run, stage, part, items) VALUES ($1, $2, $3, $4)")
        .bind(run)
        .bind(stage.0)
        .bind(part)
        .bind(items)
        .run(db)
        .await
        .map(drop)
}

/// Claims a free bucket, of one run or any. Runs take turns: the one with the fewest at work comes first.
pub async fn claim(
    db: &mut Db,
    node: NodeId,
    only: Option<RunId>,
    lacking: &[String],
) -> Result<Option<Claim>> {
    let claimed = sql("
        WITH open AS (
            SELECT run, min(stage) AS stage, count(node) AS at_work FROM buckets
            WHERE $2::bigint IS NULL OR run = $2 GROUP BY run
        ), claimed AS (
            UPDATE buckets SET node = $1, token = nextval('generations'), claims = claims + 1
            WHERE id = (SELECT b.id FROM open JOIN runs r ON r.id = open.run JOIN buckets b USING (run, stage)
                        WHERE b.node IS NULL AND r.status = 'running' AND coalesce(r.needs <> ALL($3), true)
                        ORDER BY at_work, b.id LIMIT 1 FOR UPDATE OF b SKIP LOCKED)
            RETURNING *)
        SELECT to_jsonb(r) || to_jsonb(c) || jsonb_build_object('bucket', c.id) FROM claimed c JOIN runs r ON r.id = c.run");
    Ok(claimed
        .bind(node)
        .bind(only)
        .bind(lacking)
        .docs(db)
        .await?
        .pop())
}

/// The fence. Stores the checkpoint if one is given, and says whether the claim and its lease still hold.
pub async fn hold(db: &mut Db, claim: &Claim, checkpoint: Option<&Json>) -> Result<bool> {
    let held = sql("UPDATE buckets b SET checkpoint = coalesce($3, checkpoint) WHERE id = $1 AND token = $2
                    AND EXISTS (SELECT FROM nodes WHERE id = b.node AND lease_until > clock_timestamp())");
    Ok(held
        .bind(claim.bucket)
        .bind(claim.token)
        .bind(checkpoint)
        .run(db)
        .await?
        > 0)
}

pub async fn remove(db: &mut Db, claim: &Claim) -> Result<()> {
    sql("DELETE FROM buckets WHERE id = $1")
        .bind(claim.bucket)
        .run(db)
        .await?;
    Ok(())
}

pub async fn any_left(db: &mut Db, run: RunId) -> Result<bool> {
    sql("SELECT EXISTS (SELECT FROM buckets WHERE run = $1)")
        .bind(run)
        .value(db)
        .await
}

/// Removes what an opening that was cut short had already added.
pub async fn remove_others(db: &mut Db, claim: &Claim) -> Result<()> {
    sql("DELETE FROM buckets WHERE run = $1 AND id <> $2")
        .bind(claim.run)
        .bind(claim.bucket)
        .run(db)
        .await
        .map(drop)
}

/// Takes the run's buckets from whichever nodes have them. Their checkpoints stay.
pub async fn release_of_run(db: &mut Db, run: RunId) -> Result<()> {
    sql("UPDATE buckets SET node = NULL, token = NULL WHERE run = $1")
        .bind(run)
        .run(db)
        .await
        .map(drop)
}

/// Frees the buckets of nodes whose lease is over.
pub async fn release_expired(db: &mut Db) -> Result<u64> {
    release(db, None, &[]).await
}

/// Frees the buckets that this node has claimed but is not working on, and the expired ones.
pub async fn release_abandoned(db: &mut Db, node: NodeId, active: &[BucketId]) -> Result<u64> {
    release(db, Some(node), active).await
}

/// Frees the buckets of nodes whose lease is over, and those of `own` that are not among `active`.
///
/// It waits for no lock: a frozen node may hold one. What it skips is freed on a later call.
async fn release(db: &mut Db, own: Option<NodeId>, active: &[BucketId]) -> Result<u64> {
    sql("WITH abandoned AS (
            SELECT b.id, b.run FROM buckets b JOIN runs r ON r.id = b.run
            WHERE b.node IS NOT NULL AND CASE WHEN b.node = $1 THEN b.id <> ALL($2)
                ELSE NOT EXISTS (SELECT FROM nodes WHERE id = b.node AND lease_until > now()) END
            FOR NO KEY UPDATE SKIP LOCKED
         ), noted AS (UPDATE runs SET interrupted = true WHERE id IN (SELECT run FROM abandoned))
         UPDATE buckets SET node = NULL, token = NULL WHERE id IN (SELECT id FROM abandoned)")
    .bind(own)
    .bind(active)
    .run(db)
    .await
}
