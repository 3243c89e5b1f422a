//! One installation to measure: a repository, a directory, and the program that works on them.

use std::{
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use idtop::{Connect, Repository};
use sqlx::PgPool;
use tempfile::TempDir;
use test_support::{RESOURCES, ROLES, ldap::PASSWORD, postgres::Server, slapd::Slapd};

use crate::usage::megabytes;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_idtop");
pub const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// Whether the directory syncs each write to disk before it answers.
#[derive(Clone, Copy)]
pub enum Writes {
    Synced,
    Unsynced,
}

pub struct Rig {
    pub repository: Repository,
    /// Direct access to the repository, to prepare data and to see when work has ended.
    pub database: PgPool,
    pub url: String,
    /// Whether a command may end with work postponed.
    pub expects_trouble: bool,
    services: Vec<Service>,
    pub directory: Slapd,
    folder: TempDir,
}

impl Rig {
    /// With the tests' resources and roles, and a directory that syncs its writes.
    pub async fn new(server: &Server) -> Self {
        let rig = Self::empty(server).await;
        let resources = RESOURCES.replace("{url}", &rig.directory.url());
        rig.apply(&(resources + ROLES)).await;
        rig
    }

    /// With nothing applied.
    pub async fn empty(server: &Server) -> Self {
        let url = server.database();
        let folder = tempfile::tempdir().unwrap();

        let mut directory = Slapd::create(&folder.path().join("ldap"), PASSWORD, "", "");
        directory.start();

        let repository = Connect::url(&url).open().await.unwrap();
        let database = PgPool::connect(&url).await.unwrap();
        Self {
            repository,
            database,
            url,
            expects_trouble: false,
            services: Vec::new(),
            directory,
            folder,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    /// Runs a command that only makes the data to measure on, so the directory need not sync
    /// meanwhile. Afterwards everything is on disk, and no write is left to slow the measurement.
    pub async fn load(&mut self, arguments: &[&str]) {
        self.restart_directory(Writes::Unsynced);
        self.run(arguments).await;
        self.restart_directory(Writes::Synced);

        self.vacuum().await;
        nix::unistd::sync();
    }

    pub fn restart_directory(&mut self, writes: Writes) {
        let current = std::fs::read_to_string(self.path("ldap/slapd.conf")).unwrap();
        let synced = current.replace("dbnosync\n", "");
        let configuration = match writes {
            Writes::Synced => synced,
            Writes::Unsynced => synced.replace("directory data", "dbnosync\ndirectory data"),
        };

        self.directory.stop();
        self.write("ldap/slapd.conf", &configuration);
        self.directory.start();
    }

    pub async fn apply(&self, definitions: &str) {
        self.write("definitions.toml", definitions);
        let files = [self.path("definitions.toml")];
        self.repository.apply(&files).await.unwrap();
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(PROGRAM);
        command
            .args(arguments)
            .env("IDTOP_DATABASE_URL", &self.url)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command
    }

    /// Runs the program to its end. Returns how long that took.
    pub async fn run(&self, arguments: &[&str]) -> Duration {
        let (took, _) = self.run_with_peak_memory(arguments).await;
        took
    }

    /// Like `run`, and also returns the most megabytes that the program had resident.
    pub async fn run_with_peak_memory(&self, arguments: &[&str]) -> (Duration, f64) {
        let start = Instant::now();
        let mut child = self.command(arguments).spawn().unwrap();
        let pid = child.id();
        let mut exit = tokio::task::spawn_blocking(move || {
            let status = child.wait().unwrap().code();
            (status, start.elapsed())
        });

        // The peak can be read only while the process lives.
        let mut peak = 0.0;
        let (status, took) = loop {
            match tokio::time::timeout(Duration::from_millis(50), &mut exit).await {
                Ok(ended) => break ended.unwrap(),
                Err(_) => peak = megabytes(pid, "VmHWM").max(peak),
            }
        };

        assert!(
            status == Some(0) || (status == Some(3) && self.expects_trouble),
            "{arguments:?}: {status:?}"
        );
        (took, peak)
    }

    pub fn add_node(&mut self) {
        let child = self.command(&["serve"]).spawn().unwrap();
        self.services.push(Service(child));
    }

    /// Starts a service, and then kills those that were started before it.
    pub fn replace_nodes(&mut self) {
        let earlier = std::mem::take(&mut self.services);
        self.add_node();
        drop(earlier);
    }

    /// Does what autovacuum would have done within minutes of loading the data.
    pub async fn vacuum(&self) {
        self.sql("VACUUM ANALYZE").await;
    }

    pub async fn sql(&self, statement: &'static str) {
        sqlx::raw_sql(statement)
            .execute(&self.database)
            .await
            .unwrap();
    }

    /// Waits until the statement gives true, and sees that within a millisecond.
    pub async fn wait_until(&self, statement: &'static str) {
        self.poll_until(POLL_INTERVAL, statement).await;
    }

    pub async fn poll_until(&self, interval: Duration, statement: &'static str) {
        loop {
            let query = sqlx::query_scalar::<_, bool>(statement);
            if query.fetch_one(&self.database).await.unwrap() {
                return;
            }
            tokio::time::sleep(interval).await;
        }
    }
}

/// A process of `idtop serve`, which is killed when this is dropped.
struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
