//! Notices that the repository's address leads to another server, so that nothing waits for one that has vanished.
//!
//! A host that loses power closes no connection, and the driver sets no TCP keepalive.

use std::time::Duration;

use sqlx::{ConnectOptions, Connection, PgPool};
use tokio::time::{sleep, timeout};

use super::{Db, Store, sql};
use crate::{Error, Result, model::time::Time};

const PERIOD: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(2);

/// The connections to one server.
#[derive(Clone)]
pub struct Link {
    pub pool: PgPool,
    /// This tells a server from any other.
    pub started_at: Time,
}

pub async fn server_start(db: &mut Db) -> Result<Time> {
    sql("SELECT pg_postmaster_start_time()").value(db).await
}

impl Store {
    /// Runs until it is dropped. When it finds another server, the connections to the old one are given up.
    pub async fn follow_failovers(&self) {
        loop {
            sleep(PERIOD).await;
            let Some(started_at) = self.current_server().await else {
                continue;
            };
            self.link.send_if_modified(|link| {
                let is_another = link.started_at != started_at;
                if is_another {
                    let target = (*link.pool.connect_options()).clone();
                    *link = Link {
                        pool: link.pool.options().clone().connect_lazy_with(target),
                        started_at,
                    };
                }
                is_another
            });
        }
    }

    async fn current_server(&self) -> Option<Time> {
        let pooled = async { server_start(&mut *self.connection().await?).await };
        if let Ok(answer) = timeout(PATIENCE, pooled).await {
            return answer.ok();
        }
        let afresh = async {
            let mut db = self.pool().connect_options().connect().await.ok()?;
            let started_at = server_start(&mut db).await.ok();
            let _ = db.close().await;
            started_at
        };
        timeout(PERIOD, afresh).await.ok().flatten()
    }

    /// Gives up the work if the server is replaced meanwhile.
    pub async fn until_failover<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut link = self.link.subscribe();
        tokio::select! { biased; done = Box::pin(work) => Some(done), _ = link.changed() => None }
    }

    /// The same for work that may fail, and is tried again after trouble that passes.
    pub async fn unless_failover<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let replaced =
            || Err(Error::unavailable("the database server was restarted or replaced").transient());
        self.until_failover(work).await.unwrap_or_else(replaced)
    }
}
