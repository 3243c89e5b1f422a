//! The commands' output, exit status and messages.

use test_support::{assert_has, ldap::PASSWORD, postgres};

use crate::site::*;

#[test]
fn the_example_runs_end_to_end_with_the_documented_json() {
    let mut site = Site::new();
    assert_has(
        site.ok(&["apply", "."]).err,
        "0 created, 0 changed, 12 unchanged",
    );
    let run = site.ok(&["reconcile", "hr", "--json"]).json();
    assert_eq!(
        (
            run.len(),
            &run[0]["status"],
            &run[0]["processed"],
            &run[0]["total"]
        ),
        (1, &"succeeded".into(), &5.into(), &5.into())
    );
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

    site.ldap.down();
    assert_has(
        site.ok(&["assign", "bbaobab", "vpn", "--to", "2099-06-30"])
            .err,
        "no engine is running",
    );
    let postponed = site.run(&["serve", "--until-idle"]).expect(3);
    assert_has(
        &postponed.err,
        "1 operation postponed: cannot reach ldap://127.0.0.1:",
    );
    assert_eq!(postponed.err.lines().count(), 1);
    site.write(
        "broken.toml",
        "[[role]]\nname = \"broken\"\ngrants.directory.groups.script = 'throw \"no\"'",
    );
    site.ok(&["apply", "broken.toml"]);
    site.run(&["drain"]).expect(3);
    let node = site.serve();

    for (kind, fields) in [
        (
            "users",
            "oid name given_name family_name employee_number effective_status valid_from valid_to extension assignments",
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
    ] {
        let first = site.get(kind).remove(0);
        assert!(
            fields.split(' ').all(|field| first.get(field).is_some()),
            "{kind}: {first}"
        );
        assert!(
            site.ok(&["get", kind]).out.lines().count() > 1
                && site.ok(&["get", kind, "--csv"]).out.contains(',')
        );
    }
    let visitor = site
        .ok(&["get", "user", "visitor1", "--json"])
        .json()
        .remove(0);
    assert_eq!(
        (&visitor["valid_to"], &visitor["extension"]["department"]),
        (&"2030-06-30T22:00:00Z".into(), &"Audit".into())
    );
    assert_eq!(
        (
            &visitor["assignments"][1]["role"],
            &visitor["assignments"][2]["org"]
        ),
        (&"vpn".into(), &"contractors".into())
    );

    site.ldap.up();
    site.ok(&["retry", &site.get("operations")[0]["id"].to_string()]);
    assert_eq!(site.ldap.groups("bbaobab"), "staff vpn");
    assert_eq!(site.ok(&["unassign", "bbaobab", "vpn"]).err, "");
    site.ok(&["delete", "user", "visitor1"]);
    eventually("the service carries both out", || {
        site.ldap.groups("bbaobab") == "staff" && site.ldap.people().len() == 5
    });
    assert_eq!(node.stop(), Some(0));
    assert!(site.get("nodes").is_empty());
    site.ok(&["verify", "--targets"]);

    let dump =
        Ran::of(std::process::Command::new(postgres::binaries().join("pg_dump")).arg(&site.url))
            .expect(0)
            .out;
    assert!(
        dump.contains("LDAP_PASSWORD")
            && !dump.contains(PASSWORD)
            && !site.ok(&["export"]).out.contains(PASSWORD)
    );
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
        let ran = site.run(arguments).expect(2);
        assert_has(ran.err, expected);
        assert_eq!(ran.out, "");
    }
    assert_has(
        site.run(&["--read-only", "assign", "visitor1", "sales"])
            .expect(1)
            .err,
        "--read-only",
    );
    assert_has(site.run(&[]).expect(1).err, "needs a terminal");
    site.write("new.toml", "[[role]]\nname = \"new\"");
    assert_has(
        site.ok(&["apply", "new.toml", "--dry-run"]).out,
        "create role new",
    );
    assert_eq!((site.get("roles").len(), site.get("runs").len()), (3, 0));
}

#[test]
fn a_database_that_cannot_be_used_is_one_sentence() {
    let closed = format!(
        "postgres://me:hunter2@127.0.0.1:{}/idm",
        test_support::slapd::free_port().unwrap()
    );
    let ran = Ran::of(idtop().args(["get", "users", "--database-url", &closed])).expect(1);
    assert!(
        ran.err.ends_with("/idm: connection refused\n")
            && ran.err.lines().count() == 1
            && !ran.err.contains("hunter2"),
        "{ran:?}"
    );

    let url = postgres::database();
    let get = || Ran::of(idtop().args(["get", "users", "--database-url", &url]));
    get().expect(0);
    postgres::psql(
        &url,
        "INSERT INTO _sqlx_migrations VALUES (9999, 'later', now(), true, '', 0)",
    );
    assert_has(get().expect(1).err, "written by a newer idtop");
}

#[test]
fn a_shell_without_the_secret_leaves_the_work_to_the_service() {
    let site = Site::new();
    let import = || {
        Ran::of(
            site.command(&["reconcile", "hr"])
                .env_remove("LDAP_PASSWORD"),
        )
    };
    assert_has(
        import().expect(3).err,
        "6 operations on directory left to another node: the environment variable LDAP_PASSWORD is not set",
    );
    assert!(site.get("operations").iter().all(|op| op["attempts"] == 0));
    let _service = site.serve();
    site.write("hr.csv", &test_support::feed(&["S9,Jet,Juniper,Sales"]));
    import().expect(0);
    assert_eq!(site.ldap.groups("jjuniper"), "crm sales staff");
}

#[test]
fn accounts_are_tested_read_linked_and_completed() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);
    assert_eq!(
        site.ok(&["test", "directory", "--json"])
            .json()
            .last()
            .unwrap()["step"],
        "attributes"
    );
    assert_has(
        site.ok(&["account", "directory", "aacacia"]).out,
        "linked to aacacia; read from the target",
    );
    site.ok(&["unlink", "directory", "aacacia"]);
    assert_has(
        site.run(&["link", "directory", "absent", "aacacia"])
            .expect(2)
            .err,
        "has no account",
    );
    site.ok(&["link", "directory", "aacacia", "aacacia"]);

    site.write(
        "badges.toml",
        "[[resource]]\nname = 'badges'\nconnector = 'manual'\nattributes.holder = { from = 'name', identifier = true }
        [[role]]\nname = 'badge'\ngrants.badges = {}",
    );
    site.ok(&["apply", "badges.toml"]);
    site.ok(&["assign", "aacacia", "badge"]);
    assert_has(
        site.run(&["serve", "--until-idle"]).expect(3).err,
        "held for a person",
    );
    let id = site.get("operations")[0]["id"].to_string();
    site.ok(&["complete", &id, "--failed", "--reason", "out of cards"]);
    assert_eq!(site.get("operations")[0]["error"], "out of cards");
    site.run(&["retry", &id]).expect(3);
    site.ok(&["complete", &site.get("operations")[0]["id"].to_string()]);
    assert_has(
        site.run(&["account", "badges", "aacacia"]).expect(3).err,
        "cannot be read",
    );
    site.ok(&["serve", "--until-idle"]);
    site.ok(&["verify", "--targets"]);

    site.ldap.down();
    assert_has(
        site.run(&["test", "directory"]).expect(3).out,
        "address    FAILED: cannot reach",
    );
}
