//! Brings the repository's tables up to this version of idtop.

use sqlx::{Connection, migrate::Migrator};

use super::{
    server::ServerInfo,
    statement::{Db, sql},
};
use crate::{Error, Result};

/// The migrations, if the database lacks any of them.
pub async fn pending(db: &mut Db, server: &ServerInfo) -> Result<Option<Migrator>> {
    let applied = if server.has_migrations {
        sql!(i64, "SELECT version FROM _sqlx_migrations WHERE success")
            .all(db)
            .await?
    } else {
        Vec::new()
    };

    let migrations = sqlx::migrate!();
    let is_known = |version: &i64| migrations.version_exists(*version);
    if !applied.iter().all(is_known) {
        return Err(Error::unavailable(
            "the repository was written by a newer idtop; upgrade this one",
        ));
    }

    let is_current = migrations
        .iter()
        .all(|migration| applied.contains(&migration.version));
    if is_current {
        return Ok(None);
    }
    Ok(Some(migrations))
}

pub async fn apply(db: &mut Db, mut migrations: Migrator) -> Result<()> {
    // The migrator's own lock belongs to a session, which a pooler does not keep for its client.
    // So the lock is taken here, for one transaction.
    let mut transaction = db
        .begin_with("BEGIN ISOLATION LEVEL READ COMMITTED")
        .await?;
    sql!("SELECT pg_advisory_xact_lock(hashtext('idtop migrations'))")
        .run(&mut transaction)
        .await?;

    migrations
        .set_locking(false)
        .run_direct(None, &mut *transaction, false)
        .await
        .map_err(|error| Error::unavailable(format!("cannot set up the repository: {error}")))?;

    Ok(transaction.commit().await?)
}
