//! One installation to measure, and the sums over what is measured.

use std::{
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use idtop::{Connect, Repository};
use sqlx::PgPool;
use tempfile::TempDir;

use crate::{
    slapd::Slapd,
    support::{RESOURCES, ROLES, ldap::PASSWORD, postgres::Server},
};

pub struct Rig {
    pub repository: Repository,
    /// Only for seeing when work has ended.
    pub database: PgPool,
    pub url: String,
    /// Whether a command may end with work postponed.
    pub expects_trouble: bool,
    service: Option<Service>,
    pub directory: Slapd,
    folder: TempDir,
}

impl Rig {
    /// With the tests' resources and roles, and a directory that syncs its writes.
    pub async fn new(server: &Server) -> Self {
        let (url, folder) = (server.database(), tempfile::tempdir().unwrap());
        let mut directory = Slapd::create(&folder.path().join("ldap"), PASSWORD, "", "").unwrap();
        directory.start().unwrap();
        let definitions = [&RESOURCES.replace("{url}", &directory.url()), ROLES].concat();
        let (repository, database) =
            (Connect::url(&url).open().await.unwrap(), PgPool::connect(&url).await.unwrap());
        let rig =
            Self { repository, database, url, expects_trouble: false, service: None, directory, folder };
        rig.apply(&definitions).await;
        rig
    }

    pub async fn apply(&self, definitions: &str) {
        let path = self.folder.path().join("definitions.toml");
        std::fs::write(&path, definitions).unwrap();
        self.repository.apply(&[path]).await.unwrap();
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_idtop"));
        command
            .args(arguments)
            .env("IDTOP_DATABASE_URL", &self.url)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command
    }

    /// Runs the program to its end. Returns how long that took.
    pub async fn run(&self, arguments: &[&str]) -> Duration {
        let (mut command, start) = (self.command(arguments), Instant::now());
        let status = tokio::task::spawn_blocking(move || command.status()).await.unwrap().unwrap().code();
        assert!(
            status == Some(0) || (status == Some(3) && self.expects_trouble),
            "{arguments:?}: {status:?}"
        );
        start.elapsed()
    }

    /// Starts a service, and kills the one before it.
    pub fn serve(&mut self) {
        self.service = Some(Service(self.command(&["serve"]).spawn().unwrap()));
    }

    /// What autovacuum would have done within minutes of loading the data.
    pub async fn vacuum(&self) {
        self.sql("VACUUM ANALYZE").await;
    }

    pub async fn sql(&self, statement: &'static str) {
        sqlx::raw_sql(statement).execute(&self.database).await.unwrap();
    }

    /// Asks each millisecond until the statement gives true.
    pub async fn until(&self, statement: &'static str) {
        while !sqlx::query_scalar::<_, bool>(statement).fetch_one(&self.database).await.unwrap() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }
}

struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[derive(Default)]
pub struct Samples(pub Vec<Duration>);

impl Samples {
    /// In milliseconds.
    pub fn percentile(&self, percent: usize) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort();
        sorted[(sorted.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1e3
    }
}

/// Prints a figure beside the most that it may be.
pub fn judge(what: &str, ratio: f64, most: f64) {
    println!("  {what}: {ratio:.3} (at most {most}) {}", if ratio <= most { "holds" } else { "MISSED" });
}

/// One of the sizes in a process's status, such as `VmRSS`.
pub fn megabytes(process: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix(field)?.trim_matches([':', '\t', ' ', 'k', 'B']).parse::<f64>().ok()
    });
    kilobytes.unwrap_or(0.0) * 1_024.0 / 1e6
}
