//! Exceptions: the dirty states which record that a contributor's script throws.

use serde::Serialize;

use super::statement::{Db, row, sql};
use crate::{
    Result,
    model::{ids::OverrideId, task::Drain, time::Time},
};

#[derive(Debug, Serialize)]
pub struct Exception<'a> {
    #[serde(rename = "override")]
    pub contributor: OverrideId,
    pub role: &'a str,
    pub resource: &'a str,
    pub attribute: &'a str,
    pub error: &'a str,
    pub line: Option<usize>,
    pub script: Option<&'a str>,
}

pub async fn add(db: &mut Db, exceptions: &[Exception<'_>], now: Time) -> Result<()> {
    sql!(
        "INSERT INTO dirty_states
             (override, role, resource, attribute, state, error, line, script, raised_at)
         SELECT override, role, resource, attribute, 'exception', error, line, script, $2
         FROM jsonb_populate_recordset(NULL::dirty_states, $1)"
    )
    .json(exceptions)
    .bind(now)
    .run(db)
    .await
}

/// Ends the contributors' current exceptions. Where one has a blocked state, that state notes it,
/// so that its drain releases the grants that the exception held.
pub async fn supersede(db: &mut Db, ids: &[OverrideId]) -> Result<()> {
    sql!(
        "WITH ended AS (
             UPDATE dirty_states
             SET superseded = true
             WHERE override = ANY($1) AND state = 'exception' AND NOT superseded
             RETURNING override
         )
         UPDATE dirty_states
         SET follows_exception = true
         WHERE state = 'blocked' AND override IN (SELECT override FROM ended)"
    )
    .bind(ids)
    .run(db)
    .await
}

/// An exception that has not been superseded.
#[derive(Debug, Clone)]
pub struct CurrentException {
    /// As in `staff: directory/memberOf`.
    pub contributor: String,
    pub error: String,
}
row! { CurrentException { contributor, error } }

pub async fn current(db: &mut Db, scope: &Drain) -> Result<Vec<CurrentException>> {
    sql!(
        CurrentException,
        "SELECT format('%s: %s/%s', role, resource, attribute) AS contributor, error
         FROM dirty_states
         WHERE state = 'exception' AND NOT superseded
           AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)
         ORDER BY id"
    )
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .all(db)
    .await
}

/// The contributors with a current exception.
pub async fn throwing(db: &mut Db, scope: &Drain) -> Result<Vec<OverrideId>> {
    sql!(
        OverrideId,
        "SELECT override FROM dirty_states
         WHERE state = 'exception' AND NOT superseded
           AND resource = coalesce($1, resource) AND attribute = coalesce($2, attribute)"
    )
    .bind(&scope.resource)
    .bind(&scope.attribute)
    .all(db)
    .await
}
