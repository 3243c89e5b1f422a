//! One PostgreSQL server for each test process, and a database for each test.

use std::{
    io::Write,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use nix::unistd::{Uid, User};

/// Takes `start` or a signal on each line. Stops the server and removes its folder when standard input closes, as it does when the tests end.
const WATCHED: &str = r#"
    if [ "$3" ]; then "$1/pg_basebackup" --no-sync --checkpoint=fast -R -h "$3" -U idtop -D data
    else "$1/initdb" --no-sync --auth=trust -U idtop -E UTF8 --locale=C.UTF-8 --lc-collate=C data; fi || exit
    start() { "$1/postgres" -D data -k "$PWD" -c listen_addresses= -c max_connections=300 $2 </dev/null & server=$!; }
    start "$@"
    while read order; do
        if [ $order = start ]; then start "$@"; else kill -$order $server; wait $server; fi
    done
    kill -QUIT $server; wait; rm -rf "$PWD""#;

pub struct Server {
    /// It holds the socket too.
    pub folder: PathBuf,
    watcher: Child,
}

/// Its hundreds of small databases live for seconds, so it spends nothing on their upkeep.
static SHARED: LazyLock<Server> = LazyLock::new(|| {
    Server::start(
        "-c fsync=off -c full_page_writes=off -c wal_level=minimal -c max_wal_senders=0 -c autovacuum=off -c deadlock_timeout=200ms",
    )
});

pub fn binaries() -> PathBuf {
    let installed = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path().join("bin"));
    let setting = std::env::var_os("IDTOP_POSTGRES_BIN").map(PathBuf::from);
    let found = setting.or_else(|| {
        installed
            .filter(|folder| folder.join("initdb").exists())
            .max()
    });
    found.expect(
        "PostgreSQL's server is not installed; scripts/test gets it, or set IDTOP_POSTGRES_BIN",
    )
}

/// The URL of a new, empty database.
pub fn database() -> String {
    SHARED.database()
}

/// The URL of a database that is always there, on the server of `database`.
pub fn administration() -> String {
    SHARED.url("postgres")
}

/// Runs SQL with PostgreSQL's own client and returns what it prints.
pub fn psql(url: &str, sql: &str) -> String {
    try_psql(url, sql).unwrap_or_else(|complaint| panic!("{sql}: {complaint}"))
}

pub fn try_psql(url: &str, sql: &str) -> Result<String, String> {
    let output = Command::new(binaries().join("psql"))
        .args(["-XAtq", "-d", url, "-c", sql])
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(text(&output.stderr))
    }
}

impl Server {
    pub fn start(settings: &str) -> Self {
        Self::create(settings, Path::new(""))
    }

    /// A streaming replica of this server.
    pub fn standby(&self) -> Self {
        Self::create("-c fsync=off", &self.folder)
    }

    fn create(settings: &str, primary: &Path) -> Self {
        let folder = tempfile::Builder::new()
            .prefix("idtop-test-")
            .tempdir_in("/tmp")
            .unwrap()
            .keep();
        let log = std::fs::File::create(folder.join("log")).unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-c", WATCHED, "sh"])
            .arg(binaries())
            .arg(settings)
            .arg(primary)
            .env_remove("PGPORT")
            .current_dir(&folder)
            .process_group(0);
        if Uid::effective().is_root() {
            let nobody = User::from_name("nobody").unwrap().unwrap();
            std::os::unix::fs::chown(&folder, Some(nobody.uid.as_raw()), None).unwrap();
            command.uid(nobody.uid.as_raw()).gid(nobody.gid.as_raw());
        }
        let watcher = command
            .stdin(Stdio::piped())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        let server = Self { folder, watcher };
        server.await_answer();
        server
    }

    fn await_answer(&self) {
        for _ in 0..1_200 {
            if try_psql(&self.url("postgres"), "SELECT").is_ok() {
                return;
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        panic!(
            "PostgreSQL did not start: {}",
            std::fs::read_to_string(self.folder.join("log")).unwrap()
        );
    }

    fn order(&self, order: &str) {
        writeln!(self.watcher.stdin.as_ref().unwrap(), "{order}").unwrap();
    }

    /// Without a shutdown checkpoint, so that the next start has to recover.
    pub fn crash(&self) {
        self.order("QUIT");
        while try_psql(&self.url("postgres"), "SELECT").is_ok() {}
    }

    pub fn restart(&self) {
        self.order("start");
        self.await_answer();
    }

    fn url(&self, database: &str) -> String {
        format!(
            "postgres://idtop@localhost:5432/{database}?host={}",
            self.folder.display()
        )
    }

    pub fn database(&self) -> String {
        static NUMBER: AtomicU32 = AtomicU32::new(0);
        let name = format!("test{}", NUMBER.fetch_add(1, Ordering::Relaxed));
        psql(&self.url("postgres"), &format!("CREATE DATABASE {name}"));
        self.url(&name)
    }
}
