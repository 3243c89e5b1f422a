//! The open repository: a pool of connections that is shared by a whole process.

use std::{sync::Arc, time::Duration};

use sqlx::{PgPool, Postgres, pool::PoolConnection, postgres::PgListener};
use tokio::{
    sync::{Mutex, watch},
    task::spawn_blocking,
    time::timeout,
};

use super::{
    cluster::Membership,
    statement::begin,
    transaction::{CHANNEL, Transaction, notify},
};
use crate::{Error, Result, model::time::Time};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Store {
    /// It is replaced after a failover.
    pub(super) server: watch::Sender<ServerPool>,
    /// As in `db1/idm`, for the console's title. It never holds a password.
    pub label: Arc<str>,
    /// The database role that it logged in as.
    pub role: Arc<str>,
    pub(super) cluster: Option<Arc<Membership>>,
    /// Held by the one caller of `follow_failovers` that is at work.
    pub(super) follower: Arc<Mutex<()>>,
}

/// The connections to one server.
#[derive(Clone)]
pub struct ServerPool {
    pub pool: PgPool,
    /// When the server started, which tells it from any other server at the same address.
    pub started_at: Time,
}

impl Store {
    pub(super) fn pool(&self) -> PgPool {
        self.server.borrow().pool.clone()
    }

    pub async fn connection(&self) -> Result<PoolConnection<Postgres>> {
        Ok(self.pool().acquire().await?)
    }

    /// Begins a transaction for writing.
    pub async fn begin(&self) -> Result<Transaction> {
        // Every statement of a write has an index to use. Without this setting, a table that was
        // last analysed while nearly empty would be scanned for each foreign key check of a large
        // import.
        let begin = concat!(begin!(), "; SET LOCAL enable_seqscan = off");
        Ok(self.pool().begin_with(begin).await?)
    }

    /// Calls `hint` for each notification, until the connection is lost. A private cluster that
    /// has died is started again first.
    ///
    /// It sends the first notification itself. A caller that hears none therefore knows that
    /// notifications do not get through, as behind a pooler. A caller that hears it looks at what
    /// it missed while it was not listening.
    pub async fn listen(&self, hint: impl Fn()) -> Result<()> {
        if let Some(cluster) = self.cluster.clone() {
            spawn_blocking(move || cluster.revive())
                .await
                .map_err(Error::unavailable)??;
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
        let _ = timeout(CLOSE_TIMEOUT, self.pool().close()).await;

        if let Some(cluster) = self.cluster.clone() {
            let _ = spawn_blocking(move || cluster.leave()).await;
        }
    }
}
