//! The running engines and their leases.

use std::{collections::BTreeMap, time::Duration};

use super::statement::{Db, Json, sql};
use crate::{
    Result,
    model::{ids::NodeId, keywords},
};

keywords! {
    pub enum NodeKind {
        Console,
        Serve,
        /// It does the work that is due and leaves. It starts no schedule.
        Command,
    }
}

/// By resource: the secret or file that a node does not have.
pub type Lacks = BTreeMap<String, String>;

/// Registers the node, or extends its lease.
pub async fn renew(
    db: &mut Db,
    id: NodeId,
    name: &str,
    kind: NodeKind,
    lacks: &Lacks,
    lease: Duration,
) -> Result<()> {
    sql!(
        "INSERT INTO nodes (id, name, kind, version, lacks, lease_until)
         VALUES ($1, $2, $3, $4, $5, now() + make_interval(secs => $6))
         ON CONFLICT (id) DO UPDATE SET lacks = excluded.lacks, lease_until = excluded.lease_until"
    )
    .bind(id)
    .bind(name)
    .bind(kind.to_string())
    .bind(env!("CARGO_PKG_VERSION"))
    .json(lacks)
    .bind(lease.as_secs_f64())
    .run(db)
    .await
}

/// Removes the nodes whose lease is over. Returns how many.
pub async fn remove_expired(db: &mut Db) -> Result<u64> {
    remove_with_expired(db, None).await
}

/// Removes this node, and those whose lease is over. Returns how many.
pub async fn remove(db: &mut Db, id: NodeId) -> Result<u64> {
    remove_with_expired(db, Some(id)).await
}

async fn remove_with_expired(db: &mut Db, id: Option<NodeId>) -> Result<u64> {
    // A node that froze while it renewed its lease holds its row, and nobody must wait for that.
    sql!(
        "DELETE FROM nodes
         WHERE id = ANY(ARRAY(
             SELECT id FROM nodes WHERE id = $1 OR lease_until <= now() FOR UPDATE SKIP LOCKED))"
    )
    .bind(id)
    .rows_affected(db)
    .await
}

/// What each long-running node, a console or a service, lacks.
pub async fn lacks_of_long_running(db: &mut Db) -> Result<Vec<Lacks>> {
    sql!(
        Json<Lacks>,
        "SELECT lacks FROM nodes WHERE kind <> 'command' AND lease_until > now()"
    )
    .documents(db)
    .await
}

/// Ends this role's sessions that hold locks and have stalled while a statement's data was on its
/// way, as when their process froze or their host vanished. None of the server's timeouts covers
/// that. Returns how many.
pub async fn end_stalled(db: &mut Db) -> Result<u64> {
    sql!(
        "SELECT pg_terminate_backend(pid)
         FROM pg_stat_get_activity(NULL)
         WHERE application_name = 'idtop'
           AND backend_xid IS NOT NULL
           AND state = 'active'
           AND wait_event IN ('ClientRead', 'ClientWrite')
           AND state_change < now() - interval '12 seconds'
           AND usesysid = (SELECT oid FROM pg_roles WHERE rolname = current_user)
           AND datid = (SELECT oid FROM pg_database WHERE datname = current_database())"
    )
    .rows_affected(db)
    .await
}
