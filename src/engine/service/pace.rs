//! When a worker takes its next step, and how it reports its errors.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    task::yield_now,
    time::{sleep, timeout},
};

use crate::{ErrorKind, Result, engine::context::node::Node};

/// How long a worker rests when no hint comes.
pub const POLL: Duration = Duration::from_secs(1);
/// After this many failures in a row, a command that waits for the workers gives up.
const MAX_FAILURES: u32 = 3;

/// What a worker wants to do after a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    /// There may be more work, so go on at once.
    Continue,
    /// Rest until a hint or the next poll.
    Rest,
    /// The step failed. Wait for the next poll, whatever hints come.
    BackOff,
}

/// Paces one worker. It logs a run of failures once, and again when it is over.
pub struct Pace {
    node: Arc<Node>,
    /// The work, as the log names it.
    name: &'static str,
    wake: watch::Receiver<()>,
    failures: u32,
}

impl Pace {
    pub fn new(node: &Arc<Node>, name: &'static str) -> Self {
        Self {
            node: node.clone(),
            name,
            wake: node.wake.subscribe(),
            failures: 0,
        }
    }

    /// Takes a step, and then waits as long as its result asks for.
    pub async fn step(&mut self, step: impl Future<Output = Result<Next>>) {
        self.wake.mark_unchanged();
        let result = self.node.supervise(step).await;
        let next = self.report(result);

        let pause = async {
            match next {
                Next::Continue => yield_now().await,
                Next::Rest => {
                    let _ = timeout(POLL, self.wake.changed()).await;
                }
                Next::BackOff => sleep(POLL).await,
            }
        };
        self.node.stopping.run_until_cancelled(pause).await;
    }

    pub fn report(&mut self, result: Result<Next>) -> Next {
        match result {
            Ok(next) => {
                if self.failures > 0 {
                    self.failures = 0;
                    self.node.state().stuck = None;
                    tracing::info!("{} works again", self.name);
                }

                next
            }

            // Another transaction was in the way, which is no failure.
            Err(error) if error.kind() == ErrorKind::Busy => Next::Rest,

            Err(error) => {
                self.failures += 1;
                if self.failures == 1 {
                    tracing::error!("{} failed and will be tried again: {error}", self.name);
                } else if self.failures >= MAX_FAILURES {
                    self.node.state().stuck = Some(error);
                }

                Next::BackOff
            }
        }
    }
}
