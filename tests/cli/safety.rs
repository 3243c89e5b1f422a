//! The brake, `why`, `status`, metrics and completions, through the built program.

use std::process::{Command, Stdio};

use test_support::{assert_has, feed};

use crate::site::*;

#[test]
fn a_short_file_is_previewed_held_reported_and_approved() {
    let site = Site::new();
    let rows: Vec<String> = (0..20)
        .map(|n| format!("{n},Sample,Person{n},Legal"))
        .collect();
    let export = |count: usize| {
        site.write(
            "hr.csv",
            &feed(&rows[..count].iter().map(String::as_str).collect::<Vec<_>>()),
        )
    };
    export(20);
    site.ok(&["reconcile", "hr"]);
    assert!(
        site.ok(&["status"])
            .out
            .starts_with("OK: nothing waits; no engine is running | engines=0 open=0")
    );
    site.run(&["status", "--engines", "1"]).expect(2);
    assert_has(
        site.ok(&["why", "sperson7"]).out,
        "  groups = staff  (feed hr → role employee)\n",
    );

    export(5);
    let preview = site.run(&["reconcile", "hr", "--dry-run"]).expect(3).out;
    assert_has(
        preview.lines().next().unwrap(),
        "15 operations (15 modify) would follow; the brake would hold it",
    );
    let run = &site.run(&["reconcile", "hr", "--json"]).expect(3).json()[0];
    let id = run["id"].to_string();
    assert_eq!(
        (
            run["status"].as_str(),
            site.get("holds").len(),
            site.ldap.groups("sperson7").as_str()
        ),
        (Some("held"), 15, "staff")
    );
    assert_eq!(
        site.run(&["status", "--json"]).expect(2).json()[0]["held_runs"],
        1
    );
    assert_has(
        site.ok(&["why", "sperson7"]).out,
        &format!("to mend: idtop approve {id}"),
    );
    assert_has(site.ok(&["approve", &id]).out, "15 left and disabled");
    assert_eq!(site.ldap.groups("sperson7"), "");
    assert_has(site.run(&["reject", &id]).expect(2).err, "is not held");

    site.ok(&["maintenance", "directory", "on"]);
    assert_has(
        site.run(&["status"]).expect(1).out,
        "WARNING: directory is in maintenance",
    );
    let unknown = Ran::of(idtop().args([
        "status",
        "--database-url",
        &site.url.replace("/test", "/missing"),
    ]))
    .expect(3);
    assert!(
        unknown.out.starts_with("UNKNOWN: cannot connect"),
        "{unknown:?}"
    );
}

#[test]
fn serve_gives_its_figures_to_prometheus() {
    let mut site = Site::new();
    let address = format!("127.0.0.1:{}", test_support::slapd::free_port().unwrap());
    site.ldap.down();
    let service = Running(
        site.command(&["serve", "--metrics", &address])
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let get = |path: &str| {
        Ran::of(Command::new("curl").args([
            "-sf",
            "--noproxy",
            "*",
            &format!("http://{address}{path}"),
        ]))
    };
    eventually("the outage is counted", || {
        get("/metrics")
            .out
            .contains("idtop_operations{resource=\"directory\",status=\"postponed\"} 1\n")
    });
    assert_has(
        get("/metrics").out,
        "# TYPE idtop_resource_up gauge\nidtop_resource_up{resource=\"directory\"} 0\n",
    );
    get("/other").expect(22);
    assert_has(
        site.run(&["serve", "--metrics", &address]).expect(1).err,
        "address already in use",
    );
    assert_has(
        site.run(&["serve", "--metrics", "9464"]).expect(2).err,
        "is not an address like",
    );
    assert_eq!(service.stop(), Some(0));
}

#[test]
fn bash_completes_the_commands_without_a_database() {
    let script = format!(
        "source <('{PROGRAM}' completions bash); COMP_WORDS=(idtop appr); COMP_CWORD=1; _idtop idtop appr idtop; echo $COMPREPLY"
    );
    let mut shell = Command::new("bash");
    assert_eq!(
        Ran::of(
            shell
                .args(["-c", &script])
                .env("IDTOP_DATABASE_URL", "not a URL")
        )
        .expect(0)
        .out,
        "approve\n"
    );
}
