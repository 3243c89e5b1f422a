//! The servers of a run: a repository, a directory behind a proxy, and a table on another server.

use std::{
    fs::{self, File},
    process::{Command, Stdio},
    sync::{Mutex, MutexGuard},
    time::Duration,
};

use tempfile::TempDir;
use test_support::{
    ldap::Directory,
    postgres::{self, Server, psql},
    proxy::Proxy,
};

use crate::process::{Outcome, Process, eventually, idtop};

const CREATE_ACCOUNTS: &str = "
    CREATE TABLE accounts (id serial PRIMARY KEY, login text UNIQUE NOT NULL, number text,
                           name text, active boolean, rights text[])";

/// A row for each piece of work that the services have yet to do.
const WAITING_WORK: &str = "
    SELECT status || ' ' || kind || ' ' || account FROM operations WHERE open AND status <> 'failed'
    UNION ALL SELECT 'recompute' FROM recompute_requests
    UNION ALL SELECT 'holders' FROM holder_requests
    UNION ALL SELECT 'dirty' FROM dirty_states WHERE state = 'blocked'
    UNION ALL SELECT 'date' FROM transitions";

pub struct Testbed {
    /// The repository's server.
    pub server: Server,
    pub repository_url: String,
    /// The URL of the database with the table `accounts`.
    pub crm_url: String,
    pub proxy: Proxy,
    directory: Mutex<Directory>,
    folder: TempDir,
}

impl Testbed {
    pub fn new() -> Self {
        let server = Server::start("-c fsync=off");
        let folder = tempfile::tempdir().unwrap();
        let crm_url = postgres::database();
        let directory = Directory::start(folder.path());

        // With a delay, a fault is likely to meet a batch on its way.
        let proxy = Proxy::in_front_of(directory.server.port);
        proxy.set_delay(Duration::from_millis(30));
        psql(&crm_url, CREATE_ACCOUNTS);

        let testbed = Self {
            repository_url: server.database(),
            server,
            crm_url,
            proxy,
            directory: Mutex::new(directory),
            folder,
        };

        let resources = include_str!("resources.toml")
            .replace("{directory}", &testbed.proxy.url)
            .replace("{crm}", &testbed.crm_url);
        testbed.write("resources.toml", &resources);
        testbed.run_with_retries(&["apply", "resources.toml"]);
        testbed
    }

    pub fn directory(&self) -> MutexGuard<'_, Directory> {
        self.directory.lock().unwrap()
    }

    /// Allows or refuses connections to the table's database. Closing it also ends those it has.
    pub fn set_crm_open(&self, open: bool) {
        let name = self.crm_url.split(['/', '?']).nth(3).unwrap();
        let allow_connections = format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {open}");
        let end_connections = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE datname = '{name}' AND NOT {open}"
        );

        let admin_url = postgres::admin_url();
        psql(&admin_url, &allow_connections);
        psql(&admin_url, &end_connections);
    }

    /// Moves the file into place, so that an import never reads half of it.
    pub fn write(&self, name: &str, text: &str) {
        let partial = self.folder.path().join("new");
        fs::write(&partial, text).unwrap();
        fs::rename(&partial, self.folder.path().join(name)).unwrap();
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = idtop();
        command
            .args(arguments)
            .current_dir(&self.folder)
            .env("IDTOP_DATABASE_URL", &self.repository_url)
            .stderr(Stdio::piped());
        command
    }

    /// Starts a service. All services append to one log.
    pub fn start_node(&self) -> Process {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.folder.path().join("log"))
            .unwrap();
        Process::spawn(self.command(&["serve"]).stderr(log))
    }

    pub fn end_of_log(&self) -> String {
        let log = fs::read_to_string(self.folder.path().join("log")).unwrap();
        let lines: Vec<&str> = log.lines().collect();
        lines[lines.len().saturating_sub(30)..].join("\n")
    }

    /// Runs the command again for as long as it cannot do its work, as an operator would.
    pub fn run_with_retries(&self, arguments: &[&str]) -> Outcome {
        let mut last_failure = None;
        for attempt in 0..300 {
            let outcome = Outcome::of(&mut self.command(arguments));

            // A repeat may be refused because an attempt that lost its answer had done the work.
            let was_done_before = outcome.status == 2 && attempt > 0;
            if matches!(outcome.status, 0 | 3) || was_done_before {
                return outcome;
            }

            assert_eq!(outcome.status, 1, "{arguments:?}: {outcome:#?}");
            last_failure = Some(outcome);
            std::thread::sleep(Duration::from_millis(200));
        }

        panic!("{arguments:?} never worked: {last_failure:#?}");
    }

    /// Does all that an operator need do when the faults are over: one import and one retry.
    pub fn settle(&self) {
        self.run_with_retries(&["reconcile", "hr"]);
        self.wait_until_idle();

        self.run_with_retries(&["retry", "--all"]);
        self.wait_until_idle();
    }

    pub fn reconcile_targets(&self) {
        for target in ["directory", "crm"] {
            self.run_with_retries(&["reconcile", target]);
            self.wait_until_idle();
        }
    }

    fn wait_until_idle(&self) {
        eventually("the services come to rest", || {
            psql(&self.repository_url, WAITING_WORK).is_empty()
        });
    }

    /// A person's last audit events and open operations, for the report of a difference.
    pub fn history(&self, number: usize) -> String {
        let login = format!("'%p{number}v%'");
        let select = format!(
            "(SELECT concat_ws('  ', ' ', at::time, action, object, detail, cause)
              FROM (SELECT * FROM audit WHERE object LIKE {login} ORDER BY id DESC LIMIT 25) last
              ORDER BY id)
             UNION ALL
             SELECT concat_ws('  ', '  open', status, kind, resource, delta, error)
             FROM operations WHERE open AND account LIKE {login}"
        );
        psql(&self.repository_url, &select)
    }
}
