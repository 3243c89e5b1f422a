//! Removes history whose retention period is over. Nothing that is still open is removed.
//!
//! Each function removes one batch, and returns how many rows that was.

use super::statement::{Db, sql};
use crate::{Result, model::time::Time};

const BATCH: i64 = 5_000;

/// Operations that closed before `before`.
pub async fn operations(db: &mut Db, resource: &str, before: Time) -> Result<u64> {
    sql!(
        "DELETE FROM operations
         WHERE id = ANY(ARRAY(
             SELECT id FROM operations
             WHERE NOT open AND completed_at <= $2 AND resource = $1
             LIMIT $3
             FOR UPDATE SKIP LOCKED))"
    )
    .bind(resource)
    .bind(before)
    .bind(BATCH)
    .rows_affected(db)
    .await
}

/// What becomes of a dead shadow whose owner still exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owned {
    /// A source needs the shadow to recognise a row that returns.
    Keep,
    Remove,
}

/// Dead shadows that have no operations left and were last active before `before`.
pub async fn shadows(db: &mut Db, resource: &str, before: Time, owned: Owned) -> Result<u64> {
    sql!(
        "DELETE FROM shadows
         WHERE id = ANY(ARRAY(
             SELECT id FROM shadows expired
             WHERE dead AND resource = $1 AND changed_at <= $2
               AND NOT EXISTS (SELECT FROM operations WHERE shadow = expired.id)
               AND NOT ($4 AND EXISTS (SELECT FROM objects WHERE oid = expired.owner))
             LIMIT $3
             FOR UPDATE SKIP LOCKED))"
    )
    .bind(resource)
    .bind(before)
    .bind(BATCH)
    .bind(owned == Owned::Keep)
    .rows_affected(db)
    .await
}

/// Runs that ended before `before`, except held ones and the latest of each task.
pub async fn runs(db: &mut Db, before: Time) -> Result<u64> {
    sql!(
        "DELETE FROM runs
         WHERE id = ANY(ARRAY(
             SELECT id FROM runs expired
             WHERE finished_at <= $1
               AND status <> 'held'
               AND EXISTS (SELECT FROM runs later
                           WHERE later.task = expired.task
                             AND later.id > expired.id
                             AND later.status IN ('succeeded', 'partial', 'failed'))
             LIMIT $2))"
    )
    .bind(before)
    .bind(BATCH)
    .rows_affected(db)
    .await
}

/// The oldest audit records, as far as they are from before `before`.
pub async fn audit(db: &mut Db, before: Time) -> Result<u64> {
    // The batch is chosen by id, because `at` has no index.
    sql!(
        "DELETE FROM audit
         WHERE id = ANY(ARRAY(SELECT id FROM audit ORDER BY id LIMIT $2)) AND at <= $1"
    )
    .bind(before)
    .bind(BATCH)
    .rows_affected(db)
    .await
}
