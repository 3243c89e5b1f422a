//! What surrounds the repository in production: a pooler, a failover, backups, and a confined node.

use std::{
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use nix::sys::signal::Signal;
use tempfile::TempDir;
use test_support::{
    assert_has,
    pooler::Pooler,
    postgres::{self, Server, psql},
    terminal::Terminal,
};

use crate::site::*;

#[test]
fn all_works_through_pgbouncer_in_transaction_mode() {
    let server = Server::start("-c fsync=off");
    let pooler = Pooler::before(&server, &server.database());
    // The first start, and so the migrations, go through it too.
    let site = Site::at(pooler.url.clone());
    let _first = site.serve();
    let _second = site.serve();
    let console = Terminal::start(&[PROGRAM, "--database-url", &site.url, "--read-only"], &[]);
    console.sees("read-only · 2 nodes");

    let rows: Vec<String> = (0..300)
        .map(|number| format!("{number},Sample,Person{number},Legal"))
        .collect();
    site.write(
        "hr.csv",
        &test_support::feed(&rows.iter().map(String::as_str).collect::<Vec<_>>()),
    );
    site.ok(&["reconcile", "hr"]);
    std::thread::scope(|threads| {
        for first in 0..4 {
            let site = &site;
            threads.spawn(move || {
                (first..20)
                    .step_by(4)
                    .for_each(|number| _ = site.ok(&["assign", &format!("sperson{number}"), "vpn"]))
            });
        }
    });
    // Nobody hears a notification here, so the services and the console must look for themselves.
    eventually("the assignments land", || {
        site.ldap
            .values(test_support::ldap::GROUPS, "(cn=vpn)", "member")
            .len()
            == 21
    });
    console.sees("301 users");
    site.ok(&["reconcile", "directory"]);
    site.ok(&["verify", "--targets"]);
    for _ in 0..12 {
        let left = "SELECT current_setting('default_transaction_read_only'), current_setting('jit'), count(*) FROM pg_prepared_statements";
        assert_eq!(psql(&site.url, left), "off|on|0");
    }
}

/// A primary, and an address that leads to it until it is moved.
struct Cluster {
    primary: Server,
    direct: String,
    addresses: TempDir,
}

impl Cluster {
    fn start() -> (Self, Site) {
        let primary = Server::start("-c fsync=off");
        let cluster = Self {
            direct: primary.database(),
            primary,
            addresses: tempfile::tempdir().unwrap(),
        };
        symlink(&cluster.primary.folder, cluster.address()).unwrap();
        let site = Site::at(cluster.through(&cluster.address()));
        (cluster, site)
    }

    fn address(&self) -> PathBuf {
        self.addresses.path().join("current")
    }

    fn through(&self, folder: &Path) -> String {
        self.direct.replace(
            self.primary.folder.to_str().unwrap(),
            folder.to_str().unwrap(),
        )
    }

    fn promote(&self, standby: &Server) {
        std::fs::remove_file(self.address()).unwrap();
        symlink(&standby.folder, self.address()).unwrap();
        assert_eq!(
            psql(&self.through(&standby.folder), "SELECT pg_promote()"),
            "t"
        );
    }
}

/// Server processes that answer nothing and close nothing while it lives, as on a host without power.
struct Silenced(Vec<u32>);

impl Drop for Silenced {
    fn drop(&mut self) {
        self.0
            .iter()
            .for_each(|process| signal(*process, Signal::SIGCONT));
    }
}

#[test]
fn a_service_and_a_console_give_up_on_a_primary_that_vanished_in_the_middle_of_their_statements() {
    let (cluster, site) = Cluster::start();
    let _service = site.serve();
    site.ok(&["reconcile", "hr"]);
    let console = Terminal::start(&[PROGRAM, "--database-url", &site.url, "--read-only"], &[]);
    console.sees("6 users");
    let standby = cluster.primary.standby();
    let lock = Held::by(
        &cluster.direct,
        "BEGIN; LOCK operations, recompute_requests, nodes; SELECT 1",
    );
    psql(&cluster.direct, "NOTIFY idtop");
    let waiting = "SELECT count(*) >= 4 AND count(DISTINCT application_name) = 2 FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
    eventually("they wait for answers", || {
        psql(&cluster.direct, waiting) == "t"
    });
    let serving = psql(
        &cluster.direct,
        "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'idtop%'",
    );
    let silenced = Silenced(
        serving
            .lines()
            .map(|process| process.parse().unwrap())
            .collect(),
    );
    silenced
        .0
        .iter()
        .for_each(|process| signal(*process, Signal::SIGSTOP));
    cluster.promote(&standby);

    site.write(
        "new.toml",
        "[[user]]\nname = 'late'\nassignments = [{ role = 'employee' }]",
    );
    site.ok(&["apply", "new.toml"]);
    site.ok(&["unassign", "visitor1", "vpn"]);
    eventually("the revocation lands", || {
        site.ldap.groups("visitor1") == "staff"
    });
    console.sees("7 users");
    drop((silenced, lock));
}

#[test]
fn services_go_on_after_a_failover_and_find_again_what_the_replica_missed() {
    let (cluster, site) = Cluster::start();
    let _services = (site.serve(), site.serve());
    site.ok(&["reconcile", "hr"]);

    let standby = cluster.primary.standby();
    let on_standby = cluster.through(&standby.folder);
    assert_has(
        site.run(&["get", "users", "--read-only", "--database-url", &on_standby])
            .expect(0)
            .out,
        "aacacia",
    );
    assert_has(
        site.run(&["scan", "--database-url", &on_standby])
            .expect(1)
            .err,
        "the server is a standby",
    );
    site.ok(&["maintenance", "directory", "on"]);
    site.ok(&["assign", "bbaobab", "vpn"]);
    eventually("the replica has the operation", || {
        psql(&on_standby, "SELECT count(*) FROM operations WHERE open") == "1"
    });

    // The replica falls behind. It misses that the operation was sent, and a joiner whose account was made.
    psql(&on_standby, "ALTER SYSTEM SET primary_conninfo = ''");
    psql(&on_standby, "SELECT pg_reload_conf()");
    eventually("it has stopped following", || {
        psql(&cluster.direct, "SELECT count(*) FROM pg_stat_replication") == "0"
    });
    site.ok(&["maintenance", "directory", "off"]);
    let feed = std::fs::read_to_string(site.folder.path().join("hr.csv")).unwrap();
    site.write("hr.csv", &format!("{feed}S6,Fawn,Fir,Sales\n"));
    site.ok(&["reconcile", "hr"]);
    eventually("the operation lands", || {
        site.ldap.groups("bbaobab") == "staff vpn"
    });
    let people = site.ldap.people();

    cluster.primary.crash();
    cluster.promote(&standby);
    assert_eq!(
        site.ok(&["get", "users", "-q", "name = 'ffir'", "--count"])
            .out,
        "0\n"
    );
    site.ok(&["maintenance", "directory", "off"]);
    site.ok(&["unassign", "bbaobab", "vpn"]);
    site.ok(&["reconcile", "hr"]);
    site.ok(&["reconcile", "directory"]);
    site.ok(&["assign", "ffir", "vpn"]);
    eventually("the services provision again", || {
        site.ldap.groups("ffir") == "crm sales staff vpn"
    });
    assert_eq!(
        (site.ldap.groups("bbaobab").as_str(), site.ldap.people()),
        ("staff", people)
    );
    site.ok(&["verify", "--targets"]);
}

fn client(program: &str, arguments: &[&str]) {
    let mut command = Command::new(postgres::binaries().join(program));
    Ran::of(command.args(arguments).stdin(Stdio::null())).expect(0);
}

#[test]
fn a_dump_restores_whole_and_its_waiting_work_goes_on() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);
    site.ldap.down();
    site.ok(&["unassign", "visitor1", "vpn"]);
    site.run(&["serve", "--until-idle"]).expect(3);
    let kinds = [
        "users",
        "roles",
        "values",
        "shadows",
        "operations",
        "runs",
        "audit",
    ];
    let before = kinds.map(|kind| site.get(kind));
    let dump = site.folder.path().join("idtop.dump");
    client(
        "pg_dump",
        &[
            "--format=custom",
            "--file",
            dump.to_str().unwrap(),
            &site.url,
        ],
    );
    site.url = postgres::database();
    client(
        "pg_restore",
        &[
            "--exit-on-error",
            "--no-owner",
            "--dbname",
            &site.url,
            dump.to_str().unwrap(),
        ],
    );

    assert_eq!(kinds.map(|kind| site.get(kind)), before);
    site.ldap.up();
    site.ok(&["retry", "--all"]);
    assert_eq!(site.ldap.groups("visitor1"), "staff");
    site.ok(&["verify", "--targets"]);
}

#[test]
fn a_confined_node_opens_only_the_files_and_variables_that_it_is_allowed() {
    let site = Site::new();
    let folder = site.folder.path().to_str().unwrap();
    let elsewhere = tempfile::tempdir().unwrap();
    let confined = |resource, files: &str, variables: &str| {
        Ran::of(
            site.command(&["reconcile", resource])
                .env("IDTOP_ALLOW_FILES", files)
                .env("IDTOP_ALLOW_ENV", variables),
        )
    };
    assert_has(
        confined("hr", elsewhere.path().to_str().unwrap(), "")
            .expect(1)
            .err,
        "IDTOP_ALLOW_FILES allows",
    );
    assert_has(
        confined("directory", folder, "OTHER").expect(1).err,
        "does not allow the variable LDAP_PASSWORD",
    );
    assert_eq!(site.ldap.people(), [""; 0]);
    confined("hr", folder, "OTHER:LDAP_PASSWORD").expect(0);
    assert_eq!(site.ldap.people().len(), 6);

    let feed = site.folder.path().join("hr.csv");
    let moved = elsewhere.path().join("hr.csv");
    std::fs::copy(&feed, &moved)
        .and_then(|_| std::fs::remove_file(&feed))
        .unwrap();
    symlink(&moved, &feed).unwrap();
    assert_has(
        confined("hr", folder, "").expect(1).err,
        "IDTOP_ALLOW_FILES allows",
    );
}
