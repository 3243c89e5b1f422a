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

use super::ldap::PASSWORD;

/// It only keeps a broken test from hanging.
const LIMIT: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Output {
    parser: vt100::Parser,
    bytes: Vec<u8>,
}

pub struct Terminal {
    child: Box<dyn Child + Send + Sync>,
    keys: Box<dyn Write + Send>,
    output: Arc<(Mutex<Output>, Condvar)>,
    _master: Box<dyn MasterPty + Send>,
}

/// With none of the caller's own settings.
pub fn spawn(
    command: &[&str],
    environment: &[(&str, &str)],
) -> (Box<dyn Child + Send + Sync>, Box<dyn MasterPty + Send>) {
    let pair = native_pty_system()
        .openpty(PtySize {
            rows: 24,
            cols: 80,
            ..PtySize::default()
        })
        .unwrap();
    let mut command = CommandBuilder::from_argv(command.iter().map(Into::into).collect());
    [
        "NO_COLOR",
        "IDTOP_THEME",
        "IDTOP_KEYS",
        "VISUAL",
        "SSH_CONNECTION",
    ]
    .into_iter()
    .for_each(|name| command.env_remove(name));
    let usual = [
        ("LC_ALL", "C.UTF-8"),
        ("XDG_CONFIG_HOME", "/nonexistent"),
        ("LDAP_PASSWORD", PASSWORD),
    ];
    usual
        .iter()
        .chain(environment)
        .for_each(|(name, value)| command.env(name, value));
    (pair.slave.spawn_command(command).unwrap(), pair.master)
}

impl Terminal {
    pub fn start(command: &[&str], environment: &[(&str, &str)]) -> Self {
        let ((child, master), output) = (
            spawn(command, environment),
            Arc::<(Mutex<Output>, Condvar)>::default(),
        );
        let mut reader = master.try_clone_reader().unwrap();
        let shared = output.clone();
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(count @ 1..) = reader.read(&mut bytes) {
                let mut output = shared.0.lock().unwrap();
                output.bytes.extend(&bytes[..count]);
                output.parser.process(&bytes[..count]);
                shared.1.notify_all();
            }
        });
        Self {
            child,
            keys: master.take_writer().unwrap(),
            output,
            _master: master,
        }
    }

    pub fn process(&self) -> u32 {
        self.child.process_id().unwrap()
    }

    pub fn screen(&self) -> vt100::Screen {
        self.output.0.lock().unwrap().parser.screen().clone()
    }

    /// Every byte so far.
    pub fn written(&self) -> Vec<u8> {
        self.output.0.lock().unwrap().bytes.clone()
    }

    #[track_caller]
    pub fn until(&self, what: &str, holds: impl Fn(&vt100::Screen) -> bool) {
        let (output, news) = &*self.output;
        let waited = news
            .wait_timeout_while(output.lock().unwrap(), LIMIT, |output| {
                !holds(output.parser.screen())
            })
            .unwrap()
            .1;
        assert!(
            !waited.timed_out(),
            "never seen: {what}\n{}",
            self.screen().contents()
        );
    }

    #[track_caller]
    pub fn sees(&self, text: &str) {
        self.until(text, |screen| screen.contents().contains(text));
    }

    pub fn press(&mut self, keys: &str) {
        self.keys.write_all(keys.as_bytes()).unwrap();
    }

    pub fn ends_cleanly(mut self) {
        assert!(self.child.wait().unwrap().success());
        self.until("a restored terminal", |screen| {
            !screen.alternate_screen() && !screen.hide_cursor()
        });
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = kill(Pid::from_raw(self.process() as i32), Signal::SIGHUP);
            let _ = self.child.wait();
        }
    }
}
