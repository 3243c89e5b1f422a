//! The real console on a pseudo-terminal.

use nix::sys::signal::Signal;
use test_support::{
    postgres,
    terminal::{Terminal, spawn},
};

use crate::site::*;

fn console(site: &Site, environment: &[(&str, &str)]) -> Terminal {
    let terminal = Terminal::start(&[PROGRAM, "--database-url", &site.url], environment);
    terminal.sees("engine on · 1 node");
    terminal
}

#[test]
fn a_change_waits_out_an_outage_and_lands_on_r() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);
    let mut terminal = console(&site, &[("SSH_CLIENT", "192.0.2.7 50000 22")]);
    terminal.sees("all is well");
    site.ldap.down();
    site.ok(&["assign", "bbaobab", "vpn"]);
    terminal.sees("directory is down: 1 operation postponed");
    terminal.press("2");
    terminal.sees("+vpn");
    site.ldap.up();
    terminal.press("r");
    terminal.sees("Nothing is waiting");
    assert_eq!(site.ldap.groups("bbaobab"), "staff vpn");
    let retried = site
        .ok(&["get", "audit", "-q", "action = 'retry'", "--json"])
        .json();
    assert!(
        retried[0]["actor"]
            .as_str()
            .unwrap()
            .ends_with(" as idtop from 192.0.2.7"),
        "{retried:?}"
    );
    terminal.press("8L");
    terminal.sees("down: cannot reach");

    for (key, task) in [
        ("s", "validity scan"),
        ("d", "drain"),
        ("f", "shadow refresh"),
    ] {
        terminal.press(key);
        let query = format!("task = '{task}' and actor != 'engine' and status = 'succeeded'");
        eventually(task, || {
            site.ok(&["get", "runs", "--count", "-q", &query]).out == "1\n"
        });
    }
    terminal.press("q");
    terminal.ends_cleanly();
    assert!(site.get("nodes").is_empty());
}

#[test]
fn a_broken_script_is_mended_in_the_editor() {
    let site = Site::new();
    site.write(
        "vpn.toml",
        "[[role]]\nname = \"vpn\"\ngrants.directory.groups.script = 'throw \"remote\"'",
    );
    site.ok(&["apply", "vpn.toml"]);
    let mut terminal = console(&site, &[("EDITOR", "sed -i s/throw//")]);
    terminal.sees("▸ ! a script of vpn throws");
    terminal.press("\r");
    terminal.sees("▸   1    throw \"remote\"");
    terminal.press("e");
    terminal.sees("Save the role?");
    terminal.sees("modify account directory/visitor1: groups +remote");
    terminal.press("y");
    eventually("the group is granted", || {
        site.ldap.groups("visitor1") == "remote staff"
    });
}

#[test]
fn it_outlives_its_connections_keeps_bold_without_colour_and_leaves_on_a_signal() {
    let site = Site::new();
    for stop in [Signal::SIGHUP, Signal::SIGTERM] {
        let terminal = console(&site, &[("NO_COLOR", "1")]);
        postgres::psql(
            &site.url,
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'idtop' AND datname = current_database()",
        );
        site.write(
            "new.toml",
            &format!(
                "[[user]]\nname = \"{stop}\"\nvalid_to = 2029-01-01\nassignments = [{{ role = \"vpn\" }}]"
            ),
        );
        site.ok(&["apply", "new.toml"]);
        terminal.sees(stop.as_str());
        let screen = terminal.screen();
        let cells = || {
            (0..24)
                .flat_map(|row| (0..80).map(move |column| (row, column)))
                .filter_map(|(row, column)| screen.cell(row, column))
        };
        assert!(
            cells().all(|cell| cell.fgcolor() == vt100::Color::Default)
                && cells().any(vt100::Cell::bold)
        );
        signal(terminal.process(), stop);
        terminal.ends_cleanly();
        assert!(site.get("nodes").is_empty());
    }
}

#[test]
fn a_terminal_that_goes_away_stops_the_engine_cleanly() {
    let site = Site::new();
    let (mut child, master) = spawn(&[PROGRAM, "--database-url", &site.url], &[]);
    eventually("the node appears", || site.get("nodes").len() == 1);
    drop(master);
    eventually("it exits", || child.try_wait().unwrap().is_some());
    assert!(site.get("nodes").is_empty());
}

#[test]
fn ctrl_z_gives_up_the_node_and_fg_paints_again() {
    let site = Site::new();
    let environment = [
        ("IDTOP_DATABASE_URL", site.url.as_str()),
        ("IDTOP", PROGRAM),
        ("HISTFILE", "/dev/null"),
    ];
    let mut terminal = Terminal::start(&["bash", "--norc", "--noprofile", "-i"], &environment);
    terminal.press("\"$IDTOP\"\r");
    terminal.sees("engine on · 1 node");
    terminal.press("7\u{1a}");
    terminal.sees("Stopped");
    assert!(!terminal.screen().alternate_screen() && site.get("nodes").is_empty());
    terminal.press("fg && exit\r");
    terminal.sees("[7 Roles]");
    eventually("the engine is back", || site.get("nodes").len() == 1);
    terminal.press("q");
    terminal.ends_cleanly();
}

#[test]
fn it_keeps_its_data_through_a_database_restart_and_works_again_afterwards() {
    let server = postgres::Server::start("-c fsync=off");
    let site = Site::at(server.database());
    let mut terminal = console(&site, &[]);
    terminal.press("6");
    terminal.sees("definition file");
    server.crash();
    terminal.sees("database lost, data");
    terminal.press("s");
    terminal.sees("nothing can be changed until the database is back");
    terminal.sees("visitor1");
    server.restart();
    terminal.sees("all is well");
    terminal.press("asales\r\ry");
    eventually("the group is granted", || {
        site.ldap.groups("visitor1").contains("crm")
    });
}

#[test]
fn escape_sequences_in_data_are_shown_and_only_a_copy_reaches_the_clipboard() {
    let site = Site::new();
    site.write(
        "odd.toml",
        "[[user]]\nname = 'a'\ngiven_name = \"\\u001b]0;x\\u0007\"\nfamily_name = \"\\u009b2J\"",
    );
    site.ok(&["apply", "odd.toml"]);
    site.write("keys.toml", "copy = 'Y'\n");
    site.write("theme.toml", "\ngood = { fg = 'gren' }\n");
    let path = |name| site.folder.path().join(name).display().to_string();
    let mut terminal = console(
        &site,
        &[
            ("IDTOP_KEYS", &path("keys.toml")),
            ("IDTOP_THEME", &path("theme.toml")),
        ],
    );
    terminal.sees("theme.toml:2: fg");
    terminal.press("6");
    terminal.sees("a, \\u{1b}]0;x\\u{7} \\u{9b}2J");
    terminal.press("Y");
    terminal.sees("clipboard");
    let written = String::from_utf8_lossy(&terminal.written()).into_owned();
    assert!(
        written.contains("\u{1b}]52;c;")
            && !written.contains("\u{1b}]0;")
            && !written.contains('\u{9b}')
    );
}

#[test]
fn the_demo_has_trouble_to_mend_and_leaves_nothing_behind() {
    demo(&[("TMPDIR", "/tmp")]);
}

#[test]
fn the_demo_runs_without_slapd() {
    demo(&[("TMPDIR", "/tmp"), ("IDTOP_SLAPD", "/nonexistent")]);
}

fn demo(environment: &[(&str, &str)]) {
    let mut terminal = Terminal::start(&[PROGRAM, "demo", "--people", "100"], environment);
    let mut folder = String::new();
    // The header cuts the name while there is trouble to report.
    eventually("the header names the folder", || {
        folder = terminal
            .screen()
            .contents()
            .split_whitespace()
            .nth(1)
            .unwrap_or_default()
            .to_owned();
        folder.starts_with('/') && std::path::Path::new(&folder).join("people.csv").exists()
    });
    for text in [
        "directory is down",
        "a script of finance throws",
        "validity ends",
    ] {
        terminal.sees(text);
    }
    terminal.press("q");
    terminal.ends_cleanly();
    assert!(!std::path::Path::new(&folder).exists());
}
