//! Holds database locks from outside, to stop idtop at a known point.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
};

use test_support::postgres;

use crate::process::Process;

/// A psql session that keeps its locks until this is dropped.
pub struct Locks {
    _session: Process,
}

impl Locks {
    /// Returns once a statement has printed a line, so one must do that after the locks are taken.
    pub fn take(url: &str, statements: &str) -> Self {
        let mut psql = Command::new(postgres::binaries().join("psql"));
        psql.args(["-XAtq", "-d", url])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut session = Process::spawn(&mut psql);

        let input = session.child.stdin.as_mut().unwrap();
        writeln!(input, "{statements};").unwrap();

        let mut output = BufReader::new(session.child.stdout.as_mut().unwrap());
        output.read_line(&mut String::new()).unwrap();

        Self { _session: session }
    }
}
