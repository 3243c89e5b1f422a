//! What surrounds idtop in production: a pooler, a failover, backups, and a confined node.

use std::{
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use nix::sys::signal::Signal;
use tempfile::TempDir;
use test_support::{
    assert_has,
    ldap::GROUPS,
    pooler::Pooler,
    postgres::{self, Server, psql},
    terminal::Terminal,
};

use crate::{
    locks::Locks,
    process::{Outcome, PROGRAM, eventually, send_signal},
    site::Site,
};

#[test]
fn all_works_through_pgbouncer_in_transaction_mode() {
    let server = Server::start("-c fsync=off");
    let pooler = Pooler::start(&server, &server.database());

    // The first start, and so the migrations, go through it too.
    let site = Site::at(pooler.url.clone());
    let _first = site.serve();
    let _second = site.serve();
    let console = Terminal::start(&[PROGRAM, "--database-url", &site.url, "--read-only"], &[]);
    console.wait_for("read-only · 2 nodes");

    site.write_feed(300);
    site.ok(&["reconcile", "hr"]);
    std::thread::scope(|threads| {
        for first in 0..4 {
            let site = &site;
            threads.spawn(move || {
                for number in (first..20).step_by(4) {
                    site.ok(&["assign", &format!("sperson{number}"), "vpn"]);
                }
            });
        }
    });

    // No notification gets through the pooler, so the services and the console must poll.
    eventually("the assignments land", || {
        site.ldap.values(GROUPS, "(cn=vpn)", "member").len() == 21
    });
    console.wait_for("301 users");
    site.ok(&["reconcile", "directory"]);
    site.ok(&["verify", "--targets"]);

    // idtop has left no setting or prepared statement on any of the pooler's server connections.
    let session_state = "
        SELECT current_setting('default_transaction_read_only'), current_setting('jit'), count(*)
        FROM pg_prepared_statements";
    for _ in 0..12 {
        assert_eq!(psql(&site.url, session_state), "off|on|0");
    }
}

/// A primary, and an address that leads to it until a standby is promoted. The address is a link to
/// the folder of a server's socket.
struct Cluster {
    primary: Server,
    /// The repository on the primary, whatever the address leads to.
    primary_url: String,
    addresses: TempDir,
}

impl Cluster {
    fn start() -> (Self, Site) {
        let primary = Server::start("-c fsync=off");
        let cluster = Self {
            primary_url: primary.database(),
            primary,
            addresses: tempfile::tempdir().unwrap(),
        };
        symlink(&cluster.primary.folder, cluster.address()).unwrap();

        let site = Site::at(cluster.url_through(&cluster.address()));
        (cluster, site)
    }

    fn address(&self) -> PathBuf {
        self.addresses.path().join("current")
    }

    /// The repository's URL on the server whose socket is in `folder`.
    fn url_through(&self, folder: &Path) -> String {
        self.primary_url.replace(
            self.primary.folder.to_str().unwrap(),
            folder.to_str().unwrap(),
        )
    }

    fn promote(&self, standby: &Server) {
        std::fs::remove_file(self.address()).unwrap();
        symlink(&standby.folder, self.address()).unwrap();

        let standby_url = self.url_through(&standby.folder);
        assert_eq!(psql(&standby_url, "SELECT pg_promote()"), "t");
    }
}

/// Server processes that answer nothing and close nothing until this is dropped, as on a host
/// without power.
struct FrozenBackends {
    pids: Vec<u32>,
}

impl FrozenBackends {
    /// Freezes the processes that serve idtop's connections to the primary.
    fn of(cluster: &Cluster) -> Self {
        let select = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'idtop%'";
        let rows = psql(&cluster.primary_url, select);
        let frozen = Self {
            pids: rows.lines().map(|pid| pid.parse().unwrap()).collect(),
        };

        for &pid in &frozen.pids {
            send_signal(pid, Signal::SIGSTOP);
        }
        frozen
    }
}

impl Drop for FrozenBackends {
    fn drop(&mut self) {
        for &pid in &self.pids {
            send_signal(pid, Signal::SIGCONT);
        }
    }
}

#[test]
fn a_service_and_a_console_give_up_on_a_primary_that_vanished_in_the_middle_of_their_statements() {
    let (cluster, site) = Cluster::start();
    let _service = site.serve();
    site.ok(&["reconcile", "hr"]);
    let console = Terminal::start(&[PROGRAM, "--database-url", &site.url, "--read-only"], &[]);
    console.wait_for("6 users");
    let standby = cluster.primary.standby();

    // The locks catch the service and the console in the middle of their statements.
    let locks = Locks::take(
        &cluster.primary_url,
        "BEGIN; LOCK operations, recompute_requests, nodes; SELECT 1",
    );
    psql(&cluster.primary_url, "NOTIFY idtop");
    let waiting = "
        SELECT count(*) >= 4 AND count(DISTINCT application_name) = 2
        FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
    eventually("they wait for answers", || {
        psql(&cluster.primary_url, waiting) == "t"
    });

    let frozen = FrozenBackends::of(&cluster);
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
    console.wait_for("7 users");

    drop(frozen);
    drop(locks);
}

#[test]
fn services_go_on_after_a_failover_and_find_again_what_the_replica_missed() {
    let (cluster, site) = Cluster::start();
    let _services = [site.serve(), site.serve()];
    site.ok(&["reconcile", "hr"]);

    let standby = cluster.primary.standby();
    let standby_url = cluster.url_through(&standby.folder);
    let listing = site.ok(&[
        "get",
        "users",
        "--read-only",
        "--database-url",
        &standby_url,
    ]);
    assert_has(listing.stdout, "aacacia");
    let scan = site.run(&["scan", "--database-url", &standby_url]);
    assert_has(scan.assert_status(1).stderr, "the server is a standby");

    site.ok(&["maintenance", "directory", "on"]);
    site.ok(&["assign", "bbaobab", "vpn"]);
    eventually("the replica has the operation", || {
        psql(&standby_url, "SELECT count(*) FROM operations WHERE open") == "1"
    });

    // The replica falls behind. It misses that the operation was sent, and a joiner whose account
    // was made.
    psql(&standby_url, "ALTER SYSTEM SET primary_conninfo = ''");
    psql(&standby_url, "SELECT pg_reload_conf()");
    eventually("it has stopped following", || {
        psql(
            &cluster.primary_url,
            "SELECT count(*) FROM pg_stat_replication",
        ) == "0"
    });

    site.ok(&["maintenance", "directory", "off"]);
    let feed = site.read("hr.csv");
    site.write("hr.csv", &format!("{feed}S6,Fawn,Fir,Sales\n"));
    site.ok(&["reconcile", "hr"]);
    eventually("the operation lands", || {
        site.ldap.groups("bbaobab") == "staff vpn"
    });
    let people_before = site.ldap.people();

    cluster.primary.crash();
    cluster.promote(&standby);
    let lost_joiner = site.ok(&["get", "users", "-q", "name = 'ffir'", "--count"]);
    assert_eq!(lost_joiner.stdout, "0\n");

    site.ok(&["maintenance", "directory", "off"]);
    site.ok(&["unassign", "bbaobab", "vpn"]);
    site.ok(&["reconcile", "hr"]);
    site.ok(&["reconcile", "directory"]);
    site.ok(&["assign", "ffir", "vpn"]);

    eventually("the services provision again", || {
        site.ldap.groups("ffir") == "crm sales staff vpn"
    });
    assert_eq!(site.ldap.groups("bbaobab"), "staff");
    assert_eq!(site.ldap.people(), people_before);
    site.ok(&["verify", "--targets"]);
}

/// Runs one of PostgreSQL's clients, which must succeed.
fn run_client(program: &str, arguments: &[&str]) {
    let mut command = Command::new(postgres::binaries().join(program));
    Outcome::of(command.args(arguments).stdin(Stdio::null())).assert_status(0);
}

#[test]
fn a_dump_restores_whole_and_its_waiting_work_goes_on() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);
    site.ldap.take_down();
    site.ok(&["unassign", "visitor1", "vpn"]);
    site.run(&["serve", "--until-idle"]).assert_status(3);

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

    let dump_path = site.path("idtop.dump");
    let dump = dump_path.to_str().unwrap();
    run_client("pg_dump", &["--format=custom", "--file", dump, &site.url]);
    site.url = postgres::database();
    run_client(
        "pg_restore",
        &["--exit-on-error", "--no-owner", "--dbname", &site.url, dump],
    );
    assert_eq!(kinds.map(|kind| site.get(kind)), before);

    site.ldap.bring_up();
    site.ok(&["retry", "--all"]);
    assert_eq!(site.ldap.groups("visitor1"), "staff");
    site.ok(&["verify", "--targets"]);
}

#[test]
fn a_confined_node_opens_only_the_files_and_variables_that_it_is_allowed() {
    let site = Site::new();
    let folder = site.folder.path().to_str().unwrap();
    let elsewhere = tempfile::tempdir().unwrap();
    let reconcile_confined = |resource, files: &str, variables: &str| {
        let mut command = site.command(&["reconcile", resource]);
        command
            .env("IDTOP_ALLOW_FILES", files)
            .env("IDTOP_ALLOW_ENV", variables);
        Outcome::of(&mut command)
    };

    let wrong_folder = reconcile_confined("hr", elsewhere.path().to_str().unwrap(), "");
    assert_has(
        wrong_folder.assert_status(1).stderr,
        "IDTOP_ALLOW_FILES allows",
    );

    let wrong_variable = reconcile_confined("directory", folder, "OTHER");
    assert_has(
        wrong_variable.assert_status(1).stderr,
        "does not allow the variable LDAP_PASSWORD",
    );
    assert_eq!(site.ldap.people(), [""; 0]);

    reconcile_confined("hr", folder, "OTHER:LDAP_PASSWORD").assert_status(0);
    assert_eq!(site.ldap.people().len(), 6);

    // A link in the allowed folder does not make its target allowed.
    let feed = site.path("hr.csv");
    let moved = elsewhere.path().join("hr.csv");
    std::fs::copy(&feed, &moved).unwrap();
    std::fs::remove_file(&feed).unwrap();
    symlink(&moved, &feed).unwrap();
    let linked = reconcile_confined("hr", folder, "");
    assert_has(linked.assert_status(1).stderr, "IDTOP_ALLOW_FILES allows");
}
