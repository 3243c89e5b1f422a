//! One test's installation: a database, a directory, and the example's files.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use serde_json::Value as Json;
use tempfile::TempDir;
use test_support::{
    ldap::{Directory, PASSWORD},
    postgres,
};

use crate::process::{Outcome, Process, eventually, idtop};

pub struct Site {
    pub ldap: Directory,
    /// The repository's URL.
    pub url: String,
    pub folder: TempDir,
}

impl Site {
    /// With `examples/company` applied and nobody imported.
    pub fn new() -> Self {
        Self::at(postgres::database())
    }

    /// Like `new`, with the repository in this database.
    pub fn at(url: String) -> Self {
        let site = Self::empty(url);

        let example = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/company");
        for file in example.read_dir().unwrap().flatten() {
            let text = fs::read_to_string(file.path()).unwrap();
            let text = text.replace("ldap://127.0.0.1:3890", &site.ldap.server.url());
            site.write(file.file_name().to_str().unwrap(), &text);
        }

        site.ok(&["apply", "."]);
        site
    }

    /// With a running directory, and nothing done to the database.
    pub fn empty(url: String) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let ldap = Directory::start(folder.path());
        Self { ldap, url, folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    /// Replaces the HR file with one of `count` people, whose logins are `sperson0` and onwards.
    pub fn write_feed(&self, count: usize) {
        let rows: Vec<String> = (0..count)
            .map(|number| format!("{number},Sample,Person{number},Legal"))
            .collect();
        let rows: Vec<&str> = rows.iter().map(String::as_str).collect();
        self.write("hr.csv", &test_support::feed(&rows));
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = idtop();
        command
            .args(arguments)
            .current_dir(&self.folder)
            .env("IDTOP_DATABASE_URL", &self.url)
            .env("LDAP_PASSWORD", PASSWORD);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// Runs a command that must exit with status 0.
    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> Outcome {
        self.run(arguments).assert_status(0)
    }

    /// The rows of `idtop get`.
    pub fn get(&self, kind: &str) -> Vec<Json> {
        self.ok(&["get", kind, "--json"]).json()
    }

    /// Starts `serve`, and returns once it is a node.
    pub fn serve(&self) -> Process {
        let service = Process::spawn(self.command(&["serve"]).stderr(Stdio::null()));

        // A node's name ends with its process id.
        let suffix = format!(":{}", service.pid());
        let is_service = |node: &Json| node["name"].as_str().unwrap().ends_with(&suffix);
        eventually("the node appears", || {
            self.get("nodes").iter().any(is_service)
        });

        service
    }
}
