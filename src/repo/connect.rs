//! Opening the repository: finding the database, checking it, and migrating it.

use std::{path::PathBuf, sync::Arc, time::Duration};

use sqlx::{
    ConnectOptions, Connection, Executor, Row,
    postgres::{PgConnectOptions, PgPoolOptions},
};
use tokio::sync::watch;

use super::{
    Db, Store, cluster,
    failover::{self, Link},
    failure::reason,
    sql,
};
use crate::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub enum Location {
    Url(String),
    /// The private cluster, in this folder or the default one.
    Private(Option<PathBuf>),
}

#[derive(Debug, Clone)]
pub struct Options {
    pub location: Location,
    pub read_only: bool,
    pub connections: u32,
}

impl Options {
    /// The most that one process opens: enough for its workers, and for a console that must not wait for them.
    pub const CONNECTIONS: u32 = 16;
}

impl Store {
    pub async fn open(options: &Options) -> Result<Self> {
        let (target, label, cluster) = match &options.location {
            Location::Url(url) => {
                let target = parse_url(url)?;
                let host = target
                    .get_socket()
                    .map_or(target.get_host().to_owned(), |path| {
                        path.display().to_string()
                    });
                let database = target.get_database().unwrap_or(target.get_username());
                let label =
                    format!("{host}:{}/{database}", target.get_port()).replace(":5432/", "/");
                (target, label, None)
            }
            Location::Private(folder) => {
                let folder = folder.clone();
                let joined =
                    tokio::task::spawn_blocking(move || cluster::Membership::join(folder)).await;
                let cluster = joined.map_err(Error::unavailable)??;
                (
                    cluster.connect_options(),
                    cluster.folder().display().to_string(),
                    Some(Arc::new(cluster)),
                )
            }
        };
        // A pooler refuses the driver's float setting, and cannot keep a prepared statement for its client.
        let target = target
            .application_name(if options.read_only {
                "idtop read-only"
            } else {
                "idtop"
            })
            .extra_float_digits(None)
            .statement_cache_capacity(0)
            .disable_statement_logging();

        // A pool would retry a refused connection until its timeout and then forget the reason.
        let unreachable = |why: String| {
            Error::unavailable(format!("cannot connect to the database {label}: {why}"))
        };
        let mut first = tokio::time::timeout(CONNECT_TIMEOUT, target.connect())
            .await
            .map_err(|_| {
                unreachable(format!(
                    "no answer within {} seconds",
                    CONNECT_TIMEOUT.as_secs()
                ))
            })?
            .map_err(|error| unreachable(reason(&error)))?;
        prepare(&mut first, options.read_only)
            .await
            .map_err(|error| error.at(&label))?;
        let role: String = sql("SELECT session_user::text").value(&mut first).await?;
        let started_at = failover::server_start(&mut first).await?;
        let _ = first.close().await;

        let writes = !options.read_only;
        let pool = PgPoolOptions::new()
            .max_connections(options.connections)
            .acquire_timeout(CONNECT_TIMEOUT)
            .after_connect(move |db, _| {
                // During a failover the address may lead to a standby. A pool that kept it would never write again.
                Box::pin(async move {
                    let is_useless = writes && is_standby(db).await?;
                    if is_useless {
                        Err(sqlx::Error::Protocol("the server is a standby".into()))
                    } else {
                        Ok(())
                    }
                })
            })
            .connect_lazy_with(target);
        Ok(Self {
            link: watch::Sender::new(Link { pool, started_at }),
            label: label.into(),
            role: role.into(),
            cluster,
        })
    }
}

async fn is_standby(db: &mut Db) -> sqlx::Result<bool> {
    db.fetch_one("SELECT pg_is_in_recovery()").await?.try_get(0)
}

/// The URL is not repeated in the message: it may hold a password.
fn parse_url(url: &str) -> Result<PgConnectOptions> {
    let parsed = url
        .parse()
        .ok()
        .filter(|_| url.starts_with("postgres://") || url.starts_with("postgresql://"));
    parsed.ok_or_else(|| {
        Error::invalid("the database URL is not of the form postgres://USER@HOST:PORT/DATABASE")
    })
}

async fn prepare(db: &mut Db, read_only: bool) -> Result<()> {
    let (version, encoding, migrated): (u32, String, bool) = sql(
        "SELECT jsonb_build_array(current_setting('server_version_num')::int, current_setting('server_encoding'),
                                  to_regclass('_sqlx_migrations') IS NOT NULL)",
    )
    .doc(db)
    .await?;
    if version < 150_000 {
        return Err(Error::unavailable(format!(
            "the server is PostgreSQL {}; idtop needs 15 or later",
            version / 10_000
        )));
    }
    if encoding != "UTF8" {
        return Err(Error::unavailable(format!(
            "its encoding is {encoding}; create the database with ENCODING 'UTF8'"
        )));
    }
    if !read_only && is_standby(db).await? {
        return Err(Error::unavailable(
            "the server is a standby; connect to the primary, or use --read-only",
        ));
    }
    let mut migrations = sqlx::migrate!();
    let applied: Vec<i64> = if migrated {
        sql("SELECT version FROM _sqlx_migrations WHERE success")
            .column(db)
            .await?
    } else {
        Vec::new()
    };
    if applied
        .iter()
        .any(|version| !migrations.version_exists(*version))
    {
        return Err(Error::unavailable(
            "the repository was written by a newer idtop; upgrade this one",
        ));
    }
    if migrations
        .iter()
        .all(|migration| applied.contains(&migration.version))
    {
        return Ok(());
    }
    if read_only {
        return Err(Error::unavailable(
            "the repository must be set up or upgraded first; start once without --read-only",
        ));
    }
    // The migrator's own lock belongs to a session, which a pooler does not keep.
    let mut transaction = db
        .begin_with("BEGIN ISOLATION LEVEL READ COMMITTED")
        .await?;
    sql("SELECT pg_advisory_xact_lock(hashtext('idtop migrations'))")
        .run(&mut transaction)
        .await?;
    migrations
        .set_locking(false)
        .run_direct(None, &mut *transaction, false)
        .await
        .map_err(|error| Error::unavailable(format!("cannot set up the repository: {error}")))?;
    Ok(transaction.commit().await?)
}
