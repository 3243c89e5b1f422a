//! One test's installation: a database, a directory, and the example's files.

use std::{
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, Command, Stdio},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::Value as Json;
use tempfile::TempDir;
use test_support::{
    ldap::{Directory, PASSWORD},
    postgres,
};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_idtop");

pub struct Site {
    pub ldap: Directory,
    pub url: String,
    pub folder: TempDir,
}

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code().unwrap(),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{self:#?}");
        self
    }

    pub fn json(&self) -> Vec<Json> {
        self.out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

/// The program, with none of the caller's own settings.
pub fn idtop() -> Command {
    let mut command = Command::new(PROGRAM);
    command
        .env_remove("IDTOP_DATABASE_URL")
        .env_remove("IDTOP_DATA_DIR")
        .stdin(Stdio::null());
    command
}

impl Site {
    /// With `examples/company` applied and nobody imported.
    pub fn new() -> Self {
        Self::at(postgres::database())
    }

    pub fn at(url: String) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let site = Self {
            ldap: Directory::start(folder.path()),
            url,
            folder,
        };
        for entry in Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("examples/company")
            .read_dir()
            .unwrap()
            .flatten()
        {
            let text = std::fs::read_to_string(entry.path()).unwrap();
            site.write(
                entry.file_name().to_str().unwrap(),
                &text.replace("ldap://127.0.0.1:3890", &site.ldap.server.url()),
            );
        }
        site.ok(&["apply", "."]);
        site
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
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

    pub fn run(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> Ran {
        self.run(arguments).expect(0)
    }

    pub fn get(&self, kind: &str) -> Vec<Json> {
        self.ok(&["get", kind, "--json"]).json()
    }

    /// Starts `serve`, and returns once it is a node.
    pub fn serve(&self) -> Running {
        let running = Running(
            self.command(&["serve"])
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let name = format!(":{}", running.0.id());
        eventually("the node appears", || {
            self.get("nodes")
                .iter()
                .any(|node| node["name"].as_str().unwrap().ends_with(&name))
        });
        running
    }
}

/// A process of the test's own, ended with it.
pub struct Running(pub Child);

impl Running {
    pub fn stop(mut self) -> Option<i32> {
        signal(self.0.id(), Signal::SIGTERM);
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The locks of a psql session, for as long as this lives.
pub struct Held {
    _session: Running,
}

impl Held {
    /// The statements end with one that prints a line.
    pub fn by(url: &str, statements: &str) -> Self {
        let mut psql = Command::new(postgres::binaries().join("psql"));
        let mut child = psql
            .args(["-XAtq", "-d", url])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        writeln!(child.stdin.as_mut().unwrap(), "{statements};").unwrap();
        BufReader::new(child.stdout.as_mut().unwrap())
            .read_line(&mut String::new())
            .unwrap();
        Self {
            _session: Running(child),
        }
    }
}

pub fn signal(process: u32, signal: Signal) {
    kill(Pid::from_raw(process as i32), signal).unwrap();
}

/// Waits for another process. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    for _ in 0..1_200 {
        if holds() {
            return;
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    panic!("it never happened that {what}");
}
