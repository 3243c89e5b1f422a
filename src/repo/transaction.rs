//! Committing, keeping alive and retrying transactions.

use std::time::{Duration, Instant};

use sqlx::{Connection, Postgres};

use super::statement::{Db, sql};
use crate::{ErrorKind, Result};

pub type Transaction = sqlx::Transaction<'static, Postgres>;

/// The channel on which nodes and consoles hear that something has changed.
pub const CHANNEL: &str = "idtop";

const PULSE_PERIOD: Duration = Duration::from_millis(500);
const RETRY_PAUSES_MS: [u64; 7] = [5, 20, 50, 100, 250, 500, 1_000];

/// Commits, and hints to other nodes and consoles that there is something new.
///
/// This is the usual way to commit. After a plain `commit` they learn of it at their next poll.
pub async fn commit_and_notify(mut transaction: Transaction) -> Result<()> {
    notify(&mut transaction).await?;
    Ok(transaction.commit().await?)
}

pub async fn notify(db: &mut Db) -> Result<()> {
    sql!("SELECT pg_notify($1, '')").bind(CHANNEL).run(db).await
}

/// A part of a transaction that can be rolled back alone.
pub async fn savepoint(db: &mut Db) -> Result<sqlx::Transaction<'_, Postgres>> {
    Ok(db.begin().await?)
}

/// Extends the idle timeout, for a transaction whose size depends on an operator's files.
pub async fn extend_idle_timeout(db: &mut Db) -> Result<()> {
    sql!("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        .run(db)
        .await
}

/// Shows the server that a transaction is alive while slow scripts run. Awaiting the server also
/// gives the node a chance to renew its lease.
pub struct KeepAlive {
    last_beat: Instant,
}

impl KeepAlive {
    pub fn start() -> Self {
        Self {
            last_beat: Instant::now(),
        }
    }

    pub async fn ping_if_due(&mut self, db: &mut Db) -> Result<()> {
        if self.last_beat.elapsed() > PULSE_PERIOD {
            sql!("SELECT").run(db).await?;
            self.last_beat = Instant::now();
        }
        Ok(())
    }
}

/// Runs a transaction again when it lost a deadlock or a race for a unique key.
pub async fn retrying<T, F: Future<Output = Result<T>>>(
    mut attempt: impl FnMut() -> F,
) -> Result<T> {
    for pause in RETRY_PAUSES_MS {
        match Box::pin(attempt()).await {
            Err(error) if error.kind() == ErrorKind::Busy => {
                tokio::time::sleep(Duration::from_millis(pause)).await
            }
            result => return result,
        }
    }

    Box::pin(attempt()).await
}
