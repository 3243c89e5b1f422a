//! The real console on a pseudo-terminal.

use std::path::Path;

use nix::sys::signal::Signal;
use test_support::{
    postgres,
    terminal::{Terminal, spawn},
};

use crate::{
    process::{PROGRAM, eventually, send_signal},
    site::Site,
};

/// Opens the console, and returns once its engine runs.
fn open_console(site: &Site, environment: &[(&str, &str)]) -> Terminal {
    let terminal = Terminal::start(&[PROGRAM, "--database-url", &site.url], environment);
    terminal.wait_for("engine on · 1 node");
    terminal
}

#[test]
fn a_change_waits_out_an_outage_and_lands_on_r() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);
    let mut terminal = open_console(&site, &[("SSH_CLIENT", "192.0.2.7 50000 22")]);
    terminal.wait_for("all is well");

    site.ldap.take_down();
    site.ok(&["assign", "bbaobab", "vpn"]);
    terminal.wait_for("directory is down: 1 operation postponed");
    terminal.press("2");
    terminal.wait_for("+vpn");

    site.ldap.bring_up();
    terminal.press("r");
    terminal.wait_for("Nothing is waiting");
    assert_eq!(site.ldap.groups("bbaobab"), "staff vpn");

    let retried = site
        .ok(&["get", "audit", "-q", "action = 'retry'", "--json"])
        .json();
    let actor = retried[0]["actor"].as_str().unwrap();
    assert!(actor.ends_with(" as idtop from 192.0.2.7"), "{retried:?}");

    terminal.press("8L");
    terminal.wait_for("down: cannot reach");

    for (key, task) in [
        ("s", "validity scan"),
        ("d", "drain"),
        ("f", "shadow refresh"),
    ] {
        terminal.press(key);
        let query = format!("task = '{task}' and actor != 'engine' and status = 'succeeded'");
        eventually(task, || {
            site.ok(&["get", "runs", "--count", "-q", &query]).stdout == "1\n"
        });
    }

    terminal.press("q");
    terminal.assert_clean_exit();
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

    let mut terminal = open_console(&site, &[("EDITOR", "sed -i s/throw//")]);
    terminal.wait_for("▸ ! a script of vpn throws");
    terminal.press("\r");
    terminal.wait_for("▸   1    throw \"remote\"");

    terminal.press("e");
    terminal.wait_for("Save the role?");
    terminal.wait_for("modify account directory/visitor1: groups +remote");

    terminal.press("y");
    eventually("the group is granted", || {
        site.ldap.groups("visitor1") == "remote staff"
    });
}

#[test]
fn it_outlives_its_connections_keeps_bold_without_colour_and_leaves_on_a_signal() {
    let site = Site::new();
    for stop in [Signal::SIGHUP, Signal::SIGTERM] {
        let terminal = open_console(&site, &[("NO_COLOR", "1")]);

        postgres::psql(
            &site.url,
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE application_name = 'idtop' AND datname = current_database()",
        );
        let user = format!(
            "[[user]]\n\
             name = \"{stop}\"\n\
             valid_to = 2029-01-01\n\
             assignments = [{{ role = \"vpn\" }}]"
        );
        site.write("new.toml", &user);
        site.ok(&["apply", "new.toml"]);
        terminal.wait_for(stop.as_str());

        let screen = terminal.screen();
        assert!(cells(&screen).all(|cell| cell.fgcolor() == vt100::Color::Default));
        assert!(cells(&screen).any(vt100::Cell::bold));

        send_signal(terminal.pid(), stop);
        terminal.assert_clean_exit();
        assert!(site.get("nodes").is_empty());
    }
}

fn cells(screen: &vt100::Screen) -> impl Iterator<Item = &vt100::Cell> {
    (0..24).flat_map(move |row| (0..80).filter_map(move |column| screen.cell(row, column)))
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
    terminal.wait_for("engine on · 1 node");

    // U+001A is Ctrl-Z.
    terminal.press("7\u{1a}");
    terminal.wait_for("Stopped");
    assert!(!terminal.screen().alternate_screen());
    assert!(site.get("nodes").is_empty());

    terminal.press("fg && exit\r");
    terminal.wait_for("[7 Roles]");
    eventually("the engine is back", || site.get("nodes").len() == 1);

    terminal.press("q");
    terminal.assert_clean_exit();
}

#[test]
fn it_keeps_its_data_through_a_database_restart_and_works_again_afterwards() {
    let server = postgres::Server::start("-c fsync=off");
    let site = Site::at(server.database());
    let mut terminal = open_console(&site, &[]);
    terminal.press("6");
    terminal.wait_for("definition file");

    server.crash();
    terminal.wait_for("database lost, data");
    terminal.press("s");
    terminal.wait_for("nothing can be changed until the database is back");
    terminal.wait_for("visitor1");

    server.restart();
    terminal.wait_for("all is well");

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
    let path = |name| site.path(name).display().to_string();
    let keys = path("keys.toml");
    let theme = path("theme.toml");

    let mut terminal = open_console(&site, &[("IDTOP_KEYS", &keys), ("IDTOP_THEME", &theme)]);
    terminal.wait_for("theme.toml:2: fg");
    terminal.press("6");
    terminal.wait_for("a, \\u{1b}]0;x\\u{7} \\u{9b}2J");

    terminal.press("Y");
    terminal.wait_for("clipboard");

    let written = String::from_utf8_lossy(&terminal.written()).into_owned();
    assert!(written.contains("\u{1b}]52;c;"));
    assert!(!written.contains("\u{1b}]0;"));
    assert!(!written.contains('\u{9b}'));
}

#[test]
fn the_demo_has_trouble_to_mend_and_leaves_nothing_behind() {
    check_demo(&[("TMPDIR", "/tmp")]);
}

#[test]
fn the_demo_runs_without_slapd() {
    check_demo(&[("TMPDIR", "/tmp"), ("IDTOP_SLAPD", "/nonexistent")]);
}

fn check_demo(environment: &[(&str, &str)]) {
    let mut terminal = Terminal::start(&[PROGRAM, "demo", "--people", "100"], environment);

    // The header cuts the folder's name short while there is trouble to report.
    let mut folder = String::new();
    eventually("the header names the folder", || {
        let contents = terminal.screen().contents();
        let second_word = contents.split_whitespace().nth(1);
        folder = second_word.unwrap_or_default().to_owned();
        folder.starts_with('/') && Path::new(&folder).join("people.csv").exists()
    });

    for text in [
        "directory is down",
        "a script of finance throws",
        "validity ends",
    ] {
        terminal.wait_for(text);
    }

    terminal.press("q");
    terminal.assert_clean_exit();
    assert!(!Path::new(&folder).exists());
}
