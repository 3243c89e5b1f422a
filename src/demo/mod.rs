//! `idtop demo`: the real console and engine on a sample organisation, in a folder that goes afterwards.
//!
//! The demo plays only the outside world. It writes the HR file, applies definitions, and stops and starts
//! the directory.

mod database;
mod directory;
mod people;
pub mod slapd;

use std::{path::Path, sync::Arc, time::Duration};

use database::Database;
use directory::Directory;
use people::People;
use tokio::sync::watch;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use crate::{
    Error, Result,
    clock::Clock,
    model::{operation::OperationStatus::*, task::RunStatus},
    ops::{Location, Ops, Options},
    tui,
};

const IMPORT: &str = "hr import";
const OUTAGE_SECONDS: u32 = 20;

pub async fn run(people: u32, look: tui::Look, stop: &CancellationToken) -> Result<()> {
    // As root, the database runs as another user, who may not be able to enter root's own $TMPDIR.
    let parent = if nix::unistd::Uid::effective().is_root() {
        "/tmp".into()
    } else {
        std::env::temp_dir()
    };
    let folder = tempfile::Builder::new()
        .prefix("idtop-demo-")
        .tempdir_in(&parent)
        .map_err(|error| Error::file("write to", &parent, error))?;
    let options = Options {
        location: Location::Private(Some(folder.path().to_owned())),
        read_only: false,
        connections: Options::CONNECTIONS,
    };
    let ops = Ops::open(&options, Clock::System).await?;
    let result = show(&ops, folder.path(), people, look, stop).await;
    ops.close().await;
    result
}

async fn show(
    ops: &Ops,
    folder: &Path,
    people: u32,
    look: tui::Look,
    stop: &CancellationToken,
) -> Result<()> {
    let directory = Arc::new(Directory::start(ops, folder).await?);
    let crm = Database::create(ops, "crm").await?;
    let (story, told) = watch::channel(format!(
        "importing {people} sample people into {}",
        directory.description()
    ));
    let people = People::new(people as usize, ops.now());
    let mut world = World {
        ops: ops.clone(),
        folder: folder.into(),
        directory: directory.clone(),
        people,
        story,
    };
    world.export_people()?;
    let parts = [
        include_str!("organisation.toml").into(),
        directory.definition(),
        directory::table("crm", &crm),
    ];
    world.apply("organisation.toml", &parts.join("\n")).await?;
    let playing = AbortOnDropHandle::new(tokio::spawn(async move {
        if let Err(error) = world.play().await {
            world
                .story
                .send_replace(format!("the story stopped: {error}"));
        }
    }));
    let result = tui::run(
        ops,
        tui::Setup {
            engine: true,
            look,
            demo: Some(told),
        },
        stop,
    )
    .await;
    drop(playing);
    result.and(directory.set_up(false).await)
}

struct World {
    ops: Ops,
    folder: Box<Path>,
    directory: Arc<Directory>,
    people: People,
    story: watch::Sender<String>,
}

impl World {
    async fn play(&mut self) -> Result<()> {
        self.ops.queue_task(IMPORT).await?;
        self.until_quiet().await?;
        self.apply("trouble.toml", include_str!("trouble.toml"))
            .await?;
        self.until_quiet().await?;

        self.directory.set_up(false).await?;
        self.people.change(8, 24, 6);
        self.export_people()?;
        self.ops.queue_task(IMPORT).await?;
        for left in (1..=OUTAGE_SECONDS).rev() {
            self.story.send_replace(format!(
                "HR sent changes during an outage; the directory is back in {left}s"
            ));
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        self.directory.set_up(true).await?;

        for second in 1u64.. {
            let overview = self.ops.overview().await?;
            self.story.send_replace(
                match (
                    overview.open(None, &[Postponed, Failed]),
                    overview.totals.exceptions,
                ) {
                    (1.., _) => "the directory is back; R retries what was postponed".into(),
                    (_, 1..) => {
                        "a script still throws: press 3, then e, and name a group for audit".into()
                    }
                    _ if overview.open(None, &[Held]) > 0 => {
                        "badges are made by hand: press 2, then c on one that is done".into()
                    }
                    _ => self.directory.how_to_see(),
                },
            );
            if second % 30 == 0 && overview.open(None, &[Postponed]) == 0 {
                self.people.change(1, 4, 1);
                self.export_people()?;
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        Ok(())
    }

    fn export_people(&self) -> Result<()> {
        self.write("people.csv", &self.people.csv())
    }

    async fn apply(&self, name: &str, text: &str) -> Result<()> {
        self.write(name, text)?;
        self.ops
            .apply_as(&format!("apply {name}"), &[self.folder.join(name)], false)
            .await
            .map(drop)
    }

    /// Whole or not at all, as an HR export should be.
    fn write(&self, name: &str, text: &str) -> Result<()> {
        let partial = self.folder.join(".partial");
        let path = self.folder.join(name);
        std::fs::write(&partial, text)
            .and_then(|()| std::fs::rename(&partial, &path))
            .map_err(|error| Error::file("write", &path, error))
    }

    /// Twice in a row, because work moves from queue to queue between the overview's statements.
    async fn until_quiet(&self) -> Result<()> {
        let mut quiet_looks = 0;
        while quiet_looks < 2 {
            tokio::time::sleep(Duration::from_millis(300)).await;
            let overview = self.ops.overview().await?;
            let runs = overview
                .tasks
                .iter()
                .filter_map(|task| task.last_run.as_ref());
            let running = runs
                .filter(|run| matches!(run.status, RunStatus::Queued | RunStatus::Running))
                .count() as i64;
            let work = running
                + overview.totals.recomputes
                + overview.totals.blocked
                + overview.open(None, &[Queued, Executing]);
            quiet_looks = if work == 0 { quiet_looks + 1 } else { 0 };
        }
        Ok(())
    }
}
