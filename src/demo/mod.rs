//! `idtop demo`: the real console and engine on a sample organisation, in a folder that goes afterwards.
//!
//! The demo plays only the outside world. It writes the HR file, applies definitions, and stops and starts
//! the directory.

mod people;
pub mod slapd;

use std::{
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use people::People;
use slapd::Slapd;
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

pub async fn run(people: u32, theme: Option<String>, stop: &CancellationToken) -> Result<()> {
    // As root, the database runs as another user, who may not be able to enter root's own $TMPDIR.
    let parent = if nix::unistd::Uid::effective().is_root() { "/tmp".into() } else { std::env::temp_dir() };
    let folder = tempfile::Builder::new()
        .prefix("idtop-demo-")
        .tempdir_in(&parent)
        .map_err(|error| Error::file("write to", &parent, error))?;
    let password = uuid::Uuid::new_v4().simple().to_string();
    let mut directory = Slapd::create(&folder.path().join("ldap"), &password, "", "sizelimit unlimited")
        .map_err(directory_error)?;
    directory.start().map_err(directory_error)?;

    let options = Options {
        location: Location::Private(Some(folder.path().to_owned())),
        read_only: false,
        connections: 10,
    };
    let ops = Ops::open(&options, Clock::System).await?;
    let (url, directory) = (directory.url(), Arc::new(Mutex::new(directory)));
    let (story, told) = watch::channel(format!("importing {people} sample people into OpenLDAP at {url}"));
    let people = People::new(people as usize, ops.now());
    let mut world = World {
        ops: ops.clone(),
        folder: folder.path().into(),
        directory: directory.clone(),
        url,
        people,
        story,
    };
    let result = async {
        world.export_people()?;
        world.apply("organisation.toml", include_str!("organisation.toml")).await?;
        let _playing = AbortOnDropHandle::new(tokio::spawn(async move {
            if let Err(error) = world.play().await {
                world.story.send_replace(format!("the story stopped: {error}"));
            }
        }));
        tui::run(&ops, tui::Setup { engine: true, theme, demo: Some(told) }, stop).await
    }
    .await;
    ops.close().await;
    directory.lock().unwrap_or_else(PoisonError::into_inner).stop();
    result
}

fn directory_error(error: std::io::Error) -> Error {
    Error::unavailable(format!("cannot run the demo's directory: {error}"))
}

struct World {
    ops: Ops,
    folder: Box<Path>,
    directory: Arc<Mutex<Slapd>>,
    url: String,
    people: People,
    story: watch::Sender<String>,
}

impl World {
    async fn play(&mut self) -> Result<()> {
        self.ops.queue_task(IMPORT).await?;
        self.until_quiet().await?;
        self.apply("trouble.toml", include_str!("trouble.toml")).await?;
        self.until_quiet().await?;

        self.with_directory(|directory| {
            directory.stop();
            Ok(())
        })
        .await?;
        self.people.change(8, 24, 6);
        self.export_people()?;
        self.ops.queue_task(IMPORT).await?;
        for left in (1..=OUTAGE_SECONDS).rev() {
            self.story
                .send_replace(format!("HR sent changes during an outage; the directory is back in {left}s"));
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        self.with_directory(Slapd::start).await?;

        for second in 1u64.. {
            let overview = self.ops.overview().await?;
            self.story.send_replace(
                match (overview.open(None, &[Postponed, Failed]), overview.totals.exceptions) {
                    (1.., _) => "the directory is back; R retries what was postponed".into(),
                    (_, 1..) => "a script still throws: press 3, then e, and name a group for audit".into(),
                    _ => format!("see it: ldapsearch -xH {} -b {}", self.url, slapd::SUFFIX),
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
        self.write(name, &text.replace("{url}", &self.url))?;
        self.ops.apply_as(&format!("apply {name}"), &[self.folder.join(name)], false).await.map(drop)
    }

    /// Whole or not at all, as an HR export should be.
    fn write(&self, name: &str, text: &str) -> Result<()> {
        let (partial, path) = (self.folder.join(".partial"), self.folder.join(name));
        std::fs::write(&partial, text)
            .and_then(|()| std::fs::rename(&partial, &path))
            .map_err(|error| Error::file("write", &path, error))
    }

    async fn with_directory(&self, act: fn(&mut Slapd) -> std::io::Result<()>) -> Result<()> {
        let directory = self.directory.clone();
        let acting = tokio::task::spawn_blocking(move || {
            act(&mut directory.lock().unwrap_or_else(PoisonError::into_inner))
        });
        acting.await.map_err(Error::unavailable)?.map_err(directory_error)
    }

    /// Twice in a row, because work moves from queue to queue between the overview's statements.
    async fn until_quiet(&self) -> Result<()> {
        let mut quiet_looks = 0;
        while quiet_looks < 2 {
            tokio::time::sleep(Duration::from_millis(300)).await;
            let overview = self.ops.overview().await?;
            let runs = overview.tasks.iter().filter_map(|task| task.last_run.as_ref());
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
