//! The real console on a pseudo-terminal.

use std::{
    io::{Read, Write},
    sync::{Arc, Mutex},
};

use nix::sys::signal::Signal;
use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};

use crate::{
    site::*,
    support::{ldap::PASSWORD, postgres},
};

struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    keys: Box<dyn Write + Send>,
    parser: Arc<Mutex<vt100::Parser>>,
    _master: Box<dyn MasterPty + Send>,
}

impl Terminal {
    fn start(arguments: &[&str], environment: &[(&str, &str)]) -> Self {
        let pair = native_pty_system().openpty(PtySize { rows: 24, cols: 80, ..PtySize::default() }).unwrap();
        let mut command = CommandBuilder::new(PROGRAM);
        command.args(arguments);
        ["NO_COLOR", "IDTOP_THEME", "VISUAL"].into_iter().for_each(|name| command.env_remove(name));
        environment.iter().chain(&[("LC_ALL", "C.UTF-8")]).for_each(|(name, value)| command.env(name, value));
        let (child, parser) =
            (pair.slave.spawn_command(command).unwrap(), Arc::new(Mutex::new(vt100::Parser::default())));
        let (mut output, shared) = (pair.master.try_clone_reader().unwrap(), parser.clone());
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = output.read(&mut bytes) {
                shared.lock().unwrap().process(&bytes[..count]);
            }
        });
        Self { child, keys: pair.master.take_writer().unwrap(), parser, _master: pair.master }
    }

    fn at(site: &Site, environment: &[(&str, &str)]) -> Self {
        let terminal = Self::start(
            &[],
            &[&[("IDTOP_DATABASE_URL", site.url.as_str()), ("LDAP_PASSWORD", PASSWORD)], environment]
                .concat(),
        );
        terminal.sees("engine on · 1 node");
        terminal
    }

    fn screen(&self) -> vt100::Screen {
        self.parser.lock().unwrap().screen().clone()
    }

    #[track_caller]
    fn sees(&self, text: &str) {
        let shown = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            eventually(text, || self.screen().contents().contains(text))
        }));
        assert!(shown.is_ok(), "{}", self.screen().contents());
    }

    fn press(&mut self, keys: &str) {
        self.keys.write_all(keys.as_bytes()).unwrap();
    }

    fn ends_cleanly(mut self) {
        assert!(self.child.wait().unwrap().success());
        eventually("the terminal is restored", || {
            !self.screen().alternate_screen() && !self.screen().hide_cursor()
        });
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let (Ok(None), Some(process)) = (self.child.try_wait(), self.child.process_id()) {
            signal(process, Signal::SIGTERM);
            let _ = self.child.wait();
        }
    }
}

#[test]
fn a_change_waits_out_an_outage_and_lands_on_r() {
    let mut site = Site::new();
    site.ok(&["reconcile", "hr"]);
    let mut terminal = Terminal::at(&site, &[]);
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

    for (key, task) in [("s", "validity scan"), ("d", "drain"), ("f", "shadow refresh")] {
        terminal.press(key);
        let query = format!("task = '{task}' and actor != 'engine' and status = 'succeeded'");
        eventually(task, || site.ok(&["get", "runs", "--count", "-q", &query]).out == "1\n");
    }
    terminal.press("q");
    terminal.ends_cleanly();
    assert!(site.get("nodes").is_empty());
}

#[test]
fn a_broken_script_is_mended_in_the_editor() {
    let site = Site::new();
    site.write("vpn.toml", "[[role]]\nname = \"vpn\"\ngrants.directory.groups.script = 'throw \"remote\"'");
    site.ok(&["apply", "vpn.toml"]);
    let mut terminal = Terminal::at(&site, &[("EDITOR", "sed -i s/throw//")]);
    terminal.sees("▸ ! a script of vpn throws");
    terminal.press("\r");
    terminal.sees("▸   1  throw \"remote\"");
    terminal.press("e");
    terminal.sees("Save the role?");
    terminal.press("y");
    eventually("the group is granted", || site.ldap.groups("visitor1") == "remote staff");
}

#[test]
fn it_outlives_its_connections_keeps_bold_without_colour_and_leaves_on_a_signal() {
    let site = Site::new();
    for stop in [Signal::SIGHUP, Signal::SIGTERM] {
        let terminal = Terminal::at(&site, &[("NO_COLOR", "1")]);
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
            cells().all(|cell| cell.fgcolor() == vt100::Color::Default) && cells().any(vt100::Cell::bold)
        );
        signal(terminal.child.process_id().unwrap(), stop);
        terminal.ends_cleanly();
        assert!(site.get("nodes").is_empty());
    }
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
    let mut terminal = Terminal::start(&["demo", "--people", "100"], environment);
    terminal.sees("idtop-demo-");
    let folder = terminal.screen().contents().split_whitespace().nth(1).unwrap().to_owned();
    assert!(std::path::Path::new(&folder).join("people.csv").exists());
    for text in ["directory is down", "a script of finance throws", "validity ends"] {
        terminal.sees(text);
    }
    terminal.press("q");
    terminal.ends_cleanly();
    assert!(!std::path::Path::new(&folder).exists());
}
