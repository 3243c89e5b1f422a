//! The worker that takes changes from where they were stored to operations.

use std::sync::Arc;

use super::pace::{Next, Pace};
use crate::{
    Result,
    engine::{
        context::{BATCH, ENGINE, node::Node, panics::catch_panic},
        recompute,
        values::{drain, initialise},
    },
    model::{
        cause::{Cause, Urgency},
        task::Drain,
        time::Time,
    },
    repo::{
        self, Db, Store, dirty,
        requests::{self, Batch, Stage},
    },
};

/// Smaller than a batch, so that a long drain lets other users' changes through between its pages.
const DRAIN_PAGE: i64 = 200;

/// How the users of a page are recomputed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Grouping {
    Together,
    /// Slower, but a user who cannot be recomputed stops nobody else.
    Apart,
}

pub async fn keep_recomputing(node: Arc<Node>) {
    node.wait_until_released().await;

    let mut pace = Pace::new(&node, "the recompute");
    loop {
        pace.step(repo::retrying(|| do_round(&node))).await;
    }
}

/// Does one page of each stage that has work. Each feeds the next, and none can starve the others.
async fn do_round(node: &Node) -> Result<Next> {
    let store = &node.context.store;
    let now = node.context.now();
    let waiting = requests::stages_with_work(&mut *store.connection().await?, now).await?;

    let mut next = Next::Rest;
    for stage in waiting {
        let found_work = match catch_panic(do_page(store, stage, Grouping::Together, now)).await {
            Err(error) if stage == Stage::Recompute && !error.is_transient() => {
                do_page(store, stage, Grouping::Apart, now).await?
            }
            result => result?,
        };
        if !found_work {
            continue;
        }

        node.wake_workers();
        next = Next::Continue;

        // The later stages need the links that the initialisation is still making.
        if stage == Stage::Initialise {
            break;
        }
    }

    Ok(next)
}

/// Does one page in a transaction of its own. Returns whether there was anything to do.
async fn do_page(store: &Store, stage: Stage, grouping: Grouping, now: Time) -> Result<bool> {
    let mut transaction = store.begin().await?;

    let found_work = match stage {
        Stage::Initialise => {
            let cause = engine_cause("the engine started");
            let step = initialise::initialise_next_page(&mut transaction, &cause, now).await?;
            step.is_some()
        }
        Stage::Drain => drain_page(&mut transaction, now).await?,
        Stage::FindHolders => requests::expand_holders(&mut transaction).await?,
        Stage::Recompute => recompute_page(&mut transaction, grouping, now).await?,
    };

    if found_work {
        repo::commit_and_notify(transaction).await?;
    }
    Ok(found_work)
}

async fn drain_page(db: &mut Db, now: Time) -> Result<bool> {
    let blocked = dirty::blocked(db, &Drain::default(), Some(DRAIN_PAGE)).await?;
    drain::drain(db, &blocked, &engine_cause("a role was saved"), now).await?;

    Ok(!blocked.is_empty())
}

async fn recompute_page(db: &mut Db, grouping: Grouping, now: Time) -> Result<bool> {
    let batch = take_batch(db, now).await?;
    if batch.is_empty() {
        return Ok(false);
    }

    match grouping {
        Grouping::Together => {
            recompute::recompute(db, &batch, now).await?;
        }
        Grouping::Apart => recompute::recompute_apart(db, &batch, now).await?,
    }

    Ok(true)
}

/// Users for whom a recompute was requested, and users whose start or end of access has come.
async fn take_batch(db: &mut Db, now: Time) -> Result<Batch> {
    let limit = BATCH as i64;
    let mut batch = requests::take(db, limit).await?;

    for overdue in requests::overdue(db, now, Some(limit)).await? {
        let cause = engine_cause(&overdue.what).urgent();
        requests::include(&mut batch, overdue.owner, cause);
    }

    Ok(batch)
}

fn engine_cause(text: &str) -> Cause {
    Cause::new(ENGINE, text, Urgency::Bulk)
}
