//! What a PostgreSQL server says about itself.

use sqlx::{Executor, Row};

use super::statement::{Db, row, sql};
use crate::{Result, model::time::Time};

pub struct ServerInfo {
    /// As in 150004 for 15.4.
    pub version: i32,
    pub encoding: String,
    /// The database role of this connection.
    pub role: String,
    pub started_at: Time,
    /// Whether idtop has ever set up this database.
    pub has_migrations: bool,
}
row! { ServerInfo { version, encoding, role, started_at, has_migrations } }

pub async fn info(db: &mut Db) -> Result<ServerInfo> {
    sql!(
        ServerInfo,
        "SELECT current_setting('server_version_num')::int AS version,
                current_setting('server_encoding') AS encoding,
                session_user::text AS role,
                pg_postmaster_start_time() AS started_at,
                to_regclass('_sqlx_migrations') IS NOT NULL AS has_migrations"
    )
    .one(db)
    .await
}

pub async fn started_at(db: &mut Db) -> Result<Time> {
    sql!(Time, "SELECT pg_postmaster_start_time()")
        .one(db)
        .await
}

/// Every new connection of a pool that writes asks this, so it goes as one message, without a
/// transaction.
pub async fn is_standby(db: &mut Db) -> sqlx::Result<bool> {
    db.fetch_one("SELECT pg_is_in_recovery()").await?.try_get(0)
}
