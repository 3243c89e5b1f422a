//! Dirty states: the notes that a contributor must be evaluated again.

use super::{
    exceptions,
    statement::{Db, sql},
};
use crate::{
    Result,
    model::{
        ids::{Generation, Oid, OverrideId},
        task::Drain,
        time::Time,
    },
};

/// The overrides with a blocked state. Those that a drain is busy with are included, because that
/// drain may yet fail.
pub async fn blocked(db: &mut Db, scope: &Drain, limit: Option<i64>) -> Result<Vec<OverrideId>> {
    sql!(
        OverrideId,
        "SELECT override FROM dirty_states
         WHERE state = 'blocked'
           AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)
         ORDER BY override
         LIMIT $3"
    )
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .bind(limit)
    .all(db)
    .await
}

/// Gives each override a blocked state with a new generation. A drain that read the old generation
/// cannot settle it.
pub async fn raise(db: &mut Db, ids: &[OverrideId], now: Time) -> Result<()> {
    sql!(
        "INSERT INTO dirty_states (override, role, resource, attribute, state, raised_at)
         SELECT overrides.id, objects.name, overrides.resource, overrides.attribute, 'blocked', $2
         FROM overrides
         JOIN objects ON objects.oid = overrides.role
         WHERE overrides.id = ANY($1)
         ORDER BY overrides.id
         ON CONFLICT (override) WHERE state = 'blocked'
         DO UPDATE SET generation = excluded.generation, role = excluded.role"
    )
    .bind(ids)
    .bind(now)
    .run(db)
    .await?;

    exceptions::supersede(db, ids).await
}

/// A blocked state, as a drain read it.
#[derive(Debug, Clone, Copy)]
pub struct BlockedState {
    pub contributor: OverrideId,
    pub generation: Generation,
}

/// Removes the blocked states that still have the generation that was read, and returns their
/// overrides.
///
/// It waits for another drain that has one of them. So afterwards each is settled, or has a newer
/// generation.
pub async fn take(db: &mut Db, read: &[BlockedState]) -> Result<Vec<OverrideId>> {
    let ids: Vec<OverrideId> = read.iter().map(|state| state.contributor).collect();
    let generations: Vec<Generation> = read.iter().map(|state| state.generation).collect();

    // This keeps the overrides from being deleted while the drain links their values.
    sql!("SELECT FROM overrides WHERE id = ANY($1) ORDER BY id FOR KEY SHARE")
        .bind(&ids)
        .run(db)
        .await?;

    sql!(
        OverrideId,
        "DELETE FROM dirty_states
         WHERE id = ANY(ARRAY(
             SELECT id FROM dirty_states
             WHERE state = 'blocked'
               AND override = ANY($1)
               AND (override, generation) IN (SELECT * FROM unnest($1::bigint[], $2::bigint[]))
             ORDER BY override
             FOR UPDATE))
         RETURNING override"
    )
    .bind(&ids)
    .bind(generations)
    .all(db)
    .await
}

/// Marks an attribute, so that all its contributors are evaluated before the next provisioning.
pub async fn evict(db: &mut Db, resource: &str, attribute: &str) -> Result<()> {
    sql!("INSERT INTO evictions (resource, attribute) VALUES ($1, $2) ON CONFLICT DO NOTHING")
        .bind(resource)
        .bind(attribute)
        .run(db)
        .await
}

/// Clears the marks of `evict` on these resources, and on those where the users have accounts.
/// Returns the overrides of the marked attributes.
pub async fn take_evicted(
    db: &mut Db,
    resources: &[&str],
    users: &[Oid],
) -> Result<Vec<OverrideId>> {
    // OFFSET 0 keeps the subquery from being merged into a join. There is usually no mark, and the
    // overrides are then not read at all.
    sql!(
        OverrideId,
        "WITH taken AS (
             DELETE FROM evictions
             WHERE resource = ANY($1)
                OR EXISTS (SELECT FROM shadows
                           WHERE owner = ANY($2) AND resource = evictions.resource)
             RETURNING *
         )
         SELECT id
         FROM taken,
         LATERAL (SELECT id FROM overrides
                  WHERE (resource, attribute) = (taken.resource, taken.attribute)
                  OFFSET 0) found"
    )
    .bind(resources)
    .bind(users)
    .all(db)
    .await
}
