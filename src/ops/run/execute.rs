//! Starts a run on a command's own node, and works on its buckets until it ends.

use std::time::Duration;

use super::progress::Stage;
use crate::{
    Error, Result,
    engine::{activities::runner, context::node::Node, run::lifecycle},
    model::{
        ids::RunId,
        task::{Activity, Job, RunStatus},
    },
    ops::{Control, ControlSubject, Ops},
    repo::{
        buckets::{self, Claim},
        nodes, runs,
    },
};

/// How long to wait before looking again at a run that other nodes are working on.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How many times a command carries on after a transient error.
const MAX_RETRIES: u32 = 5;

pub(super) struct StartedRun {
    pub id: RunId,
    /// The first bucket to work on, if this node got one.
    pub claim: Option<Claim>,
}

impl Ops {
    /// Starts a run once its lane is free. If a run of the same job has lost its node, that run is
    /// continued instead.
    pub(super) async fn start_in_lane(
        &self,
        node: &Node,
        job: &Job,
        actor: &str,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<StartedRun> {
        loop {
            self.require_able_node(node, job).await?;
            if let Some((id, claim)) = lifecycle::start(node, job, actor).await? {
                return Ok(StartedRun { id, claim });
            }

            let in_lane =
                runs::in_lane(&mut *self.context.store.connection().await?, &job.lane()).await?;
            let Some(other) = in_lane else {
                // The run that had the lane has just ended.
                continue;
            };
            let id = other.id;
            if other.status == RunStatus::Suspended {
                return Err(Error::conflict(format!(
                    "run {id} of {} is suspended; \
                     `idtop resume {id}` or `idtop cancel --run {id}` first",
                    other.job.task
                )));
            }

            let claim = self.claim_bucket(node, id).await?;
            let was_claimed_before = claim.as_ref().is_some_and(|claim| claim.claims > 1);
            if other.job == *job && (other.interrupted || was_claimed_before) {
                return Ok(StartedRun { id, claim });
            }

            // Help the other run to its end, or else wait for it.
            show(Stage::Waiting(id));
            match claim {
                Some(claim) => {
                    // An error is stored with the other run, and does not fail this command.
                    let _ = runner::work_on(node, &claim).await;
                }
                None => tokio::time::sleep(POLL_INTERVAL).await,
            }
        }
    }

    /// Approves a held run, which lets it run again.
    pub(super) async fn start_held(&self, node: &Node, job: &Job, id: RunId) -> Result<StartedRun> {
        self.require_able_node(node, job).await?;
        self.control(&ControlSubject::Run(id), Control::Approve)
            .await?;

        let claim = self.claim_bucket(node, id).await?;
        Ok(StartedRun { id, claim })
    }

    /// Works on the run's buckets, beside any other node that does, until it is no longer running.
    pub(super) async fn work_to_end(&self, node: &Node, started: StartedRun) -> Result<()> {
        let StartedRun { id, mut claim } = started;
        let mut retries = 0;
        let mut wake = node.wake.subscribe();

        loop {
            if let Some(claim) = claim {
                match runner::work_on(node, &claim).await {
                    Ok(()) => {}
                    Err(error) if error.is_transient() && retries < MAX_RETRIES => retries += 1,
                    Err(error) => return Err(error),
                }
            } else {
                // A wake-up is only a hint, so a timeout means the same: look again.
                let _ = tokio::time::timeout(POLL_INTERVAL, wake.changed()).await;
            }

            let stored = runs::get(&mut *self.context.store.connection().await?, id).await?;
            let Some(run) = stored else {
                return Ok(());
            };
            match run.status {
                RunStatus::Running => self.require_able_node(node, &run.job).await?,
                RunStatus::Failed => return Err(Error::unavailable(run.error.unwrap_or_default())),
                _ => return Ok(()),
            }

            claim = self.claim_bucket(node, id).await?;
        }
    }

    /// Refuses a reconciliation for which no node has the secrets and files. An operator's shell
    /// rarely has them, and then it is enough that a console or a service does.
    async fn require_able_node(&self, node: &Node, job: &Job) -> Result<()> {
        let Activity::Reconcile { resource } = &job.activity else {
            return Ok(());
        };
        let Some(unmet_requirement) = node.state().lacks.get(resource).cloned() else {
            return Ok(());
        };

        let db = &mut *self.context.store.connection().await?;
        let engines = nodes::lacks_of_long_running(db).await?;
        if engines.iter().all(|lacks| lacks.contains_key(resource)) {
            return Err(Error::unavailable(unmet_requirement).at(resource));
        }

        Ok(())
    }

    async fn claim_bucket(&self, node: &Node, run: RunId) -> Result<Option<Claim>> {
        let db = &mut *self.context.store.connection().await?;
        buckets::release_abandoned(db, node.id, &[]).await?;
        buckets::claim(db, node.id, Some(run), &node.lacking_resources()).await
    }
}
