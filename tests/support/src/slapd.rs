//! Starts and stops one test's OpenLDAP server, as Debian and Ubuntu install it.

use std::{
    env,
    fs::{self, DirBuilder, File},
    net::TcpStream,
    os::unix::{fs::DirBuilderExt, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use crate::host::free_port;

pub const SUFFIX: &str = "dc=example,dc=org";
pub const ADMIN: &str = "cn=admin,dc=example,dc=org";

const CONFIGURATION: &str = include_str!("slapd.conf");

/// The tree, and a password policy under which `pwdAccountLockedTime` locks an account.
const ENTRIES: &str = include_str!("entries.ldif");

/// Runs the program `$1` on the URLs `$2`, and ends when the server does. It stops the server when
/// standard input closes, as it does when the tests end.
const WATCHER_SCRIPT: &str = r#"
    exec 3<&0
    "$1" -f slapd.conf -d none -h "$2" </dev/null & server=$!
    (read _ <&3; kill $server) &
    wait $server"#;

pub struct Slapd {
    pub port: u16,
    /// Further URLs to listen on, from the next start.
    pub extra_urls: Vec<String>,
    folder: PathBuf,
    program: PathBuf,
    watcher: Option<Child>,
}

impl Slapd {
    /// Makes the directory in a new folder, with the password in the file `password` there. The
    /// lines go into those two sections of `slapd.conf`.
    pub fn create(folder: &Path, password: &str, global_lines: &str, database_lines: &str) -> Self {
        // The folder holds the password, so it is closed to other users.
        let mut folders = DirBuilder::new();
        folders.recursive(true).mode(0o700);
        folders.create(folder.join("data")).unwrap();

        let configuration = CONFIGURATION
            .replace("{password}", password)
            .replace("{global_lines}", global_lines)
            .replace("{database_lines}", database_lines);
        fs::write(folder.join("slapd.conf"), configuration).unwrap();
        fs::write(folder.join("password"), password).unwrap();
        fs::write(folder.join("entries.ldif"), ENTRIES).unwrap();

        let program = program_for(folder);
        let slapadd = Command::new(&program)
            .args(["-T", "add", "-f", "slapd.conf", "-l", "entries.ldif"])
            .current_dir(folder)
            .output()
            .unwrap();
        let complaint = String::from_utf8_lossy(&slapadd.stderr);
        assert!(slapadd.status.success(), "{complaint}");

        Self {
            port: free_port().unwrap(),
            extra_urls: Vec::new(),
            folder: folder.to_owned(),
            program,
            watcher: None,
        }
    }

    pub fn url(&self) -> String {
        format!("ldap://127.0.0.1:{}", self.port)
    }

    /// Returns once the server takes connections.
    pub fn start(&mut self) {
        let mut urls = self.extra_urls.clone();
        urls.push(self.url());
        let log = File::create(self.folder.join("log")).unwrap();

        let mut command = Command::new("sh");
        command
            .args(["-c", WATCHER_SCRIPT, "sh"])
            .arg(&self.program)
            .arg(urls.join(" "))
            .current_dir(&self.folder)
            .process_group(0);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(log);
        self.watcher = Some(command.spawn().unwrap());

        self.wait_until_ready();
    }

    fn wait_until_ready(&mut self) {
        let watcher = self.watcher.as_mut().unwrap();
        for _ in 0..3_000 {
            if TcpStream::connect(("127.0.0.1", self.port)).is_ok() {
                return;
            }

            let has_ended = watcher.try_wait().unwrap().is_some();
            if has_ended {
                break;
            }
            thread::sleep(Duration::from_millis(10));
        }

        self.stop();
        let log = fs::read_to_string(self.folder.join("log")).unwrap();
        panic!("slapd did not start: {}", log.trim());
    }

    pub fn stop(&mut self) {
        if let Some(mut watcher) = self.watcher.take() {
            drop(watcher.stdin.take());
            let _ = watcher.wait();
        }
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The program that serves from `folder`: the installed one, or a copy of it in that folder.
fn program_for(folder: &Path) -> PathBuf {
    let setting = env::var_os("IDTOP_SLAPD");
    let installed = PathBuf::from(setting.unwrap_or_else(|| "/usr/sbin/slapd".into()));
    assert!(
        installed.exists(),
        "OpenLDAP's slapd is not installed; scripts/test gets it, or set IDTOP_SLAPD"
    );

    // Ubuntu confines the program at the installed path to the system server's folders.
    if Path::new("/etc/apparmor.d/usr.sbin.slapd").exists() {
        let copy = folder.join("slapd");
        fs::copy(&installed, &copy).unwrap();
        return copy;
    }

    installed
}
