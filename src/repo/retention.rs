//! Removes history that has had its time. Nothing that is still open is removed.

use super::{Db, sql};
use crate::{Result, model::time::Time};

const BATCH: i64 = 5_000;

/// One batch of operations that closed before `before`. Returns how many went.
pub async fn operations(db: &mut Db, resource: &str, before: Time) -> Result<u64> {
    sql("DELETE FROM operations WHERE id = ANY(ARRAY(
            SELECT id FROM operations WHERE NOT open AND completed_at <= $2 AND resource = $1
            LIMIT $3 FOR UPDATE SKIP LOCKED))")
    .bind(resource)
    .bind(before)
    .bind(BATCH)
    .run(db)
    .await
}

/// One batch of dead shadows that have no operations left and were last active before `before`.
///
/// With `keep_owned`, a shadow stays while its owner exists: it is how a feed knows a row that returns.
pub async fn shadows(db: &mut Db, resource: &str, before: Time, owned: Owned) -> Result<u64> {
    sql("DELETE FROM shadows WHERE id = ANY(ARRAY(
            SELECT id FROM shadows s WHERE dead AND resource = $1 AND changed_at <= $2
            AND NOT EXISTS (SELECT FROM operations WHERE shadow = s.id)
            AND NOT ($4 AND EXISTS (SELECT FROM objects WHERE oid = s.owner))
            LIMIT $3 FOR UPDATE SKIP LOCKED))")
    .bind(resource)
    .bind(before)
    .bind(BATCH)
    .bind(owned == Owned::Keep)
    .run(db)
    .await
}

/// One batch of runs that ended before `before`, except the latest of each task.
pub async fn runs(db: &mut Db, before: Time) -> Result<u64> {
    sql("DELETE FROM runs WHERE id = ANY(ARRAY(
            SELECT id FROM runs r WHERE finished_at <= $1 AND status <> 'held'
            AND EXISTS (SELECT FROM runs WHERE task = r.task AND id > r.id AND status IN ('succeeded', 'partial', 'failed'))
            LIMIT $2))")
    .bind(before)
    .bind(BATCH)
    .run(db)
    .await
}

/// One batch of the oldest audit records, as far as they are from before `before`.
pub async fn audit(db: &mut Db, before: Time) -> Result<u64> {
    sql("DELETE FROM audit WHERE id = ANY(ARRAY(SELECT id FROM audit ORDER BY id LIMIT $2)) AND at <= $1")
        .bind(before)
        .bind(BATCH)
        .run(db)
        .await
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owned {
    Keep,
    Remove,
}
