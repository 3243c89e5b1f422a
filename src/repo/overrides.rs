//! The roles' overrides as rows, so that links and dirty states can refer to them.

use serde::Serialize;

use super::{
    exceptions,
    statement::{Db, row, sql},
};
use crate::{
    Result,
    model::{
        ids::{Oid, OverrideId},
        mapping::{Strategy, UserSource},
    },
};

/// An override with its strategy settled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct OverrideRow {
    pub role: Oid,
    pub resource: String,
    pub attribute: String,
    pub strategy: Strategy,
    pub disabled: bool,
    pub source: UserSource,
}
row! { OverrideRow { role, resource, attribute, strategy, disabled } json { source } }

impl OverrideRow {
    pub fn contributes(&self) -> bool {
        !self.disabled && self.strategy.merges()
    }
}

#[derive(Debug, Clone)]
pub struct StoredOverride {
    pub id: OverrideId,
    pub row: OverrideRow,
}
row! { StoredOverride { id, row } }

pub async fn lock_of_roles(db: &mut Db, roles: &[Oid]) -> Result<Vec<StoredOverride>> {
    sql!(
        StoredOverride,
        "SELECT * FROM overrides WHERE role = ANY($1) ORDER BY id FOR NO KEY UPDATE"
    )
    .bind(roles)
    .all(db)
    .await
}

/// Adds or replaces.
pub async fn save(db: &mut Db, rows: &[OverrideRow]) -> Result<Vec<StoredOverride>> {
    sql!(
        StoredOverride,
        "INSERT INTO overrides (role, resource, attribute, strategy, disabled, source)
         SELECT role, resource, attribute, strategy, disabled, source
         FROM jsonb_populate_recordset(NULL::overrides, $1)
         ON CONFLICT (role, resource, attribute) DO UPDATE
         SET strategy = excluded.strategy, disabled = excluded.disabled, source = excluded.source
         RETURNING *"
    )
    .json(rows)
    .all(db)
    .await
}

/// Their links go with them. Their exceptions stay, as superseded, for the audit.
pub async fn delete(db: &mut Db, ids: &[OverrideId]) -> Result<()> {
    // A drain waits for this lock, so none can add a dirty state after the next statement.
    sql!("SELECT FROM overrides WHERE id = ANY($1) ORDER BY id FOR UPDATE")
        .bind(ids)
        .run(db)
        .await?;

    sql!("DELETE FROM dirty_states WHERE override = ANY($1) AND state = 'blocked'")
        .bind(ids)
        .run(db)
        .await?;
    exceptions::supersede(db, ids).await?;

    sql!("DELETE FROM overrides WHERE id = ANY($1)")
        .bind(ids)
        .run(db)
        .await
}

/// A strategy, and one of the roles that use it.
#[derive(Debug, Clone, Copy)]
pub struct StrategyUse {
    pub strategy: Strategy,
    pub role: Oid,
}
row! { StrategyUse { strategy, role } }

/// The strategies that are in use on the attribute and do not yield to others.
///
/// Nobody else changes the attribute's strategies until the transaction ends.
pub async fn hold_strategies(
    db: &mut Db,
    resource: &str,
    attribute: &str,
) -> Result<Vec<StrategyUse>> {
    sql!("SELECT pg_advisory_xact_lock(hashtext($1), hashtext($2))")
        .bind(resource)
        .bind(attribute)
        .run(db)
        .await?;

    sql!(
        StrategyUse,
        "SELECT wanted AS strategy, example.role
         FROM unnest(ARRAY['set', 'merge', 'authoritative_merge']) wanted,
         LATERAL (SELECT role FROM overrides
                  WHERE (resource, attribute, strategy) = ($1, $2, wanted) AND NOT disabled
                  LIMIT 1) example"
    )
    .bind(resource)
    .bind(attribute)
    .all(db)
    .await
}

pub async fn contributors_of(
    db: &mut Db,
    resource: &str,
    attribute: &str,
) -> Result<Vec<OverrideId>> {
    sql!(
        OverrideId,
        "SELECT id FROM overrides WHERE (resource, attribute) = ($1, $2) AND contributes"
    )
    .bind(resource)
    .bind(attribute)
    .all(db)
    .await
}
