//! The worker that queues the tasks whose time has come, and claims buckets of runs.

use std::sync::Arc;

use tokio::{task::JoinSet, time::sleep};

use super::pace::{Next, POLL, Pace};
use crate::{
    Result,
    engine::{
        activities::runner,
        context::{ENGINE, node::Node},
        run::lifecycle,
    },
    model::{ids::BucketId, time::Time},
    repo::{
        self, Db,
        buckets::{self, Claim},
        runs, schema, tasks,
    },
};

/// How many buckets a node works on at once.
const MAX_BUCKETS: usize = 4;

pub async fn keep_running_tasks(node: Arc<Node>) {
    let mut pace = Pace::new(&node, "the scheduler");
    let mut working = JoinSet::new();

    loop {
        pace.step(do_round(&node, &mut working)).await;
    }
}

/// Queues the runs that are due, and takes on one more bucket.
async fn do_round(node: &Arc<Node>, working: &mut JoinSet<()>) -> Result<Next> {
    let mut transaction = node.context.store.begin().await?;
    let now = node.context.now();

    while working.try_join_next().is_some() {}
    let active: Vec<BucketId> = node.state().buckets.iter().copied().collect();

    // A bucket that this node let go of, because the database was away, still has its name on it.
    let released = buckets::release_abandoned(&mut transaction, node.id, &active).await?;

    let queued = if node.is_long_running() {
        queue_due_tasks(&mut transaction, now).await?
    } else {
        0
    };

    let claim = if active.len() < MAX_BUCKETS {
        lifecycle::claim_next(&mut transaction, node).await?
    } else {
        None
    };

    match claim {
        None => {
            if released > 0 || queued > 0 {
                repo::commit_and_notify(transaction).await?;
            }
            Ok(Next::Rest)
        }

        // This node is still busy with that bucket under a claim that it has lost. Roll back, and
        // leave the bucket for a later round.
        Some(claim) if active.contains(&claim.bucket) => Ok(Next::Rest),

        Some(claim) => {
            repo::commit_and_notify(transaction).await?;
            node.state().buckets.insert(claim.bucket);
            working.spawn(work_on(node.clone(), claim));
            Ok(Next::Continue)
        }
    }
}

/// Returns how many tasks were due.
async fn queue_due_tasks(db: &mut Db, now: Time) -> Result<usize> {
    let due = tasks::lock_due(db, now).await?;

    for task in &due {
        let zone = schema::load(db).await?.zone();
        runs::queue(db, &task.job(), ENGINE, now).await?;
        tasks::set_next_run(db, &task.name, task.next_run_after(now, zone)).await?;
    }

    Ok(due.len())
}

async fn work_on(node: Arc<Node>, claim: Claim) {
    let work = runner::work_on(&node, &claim);
    let result = node.context.store.unless_failover(work).await;

    // The runner has logged and stored what went wrong. The pause keeps a lasting cause from
    // spinning.
    if result.is_err_and(|error| error.is_transient()) {
        sleep(POLL).await;
    }

    node.state().buckets.remove(&claim.bucket);
    node.wake_workers();
}
