//! The private PostgreSQL cluster that any number of idtop processes share.
//!
//! Two file locks do all coordination, and the kernel drops both when a process dies. `gate.lock`
//! is held exclusively while joining or leaving. `members.lock` is held shared by every member, so
//! whoever can take it exclusively is the last.

mod access;
mod binaries;
mod server;

use std::{
    env,
    fs::{DirBuilder, File},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

use nix::unistd::Uid;
use server::{SUPERUSER, Server};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::{Error, Result};

/// One process's share in the cluster.
pub struct Membership {
    server: Server,
    /// The locked `members.lock`, until this process leaves.
    share: Mutex<Option<File>>,
}

impl Membership {
    /// Creates and starts the cluster as far as that is needed. Blocks.
    pub fn join(folder: Option<PathBuf>) -> Result<Self> {
        let folder = match folder {
            Some(folder) => folder,
            None => default_folder()?,
        };
        let folder = create_folder(&folder)?;

        let _gate = lock_gate(&folder)?;
        let server = Server::at(folder)?;
        server.start()?;

        let share = open_lock_file(&server.folder, "members.lock")?;
        share
            .lock_shared()
            .map_err(|error| Error::file("lock", &server.folder, error))?;

        Ok(Self {
            server,
            share: Mutex::new(Some(share)),
        })
    }

    /// Starts the server again if it has died under its members. Blocks.
    pub fn revive(&self) -> Result<()> {
        let share = self.share();
        if share.is_none() || self.server.answers() {
            return Ok(());
        }

        let _gate = lock_gate(&self.server.folder)?;

        // The data may have been removed. An empty repository must not take its place unnoticed.
        if !self.server.data().exists() {
            return Ok(());
        }
        self.server.start()
    }

    pub fn folder(&self) -> &Path {
        &self.server.folder
    }

    pub fn url(&self, database: &str) -> String {
        format!(
            "postgres://{SUPERUSER}@localhost:5432/{database}?sslmode=disable&host={}",
            self.server.sockets.display()
        )
    }

    /// Everything that a `PG*` variable could redirect is set.
    pub fn connect_options(&self) -> PgConnectOptions {
        PgConnectOptions::new_without_pgpass()
            .socket(&self.server.sockets)
            .port(5432)
            .ssl_mode(PgSslMode::Disable)
            .username(SUPERUSER)
            .database("postgres")
    }

    /// Gives up the share, and stops the server if it was the last. Blocks.
    pub fn leave(&self) {
        let Some(share) = self.share().take() else {
            return;
        };
        let Ok(_gate) = lock_gate(&self.server.folder) else {
            return;
        };

        let is_last = share.unlock().is_ok() && share.try_lock().is_ok();
        if is_last {
            self.server.stop();

            // Closing the file might not unlock it before the gate opens: a child process that is
            // just being started may hold a copy.
            let _ = share.unlock();
        }
    }

    fn share(&self) -> MutexGuard<'_, Option<File>> {
        self.share.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.leave();
    }
}

fn default_folder() -> Result<PathBuf> {
    if Uid::effective().is_root() {
        return Ok("/var/lib/idtop".into());
    }

    if let Some(data_home) = env::var_os("XDG_DATA_HOME").map(PathBuf::from)
        && data_home.is_absolute()
    {
        return Ok(data_home.join("idtop"));
    }

    match env::home_dir() {
        Some(home) => Ok(home.join(".local/share/idtop")),
        None => Err(Error::unavailable(
            "there is no home folder; give --data-dir",
        )),
    }
}

/// Creates the folder if it is not there, and returns its canonical path.
fn create_folder(folder: &Path) -> Result<PathBuf> {
    let cannot = |error| Error::file("use the data folder", folder, error);

    DirBuilder::new()
        .recursive(true)
        .mode(0o711)
        .create(folder)
        .map_err(cannot)?;
    folder.canonicalize().map_err(cannot)
}

/// Nobody else joins or leaves until the file is dropped.
fn lock_gate(folder: &Path) -> Result<File> {
    let gate = open_lock_file(folder, "gate.lock")?;
    gate.lock()
        .map_err(|error| Error::file("lock", folder, error))?;
    Ok(gate)
}

fn open_lock_file(folder: &Path, name: &str) -> Result<File> {
    let path = folder.join(name);

    // Locking needs no write access, so a file that root made still serves the folder's owner.
    File::open(&path)
        .or_else(|_| File::options().append(true).create(true).open(&path))
        .map_err(|error| Error::file("open", &path, error))
}
