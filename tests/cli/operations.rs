//! What surrounds the repository in production: a pooler, a failover, backups, and a confined node.

use std::{
    os::unix::fs::symlink,
    process::{Command, Stdio},
};

use crate::{
    site::*,
    support::{
        assert_has,
        pooler::Pooler,
        postgres::{self, Server, psql},
        terminal::Terminal,
    },
};

#[test]
fn all_works_through_pgbouncer_in_transaction_mode() {
    let server = Server::start("-c fsync=off");
    let pooler = Pooler::before(&server, &server.database());
    // The first start, and so the migrations, go through it too.
    let site = Site::at(pooler.url.clone());
    let (_first, _second) = (site.serve(), site.serve());
    let console = Terminal::start(&[PROGRAM, "--database-url", &site.url, "--read-only"], &[]);
    console.sees("read-only · 2 nodes");

    let rows: Vec<String> = (0..300).map(|number| format!("{number},Sample,Person{number},Legal")).collect();
    site.write("hr.csv", &crate::support::feed(&rows.iter().map(String::as_str).collect::<Vec<_>>()));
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
        site.ldap.values(crate::support::ldap::GROUPS, "(cn=vpn)", "member").len() == 21
    });
    console.sees("301 users");
    site.ok(&["reconcile", "directory"]);
    site.ok(&["verify", "--targets"]);
    for _ in 0..12 {
        let left = "SELECT current_setting('default_transaction_read_only'), current_setting('jit'), count(*) FROM pg_prepared_statements";
        assert_eq!(psql(&site.url, left), "off|on|0");
    }
}

#[test]
fn services_go_on_after_a_failover_and_find_again_what_the_replica_missed() {
    let primary = Server::start("-c fsync=off");
    let (direct, addresses) = (primary.database(), tempfile::tempdir().unwrap());
    let address = addresses.path().join("current");
    symlink(&primary.folder, &address).unwrap();
    let through =
        |folder: &std::path::Path| direct.replace(primary.folder.to_str().unwrap(), folder.to_str().unwrap());
    let site = Site::at(through(&address));
    let _services = (site.serve(), site.serve());
    site.ok(&["reconcile", "hr"]);

    let standby = primary.standby();
    let on_standby = through(&standby.folder);
    assert_has(
        site.run(&["get", "users", "--read-only", "--database-url", &on_standby]).expect(0).out,
        "aacacia",
    );
    assert_has(site.run(&["scan", "--database-url", &on_standby]).expect(1).err, "the server is a standby");
    site.ok(&["maintenance", "directory", "on"]);
    site.ok(&["assign", "bbaobab", "vpn"]);
    eventually("the replica has the operation", || {
        psql(&on_standby, "SELECT count(*) FROM operations WHERE open") == "1"
    });

    // The replica falls behind. It misses that the operation was sent, and a joiner whose account was made.
    psql(&on_standby, "ALTER SYSTEM SET primary_conninfo = ''");
    psql(&on_standby, "SELECT pg_reload_conf()");
    eventually("it has stopped following", || {
        psql(&direct, "SELECT count(*) FROM pg_stat_replication") == "0"
    });
    site.ok(&["maintenance", "directory", "off"]);
    let feed = std::fs::read_to_string(site.folder.path().join("hr.csv")).unwrap();
    site.write("hr.csv", &format!("{feed}S6,Fawn,Fir,Sales\n"));
    site.ok(&["reconcile", "hr"]);
    eventually("the operation lands", || site.ldap.groups("bbaobab") == "staff vpn");
    let people = site.ldap.people();

    primary.crash();
    std::fs::remove_file(&address).unwrap();
    symlink(&standby.folder, &address).unwrap();
    assert_eq!(psql(&on_standby, "SELECT pg_promote()"), "t");
    assert_eq!(site.ok(&["get", "users", "-q", "name = 'ffir'", "--count"]).out, "0\n");
    site.ok(&["maintenance", "directory", "off"]);
    site.ok(&["unassign", "bbaobab", "vpn"]);
    site.ok(&["reconcile", "hr"]);
    site.ok(&["reconcile", "directory"]);
    site.ok(&["assign", "ffir", "vpn"]);
    eventually("the services provision again", || site.ldap.groups("ffir") == "crm sales staff vpn");
    assert_eq!((site.ldap.groups("bbaobab").as_str(), site.ldap.people()), ("staff", people));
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
    let kinds = ["users", "roles", "values", "shadows", "operations", "runs", "audit"];
    let (before, dump) = (kinds.map(|kind| site.get(kind)), site.folder.path().join("idtop.dump"));
    client("pg_dump", &["--format=custom", "--file", dump.to_str().unwrap(), &site.url]);
    site.url = postgres::database();
    client("pg_restore", &["--exit-on-error", "--no-owner", "--dbname", &site.url, dump.to_str().unwrap()]);

    assert_eq!(kinds.map(|kind| site.get(kind)), before);
    site.ldap.up();
    site.ok(&["retry", "--all"]);
    assert_eq!(site.ldap.groups("visitor1"), "staff");
    site.ok(&["verify", "--targets"]);
}

#[test]
fn a_confined_node_opens_only_the_files_and_variables_that_it_is_allowed() {
    let site = Site::new();
    let (folder, elsewhere) = (site.folder.path().to_str().unwrap(), tempfile::tempdir().unwrap());
    let confined = |resource, files: &str, variables: &str| {
        Ran::of(
            site.command(&["reconcile", resource])
                .env("IDTOP_ALLOW_FILES", files)
                .env("IDTOP_ALLOW_ENV", variables),
        )
    };
    assert_has(
        confined("hr", elsewhere.path().to_str().unwrap(), "").expect(1).err,
        "IDTOP_ALLOW_FILES allows",
    );
    assert_has(
        confined("directory", folder, "OTHER").expect(1).err,
        "does not allow the variable LDAP_PASSWORD",
    );
    assert_eq!(site.ldap.people(), [""; 0]);
    confined("hr", folder, "OTHER:LDAP_PASSWORD").expect(0);
    assert_eq!(site.ldap.people().len(), 6);

    let (feed, moved) = (site.folder.path().join("hr.csv"), elsewhere.path().join("hr.csv"));
    std::fs::copy(&feed, &moved).and_then(|_| std::fs::remove_file(&feed)).unwrap();
    symlink(&moved, &feed).unwrap();
    assert_has(confined("hr", folder, "").expect(1).err, "IDTOP_ALLOW_FILES allows");
}
