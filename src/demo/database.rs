//! The demo's application databases, beside the repository in its private cluster.

use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::{Error, Result, ops::Ops};

const ACCOUNTS: &str =
    "CREATE TABLE accounts (id serial PRIMARY KEY, login text UNIQUE NOT NULL, number text,
    full_name text, active boolean NOT NULL, groups text[] NOT NULL DEFAULT '{}')";

pub struct Database {
    name: &'static str,
    server: String,
    pub url: String,
}

async fn run(url: &str, sql: String) -> Result<()> {
    let mut db = PgConnection::connect(url).await?;
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut db).await?;
    Ok(db.close().await?)
}

impl Database {
    /// With one empty table, `accounts`.
    pub async fn create(ops: &Ops, name: &'static str) -> Result<Self> {
        let url = |name| {
            ops.private_url(name)
                .ok_or_else(|| Error::unavailable("there is no private cluster"))
        };
        let database = Self {
            name,
            server: url("postgres")?,
            url: url(name)?,
        };
        run(&database.server, format!("CREATE DATABASE {name}")).await?;
        run(&database.url, ACCOUNTS.into()).await.map(|()| database)
    }

    /// Closing it also ends the connections that it has.
    pub async fn set_open(&self, open: bool) -> Result<()> {
        let name = self.name;
        run(
            &self.server,
            format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {open}"),
        )
        .await?;
        run(&self.server, format!("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}' AND NOT {open}")).await
    }
}
