//! The servers of a run: a repository, a directory behind a proxy, and a table on another server.

use std::{
    fs::File,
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

use crate::site::{Ran, eventually, idtop};

pub struct Stage {
    pub server: Server,
    pub repository: String,
    /// The URL of the database with the table `accounts`.
    pub crm: String,
    pub proxy: Proxy,
    directory: Mutex<Directory>,
    folder: TempDir,
}

impl Stage {
    pub fn new() -> Self {
        let server = Server::start("-c fsync=off");
        let folder = tempfile::tempdir().unwrap();
        let crm = postgres::database();
        let directory = Directory::start(folder.path());
        let proxy = Proxy::to(directory.server.port);
        // So that a fault is likely to meet a batch on its way.
        proxy.plan.lock().unwrap().delay = Duration::from_millis(30);
        psql(
            &crm,
            "CREATE TABLE accounts (id serial PRIMARY KEY, login text UNIQUE NOT NULL, number text, name text, active boolean, rights text[])",
        );
        let stage = Self {
            repository: server.database(),
            server,
            crm,
            proxy,
            directory: Mutex::new(directory),
            folder,
        };
        let resources = include_str!("resources.toml")
            .replace("{directory}", &stage.proxy.url)
            .replace("{crm}", &stage.crm);
        stage.write("resources.toml", &resources);
        stage.insist(&["apply", "resources.toml"]);
        stage
    }

    pub fn directory(&self) -> MutexGuard<'_, Directory> {
        self.directory.lock().unwrap()
    }

    /// Moves it into place, as an export should be.
    pub fn write(&self, name: &str, text: &str) {
        let new = self.folder.path().join("new");
        std::fs::write(&new, text)
            .and_then(|()| std::fs::rename(&new, self.folder.path().join(name)))
            .unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = idtop();
        command
            .args(arguments)
            .current_dir(&self.folder)
            .env("IDTOP_DATABASE_URL", &self.repository)
            .stderr(Stdio::piped());
        command
    }

    /// All services share it.
    pub fn log(&self) -> File {
        File::options()
            .create(true)
            .append(true)
            .open(self.folder.path().join("log"))
            .unwrap()
    }

    pub fn end_of_log(&self) -> String {
        let log = std::fs::read_to_string(self.folder.path().join("log")).unwrap();
        log.lines()
            .skip(log.lines().count().saturating_sub(30))
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// Types the command again while it cannot run, as an operator would.
    pub fn insist(&self, arguments: &[&str]) -> Ran {
        let mut last = None;
        for attempt in 0..300 {
            let ran = Ran::of(&mut self.command(arguments));
            // An attempt that lost its answer may have done it already.
            if matches!((ran.status, attempt), (0 | 3, _) | (2, 1..)) {
                return ran;
            }
            assert_eq!(ran.status, 1, "{arguments:?}: {ran:#?}");
            last = Some(ran);
            std::thread::sleep(Duration::from_millis(200));
        }
        panic!("{arguments:?} never worked: {last:#?}");
    }

    /// All that an operator does when the faults are over: one retry, and after edits by hand one reconciliation.
    pub fn settle(&self, reconcile: bool) {
        self.insist(&["reconcile", "hr"]);
        self.await_rest();
        self.insist(&["retry", "--all"]);
        self.await_rest();
        for target in ["directory", "crm"].into_iter().filter(|_| reconcile) {
            self.insist(&["reconcile", target]);
            self.await_rest();
        }
    }

    fn await_rest(&self) {
        let work = "SELECT status || ' ' || kind || ' ' || account FROM operations WHERE open AND status <> 'failed'
                    UNION ALL SELECT 'recompute' FROM recompute_requests UNION ALL SELECT 'holders' FROM holder_requests
                    UNION ALL SELECT 'dirty' FROM dirty_states WHERE state = 'blocked' UNION ALL SELECT 'date' FROM transitions";
        eventually("the services come to rest", || {
            psql(&self.repository, work).is_empty()
        });
    }

    /// For the report of a difference.
    pub fn history(&self, number: usize) -> String {
        let login = format!("'%p{number}v%'");
        psql(
            &self.repository,
            &format!(
                "(SELECT concat_ws('  ', ' ', at::time, action, object, detail, cause) FROM (SELECT * FROM audit WHERE object LIKE {login} ORDER BY id DESC LIMIT 25) last ORDER BY id)
                 UNION ALL SELECT concat_ws('  ', '  open', status, kind, resource, delta, error) FROM operations WHERE open AND account LIKE {login}"
            ),
        )
    }
}
