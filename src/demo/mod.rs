//! `idtop demo`: the real console and engine on a sample organisation, in a temporary folder.

mod database;
mod directory;
mod people;
mod slapd;
mod story;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use database::Database;
use directory::Directory;
use nix::unistd::Uid;
use people::People;
use story::Story;
use tempfile::TempDir;
use tokio::sync::watch;
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

use crate::{
    Error, Result,
    clock::Clock,
    ops::{Location, Ops, Options},
    tui,
};

pub async fn run(
    headcount: u32,
    look: tui::DisplayOptions,
    stop: &CancellationToken,
) -> Result<()> {
    let folder = temporary_folder()?;
    let options = Options {
        location: Location::Private(Some(folder.path().to_owned())),
        read_only: false,
        connections: Options::CONNECTIONS,
    };

    let ops = Ops::open(&options, Clock::System).await?;
    let result = run_console(&ops, folder.path(), headcount, look, stop).await;
    ops.close().await;
    result
}

fn temporary_folder() -> Result<TempDir> {
    // Under root the database runs as another user, who may not be able to enter root's $TMPDIR.
    let parent = if Uid::effective().is_root() {
        PathBuf::from("/tmp")
    } else {
        std::env::temp_dir()
    };

    tempfile::Builder::new()
        .prefix("idtop-demo-")
        .tempdir_in(&parent)
        .map_err(|error| Error::file("write to", &parent, error))
}

/// Starts the targets, then plays the story in the background until the console ends.
async fn run_console(
    ops: &Ops,
    folder: &Path,
    headcount: u32,
    look: tui::DisplayOptions,
    stop: &CancellationToken,
) -> Result<()> {
    let directory = Arc::new(Directory::start(ops, folder).await?);
    let crm = Database::create(ops, "crm").await?;

    let (caption, caption_receiver) = watch::channel(format!(
        "importing {headcount} sample people into {}",
        directory.description()
    ));
    let story = Story {
        ops: ops.clone(),
        folder: folder.to_owned(),
        directory: directory.clone(),
        people: People::new(headcount as usize, ops.now()),
        caption,
    };
    story.prepare(&crm).await?;
    let story_task = AbortOnDropHandle::new(tokio::spawn(story.play()));

    let setup = tui::Setup {
        host_engine: true,
        display: look,
        demo_status: Some(caption_receiver),
    };
    let result = tui::run(ops, setup, stop).await;

    drop(story_task);
    let stopped = directory.take_down().await;
    result.and(stopped)
}
