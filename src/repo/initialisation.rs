//! The flag and the checkpoint of the initialisation of controlled values.

use super::{Db, sql};
use crate::{Result, model::ids::Oid};

/// Asks for it. One that is under way starts again from the first role.
pub async fn request(db: &mut Db) -> Result<()> {
    sql("INSERT INTO initialisation DEFAULT VALUES ON CONFLICT (only_row) DO UPDATE SET done_through = NULL")
        .run(db)
        .await
        .map(drop)
}

/// The next roles that it has to look at, none at its end, or `None` if it is not pending.
///
/// The lock makes nodes take turns, each going on from where the last one committed.
pub async fn lock_next(db: &mut Db, limit: i64) -> Result<Option<Vec<Oid>>> {
    let Some(done_through) = sql("SELECT done_through FROM initialisation FOR UPDATE")
        .column::<Option<Oid>>(db)
        .await?
        .pop()
    else {
        return Ok(None);
    };
    sql("SELECT oid FROM objects WHERE kind IN ('role', 'org') AND ($1::uuid IS NULL OR oid > $1) ORDER BY oid LIMIT $2")
        .bind(done_through)
        .bind(limit)
        .column(db)
        .await
        .map(Some)
}

pub async fn advance(db: &mut Db, done_through: Oid) -> Result<()> {
    sql("UPDATE initialisation SET done_through = $1")
        .bind(done_through)
        .run(db)
        .await
        .map(drop)
}

pub async fn clear(db: &mut Db) -> Result<()> {
    sql("DELETE FROM initialisation").run(db).await.map(drop)
}

/// How many roles it has yet to look at.
pub async fn remaining(db: &mut Db) -> Result<i64> {
    sql("SELECT count(*) FROM objects, initialisation
         WHERE kind IN ('role', 'org') AND (done_through IS NULL OR oid > done_through)")
    .value(db)
    .await
}
