//! Several real processes on one repository.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
    time::Duration,
};

use nix::sys::signal::Signal;
use test_support::{
    assert_has, feed, postgres,
    proxy::{self, Proxy},
};

use crate::site::*;

/// Holds every write to a user, so that a run is certain to be under way.
fn barrier(site: &Site) -> Held {
    Held::by(&site.url, "SELECT pg_advisory_lock(1)")
}

/// 200 users, and a task `t` that adds an x to each one's description in 20 buckets.
fn marking() -> Site {
    let site = Site::new();
    let users: String = (0..200)
        .map(|number| format!("[[user]]\nname = 'u{number}'\n"))
        .collect();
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
    site.ok(&["get", "runs", "t", "--json"])
        .json()
        .pop()
        .unwrap_or_default()
}

fn marked_once(site: &Site) -> String {
    site.ok(&["get", "users", "--count", "-q", "description = 'x'"])
        .out
}

#[test]
fn a_run_is_shared_and_outlives_a_killed_and_a_frozen_node() {
    let site = marking();
    let killed = site.serve();
    let frozen = site.serve();
    let held = barrier(&site);
    let mut command = Running(
        site.command(&["run", "t"])
            .stdout(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("three nodes have buckets", || {
        run(&site)["nodes"]
            .as_array()
            .is_some_and(|nodes| nodes.len() == 3)
    });
    drop(killed);
    signal(frozen.0.id(), Signal::SIGSTOP);
    drop(held);

    assert!(command.0.wait().unwrap().success());
    signal(frozen.0.id(), Signal::SIGCONT);
    eventually("the frozen node is a node again", || {
        site.get("nodes").len() == 1
    });
    assert_eq!(frozen.stop(), Some(0));
    let run = run(&site);
    assert_eq!(
        (
            &run["status"],
            &run["processed"],
            &run["total"],
            marked_once(&site).as_str()
        ),
        (&"succeeded".into(), &200.into(), &200.into(), "200\n")
    );
    site.ok(&["serve", "--until-idle"]);
    site.ok(&["verify", "--targets"]);
}

#[test]
fn another_process_suspends_and_resumes_a_command_and_an_interrupt_cancels_it() {
    let site = marking();
    let start = || {
        let command = site
            .command(&["run", "t"])
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        eventually("it is running", || {
            run(&site)["status"] == "running" && run(&site)["total"] == 200
        });
        command
    };
    let held = barrier(&site);
    let command = start();
    assert_has(site.ok(&["suspend", "t"]).out, "suspend run");
    drop(held);
    let ended = command.wait_with_output().unwrap();
    assert_eq!(
        (ended.status.code(), marked_once(&site).as_str()),
        (Some(3), "0\n")
    );
    assert_has(String::from_utf8(ended.stdout).unwrap(), "was suspended");
    site.ok(&["resume", "t"]);
    site.ok(&["serve", "--until-idle"]);
    assert_eq!(marked_once(&site), "200\n");

    let held = barrier(&site);
    let mut command = start();
    signal(command.id(), Signal::SIGINT);
    assert_eq!(command.wait().unwrap().code(), Some(1));
    drop(held);
    site.ok(&["serve", "--until-idle"]);
    assert_eq!(
        (&run(&site)["status"], marked_once(&site).as_str()),
        (&"cancelled".into(), "200\n")
    );
}

/// A service that has begun to add 200 joiners, one at a time, to a directory that takes half a second for each.
fn sending_slowly() -> (Site, Proxy, Running) {
    let site = Site::new();
    site.ok(&["serve", "--until-idle"]);
    let proxy = Proxy::to(site.ldap.server.port);
    proxy.plan.lock().unwrap().delay = Duration::from_millis(500);
    let direct = std::fs::read_to_string(site.folder.path().join("resources.toml")).unwrap();
    let slow = direct.replace(
        &format!("{}\"", site.ldap.server.url()),
        &format!("{}\"\nin_flight = 1", proxy.url),
    );
    site.write("resources.toml", &slow);
    site.ok(&["apply", "resources.toml"]);
    site.ok(&["maintenance", "directory", "on"]);
    let rows: Vec<String> = (0..200)
        .map(|number| format!("{number},Sample,Person{number},Legal"))
        .collect();
    site.write(
        "hr.csv",
        &feed(&rows.iter().map(String::as_str).collect::<Vec<_>>()),
    );
    site.run(&["reconcile", "hr"]).expect(3);
    site.ok(&["maintenance", "directory", "off"]);
    let service = site.serve();
    eventually("the first adds are sent", || adds(&proxy) >= 2);
    (site, proxy, service)
}

fn adds(proxy: &Proxy) -> usize {
    proxy
        .plan
        .lock()
        .unwrap()
        .seen
        .iter()
        .filter(|tag| **tag == proxy::ADD)
        .count()
}

#[test]
fn a_revocation_passes_a_batch_that_is_being_sent() {
    let (site, proxy, _service) = sending_slowly();
    proxy.plan.lock().unwrap().delay = Duration::ZERO;
    site.ok(&["unassign", "visitor1", "vpn"]);
    eventually("it lands", || site.ldap.groups("visitor1") == "staff");
    assert_eq!(
        site.ok(&[
            "get",
            "operations",
            "-q",
            "kind = 'add' and status = 'executing'",
            "--count"
        ])
        .out,
        "200\n"
    );
}

#[test]
fn a_node_that_wakes_past_its_lease_drops_the_rest_of_its_batch() {
    let (site, proxy, frozen) = sending_slowly();
    signal(frozen.0.id(), Signal::SIGSTOP);
    proxy.plan.lock().unwrap().delay = Duration::ZERO;
    let _other = site.serve();
    let is_idle = || site.ok(&["get", "operations", "--count"]).out == "0\n";
    eventually("the other node has done the work", is_idle);
    let before = adds(&proxy);
    signal(frozen.0.id(), Signal::SIGCONT);
    let checked = "SELECT count(*) FROM operations WHERE kind <> 'add' AND NOT open";
    eventually("what it may have sent is checked", || {
        postgres::psql(&site.url, checked).parse::<usize>().unwrap() >= 199
    });
    eventually("all is done", is_idle);
    assert_eq!(adds(&proxy), before);
    site.ok(&["verify", "--targets"]);
}

#[test]
fn locks_are_freed_that_a_process_kept_when_it_stalled_in_the_middle_of_a_statement() {
    let site = Site::new();
    let _service = site.serve();
    eventually("the account exists", || {
        site.ldap.groups("visitor1") == "staff vpn"
    });
    let stall = "BEGIN; UPDATE objects SET version = version; SELECT 1; COPY audit FROM STDIN";
    let _stalled = Held::by(&format!("{}&application_name=idtop", site.url), stall);
    let _command = Running(
        site.command(&["unassign", "visitor1", "vpn"])
            .stdout(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("the revocation lands", || {
        site.ldap.groups("visitor1") == "staff"
    });
}

#[test]
fn a_service_logs_json_and_starts_access_without_a_scan() {
    let site = Site::new();
    site.ok(&["suspend", "validity scan"]);
    let mut service = site
        .command(&["serve", "--log-format", "json"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let log = BufReader::new(service.stderr.take().unwrap());
    let service = Running(service);
    eventually("the account exists", || {
        site.ldap.groups("visitor1") == "staff vpn"
    });
    let soon = postgres::psql(&site.url, "SELECT to_json(now() + '2 seconds') #>> '{}'");
    site.ok(&["assign", "visitor1", "sales", "--from", &soon]);
    eventually("access starts", || {
        site.ldap.groups("visitor1") == "crm sales staff vpn"
    });
    assert_eq!(service.stop(), Some(0));
    let messages: Vec<String> = log
        .lines()
        .map(|line| {
            serde_json::from_str::<serde_json::Value>(&line.unwrap()).unwrap()["message"]
                .to_string()
        })
        .collect();
    assert_eq!(
        [&messages[0], &messages[messages.len() - 1]],
        ["\"started\"", "\"stopped\""]
    );
    assert_eq!(
        site.ok(&["get", "runs", "validity scan", "--count"]).out,
        "0\n"
    );
}
