//! A node that a test takes through a run, one step at a time.

use std::sync::Arc;

use super::world::TestRepo;
use crate::{
    Result,
    engine::{
        activities::runner,
        context::node::{Duty, Node},
        run::lifecycle,
        service::Engine,
    },
    repo::buckets::{self, Claim},
};

/// A node whose workers never start, so that it does only what the test tells it to.
pub struct SteppedNode<'a> {
    repo: &'a TestRepo,
    pub node: Arc<Node>,
}

impl<'a> SteppedNode<'a> {
    pub async fn new(repo: &'a TestRepo) -> Self {
        let node = Engine::start(repo.ops.context.clone(), Duty::Command)
            .await
            .unwrap()
            .node
            .clone();

        // Nothing renews the lease, so it must outlast the test.
        repo.sql(&format!(
            "UPDATE nodes SET lease_until = now() + '1 hour' WHERE id = '{}'",
            node.id
        ));
        Self { repo, node }
    }

    /// Starts a run of the task, and returns the claim on its opening bucket.
    pub async fn start_run(&self, task: &str) -> Claim {
        let job = self.repo.ops.job(task).await.unwrap();
        let started = lifecycle::start(&self.node, &job, "test").await.unwrap();
        let (_, claim) = started.unwrap();
        claim.unwrap()
    }

    /// Starts a run of the task and does its opening, which divides the work into buckets.
    pub async fn open_run(&self, task: &str) {
        let opening = self.start_run(task).await;
        self.work_on(&opening).await.unwrap();
    }

    /// Claims the next bucket that is ready.
    pub async fn claim(&self) -> Option<Claim> {
        let mut db = self.repo.ops.context.store.connection().await.unwrap();
        buckets::claim(&mut db, self.node.id, None, &[])
            .await
            .unwrap()
    }

    pub async fn work_on(&self, claim: &Claim) -> Result<()> {
        runner::work_on(&self.node, claim).await
    }

    pub async fn work_on_next_bucket(&self) {
        let claim = self.claim().await.unwrap();
        self.work_on(&claim).await.unwrap();
    }

    /// Lets the node's lease run out, as if the node had died or frozen.
    pub fn lose_lease(&self) {
        self.repo.sql(&format!(
            "UPDATE nodes SET lease_until = now() WHERE id = '{}'",
            self.node.id
        ));
    }
}
