//! The demo's application databases, beside the repository in its private cluster.

use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::{Error, Result, ops::Ops};

const CREATE_ACCOUNTS: &str = "
    CREATE TABLE accounts (
        id serial PRIMARY KEY,
        login text UNIQUE NOT NULL,
        number text,
        full_name text,
        active boolean NOT NULL,
        groups text[] NOT NULL DEFAULT '{}'
    )";

pub struct Database {
    name: &'static str,
    /// The URL of another database in the cluster, which stays open while this one is closed.
    admin_url: String,
    url: String,
}

impl Database {
    /// Creates a database with one empty table, `accounts`.
    pub async fn create(ops: &Ops, name: &'static str) -> Result<Self> {
        let admin_url = private_url(ops, "postgres")?;
        let url = private_url(ops, name)?;

        execute(&admin_url, format!("CREATE DATABASE {name}")).await?;
        execute(&url, CREATE_ACCOUNTS.into()).await?;

        Ok(Self {
            name,
            admin_url,
            url,
        })
    }

    /// The definition of a target that has this database's name and writes to its table.
    pub fn definition(&self) -> String {
        include_str!("table.toml")
            .replace("{name}", self.name)
            .replace("{url}", &self.url)
    }

    /// Allows or refuses connections. Closing the database also ends the connections that it has.
    pub async fn set_open(&self, open: bool) -> Result<()> {
        let name = self.name;
        let allow_connections = format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {open}");
        execute(&self.admin_url, allow_connections).await?;

        let end_connections = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE datname = '{name}' AND NOT {open}"
        );
        execute(&self.admin_url, end_connections).await
    }
}

fn private_url(ops: &Ops, database: &str) -> Result<String> {
    ops.private_url(database)
        .ok_or_else(|| Error::unavailable("there is no private cluster"))
}

async fn execute(url: &str, sql: String) -> Result<()> {
    let mut db = PgConnection::connect(url).await?;
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut db).await?;
    db.close().await?;
    Ok(())
}
