//! The roles' overrides as rows, so that links and dirty states can hang on them.

use serde::{Deserialize, Serialize};

use super::{Db, sql};
use crate::{
    Result,
    model::{
        ids::{Oid, OverrideId},
        mapping::{Strategy, UserSource},
    },
};

/// An override with its strategy settled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct OverrideRow {
    pub role: Oid,
    pub resource: String,
    pub attribute: String,
    pub strategy: Strategy,
    pub disabled: bool,
    pub source: UserSource,
}

impl OverrideRow {
    pub fn contributes(&self) -> bool {
        !self.disabled && self.strategy.merges()
    }
}

pub async fn lock_of_roles(db: &mut Db, roles: &[Oid]) -> Result<Vec<StoredOverride>> {
    sql("SELECT jsonb_build_object('id', id, 'row', to_jsonb(v)) FROM overrides v WHERE role = ANY($1) ORDER BY id FOR NO KEY UPDATE")
        .bind(roles)
        .docs(db)
        .await
}

/// Adds or replaces. Returns the ids with the rows.
pub async fn save(db: &mut Db, rows: &[OverrideRow]) -> Result<Vec<StoredOverride>> {
    sql("INSERT INTO overrides AS v (role, resource, attribute, strategy, disabled, source)
         SELECT role, resource, attribute, strategy, disabled, source FROM jsonb_populate_recordset(NULL::overrides, $1)
         ON CONFLICT (role, resource, attribute)
         DO UPDATE SET strategy = excluded.strategy, disabled = excluded.disabled, source = excluded.source
         RETURNING jsonb_build_object('id', id, 'row', to_jsonb(v))")
    .json(rows)
    .docs(db)
    .await
}

/// Releases their links at once. Their exceptions stay for the audit.
pub async fn delete(db: &mut Db, ids: &[OverrideId]) -> Result<()> {
    // First the lock that a drain's key share waits for, so that none adds a state after the next statement.
    sql("SELECT FROM overrides WHERE id = ANY($1) ORDER BY id FOR UPDATE")
        .bind(ids)
        .run(db)
        .await?;
    sql("DELETE FROM dirty_states WHERE override = ANY($1) AND state = 'blocked'")
        .bind(ids)
        .run(db)
        .await?;
    super::dirty::supersede(db, ids).await?;
    sql("DELETE FROM overrides WHERE id = ANY($1)")
        .bind(ids)
        .run(db)
        .await
        .map(drop)
}

/// For each strategy that does not yield and is in use on the attribute: one role that uses it.
///
/// No one else changes the attribute's strategies until the transaction ends.
pub async fn hold_strategies(
    db: &mut Db,
    resource: &str,
    attribute: &str,
) -> Result<Vec<StrategyUse>> {
    sql("SELECT pg_advisory_xact_lock(hashtext($1), hashtext($2))")
        .bind(resource)
        .bind(attribute)
        .run(db)
        .await?;
    sql("SELECT jsonb_build_object('strategy', wanted, 'role', role) FROM unnest(ARRAY['set', 'merge', 'authoritative_merge']) wanted,
         LATERAL (SELECT role FROM overrides
                  WHERE (resource, attribute, strategy) = ($1, $2, wanted) AND NOT disabled LIMIT 1) one")
    .bind(resource)
    .bind(attribute)
    .docs(db)
    .await
}

pub async fn contributors_of(
    db: &mut Db,
    resource: &str,
    attribute: &str,
) -> Result<Vec<OverrideId>> {
    sql("SELECT id FROM overrides WHERE (resource, attribute) = ($1, $2) AND contributes")
        .bind(resource)
        .bind(attribute)
        .column(db)
        .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StoredOverride {
    pub id: OverrideId,
    pub row: OverrideRow,
}

#[derive(Debug, Clone, Copy, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StrategyUse {
    pub strategy: Strategy,
    pub role: Oid,
}
