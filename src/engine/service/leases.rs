//! The worker that renews this node's lease, and frees the work of nodes that have lost theirs.

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};

use super::pace::{Next, Pace};
use crate::{
    Result,
    engine::{context::node::Node, provision::operations::take_back},
    repo::{self, buckets, nodes, operations},
};

const HEARTBEAT: Duration = Duration::from_secs(2);

pub async fn keep_lease(node: Arc<Node>) {
    let mut pace = Pace::new(&node, "the lease");

    loop {
        let result = node.supervise(heartbeat(&node)).await;
        pace.report(result);
        sleep(HEARTBEAT).await;
    }
}

async fn heartbeat(node: &Node) -> Result<Next> {
    // Expired nodes are removed before the renewal. So a node that wakes from a freeze gives up its
    // own claims before it counts as alive again.
    let mut db = node.context.store.connection().await?;
    nodes::remove_expired(&mut db).await?;
    nodes::end_stalled(&mut db).await?;
    let abandoned = operations::abandoned(&mut db).await?;
    let freed_buckets = buckets::release_expired(&mut db).await?;
    drop(db);

    node.renew().await?;
    if freed_buckets > 0 {
        node.wake_workers();
    }

    // This may have to wait for a frozen node's locks, and the next renewal must not wait with it.
    if let Ok(result) = timeout(HEARTBEAT, take_back(&node.context, abandoned)).await {
        result?;
    }

    Ok(Next::Rest)
}

/// Gives back all that this node has claimed, and removes it from the repository.
pub async fn resign(node: &Node) -> Result<()> {
    let store = &node.context.store;

    let claimed = operations::claimed_by(&mut *store.connection().await?, node.id, None).await?;
    take_back(&node.context, claimed).await?;

    let mut transaction = store.begin().await?;
    buckets::release_abandoned(&mut transaction, node.id, &[]).await?;
    nodes::remove(&mut transaction, node.id).await?;
    repo::commit_and_notify(transaction).await
}
