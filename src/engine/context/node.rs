//! One running engine: its identity, its lease and its workers.

use std::{
    collections::{HashMap, HashSet},
    sync::{Mutex, MutexGuard, PoisonError},
    task::Poll,
    time::{Duration, Instant},
};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::Context;
use crate::{
    Error, Result, connector,
    model::ids::{BucketId, NodeId, RunId},
    repo::{
        health,
        nodes::{self, Lacks, NodeKind},
        resources,
    },
};

/// A node that has not renewed for this long loses its operations and runs to the others.
const LEASE: Duration = Duration::from_secs(10);

/// Which work a node takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    /// All of it, schedules and retries included, for as long as it runs.
    Standing(NodeKind),
    /// What is due when it starts and what follows from that, queued runs included.
    UntilIdle,
    /// The same without queued runs: it is there for one command.
    Command,
}

pub struct Node {
    pub context: Context,
    pub id: NodeId,
    pub duty: Duty,
    /// Changes whenever there may be new work.
    pub wake: watch::Sender<()>,
    pub stopping: CancellationToken,
    /// Set when the workers may start. A command's workers wait for its run, so that they do not take the work
    /// that the run is about to count, and so that a run that is refused changes nothing.
    pub released: CancellationToken,
    state: Mutex<State>,
}

#[derive(Default)]
pub struct State {
    pub lacks: Lacks,
    /// The buckets that this node is working on.
    pub buckets: HashSet<BucketId>,
    /// By resource: whether its latest batch was a large one.
    pub has_large_batch: HashMap<String, bool>,
    /// Whether the postponed operations that were due at the start have been queued.
    pub has_woken: bool,
    /// When the lease ends at the earliest, and how often it has had to be taken anew.
    lease: Option<(Instant, Term)>,
    /// An error that a worker has met again and again.
    pub stuck: Option<Error>,
}

/// One unbroken stretch of a node's lease.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Term(u64);

impl Node {
    pub fn new(context: Context, duty: Duty) -> Self {
        let id = NodeId(uuid::Uuid::new_v4());
        let stopping = CancellationToken::new();
        let wake = watch::Sender::new(());
        let released = CancellationToken::new();
        if duty != Duty::Command {
            released.cancel();
        }
        Self {
            context,
            id,
            duty,
            wake,
            stopping,
            released,
            state: Mutex::default(),
        }
    }

    /// `None` while the lease may have run out. It goes by this process's own clock, which a freeze does not stop.
    pub fn term(&self) -> Option<Term> {
        self.state()
            .lease
            .filter(|(end, _)| Instant::now() < *end)
            .map(|(_, term)| term)
    }

    /// Gives up the work, before it takes one more step, when the term is over: its claims may be another's by then.
    pub async fn within<T>(&self, term: Term, work: impl Future<Output = T>) -> Option<T> {
        let mut work = Box::pin(work);
        std::future::poll_fn(|context| match self.term() == Some(term) {
            true => work.as_mut().poll(context).map(Some),
            false => Poll::Ready(None),
        })
        .await
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The resources whose work this node leaves to others.
    pub fn lacking(&self) -> Vec<String> {
        self.state().lacks.keys().cloned().collect()
    }

    pub fn poke(&self) {
        self.wake.send_replace(());
    }

    /// Says that there is new work, and that the workers may take it.
    pub fn release(&self) {
        self.released.cancel();
        self.poke();
    }

    /// Looks at what this process lacks, and renews the lease.
    pub async fn renew(&self) -> Result<()> {
        let db = &mut *self.context.store.connection().await?;
        let known = resources::all(db).await?;
        let lacks: Lacks = known
            .values()
            .filter_map(|resource| Some((resource.name.clone(), connector::lacks(resource)?)))
            .collect();
        let before = std::mem::replace(&mut self.state().lacks, lacks.clone());
        for (resource, why) in lacks
            .iter()
            .filter(|(resource, _)| !before.contains_key(*resource))
        {
            tracing::warn!(resource, "its work is left to other nodes: {why}");
        }
        let kind = if let Duty::Standing(kind) = self.duty {
            kind
        } else {
            NodeKind::Command
        };
        let host = nix::unistd::gethostname().unwrap_or_default();
        let name = format!("{}:{}", host.to_string_lossy(), std::process::id());
        let end = Instant::now() + LEASE;
        nodes::renew(db, self.id, &name, kind, &lacks, LEASE).await?;
        let unbroken = self.term();
        let mut state = self.state();
        let next = Term(state.lease.map_or(0, |(_, Term(last))| last + 1));
        state.lease = Some((end, unbroken.unwrap_or(next)));
        Ok(())
    }

    /// Waits until no work is due that any node could do; with `run`, until none of that run's is left.
    pub async fn settle(&self, run: Option<RunId>) -> Result<()> {
        let mut wake = self.wake.subscribe();
        self.release();
        loop {
            wake.mark_unchanged();
            let (mut skipped, busy) = {
                let state = self.state();
                if let Some(error) = &state.stuck {
                    return Err(error.clone());
                }
                (
                    state.lacks.keys().cloned().collect::<Vec<_>>(),
                    !state.has_woken,
                )
            };
            if !skipped.is_empty() {
                let others = nodes::standing(&mut *self.context.store.connection().await?).await?;
                skipped.retain(|resource| others.iter().all(|lacks| lacks.contains_key(resource)));
            }
            let with_runs = self.duty == Duty::UntilIdle && run.is_none();
            let work = health::Work {
                skipped: &skipped,
                run,
                with_runs,
            };
            if !busy
                && !health::has_work(
                    &mut *self.context.store.connection().await?,
                    work,
                    self.context.now(),
                )
                .await?
            {
                return Ok(());
            }
            let _ = tokio::time::timeout(Duration::from_millis(200), wake.changed()).await;
        }
    }
}
