//! Tells a command how far its work has got, for its progress bar.

use std::time::Duration;

use crate::{Result, model::ids::RunId, ops::Ops, repo::health};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// What a command is busy with.
#[derive(Debug, Clone, Copy)]
pub enum Stage {
    /// Another run of the same work has to end first.
    Waiting(RunId),
    Running {
        processed: i64,
        total: i64,
    },
    Provisioning {
        left: i64,
    },
}

/// What to take the progress from.
#[derive(Clone, Copy)]
pub(super) enum ProgressOf {
    Run(RunId),
    Provisioning,
}

impl Ops {
    /// Awaits `work`, and meanwhile calls `show` at intervals.
    pub(super) async fn with_progress(
        &self,
        work: impl Future<Output = Result<()>>,
        source: ProgressOf,
        show: &(dyn Fn(Stage) + Sync),
    ) -> Result<()> {
        let show_forever = async {
            loop {
                tokio::time::sleep(PROGRESS_INTERVAL).await;

                // An error is ignored here, because the work itself reports a lost database.
                if let Ok(stage) = self.current_stage(source).await {
                    show(stage);
                }
            }
        };

        tokio::select! {
            result = work => result,
            never = show_forever => never,
        }
    }

    async fn current_stage(&self, source: ProgressOf) -> Result<Stage> {
        match source {
            ProgressOf::Run(id) => {
                let run = self.run_row(id).await?;
                Ok(Stage::Running {
                    processed: run.as_ref().map_or(0, |run| run.processed),
                    total: run.as_ref().map_or(0, |run| run.total),
                })
            }
            ProgressOf::Provisioning => {
                let db = &mut *self.context.store.connection().await?;
                let left = health::count_waiting(db).await?;
                Ok(Stage::Provisioning { left })
            }
        }
    }
}
