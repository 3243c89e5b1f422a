//! The loops of a node. Each wakes on a hint, and polls because a hint may be lost.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{sync::watch, task::JoinSet};

use crate::{
    ErrorKind, Result, connector,
    engine::{
        context::{
            BATCH, ENGINE,
            node::{Duty, Node},
            panics::guarded,
        },
        provision::{operations::take_back, session},
        recompute,
        run::lifecycle,
        values::{drain, initialise},
    },
    model::{
        cause::{Cause, Urgency},
        task::Drain,
        time::Time,
    },
    repo::{
        self, Db, buckets, dirty, nodes, operations,
        requests::{self, Stage},
        resources, runs, schema, tasks,
    },
};

const POLL: Duration = Duration::from_secs(1);
/// How often a target that is down is looked at. That spends no attempt, and only updates its availability.
const PROBE: Duration = Duration::from_secs(10);
const HEARTBEAT: Duration = Duration::from_secs(2);
/// Smaller than a batch, so that a long drain lets other users' changes through between its pages.
const DRAIN_PAGE: i64 = 200;
/// How many buckets a node works on at once.
const MAX_BUCKETS: usize = 4;
/// After this many failures in a row, a command that waits for the workers gives up.
const PATIENCE: u32 = 3;

pub fn spawn(node: &Arc<Node>) -> JoinSet<()> {
    let mut workers = JoinSet::new();
    workers.spawn(until_stopped(node.clone(), listen(node.clone())));
    workers.spawn(until_stopped(node.clone(), keep_lease(node.clone())));
    workers.spawn(until_stopped(node.clone(), keep_recomputing(node.clone())));
    if node.duty != Duty::Command {
        workers.spawn(until_stopped(
            node.clone(),
            keep_running_tasks(node.clone()),
        ));
    }
    if matches!(node.duty, Duty::Standing(_)) {
        let store = node.context.store.clone();
        workers.spawn(until_stopped(node.clone(), async move {
            store.follow_failovers().await
        }));
    }
    workers.spawn(keep_provisioning(node.clone()));
    workers
}

/// For work that is all in transactions, and so can be dropped at any point.
async fn until_stopped(node: Arc<Node>, work: impl Future<Output = ()>) {
    node.stopping.run_until_cancelled(work).await;
}

/// Paces one loop and reports its errors, each once.
struct Pace {
    node: Arc<Node>,
    wake: watch::Receiver<()>,
    failures: u32,
}

impl Pace {
    fn new(node: &Arc<Node>) -> Self {
        Self {
            node: node.clone(),
            wake: node.wake.subscribe(),
            failures: 0,
        }
    }

    /// Takes a step, and rests unless it says that there is more to do.
    async fn step(&mut self, what: &str, step: impl Future<Output = Result<bool>>) {
        self.wake.mark_unchanged();
        let result = self.node.context.store.unless_failover(guarded(step)).await;
        let more = self.note(what, result);
        let rest = async {
            match more {
                Some(true) => tokio::task::yield_now().await,
                Some(false) => drop(tokio::time::timeout(POLL, self.wake.changed()).await),
                None => tokio::time::sleep(POLL).await,
            }
        };
        self.node.stopping.run_until_cancelled(rest).await;
    }

    fn note(&mut self, what: &str, result: Result<bool>) -> Option<bool> {
        match result {
            Ok(more) => {
                if std::mem::take(&mut self.failures) > 0 {
                    self.node.state().stuck = None;
                    tracing::info!("{what} works again");
                }
                Some(more)
            }
            Err(error) if error.kind() == ErrorKind::Busy => Some(false),
            Err(error) => {
                self.failures += 1;
                if self.failures == 1 {
                    tracing::error!("{what} failed and will be tried again: {error}");
                } else if self.failures >= PATIENCE {
                    self.node.state().stuck = Some(error);
                }
                None
            }
        }
    }
}

async fn listen(node: Arc<Node>) {
    loop {
        // The other loops report a lost database, and they work without hints.
        let _ = node.context.store.listen(|| node.poke()).await;
        tokio::time::sleep(POLL).await;
    }
}

async fn keep_lease(node: Arc<Node>) {
    let mut pace = Pace::new(&node);
    loop {
        pace.note(
            "the lease",
            node.context
                .store
                .unless_failover(guarded(tend_leases(&node)))
                .await,
        );
        tokio::time::sleep(HEARTBEAT).await;
    }
}

/// Takes back the work of nodes that lost their lease, and renews this node's.
async fn tend_leases(node: &Node) -> Result<bool> {
    // In this order, a node that wakes from a freeze gives up its own claims before it is a node again.
    let (abandoned, released) = {
        let db = &mut *node.context.store.connection().await?;
        nodes::remove_expired(db).await?;
        nodes::end_stalled(db).await?;
        (
            operations::abandoned(db).await?,
            buckets::release_expired(db).await?,
        )
    };
    node.renew().await?;
    if released > 0 {
        node.poke();
    }
    // It may have to wait for a frozen node's locks, and the lease must not wait with it.
    let taking_back = tokio::time::timeout(HEARTBEAT, take_back(&node.context, abandoned));
    taking_back.await.unwrap_or(Ok(())).map(|()| false)
}

async fn keep_recomputing(node: Arc<Node>) {
    node.released.cancelled().await;
    let mut pace = Pace::new(&node);
    loop {
        pace.step("the recompute", repo::retrying(|| recompute_next(&node)))
            .await;
    }
}

/// One page of each kind of work that is waiting. Each feeds the next, and none can starve the others.
async fn recompute_next(node: &Node) -> Result<bool> {
    let store = &node.context.store;
    let now = node.context.now();
    let waiting = requests::waiting(&mut *store.connection().await?, now).await?;
    let mut worked = false;
    for stage in waiting {
        let attempt = async |apart| {
            let mut transaction = store.begin().await?;
            let worked = take_step(&mut transaction, stage, apart, now).await?;
            if worked {
                repo::commit(transaction).await.map(|()| true)
            } else {
                Ok(false)
            }
        };
        let result = match guarded(attempt(false)).await {
            Err(error) if stage == Stage::Recompute && !error.is_transient() => attempt(true).await,
            result => result,
        };
        if result? {
            node.poke();
            worked = true;
            if stage == Stage::Initialise {
                break;
            }
        }
    }
    Ok(worked)
}

/// Returns whether there was anything to do. `apart` recomputes each user alone.
async fn take_step(db: &mut Db, stage: Stage, apart: bool, now: Time) -> Result<bool> {
    let cause = |text: &str| Cause::new(ENGINE, text, Urgency::Bulk);
    match stage {
        Stage::Initialise => Ok(initialise::step(db, &cause("the engine started"), now)
            .await?
            .is_some()),
        Stage::Drain => {
            let blocked = dirty::blocked(db, &Drain::default(), Some(DRAIN_PAGE)).await?;
            drain::drain(db, &blocked, &cause("a role was saved"), now)
                .await
                .map(|_| !blocked.is_empty())
        }
        Stage::FindHolders => requests::expand_holders(db).await,
        Stage::Recompute => {
            let mut batch = requests::take(db, BATCH as i64).await?;
            for requests::Overdue { owner, what } in
                requests::overdue(db, now, Some(BATCH as i64)).await?
            {
                requests::include(&mut batch, owner, cause(&what).urgent());
            }
            if apart {
                recompute::recompute_apart(db, &batch, now).await?;
            } else if !batch.is_empty() {
                recompute::recompute(db, &batch, now).await?;
            }
            Ok(!batch.is_empty())
        }
    }
}

/// Gives each resource with work a task of its own, so that a slow one delays no other.
async fn keep_provisioning(node: Arc<Node>) {
    node.stopping
        .run_until_cancelled(node.released.cancelled())
        .await;
    let mut pace = Pace::new(&node);
    let mut sessions = Sessions::default();
    while !node.stopping.is_cancelled() {
        pace.step("provisioning", sessions.dispatch(&node)).await;
    }
    while sessions.tasks.join_next().await.is_some() {}
}

#[derive(Default)]
struct Sessions {
    tasks: JoinSet<Result<()>>,
    /// Each with the least urgency that it takes.
    resources: HashMap<tokio::task::Id, (String, Urgency)>,
    /// Resources whose last session broke off and may have left operations claimed.
    broken_off: HashSet<String>,
    probed_at: Option<Instant>,
}

impl Sessions {
    async fn dispatch(&mut self, node: &Arc<Node>) -> Result<bool> {
        while let Some(Ok((id, result))) = self.tasks.try_join_next_with_id() {
            let resource = self.resources.remove(&id);
            if let Err(error) = result {
                self.broken_off.extend(resource.map(|(name, _)| name));
                // Once the database is back this says nothing new, but a command must not wait for ever.
                if !matches!(node.duty, Duty::Standing(_)) {
                    node.state().stuck = Some(error.clone());
                }
                return Err(error);
            }
        }
        let store = &node.context.store;
        let now = node.context.now();
        for resource in self.broken_off.clone() {
            let claimed =
                operations::claimed_by(&mut *store.connection().await?, node.id, Some(&resource))
                    .await?;
            take_back(&node.context, claimed).await?;
            self.broken_off.remove(&resource);
        }
        let db = &mut *store.connection().await?;
        // A command retries only what was due when it began, or a short retry period would use up every attempt.
        let wakes = matches!(node.duty, Duty::Standing(_))
            || (node.duty == Duty::UntilIdle && !node.state().has_woken);
        let mut to_probe = Vec::new();
        if matches!(node.duty, Duty::Standing(_))
            && self.probed_at.is_none_or(|last| last.elapsed() > PROBE)
        {
            (to_probe, self.probed_at) = (resources::down(db).await?, Some(Instant::now()));
        }
        for resource in resources::all(db)
            .await?
            .into_values()
            .filter(|resource| resource.target().is_some())
        {
            if let Some(why) = connector::lacks(&resource) {
                node.state().lacks.entry(resource.name).or_insert(why);
                continue;
            }
            if wakes {
                operations::wake_due(db, Some(&resource.name), now, None).await?;
            }
            let is_busy = |least| {
                self.resources
                    .values()
                    .any(|busy| (&busy.0, busy.1) == (&resource.name, least))
            };
            let is_laden = node.state().has_large_batch.get(&resource.name) == Some(&true);
            let least = match is_busy(Urgency::Bulk) {
                _ if node.term().is_none() => continue,
                false => Urgency::Bulk,
                true if is_laden && !is_busy(Urgency::Urgent) => Urgency::Urgent,
                true => continue,
            };
            if (least == Urgency::Bulk && to_probe.contains(&resource.name))
                || operations::any_sendable(db, &resource.name, least, now).await?
            {
                let node = node.clone();
                let name = resource.name.clone();
                let task = self.tasks.spawn(async move {
                    let result = guarded(session::session(&node, &resource, least)).await;
                    node.poke();
                    result
                });
                self.resources.insert(task.id(), (name, least));
            }
        }
        if !std::mem::replace(&mut node.state().has_woken, true) {
            node.poke();
        }
        Ok(false)
    }
}

async fn keep_running_tasks(node: Arc<Node>) {
    let mut pace = Pace::new(&node);
    let mut running = JoinSet::new();
    loop {
        pace.step("the scheduler", start_runs(&node, &mut running))
            .await;
    }
}

/// Queues the runs whose time has come, and takes on one more bucket.
async fn start_runs(node: &Arc<Node>, working: &mut JoinSet<()>) -> Result<bool> {
    let mut transaction = node.context.store.begin().await?;
    let now = node.context.now();
    while working.try_join_next().is_some() {}
    let active: Vec<_> = node.state().buckets.iter().copied().collect();
    // A bucket that this node let go of, because the database was away, still has its name on it.
    let mut changed = buckets::release_abandoned(&mut transaction, node.id, &active).await? > 0;
    if matches!(node.duty, Duty::Standing(_)) {
        for task in tasks::lock_due(&mut transaction, now).await? {
            let zone = schema::load(&mut transaction).await?.zone();
            runs::queue(&mut transaction, &task.job(), ENGINE, now).await?;
            tasks::set_next_run(&mut transaction, &task.name, task.next_run_after(now, zone))
                .await?;
            changed = true;
        }
    }
    let claim = if active.len() < MAX_BUCKETS {
        lifecycle::claim_next(&mut transaction, node).await?
    } else {
        None
    };
    if !changed && claim.is_none() {
        return Ok(false);
    }
    let Some(claim) = claim else {
        return repo::commit(transaction).await.map(|()| false);
    };
    // A bucket that this node is still busy with under a lost claim is left for the next round.
    if active.contains(&claim.bucket) {
        return Ok(false);
    }
    repo::commit(transaction).await?;
    node.state().buckets.insert(claim.bucket);
    let node = node.clone();
    working.spawn(async move {
        // The runner has logged and stored what went wrong. The pause keeps a lasting cause from spinning.
        let result = node
            .context
            .store
            .unless_failover(crate::engine::activities::runner::work_on(&node, &claim))
            .await;
        if result.is_err_and(|error| error.is_transient()) {
            tokio::time::sleep(POLL).await;
        }
        node.state().buckets.remove(&claim.bucket);
        node.poke();
    });
    Ok(true)
}
