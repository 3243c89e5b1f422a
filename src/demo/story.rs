//! What happens around idtop during the demo.
//!
//! The story plays only the outside world. It writes the HR file, applies definitions, and stops
//! and starts the directory. All else is the real engine's work.

use std::{fs, path::PathBuf, sync::Arc, time::Duration};

use tokio::{sync::watch, time::sleep};

use super::{
    database::Database,
    directory::Directory,
    people::{People, Turnover},
};
use crate::{
    Error, Result,
    model::{
        operation::OperationStatus::{Executing, Failed, Held, Postponed, Queued},
        task::RunStatus,
    },
    ops::{ApplyMode, Ops},
};

const IMPORT_TASK: &str = "hr import";
const OUTAGE_SECONDS: u32 = 20;

const TURNOVER_IN_OUTAGE: Turnover = Turnover {
    joiners: 8,
    movers: 24,
    leavers: 6,
};
const USUAL_TURNOVER: Turnover = Turnover {
    joiners: 1,
    movers: 4,
    leavers: 1,
};

pub struct Story {
    pub ops: Ops,
    pub folder: PathBuf,
    pub directory: Arc<Directory>,
    pub people: People,
    /// The line in which the console says what is going on and what to try.
    pub caption: watch::Sender<String>,
}

impl Story {
    /// Writes the first HR file, and defines the organisation and its targets.
    pub async fn prepare(&self, crm: &Database) -> Result<()> {
        self.export_people()?;

        let definitions = [
            include_str!("organisation.toml").into(),
            self.directory.definition(),
            crm.definition(),
        ];
        self.apply("organisation.toml", &definitions.join("\n"))
            .await
    }

    /// Plays until the task is aborted. An error ends the story and leaves the console running.
    pub async fn play(mut self) {
        if let Err(error) = self.play_steps().await {
            self.caption
                .send_replace(format!("the story stopped: {error}"));
        }
    }

    async fn play_steps(&mut self) -> Result<()> {
        self.ops.queue_task(IMPORT_TASK).await?;
        self.wait_until_idle().await?;

        self.apply("trouble.toml", include_str!("trouble.toml"))
            .await?;
        self.wait_until_idle().await?;

        self.import_during_outage().await?;
        self.guide_operator().await
    }

    async fn import_during_outage(&mut self) -> Result<()> {
        self.directory.take_down().await?;

        self.people.change(TURNOVER_IN_OUTAGE);
        self.export_people()?;
        self.ops.queue_task(IMPORT_TASK).await?;

        for seconds_left in (1..=OUTAGE_SECONDS).rev() {
            self.caption.send_replace(format!(
                "HR sent changes during an outage; the directory is back in {seconds_left}s"
            ));
            sleep(Duration::from_secs(1)).await;
        }

        self.directory.bring_up().await
    }

    /// Points at the next thing to mend, and has HR send more changes from time to time.
    async fn guide_operator(&mut self) -> Result<()> {
        for second in 1u64.. {
            let overview = self.ops.overview().await?;

            let hint = if overview.count_open(None, &[Postponed, Failed]) > 0 {
                "the directory is back; R retries what was postponed".into()
            } else if overview.totals.exceptions > 0 {
                "a script still throws: press 3, then e, and name a group for audit".into()
            } else if overview.count_open(None, &[Held]) > 0 {
                "badges are made by hand: press 2, then c on one that is done".into()
            } else {
                self.directory.closing_hint()
            };
            self.caption.send_replace(hint);

            if second % 30 == 0 && overview.count_open(None, &[Postponed]) == 0 {
                self.people.change(USUAL_TURNOVER);
                self.export_people()?;
            }

            sleep(Duration::from_secs(1)).await;
        }

        Ok(())
    }

    /// Waits until the engine is seen idle twice in a row. Once is not enough, because work can
    /// move from one queue to another between the overview's statements.
    async fn wait_until_idle(&self) -> Result<()> {
        let mut idle_polls = 0;
        while idle_polls < 2 {
            sleep(Duration::from_millis(300)).await;
            if self.is_idle().await? {
                idle_polls += 1;
            } else {
                idle_polls = 0;
            }
        }

        Ok(())
    }

    async fn is_idle(&self) -> Result<bool> {
        let overview = self.ops.overview().await?;

        let has_active_run = overview
            .tasks
            .iter()
            .filter_map(|task| task.last_run.as_ref())
            .any(|run| matches!(run.status, RunStatus::Queued | RunStatus::Running));
        let waiting_work = overview.totals.recomputes
            + overview.totals.blocked
            + overview.count_open(None, &[Queued, Executing]);

        Ok(!has_active_run && waiting_work == 0)
    }

    fn export_people(&self) -> Result<()> {
        self.write("people.csv", &self.people.csv())
    }

    async fn apply(&self, name: &str, text: &str) -> Result<()> {
        self.write(name, text)?;

        let cause = format!("apply {name}");
        let files = [self.folder.join(name)];
        self.ops.apply_as(&cause, &files, ApplyMode::Save).await?;
        Ok(())
    }

    /// Moves the file into place, so that an import never reads half of it.
    fn write(&self, name: &str, text: &str) -> Result<()> {
        let partial = self.folder.join(".partial");
        let path = self.folder.join(name);

        fs::write(&partial, text)
            .and_then(|()| fs::rename(&partial, &path))
            .map_err(|error| Error::file("write", &path, error))
    }
}
