//! Notices when the repository's address leads to another server.
//!
//! Work would otherwise wait for ever for a server that has vanished: a host that loses power
//! closes no connection, and the driver sets no TCP keepalive.

use std::time::Duration;

use sqlx::{ConnectOptions, Connection};
use tokio::time::{sleep, timeout};

use super::{
    server,
    store::{ServerPool, Store},
};
use crate::{Error, Result, model::time::Time};

const CHECK_PERIOD: Duration = Duration::from_secs(5);
/// How long a pooled connection gets to answer before a new one is tried.
const POOLED_TIMEOUT: Duration = Duration::from_secs(2);

impl Store {
    /// Runs until it is dropped. When it finds another server, it gives up the connections to the
    /// old one.
    pub async fn follow_failovers(&self) {
        // A console and its engine both call this. One of them checks, and the other takes over
        // when the first is dropped.
        let _only_follower = self.follower.lock().await;

        loop {
            sleep(CHECK_PERIOD).await;

            if let Some(started_at) = self.ask_server_start().await {
                self.replace_pool_if_other_server(started_at);
            }
        }
    }

    /// When the server that is at the address now was started, or `None` if it does not say.
    async fn ask_server_start(&self) -> Option<Time> {
        let ask_pooled = async { server::started_at(&mut *self.connection().await?).await };
        if let Ok(answer) = timeout(POOLED_TIMEOUT, ask_pooled).await {
            return answer.ok();
        }

        // The pooled connections may all lead to the server that has vanished.
        let ask_afresh = async {
            let mut db = self.pool().connect_options().connect().await.ok()?;
            let started_at = server::started_at(&mut db).await.ok();
            let _ = db.close().await;
            started_at
        };
        timeout(CHECK_PERIOD, ask_afresh).await.ok()?
    }

    fn replace_pool_if_other_server(&self, started_at: Time) {
        self.server.send_if_modified(|server| {
            if server.started_at == started_at {
                return false;
            }

            let address = (*server.pool.connect_options()).clone();
            let pool = server.pool.options().clone().connect_lazy_with(address);
            *server = ServerPool { pool, started_at };
            true
        });
    }

    /// Gives up the work, and returns `None`, if the server is replaced meanwhile.
    pub async fn until_failover<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut server = self.server.subscribe();

        tokio::select! {
            biased;
            done = Box::pin(work) => Some(done),
            _ = server.changed() => None,
        }
    }

    /// Gives up the work, with a transient error, if the server is replaced meanwhile.
    pub async fn unless_failover<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        match self.until_failover(work).await {
            Some(result) => result,
            None => {
                Err(Error::unavailable("the database server was restarted or replaced").transient())
            }
        }
    }
}
