//! The flag and the checkpoint of the initialisation of controlled values.

use super::statement::{Db, sql};
use crate::{Result, model::ids::Oid};

/// Asks for an initialisation. One that is under way starts again from the first role.
pub async fn request(db: &mut Db) -> Result<()> {
    sql!(
        "INSERT INTO initialisation DEFAULT VALUES
         ON CONFLICT (only_row) DO UPDATE SET done_through = NULL"
    )
    .run(db)
    .await
}

/// The next roles and orgs to look at, or `None` if no initialisation is pending. The list is empty
/// when all have been looked at.
///
/// The lock makes nodes take turns, each going on from where the last one committed.
pub async fn lock_next(db: &mut Db, limit: i64) -> Result<Option<Vec<Oid>>> {
    let pending = sql!(
        Option<Oid>,
        "SELECT done_through FROM initialisation FOR UPDATE"
    )
    .optional(db)
    .await?;
    let Some(done_through) = pending else {
        return Ok(None);
    };

    let next = sql!(
        Oid,
        "SELECT oid FROM objects
         WHERE kind IN ('role', 'org') AND ($1::uuid IS NULL OR oid > $1)
         ORDER BY oid
         LIMIT $2"
    )
    .bind(done_through)
    .bind(limit)
    .all(db)
    .await?;

    Ok(Some(next))
}

pub async fn advance(db: &mut Db, done_through: Oid) -> Result<()> {
    sql!("UPDATE initialisation SET done_through = $1")
        .bind(done_through)
        .run(db)
        .await
}

pub async fn clear(db: &mut Db) -> Result<()> {
    sql!("DELETE FROM initialisation").run(db).await
}

/// How many roles and orgs are yet to be looked at.
pub async fn remaining(db: &mut Db) -> Result<i64> {
    sql!(
        i64,
        "SELECT count(*)
         FROM objects, initialisation
         WHERE kind IN ('role', 'org') AND (done_through IS NULL OR oid > done_through)"
    )
    .one(db)
    .await
}
