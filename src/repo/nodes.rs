//! The running engines and their leases.

use std::{collections::BTreeMap, time::Duration};

use super::{Db, sql};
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

pub async fn renew(
    db: &mut Db,
    id: NodeId,
    name: &str,
    kind: NodeKind,
    lacks: &Lacks,
    lease: Duration,
) -> Result<()> {
    sql("INSERT INTO nodes (id, name, kind, version, lacks, lease_until)
         VALUES ($1, $2, $3, $4, $5, now() + make_interval(secs => $6))
         ON CONFLICT (id) DO UPDATE SET lacks = excluded.lacks, lease_until = excluded.lease_until")
    .bind(id)
    .bind(name)
    .bind(kind.to_string())
    .bind(env!("CARGO_PKG_VERSION"))
    .json(lacks)
    .bind(lease.as_secs_f64())
    .run(db)
    .await
    .map(drop)
}

/// Removes this node, if one is named, and all whose lease is over.
pub async fn remove(db: &mut Db, id: Option<NodeId>) -> Result<u64> {
    sql("DELETE FROM nodes WHERE id = $1 OR lease_until <= now()").bind(id).run(db).await
}

/// What each engine that stays, a console or a service, lacks.
pub async fn standing(db: &mut Db) -> Result<Vec<Lacks>> {
    sql("SELECT lacks FROM nodes WHERE kind <> 'command' AND lease_until > now()").docs(db).await
}

pub async fn is_alive(db: &mut Db, id: NodeId) -> Result<bool> {
    sql("SELECT EXISTS (SELECT FROM nodes WHERE id = $1 AND lease_until > now())").bind(id).value(db).await
}
