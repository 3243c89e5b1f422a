//! All SQL against the repository, a file for each table or group of tables.
//!
//! Functions take a connection, so that the caller decides what shares a transaction. Batches travel as one
//! JSON parameter and rows come back as JSON, which keeps a page of users to a few statements.

pub mod audit;
pub mod brake;
pub mod buckets;
pub mod checks;
pub mod cluster;
mod connect;
pub mod correlation;
pub mod dirty;
mod failover;
mod failure;
pub mod health;
pub mod initialisation;
pub mod nodes;
pub mod objects;
pub mod operations;
pub mod overrides;
pub mod requests;
pub mod resources;
pub mod retention;
pub mod roles;
pub mod rows;
pub mod runs;
pub mod schema;
pub mod search;
pub mod shadows;
pub mod tasks;
pub mod values;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

pub use connect::{Location, Options};
use serde::{Serialize, de::DeserializeOwned};
use sqlx::{
    Connection, Encode, PgConnection, PgPool, Postgres, Row, SqlSafeStr, Type,
    pool::PoolConnection,
    postgres::{PgArguments, PgListener},
    types::Json,
};
use tokio::sync::watch;

use crate::{ErrorKind, Result};

pub type Db = PgConnection;
pub type Transaction = sqlx::Transaction<'static, Postgres>;

const CHANNEL: &str = "idtop";

/// Every statement runs in a transaction that begins like this. Behind a pooler, a session's settings would reach
/// other clients, and the two halves of a lone statement different servers. The application's name does travel with
/// the client, so it carries read-only mode; and `UNLISTEN` clears what a `LISTEN` left on a pooled server.
///
/// The timeout frees the locks of a process that froze, soon after its lease ends.
macro_rules! begin {
    () => {
        "BEGIN ISOLATION LEVEL READ COMMITTED; UNLISTEN idtop; SET LOCAL jit = off;
         SET LOCAL idle_in_transaction_session_timeout = '12s';
         SELECT set_config('transaction_read_only', 'on', true) WHERE current_setting('application_name') = 'idtop read-only'"
    };
}

#[derive(Clone)]
pub struct Store {
    link: watch::Sender<failover::Link>,
    /// As in `db1/idm`, for the console's title. It never holds a password.
    pub label: Arc<str>,
    /// The database role that it logged in as.
    pub role: Arc<str>,
    cluster: Option<Arc<cluster::Membership>>,
}

impl Store {
    fn pool(&self) -> PgPool {
        self.link.borrow().pool.clone()
    }

    pub async fn connection(&self) -> Result<PoolConnection<Postgres>> {
        Ok(self.pool().acquire().await?)
    }

    /// Every statement of a write has an index to use. Without the setting, a table that was last analysed
    /// while nearly empty would be scanned for each foreign key check of a large import.
    pub async fn begin(&self) -> Result<Transaction> {
        Ok(self
            .pool()
            .begin_with(concat!(begin!(), "; SET LOCAL enable_seqscan = off"))
            .await?)
    }

    /// Calls `hint` for each notification, until the connection is lost. A private cluster that died is started.
    ///
    /// The first is its own. So a caller that has heard none knows that they do not get through, as behind a
    /// pooler, and one that hears it looks at what it missed while it was not listening.
    pub async fn listen(&self, hint: impl Fn()) -> Result<()> {
        if let Some(cluster) = self.cluster.clone() {
            tokio::task::spawn_blocking(move || cluster.revive())
                .await
                .map_err(crate::Error::unavailable)??;
        }
        self.unless_failover(self.pass_on_hints(hint)).await
    }

    async fn pass_on_hints(&self, hint: impl Fn()) -> Result<()> {
        let mut listener = PgListener::connect_with(&self.pool()).await?;
        listener.eager_reconnect(false);
        listener.listen(CHANNEL).await?;
        notify(&mut *self.connection().await?).await?;
        while listener.try_recv().await?.is_some() {
            hint();
        }
        Ok(())
    }

    /// The URL of a database of the private cluster, if that is where the repository is.
    pub fn private_url(&self, database: &str) -> Option<String> {
        Some(self.cluster.as_ref()?.url(database))
    }

    /// Closes the connections and, as the last user of a private cluster, stops it.
    pub async fn close(&self) {
        let _ = tokio::time::timeout(Duration::from_secs(2), self.pool().close()).await;
        if let Some(cluster) = self.cluster.clone() {
            let _ = tokio::task::spawn_blocking(move || cluster.leave()).await;
        }
    }
}

/// Commits, and hints to other nodes and consoles that there is something new.
pub async fn commit(mut transaction: Transaction) -> Result<()> {
    notify(&mut transaction).await?;
    Ok(transaction.commit().await?)
}

async fn notify(db: &mut Db) -> Result<()> {
    sql("SELECT pg_notify($1, '')")
        .bind(CHANNEL)
        .run(db)
        .await
        .map(drop)
}

/// A part of a transaction that can be rolled back alone.
pub async fn savepoint(db: &mut Db) -> Result<sqlx::Transaction<'_, Postgres>> {
    Ok(db.begin().await?)
}

/// Lifts the timeout of `Store::begin`, for a transaction whose size is up to an operator's files.
pub async fn take_time(db: &mut Db) -> Result<()> {
    sql("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        .run(db)
        .await
        .map(drop)
}

/// Shows the server that a transaction is alive while slow scripts run, and lets the node renew its lease.
pub struct Pulse(Instant);

impl Pulse {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub async fn beat(&mut self, db: &mut Db) -> Result<()> {
        if self.0.elapsed() > Duration::from_millis(500) {
            sql("SELECT").run(db).await?;
            self.0 = Instant::now();
        }
        Ok(())
    }
}

/// Runs a transaction again when it lost a deadlock or a race for a unique key.
pub async fn retrying<T, F: Future<Output = Result<T>>>(
    mut attempt: impl FnMut() -> F,
) -> Result<T> {
    for pause in [5, 20, 50, 100, 250, 500, 1_000] {
        match Box::pin(attempt()).await {
            Err(error) if error.kind() == ErrorKind::Busy => {
                tokio::time::sleep(Duration::from_millis(pause)).await
            }
            result => return result,
        }
    }
    Box::pin(attempt()).await
}

/// A statement with its parameters.
struct Sql<'q>(sqlx::query::Query<'q, Postgres, PgArguments>);

/// Statements are planned each time. Queues swing from empty to millions of rows, so no plan stays right.
fn sql<'q>(text: impl SqlSafeStr) -> Sql<'q> {
    Sql(sqlx::query(text).persistent(false))
}

/// Runs the statement in the connection's transaction, or else in one of its own.
macro_rules! transacted {
    ($statement:expr, $how:ident, $db:expr) => {
        if $db.is_in_transaction() {
            $statement.$how($db).await?
        } else {
            let mut transaction = $db.begin_with(begin!()).await?;
            let result = $statement.$how(&mut *transaction).await?;
            transaction.commit().await?;
            result
        }
    };
}

impl<'q> Sql<'q> {
    fn bind<T: 'q + Encode<'q, Postgres> + Type<Postgres>>(self, value: T) -> Self {
        Self(self.0.bind(value))
    }

    fn json<T: 'q + Serialize>(self, value: T) -> Self {
        self.bind(Json(value))
    }

    /// Returns the number of rows affected.
    async fn run(self, db: &mut Db) -> Result<u64> {
        Ok(transacted!(self.0, execute, db).rows_affected())
    }

    async fn column<T: for<'r> sqlx::Decode<'r, Postgres> + Type<Postgres>>(
        self,
        db: &mut Db,
    ) -> Result<Vec<T>> {
        Ok(transacted!(self.0, fetch_all, db)
            .iter()
            .map(|row| row.try_get(0))
            .collect::<Result<_, _>>()?)
    }

    async fn value<T: for<'r> sqlx::Decode<'r, Postgres> + Type<Postgres>>(
        self,
        db: &mut Db,
    ) -> Result<T> {
        Ok(transacted!(self.0, fetch_one, db).try_get(0)?)
    }

    async fn docs<T: DeserializeOwned + 'static>(self, db: &mut Db) -> Result<Vec<T>> {
        Ok(self
            .column::<Json<T>>(db)
            .await?
            .into_iter()
            .map(|Json(doc)| doc)
            .collect())
    }

    async fn doc<T: DeserializeOwned + 'static>(self, db: &mut Db) -> Result<T> {
        Ok(self.value::<Json<T>>(db).await?.0)
    }
}
