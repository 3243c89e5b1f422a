//! One installation to measure, and the sums over what is measured.

use std::{
    path::PathBuf,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use idtop::{Connect, Repository};
use sqlx::PgPool;
use tempfile::TempDir;
use test_support::{RESOURCES, ROLES, ldap::PASSWORD, postgres::Server, slapd::Slapd};

pub struct Rig {
    pub repository: Repository,
    /// Only for seeing when work has ended.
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
        rig.apply(&[&RESOURCES.replace("{url}", &rig.directory.url()), ROLES].concat())
            .await;
        rig
    }

    pub async fn empty(server: &Server) -> Self {
        let url = server.database();
        let folder = tempfile::tempdir().unwrap();
        let mut directory = Slapd::create(&folder.path().join("ldap"), PASSWORD, "", "").unwrap();
        directory.start().unwrap();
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

    /// For data that is only there to be measured on. Meanwhile the directory does not sync.
    pub async fn loading(&mut self, load: impl AsyncFnOnce(&Self)) {
        self.let_directory_sync(false);
        load(self).await;
        self.let_directory_sync(true);
        self.vacuum().await;
        nix::unistd::sync();
    }

    pub fn let_directory_sync(&mut self, syncs: bool) {
        let syncing = std::fs::read_to_string(self.path("ldap/slapd.conf"))
            .unwrap()
            .replace("dbnosync\n", "");
        self.directory.stop();
        self.write(
            "ldap/slapd.conf",
            &syncing.replace(
                "directory data",
                if syncs {
                    "directory data"
                } else {
                    "dbnosync\ndirectory data"
                },
            ),
        );
        self.directory.start().unwrap();
    }

    pub async fn apply(&self, definitions: &str) {
        self.write("definitions.toml", definitions);
        self.repository
            .apply(&[self.path("definitions.toml")])
            .await
            .unwrap();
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
        self.measure(arguments).await.0
    }

    /// The same, and the most megabytes that it had resident.
    pub async fn measure(&self, arguments: &[&str]) -> (Duration, f64) {
        let start = Instant::now();
        let mut child = self.command(arguments).spawn().unwrap();
        let process = child.id();
        let mut peak = 0.0;
        let mut ended =
            tokio::task::spawn_blocking(move || (child.wait().unwrap().code(), start.elapsed()));
        let (status, took) = loop {
            match tokio::time::timeout(Duration::from_millis(50), &mut ended).await {
                Ok(ended) => break ended.unwrap(),
                Err(_) => peak = megabytes(process, "VmHWM").max(peak),
            }
        };
        assert!(
            status == Some(0) || (status == Some(3) && self.expects_trouble),
            "{arguments:?}: {status:?}"
        );
        (took, peak)
    }

    /// Starts a service, and kills those before it.
    pub fn serve(&mut self) {
        self.add_node();
        self.services.drain(..self.services.len() - 1);
    }

    pub fn add_node(&mut self) {
        self.services
            .push(Service(self.command(&["serve"]).spawn().unwrap()));
    }

    /// What autovacuum would have done within minutes of loading the data.
    pub async fn vacuum(&self) {
        self.sql("VACUUM ANALYZE").await;
    }

    pub async fn sql(&self, statement: &'static str) {
        sqlx::raw_sql(statement)
            .execute(&self.database)
            .await
            .unwrap();
    }

    /// Asks each millisecond until the statement gives true.
    pub async fn until(&self, statement: &'static str) {
        self.until_each(Duration::from_millis(1), statement).await;
    }

    pub async fn until_each(&self, pause: Duration, statement: &'static str) {
        while !sqlx::query_scalar::<_, bool>(statement)
            .fetch_one(&self.database)
            .await
            .unwrap()
        {
            tokio::time::sleep(pause).await;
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
    println!(
        "  {what}: {ratio:.3} (at most {most}) {}",
        if ratio <= most { "holds" } else { "MISSED" }
    );
}

pub fn judge_least(what: &str, ratio: f64, least: f64) {
    println!(
        "  {what}: {ratio:.3} (at least {least}) {}",
        if ratio >= least { "holds" } else { "MISSED" }
    );
}

/// Prints a time beside its baseline, and judges their ratio.
pub fn compare(what: &str, took: Duration, against: &str, baseline: Duration, most: f64) {
    judge(
        &format!("{what}, {took:.2?}, against {against}, {baseline:.2?}"),
        took.div_duration_f64(baseline),
        most,
    );
}

pub fn median_of(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[times.len() / 2]
}

/// One of the sizes in a process's status, such as `VmRSS`.
pub fn megabytes(process: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix(field)?
            .trim_matches([':', '\t', ' ', 'k', 'B'])
            .parse::<f64>()
            .ok()
    });
    kilobytes.unwrap_or(0.0) * 1_024.0 / 1e6
}
