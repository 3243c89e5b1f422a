//! The commands' output, exit status and messages.

use std::process::Command;

use test_support::{assert_has, feed, host::free_port, ldap::PASSWORD, postgres};

use crate::{
    process::{Outcome, eventually, idtop},
    site::Site,
};

/// Each kind that `get` lists, and the documented fields of its JSON.
const JSON_FIELDS: &[(&str, &str)] = &[
    (
        "users",
        "oid name given_name family_name employee_number effective_status \
         valid_from valid_to extension assignments",
    ),
    ("roles", "name"),
    ("orgs", "name"),
    ("tasks", "name"),
    ("nodes", "name"),
    ("resources", "name availability maintenance"),
    ("shadows", "resource account owner state situation"),
    (
        "operations",
        "id resource account kind status attempts next_attempt_at delta error",
    ),
    ("dirty", "role resource attribute state error"),
    ("values", "resource attribute value state roles"),
    ("runs", "id task status processed total failed"),
    ("audit", "at actor action object cause"),
];

#[test]
fn the_example_runs_end_to_end_with_the_documented_json() {
    let mut site = Site::new();
    check_first_import(&site);

    // An outage and a broken script leave a row in every listing.
    site.ldap.take_down();
    postpone_an_assignment(&site);
    apply_a_broken_script(&site);
    let node = site.serve();
    check_listings(&site);

    site.ldap.bring_up();
    site.ok(&["retry", &first_operation_id(&site)]);
    assert_eq!(site.ldap.groups("bbaobab"), "staff vpn");

    assert_eq!(site.ok(&["unassign", "bbaobab", "vpn"]).stderr, "");
    site.ok(&["delete", "user", "visitor1"]);
    eventually("the service carries both out", || {
        site.ldap.groups("bbaobab") == "staff" && site.ldap.people().len() == 5
    });

    assert_eq!(node.stop(), Some(0));
    assert!(site.get("nodes").is_empty());
    site.ok(&["verify", "--targets"]);
    check_password_is_not_stored(&site);
}

fn check_first_import(site: &Site) {
    let applied_again = site.ok(&["apply", "."]);
    assert_has(applied_again.stderr, "0 created, 0 changed, 12 unchanged");

    let runs = site.ok(&["reconcile", "hr", "--json"]).json();
    assert_eq!(runs.len(), 1);
    assert_eq!(runs[0]["status"], "succeeded");
    assert_eq!(runs[0]["processed"], 5);
    assert_eq!(runs[0]["total"], 5);

    assert_eq!(
        site.ldap.people(),
        [
            "aacacia",
            "aacacia2",
            "bbaobab",
            "ccatalpa",
            "eeucalyptus",
            "visitor1"
        ]
    );
    assert_eq!(site.ldap.get("eeucalyptus", "cn"), "Écru Eucalyptus");

    for task in ["scan", "drain", "refresh", "recompute", "verify"] {
        site.ok(&[task]);
    }
}

fn postpone_an_assignment(site: &Site) {
    let assigned = site.ok(&["assign", "bbaobab", "vpn", "--to", "2099-06-30"]);
    assert_has(assigned.stderr, "no engine is running");

    let postponed = site.run(&["serve", "--until-idle"]).assert_status(3);
    assert_has(
        &postponed.stderr,
        "1 operation postponed: cannot reach ldap://127.0.0.1:",
    );
    assert_eq!(postponed.stderr.lines().count(), 1);
}

fn apply_a_broken_script(site: &Site) {
    site.write(
        "broken.toml",
        "[[role]]\nname = \"broken\"\ngrants.directory.groups.script = 'throw \"no\"'",
    );
    site.ok(&["apply", "broken.toml"]);
    site.run(&["drain"]).assert_status(3);
}

fn check_listings(site: &Site) {
    for &(kind, fields) in JSON_FIELDS {
        let first = site.get(kind).remove(0);
        let has_all_fields = fields.split(' ').all(|field| first.get(field).is_some());
        assert!(has_all_fields, "{kind}: {first}");

        assert!(site.ok(&["get", kind]).stdout.lines().count() > 1);
        assert!(site.ok(&["get", kind, "--csv"]).stdout.contains(','));
    }

    let visitor = &site.ok(&["get", "user", "visitor1", "--json"]).json()[0];
    assert_eq!(visitor["valid_to"], "2030-06-30T22:00:00Z");
    assert_eq!(visitor["extension"]["department"], "Audit");
    assert_eq!(visitor["assignments"][1]["role"], "vpn");
    assert_eq!(visitor["assignments"][2]["org"], "contractors");
}

fn check_password_is_not_stored(site: &Site) {
    let mut pg_dump = Command::new(postgres::binaries().join("pg_dump"));
    let dump = Outcome::of(pg_dump.arg(&site.url)).assert_status(0).stdout;

    assert!(dump.contains("LDAP_PASSWORD"));
    assert!(!dump.contains(PASSWORD));
    assert!(!site.ok(&["export"]).stdout.contains(PASSWORD));
}

fn first_operation_id(site: &Site) -> String {
    site.get("operations")[0]["id"].to_string()
}

#[test]
fn bad_usage_is_status_2_with_the_nearest_name() {
    let site = Site::new();

    for (arguments, expected) in [
        (&["get", "usres"][..], "did you mean \"users\"?"),
        (&["get", "users", "visitr1"], "did you mean \"visitor1\"?"),
        (&["get", "users", "-q", "nmae = 'x'"], "column 1"),
        (&["assign", "visitor1", "sale"], "did you mean \"sales\"?"),
        (
            &["assign", "visitor1", "sales", "--to", "31.12.2030"],
            "is not a time",
        ),
        (&["reconcile", "hrr"], "did you mean \"hr\"?"),
        (
            &["run", "nightly imprt"],
            "did you mean \"nightly import\"?",
        ),
        (
            &["--no-engine", "reconcile", "hr"],
            "--no-engine is for the console alone",
        ),
        (&["retry", "99"], "there is no operation 99"),
        (
            &["delete", "resource", "directory"],
            "in use by role employee and 3 more",
        ),
        (
            &["apply", "missing.toml"],
            "cannot read missing.toml: no such file",
        ),
        (&["bulk", "-q", "", "--disable"], "expected a path"),
    ] {
        let outcome = site.run(arguments).assert_status(2);
        assert_has(outcome.stderr, expected);
        assert_eq!(outcome.stdout, "");
    }

    let read_only = site.run(&["--read-only", "assign", "visitor1", "sales"]);
    assert_has(read_only.assert_status(1).stderr, "--read-only");
    assert_has(site.run(&[]).assert_status(1).stderr, "needs a terminal");

    site.write("new.toml", "[[role]]\nname = \"new\"");
    let dry_run = site.ok(&["apply", "new.toml", "--dry-run"]);
    assert_has(dry_run.stdout, "create role new");

    // None of these commands has changed or started anything.
    assert_eq!(site.get("roles").len(), 3);
    assert_eq!(site.get("runs").len(), 0);
}

#[test]
fn a_database_that_cannot_be_used_is_one_sentence() {
    let get_users = |url: &str| Outcome::of(idtop().args(["get", "users", "--database-url", url]));

    let closed_port = free_port().unwrap();
    let closed_url = format!("postgres://me:hunter2@127.0.0.1:{closed_port}/idm");
    let refused = get_users(&closed_url).assert_status(1).stderr;
    assert!(refused.ends_with("/idm: connection refused\n"), "{refused}");
    assert_eq!(refused.lines().count(), 1, "{refused}");
    assert!(!refused.contains("hunter2"), "{refused}");

    let url = postgres::database();
    get_users(&url).assert_status(0);
    postgres::psql(
        &url,
        "INSERT INTO _sqlx_migrations VALUES (9999, 'later', now(), true, '', 0)",
    );
    let too_new = get_users(&url).assert_status(1).stderr;
    assert_has(too_new, "written by a newer idtop");
}

#[test]
fn a_shell_without_the_secret_leaves_the_work_to_the_service() {
    let site = Site::new();
    let import = || {
        let mut command = site.command(&["reconcile", "hr"]);
        Outcome::of(command.env_remove("LDAP_PASSWORD"))
    };

    assert_has(
        import().assert_status(3).stderr,
        "6 operations on directory left to another node: \
         the environment variable LDAP_PASSWORD is not set",
    );
    assert!(site.get("operations").iter().all(|op| op["attempts"] == 0));

    let _service = site.serve();
    site.write("hr.csv", &feed(&["S9,Jet,Juniper,Sales"]));
    import().assert_status(0);
    assert_eq!(site.ldap.groups("jjuniper"), "crm sales staff");
}

#[test]
fn accounts_are_tested_read_linked_and_completed() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);

    let steps = site.ok(&["test", "directory", "--json"]).json();
    assert_eq!(steps.last().unwrap()["step"], "attributes");

    let account = site.ok(&["account", "directory", "aacacia"]);
    assert_has(account.stdout, "linked to aacacia; read from the target");

    site.ok(&["unlink", "directory", "aacacia"]);
    let absent = site.run(&["link", "directory", "absent", "aacacia"]);
    assert_has(absent.assert_status(2).stderr, "has no account");
    site.ok(&["link", "directory", "aacacia", "aacacia"]);

    // A manual resource's operation waits for a person, who first fails it and then completes it.
    let badges = "\
        [[resource]]
        name = 'badges'
        connector = 'manual'
        attributes.holder = { from = 'name', identifier = true }

        [[role]]
        name = 'badge'
        grants.badges = {}";
    site.write("badges.toml", badges);
    site.ok(&["apply", "badges.toml"]);
    site.ok(&["assign", "aacacia", "badge"]);
    let held = site.run(&["serve", "--until-idle"]).assert_status(3);
    assert_has(held.stderr, "held for a person");

    let id = first_operation_id(&site);
    site.ok(&["complete", &id, "--failed", "--reason", "out of cards"]);
    assert_eq!(site.get("operations")[0]["error"], "out of cards");

    site.run(&["retry", &id]).assert_status(3);
    site.ok(&["complete", &first_operation_id(&site)]);

    let badge = site.run(&["account", "badges", "aacacia"]).assert_status(3);
    assert_has(badge.stderr, "cannot be read");

    site.ok(&["serve", "--until-idle"]);
    site.ok(&["verify", "--targets"]);

    site.ldap.take_down();
    let failed_test = site.run(&["test", "directory"]).assert_status(3);
    assert_has(failed_test.stdout, "address    FAILED: cannot reach");
}
