//! A program on a pseudo-terminal of 80 by 24, and what its screen shows.

use std::{
    io::{Read, Write},
    sync::{Arc, Condvar, Mutex},
    time::Duration,
};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};

use crate::ldap::PASSWORD;

/// How long to wait for something on the screen. It only keeps a broken test from hanging.
const TIMEOUT: Duration = Duration::from_secs(60);

/// The caller's own settings, which must not reach the program.
const REMOVED_VARIABLES: [&str; 5] = [
    "NO_COLOR",
    "IDTOP_THEME",
    "IDTOP_KEYS",
    "VISUAL",
    "SSH_CONNECTION",
];
const DEFAULT_VARIABLES: [(&str, &str); 3] = [
    ("LC_ALL", "C.UTF-8"),
    ("XDG_CONFIG_HOME", "/nonexistent"),
    ("LDAP_PASSWORD", PASSWORD),
];

/// What the program has written, both as it came and as a screen.
#[derive(Default)]
struct Output {
    parser: vt100::Parser,
    bytes: Vec<u8>,
}

#[derive(Default)]
struct SharedOutput {
    output: Mutex<Output>,
    changed: Condvar,
}

pub struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    keyboard: Box<dyn Write + Send>,
    shared: Arc<SharedOutput>,
    _master: Box<dyn MasterPty + Send>,
}

/// Starts a program on a new pseudo-terminal. Returns the process and the terminal's master side.
pub fn spawn(
    command_line: &[&str],
    environment: &[(&str, &str)],
) -> (Box<dyn Child + Send + Sync>, Box<dyn MasterPty + Send>) {
    let size = PtySize {
        rows: 24,
        cols: 80,
        ..PtySize::default()
    };
    let pty = native_pty_system().openpty(size).unwrap();

    let mut command = CommandBuilder::from_argv(command_line.iter().map(Into::into).collect());
    for name in REMOVED_VARIABLES {
        command.env_remove(name);
    }
    for (name, value) in DEFAULT_VARIABLES.iter().chain(environment) {
        command.env(name, value);
    }

    let child = pty.slave.spawn_command(command).unwrap();
    (child, pty.master)
}

/// Reads until the terminal closes, and wakes whoever waits for the screen to change.
fn collect_output(mut reader: impl Read, shared: &SharedOutput) {
    let mut buffer = [0; 4096];
    while let Ok(count @ 1..) = reader.read(&mut buffer) {
        let mut output = shared.output.lock().unwrap();
        output.bytes.extend(&buffer[..count]);
        output.parser.process(&buffer[..count]);
        shared.changed.notify_all();
    }
}

impl Terminal {
    pub fn start(command_line: &[&str], environment: &[(&str, &str)]) -> Self {
        let (child, master) = spawn(command_line, environment);

        let shared = Arc::new(SharedOutput::default());
        let reader = master.try_clone_reader().unwrap();
        let shared_with_reader = shared.clone();
        std::thread::spawn(move || collect_output(reader, &shared_with_reader));

        Self {
            child,
            keyboard: master.take_writer().unwrap(),
            shared,
            _master: master,
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.process_id().unwrap()
    }

    pub fn screen(&self) -> vt100::Screen {
        self.shared.output.lock().unwrap().parser.screen().clone()
    }

    /// Every byte that the program has written so far.
    pub fn written(&self) -> Vec<u8> {
        self.shared.output.lock().unwrap().bytes.clone()
    }

    /// Waits until the screen meets the condition. `what` names it if that never happens.
    #[track_caller]
    pub fn wait_until(&self, what: &str, condition: impl Fn(&vt100::Screen) -> bool) {
        let output = self.shared.output.lock().unwrap();
        let (output, wait) = self
            .shared
            .changed
            .wait_timeout_while(output, TIMEOUT, |output| !condition(output.parser.screen()))
            .unwrap();
        // The failure's message takes the lock again.
        drop(output);

        assert!(
            !wait.timed_out(),
            "never seen: {what}\n{}",
            self.screen().contents()
        );
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        self.wait_until(text, |screen| screen.contents().contains(text));
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits for the program to succeed and to leave the terminal as it found it.
    pub fn assert_clean_exit(mut self) {
        assert!(self.child.wait().unwrap().success());
        self.wait_until("a restored terminal", |screen| {
            !screen.alternate_screen() && !screen.hide_cursor()
        });
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill(Pid::from_raw(self.pid() as i32), Signal::SIGHUP);
            let _ = self.child.wait();
        }
    }
}
