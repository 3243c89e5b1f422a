//! The private PostgreSQL cluster that any number of idtop processes share.
//!
//! Two file locks do all coordination, and the kernel drops both when a process dies. `gate.lock` is held
//! alone while joining or leaving. `members.lock` is held shared by every user, so whoever can take it alone
//! is the last.

mod binaries;

use std::{
    fs::{self, File, Permissions},
    os::unix::{
        fs::{DirBuilderExt, MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::{Mutex, PoisonError},
};

use nix::unistd::{Uid, User};
use sha2::{Digest, Sha256};
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::{Error, Result};

/// A socket's whole path may be 107 bytes, and PostgreSQL's file name takes 14.
const MAX_SOCKET_FOLDER: usize = 93;
const SUPERUSER: &str = "idtop";

/// One process's share in the cluster.
pub struct Membership {
    server: Server,
    share: Mutex<Option<File>>,
}

struct Server {
    folder: PathBuf,
    sockets: PathBuf,
    binaries: PathBuf,
    /// Who runs the server when idtop is root, which PostgreSQL refuses.
    account: Option<User>,
}

impl Membership {
    /// Creates and starts the cluster as far as that is needed. Blocks.
    pub fn join(folder: Option<PathBuf>) -> Result<Self> {
        let folder = folder.map_or_else(default_folder, Ok)?;
        let cannot = |error| Error::file("use the data folder", &folder, error);
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o711)
            .create(&folder)
            .map_err(cannot)?;
        let folder = folder.canonicalize().map_err(cannot)?;

        let gate = lock_file(&folder, "gate.lock")?;
        gate.lock()
            .map_err(|error| Error::file("lock", &folder, error))?;
        let server = Server::at(folder)?;
        server.start()?;
        let share = lock_file(&server.folder, "members.lock")?;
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
        let share = self.share.lock().unwrap_or_else(PoisonError::into_inner);
        if share.is_none() || self.server.answers() {
            return Ok(());
        }
        let gate = lock_file(&self.server.folder, "gate.lock")?;
        gate.lock()
            .map_err(|error| Error::file("lock", &self.server.folder, error))?;
        // Its folder may have been removed. An empty repository must not take its place unnoticed.
        if self.server.data().exists() {
            self.server.start()
        } else {
            Ok(())
        }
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
        let Some(share) = self
            .share
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
        else {
            return;
        };
        let gate = lock_file(&self.server.folder, "gate.lock");
        if gate.as_ref().is_ok_and(|gate| gate.lock().is_ok())
            && share.unlock().is_ok()
            && share.try_lock().is_ok()
        {
            self.server.stop();
            // Before the gate opens: a child process that is just being started may hold a copy of the file.
            let _ = share.unlock();
        }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.leave();
    }
}

impl Server {
    fn at(folder: PathBuf) -> Result<Self> {
        let data = folder.join("postgres/data");
        let version = fs::read_to_string(data.join("PG_VERSION"))
            .ok()
            .and_then(|text| text.trim().parse().ok());
        let account = if Uid::effective().is_root() {
            Some(server_account(&data)?)
        } else {
            None
        };
        let mut sockets = folder.join("postgres/socket");
        // The path also has to survive a trip through a shell and a comma-separated setting.
        let plain = sockets
            .as_os_str()
            .as_encoded_bytes()
            .iter()
            .all(|b| b.is_ascii_alphanumeric() || b"/._-".contains(b));
        if !plain || sockets.as_os_str().len() > MAX_SOCKET_FOLDER {
            let digest = Sha256::digest(folder.as_os_str().as_encoded_bytes());
            let name: String = digest
                .iter()
                .take(10)
                .map(|byte| format!("{byte:02x}"))
                .collect();
            sockets = PathBuf::from(format!("/tmp/idtop-{name}"));
        }
        Ok(Self {
            binaries: binaries::find(version)?,
            folder,
            sockets,
            account,
        })
    }

    fn data(&self) -> PathBuf {
        self.folder.join("postgres/data")
    }

    fn start(&self) -> Result<()> {
        if self.account.is_some() {
            self.open_the_way()?;
        }
        self.private_folder(&self.folder.join("postgres"))?;
        self.private_folder(&self.sockets)?;
        if !self.data().exists() {
            self.create()?;
        }
        if self.is_ready() {
            return Ok(());
        }
        // A server may be there and not ready: its starter was killed, or it is recovering from a crash.
        self.stop();
        self.private_folder(&self.sockets)?;
        let log = self.folder.join("postgres/server.log");
        if log.metadata().is_ok_and(|log| log.len() > 1 << 20) {
            let _ = fs::rename(&log, log.with_extension("log.old"));
        }
        let settings = format!(
            "-c listen_addresses= -c port=5432 -c fsync=on -c log_checkpoints=off -k {}",
            self.sockets.display()
        );
        // Relative paths, because pg_ctl hands them to a shell.
        let mut start = self.command("pg_ctl");
        start.args([
            "start",
            "--wait",
            "--timeout=600",
            "--pgdata=data",
            "--log=server.log",
            "-o",
            &settings,
        ]);
        run(start).map_err(|why| {
            let logged = fs::read_to_string(&log).unwrap_or_default();
            let last = logged
                .lines()
                .rfind(|line| line.contains("FATAL"))
                .unwrap_or(&why);
            Error::unavailable(format!(
                "the private PostgreSQL did not start: {last} (see {})",
                log.display()
            ))
        })
    }

    fn is_ready(&self) -> bool {
        let status = fs::read_to_string(self.data().join("postmaster.pid")).unwrap_or_default();
        status.lines().any(|line| line.trim() == "ready") && self.answers()
    }

    fn answers(&self) -> bool {
        std::os::unix::net::UnixStream::connect(self.sockets.join(".s.PGSQL.5432")).is_ok()
    }

    /// Builds the cluster beside its place and moves it there, so that a half-made one is never started.
    fn create(&self) -> Result<()> {
        let building = self.folder.join("postgres/data.new");
        let _ = fs::remove_dir_all(&building);
        let locale = if cfg!(target_os = "macos") {
            "--locale=en_US.UTF-8"
        } else {
            "--locale=C.UTF-8"
        };
        let mut initdb = self.command("initdb");
        initdb.args([
            "--auth=trust",
            "--encoding=UTF8",
            locale,
            "--lc-collate=C",
            "--pgdata=data.new",
            "-U",
            SUPERUSER,
        ]);
        run(initdb).map_err(|why| {
            Error::unavailable(format!("cannot create the private PostgreSQL: {why}"))
        })?;
        fs::rename(&building, self.data())
            .map_err(|error| Error::file("create", &self.data(), error))
    }

    fn stop(&self) {
        let mut stop = self.command("pg_ctl");
        stop.args(["stop", "--wait", "--mode=fast", "--pgdata=data"]);
        // A pid file that outlived a crash or a reboot may name somebody else's process by now.
        if self.answers() && run(stop).is_ok() {
            let _ = fs::remove_dir(&self.sockets);
        }
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.binaries.join(program));
        command
            .current_dir(self.folder.join("postgres"))
            .stdin(Stdio::null())
            .process_group(0);
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"PG"))
        {
            command.env_remove(name);
        }
        command.env("LC_ALL", "C");
        if let Some(account) = &self.account {
            // The server's account can read its own environment, and ours may hold the targets' passwords.
            command
                .env_clear()
                .env("LC_ALL", "C")
                .uid(account.uid.as_raw())
                .gid(account.gid.as_raw());
        }
        command
    }

    /// Whoever can enter the socket's folder is the superuser, so it must be the server's alone.
    fn private_folder(&self, path: &Path) -> Result<()> {
        let cannot = |error| Error::file("use", path, error);
        let owner = self
            .account
            .as_ref()
            .map_or(Uid::effective(), |account| account.uid)
            .as_raw();
        match fs::DirBuilder::new().mode(0o700).create(path) {
            Ok(()) => std::os::unix::fs::chown(path, Some(owner), None).map_err(cannot)?,
            Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
            Err(error) => return Err(cannot(error)),
        }
        let found = path.symlink_metadata().map_err(cannot)?;
        if !found.is_dir() || found.uid() != owner || found.mode() & 0o077 != 0 {
            return Err(Error::unavailable(format!(
                "{} must be a folder of uid {owner} with mode 0700",
                path.display()
            )));
        }
        Ok(())
    }

    /// Lets the server's account pass through the data folder. The folders above are not ours to change.
    fn open_the_way(&self) -> Result<()> {
        let Some(account) = &self.account else {
            return Ok(());
        };
        let passable = |path: &Path| {
            path.metadata().is_ok_and(|found| {
                match (
                    found.uid() == account.uid.as_raw(),
                    found.gid() == account.gid.as_raw(),
                ) {
                    (true, _) => found.mode() & 0o100 != 0,
                    (_, true) => found.mode() & 0o010 != 0,
                    _ => found.mode() & 0o001 != 0,
                }
            })
        };
        if let Some(closed) = self
            .folder
            .ancestors()
            .skip(1)
            .find(|above| !passable(above))
        {
            return Err(Error::unavailable(format!(
                "PostgreSQL refuses root and so runs as {}, who cannot enter {}; choose another --data-dir, such as /var/lib/idtop",
                account.name,
                closed.display()
            )));
        }
        if !passable(&self.folder) {
            let cannot = |error| Error::file("open up", &self.folder, error);
            let mode = self.folder.metadata().map_err(cannot)?.mode();
            fs::set_permissions(&self.folder, Permissions::from_mode(mode | 0o011))
                .map_err(cannot)?;
        }
        Ok(())
    }
}

/// The owner of the existing cluster, or else `postgres` or `nobody`.
fn server_account(data: &Path) -> Result<User> {
    let owner = data
        .metadata()
        .ok()
        .and_then(|found| User::from_uid(found.uid().into()).ok().flatten());
    owner
        .or_else(|| {
            ["postgres", "nobody"]
                .into_iter()
                .find_map(|name| User::from_name(name).ok().flatten())
        })
        .ok_or_else(|| {
            Error::unavailable(
                "PostgreSQL refuses root, and there is no user \"postgres\" or \"nobody\"",
            )
        })
}

fn default_folder() -> Result<PathBuf> {
    if Uid::effective().is_root() {
        return Ok("/var/lib/idtop".into());
    }
    let base = std::env::var_os("XDG_DATA_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    let base = base.or_else(|| std::env::home_dir().map(|home| home.join(".local/share")));
    base.map(|base| base.join("idtop"))
        .ok_or_else(|| Error::unavailable("there is no home folder; give --data-dir"))
}

/// Locking needs no write access, so a file that root made still serves the folder's owner.
fn lock_file(folder: &Path, name: &str) -> Result<File> {
    let path = folder.join(name);
    let opened =
        File::open(&path).or_else(|_| File::options().append(true).create(true).open(&path));
    opened.map_err(|error| Error::file("open", &path, error))
}

fn run(mut command: Command) -> Result<(), String> {
    let output = command
        .output()
        .map_err(|error| format!("{}: {error}", command.get_program().display()))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    if output.status.success() {
        Ok(())
    } else {
        Err(complaint.lines().next().unwrap_or("it failed").to_owned())
    }
}
