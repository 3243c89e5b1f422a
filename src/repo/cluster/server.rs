//! Creates, starts and stops the private PostgreSQL server.

use std::{
    env, fs,
    os::unix::{net::UnixStream, process::CommandExt},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use nix::unistd::{Uid, User};
use sha2::{Digest, Sha256};

use super::{access, binaries};
use crate::{Error, Result};

pub const SUPERUSER: &str = "idtop";

/// A socket's whole path may be 107 bytes, and PostgreSQL's file name takes 14.
const MAX_SOCKET_FOLDER: usize = 93;
/// A log of more bytes than this is set aside at the next start.
const MAX_LOG: u64 = 1 << 20;

pub struct Server {
    /// idtop's data folder. The server's files are in `postgres` below it.
    pub folder: PathBuf,
    pub sockets: PathBuf,
    binaries: PathBuf,
    /// Who runs the server when idtop is root, which PostgreSQL refuses.
    account: Option<User>,
}

impl Server {
    pub fn at(folder: PathBuf) -> Result<Self> {
        let data = folder.join("postgres/data");
        let version = fs::read_to_string(data.join("PG_VERSION"))
            .ok()
            .and_then(|text| text.trim().parse().ok());

        let account = if Uid::effective().is_root() {
            Some(access::server_account(&data)?)
        } else {
            None
        };

        Ok(Self {
            binaries: binaries::find(version)?,
            sockets: socket_folder(&folder),
            folder,
            account,
        })
    }

    pub fn data(&self) -> PathBuf {
        self.folder.join("postgres/data")
    }

    /// Creates and starts the server as far as that is needed.
    pub fn start(&self) -> Result<()> {
        if let Some(account) = &self.account {
            access::allow_entry(&self.folder, account)?;
        }

        // Whoever can enter the socket's folder is the superuser, so it must be the server's alone.
        self.ensure_private_folder(&self.folder.join("postgres"))?;
        self.ensure_private_folder(&self.sockets)?;

        if !self.data().exists() {
            self.create()?;
        }
        if self.is_ready() {
            return Ok(());
        }

        // A server may be there and not ready: its starter was killed, or it is recovering from a
        // crash. Stopping it removes the socket's folder.
        self.stop();
        self.ensure_private_folder(&self.sockets)?;

        self.launch()
    }

    fn launch(&self) -> Result<()> {
        let log = self.folder.join("postgres/server.log");
        if log.metadata().is_ok_and(|log| log.len() > MAX_LOG) {
            let _ = fs::rename(&log, log.with_extension("log.old"));
        }

        let settings = format!(
            "-c listen_addresses= -c port=5432 -c fsync=on -c log_checkpoints=off -k {}",
            self.sockets.display()
        );
        let mut start = self.command("pg_ctl");
        start.args(["start", "--wait", "--timeout=600"]);
        // The paths are relative, because pg_ctl hands them to a shell.
        start.args(["--pgdata=data", "--log=server.log", "-o", &settings]);

        let Err(complaint) = run(start) else {
            return Ok(());
        };

        // The log says more about the cause than pg_ctl does.
        let logged = fs::read_to_string(&log).unwrap_or_default();
        let last_fatal = logged.lines().rfind(|line| line.contains("FATAL"));
        Err(Error::unavailable(format!(
            "the private PostgreSQL did not start: {} (see {})",
            last_fatal.unwrap_or(&complaint),
            log.display()
        )))
    }

    fn is_ready(&self) -> bool {
        let status = fs::read_to_string(self.data().join("postmaster.pid")).unwrap_or_default();
        status.lines().any(|line| line.trim() == "ready") && self.answers()
    }

    pub fn answers(&self) -> bool {
        UnixStream::connect(self.sockets.join(".s.PGSQL.5432")).is_ok()
    }

    /// Builds the cluster beside its place and then moves it there, so that a half-made one is
    /// never started.
    fn create(&self) -> Result<()> {
        let building = self.folder.join("postgres/data.new");
        let _ = fs::remove_dir_all(&building);

        let locale = if cfg!(target_os = "macos") {
            "--locale=en_US.UTF-8"
        } else {
            "--locale=C.UTF-8"
        };
        let mut initdb = self.command("initdb");
        initdb.args(["--auth=trust", "--encoding=UTF8", locale, "--lc-collate=C"]);
        initdb.args(["--pgdata=data.new", "-U", SUPERUSER]);
        run(initdb).map_err(|why| {
            Error::unavailable(format!("cannot create the private PostgreSQL: {why}"))
        })?;

        fs::rename(&building, self.data())
            .map_err(|error| Error::file("create", &self.data(), error))
    }

    pub fn stop(&self) {
        // A pid file that outlived a crash or a reboot may name somebody else's process by now.
        if !self.answers() {
            return;
        }

        let mut stop = self.command("pg_ctl");
        stop.args(["stop", "--wait", "--mode=fast", "--pgdata=data"]);
        if run(stop).is_ok() {
            let _ = fs::remove_dir(&self.sockets);
        }
    }

    /// One of PostgreSQL's programs, out of reach of the terminal's signals and of `PG*` variables.
    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.binaries.join(program));
        command
            .current_dir(self.folder.join("postgres"))
            .stdin(Stdio::null())
            .process_group(0);

        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"PG") {
                command.env_remove(name);
            }
        }

        if let Some(account) = &self.account {
            // The server's account can read its own environment, and ours may hold the targets'
            // passwords.
            command.env_clear();
            command.uid(account.uid.as_raw()).gid(account.gid.as_raw());
        }

        command.env("LC_ALL", "C");
        command
    }

    fn ensure_private_folder(&self, path: &Path) -> Result<()> {
        let owner = match &self.account {
            Some(account) => account.uid,
            None => Uid::effective(),
        };
        access::ensure_private_folder(path, owner)
    }
}

/// A folder below the data folder if that path will do for a socket, or else one in `/tmp`.
fn socket_folder(folder: &Path) -> PathBuf {
    let preferred = folder.join("postgres/socket");

    // The path has to survive a trip through a shell and a comma-separated setting.
    let bytes = preferred.as_os_str().as_encoded_bytes();
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._-".contains(byte);
    if bytes.iter().all(is_plain) && bytes.len() <= MAX_SOCKET_FOLDER {
        return preferred;
    }

    let digest = Sha256::digest(folder.as_os_str().as_encoded_bytes());
    let name: String = digest
        .iter()
        .take(10)
        .map(|byte| format!("{byte:02x}"))
        .collect();
    PathBuf::from(format!("/tmp/idtop-{name}"))
}

/// Runs the program to its end. The error is the first line of its complaint.
fn run(mut command: Command) -> Result<(), String> {
    let output = command
        .output()
        .map_err(|error| format!("{}: {error}", command.get_program().display()))?;
    if output.status.success() {
        return Ok(());
    }

    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(complaint.lines().next().unwrap_or("it failed").to_owned())
}
