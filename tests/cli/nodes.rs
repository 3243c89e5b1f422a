//! Several real processes on one repository.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
};

use nix::sys::signal::Signal;

use crate::{
    site::*,
    support::{assert_has, postgres},
};

/// Holds every write to a user while it lives, so that a run is certain to be under way.
struct Barrier(Running);

impl Barrier {
    fn on(site: &Site) -> Self {
        let mut psql = Command::new(postgres::binaries().join("psql"));
        let mut child = psql
            .args(["-XAtq", "-d", &site.url])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let lock = b"SELECT pg_advisory_lock(1);\n";
        child.stdin.as_mut().unwrap().write_all(lock).unwrap();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        Self(Running(child))
    }

    fn lift(self) {
        drop(self.0);
    }
}

/// 200 users, and a task `t` that adds an x to each one's description in 20 buckets.
fn marking() -> Site {
    let site = Site::new();
    let users: String = (0..200).map(|number| format!("[[user]]\nname = 'u{number}'\n")).collect();
    let task = "[[task]]\nname = 't'\nactivity = 'bulk'\nquery = 'name startsWith \"u\"'\nbucket_size = 10\naction = 'script'\n\
                script = '#{ replace: #{ description: `${user.description}x` } }'";
    site.write("marking.toml", &[&users, task].concat());
    site.ok(&["apply", "marking.toml"]);
    site.ok(&["serve", "--until-idle"]);
    // The brake's survey, which goes before the buckets, passes the barrier.
    postgres::psql(
        &site.url,
        "CREATE FUNCTION barrier() RETURNS trigger LANGUAGE plpgsql AS $$
         BEGIN PERFORM pg_advisory_xact_lock_shared(1) FROM buckets WHERE stage = 1 LIMIT 1; RETURN NEW; END $$;
         CREATE TRIGGER barrier BEFORE UPDATE ON objects FOR EACH ROW EXECUTE FUNCTION barrier()",
    );
    site
}

fn run(site: &Site) -> serde_json::Value {
    site.ok(&["get", "runs", "t", "--json"]).json().pop().unwrap_or_default()
}

fn marked_once(site: &Site) -> String {
    site.ok(&["get", "users", "--count", "-q", "description = 'x'"]).out
}

#[test]
fn a_run_is_shared_and_outlives_a_killed_and_a_frozen_node() {
    let site = marking();
    let (killed, frozen) = (site.serve(), site.serve());
    let barrier = Barrier::on(&site);
    let mut command = Running(site.command(&["run", "t"]).stdout(Stdio::null()).spawn().unwrap());
    eventually("three nodes have buckets", || {
        run(&site)["nodes"].as_array().is_some_and(|nodes| nodes.len() == 3)
    });
    drop(killed);
    signal(frozen.0.id(), Signal::SIGSTOP);
    barrier.lift();

    assert!(command.0.wait().unwrap().success());
    signal(frozen.0.id(), Signal::SIGCONT);
    eventually("the frozen node is a node again", || site.get("nodes").len() == 1);
    assert_eq!(frozen.stop(), Some(0));
    let run = run(&site);
    assert_eq!(
        (&run["status"], &run["processed"], &run["total"], marked_once(&site).as_str()),
        (&"succeeded".into(), &200.into(), &200.into(), "200\n")
    );
    site.ok(&["serve", "--until-idle"]);
    site.ok(&["verify", "--targets"]);
}

#[test]
fn another_process_suspends_and_resumes_a_command_and_an_interrupt_cancels_it() {
    let site = marking();
    let start = || {
        let command =
            site.command(&["run", "t"]).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        eventually("it is running", || run(&site)["status"] == "running" && run(&site)["total"] == 200);
        command
    };
    let (barrier, command) = (Barrier::on(&site), start());
    assert_has(site.ok(&["suspend", "t"]).out, "suspend run");
    barrier.lift();
    let ended = command.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), marked_once(&site).as_str()), (Some(3), "0\n"));
    assert_has(String::from_utf8(ended.stdout).unwrap(), "was suspended");
    site.ok(&["resume", "t"]);
    site.ok(&["serve", "--until-idle"]);
    assert_eq!(marked_once(&site), "200\n");

    let (barrier, mut command) = (Barrier::on(&site), start());
    signal(command.id(), Signal::SIGINT);
    assert_eq!(command.wait().unwrap().code(), Some(1));
    barrier.lift();
    site.ok(&["serve", "--until-idle"]);
    assert_eq!((&run(&site)["status"], marked_once(&site).as_str()), (&"cancelled".into(), "200\n"));
}

#[test]
fn a_service_logs_json_and_starts_access_without_a_scan() {
    let site = Site::new();
    site.ok(&["suspend", "validity scan"]);
    let mut service =
        site.command(&["serve", "--log-format", "json"]).stderr(Stdio::piped()).spawn().unwrap();
    let log = BufReader::new(service.stderr.take().unwrap());
    let service = Running(service);
    eventually("the account exists", || site.ldap.groups("visitor1") == "staff vpn");
    let soon = postgres::psql(&site.url, "SELECT to_json(now() + '2 seconds') #>> '{}'");
    site.ok(&["assign", "visitor1", "sales", "--from", &soon]);
    eventually("access starts", || site.ldap.groups("visitor1") == "crm sales staff vpn");
    assert_eq!(service.stop(), Some(0));
    let messages: Vec<String> = log
        .lines()
        .map(|line| serde_json::from_str::<serde_json::Value>(&line.unwrap()).unwrap()["message"].to_string())
        .collect();
    assert_eq!([&messages[0], &messages[messages.len() - 1]], ["\"started\"", "\"stopped\""]);
    assert_eq!(site.ok(&["get", "runs", "validity scan", "--count"]).out, "0\n");
}
