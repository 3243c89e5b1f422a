//! A running engine: a node with its workers, from start to shutdown.

mod workers;

use std::{sync::Arc, time::Duration};

use tokio::task::JoinSet;

use super::{
    context::{
        Context,
        node::{Duty, Node},
    },
    provision::operations::take_back,
};
use crate::{
    Result,
    repo::{self, buckets, nodes, operations},
};

/// How long a batch that is being sent may take to finish when the node stops.
const GRACE: Duration = Duration::from_secs(3);

/// A node with its workers. Dropping it without `stop` leaves its claims to run out with the lease.
pub struct Engine {
    pub node: Arc<Node>,
    workers: JoinSet<()>,
}

impl Engine {
    pub async fn start(context: Context, duty: Duty) -> Result<Self> {
        let node = Arc::new(Node::new(context, duty));
        node.renew().await?;
        Ok(Self {
            workers: workers::spawn(&node),
            node,
        })
    }

    /// Stops within a few seconds, whatever the targets and the database do.
    pub async fn stop(mut self) {
        self.node.stopping.cancel();
        let _ = tokio::time::timeout(GRACE, async {
            while self.workers.join_next().await.is_some() {}
        })
        .await;
        self.workers.shutdown().await;
        if let Ok(Err(error)) = tokio::time::timeout(GRACE, resign(&self.node)).await {
            tracing::warn!("this node's claims are left to run out: {error}");
        }
    }
}

/// Gives back what this node has claimed, and removes it.
async fn resign(node: &Node) -> Result<()> {
    let claimed =
        operations::claimed_by(&mut *node.context.store.connection().await?, node.id, None).await?;
    take_back(&node.context, claimed).await?;
    let mut transaction = node.context.store.begin().await?;
    buckets::release_abandoned(&mut transaction, node.id, &[]).await?;
    nodes::remove(&mut transaction, node.id).await?;
    repo::commit(transaction).await
}
