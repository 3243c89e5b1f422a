//! The demo's private OpenLDAP server, on loopback.

use std::{
    env,
    fs::{self, DirBuilder, File},
    io::{self, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::unix::{
        fs::{DirBuilderExt, OpenOptionsExt},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{self, Child, Command, Stdio},
    thread,
    time::Duration,
};

pub const SUFFIX: &str = "dc=example,dc=org";

// Where Linux distributions, a build from source and Homebrew keep OpenLDAP's parts.
const PROGRAMS: [&str; 3] = [
    "/usr/sbin/slapd",
    "/usr/local/libexec/slapd",
    "/opt/homebrew/opt/openldap/libexec/slapd",
];
const SCHEMA_FOLDERS: [&str; 3] = [
    "/etc/ldap/schema",
    "/etc/openldap/schema",
    "/opt/homebrew/etc/openldap/schema",
];
const MODULE_FOLDERS: [&str; 3] = ["/usr/lib/ldap", "/usr/lib64/openldap", "/usr/lib/openldap"];

/// Runs its arguments as the server, and ends that when standard input closes. The pipe closes
/// however this process dies, so no server is left behind.
const WATCHER_SCRIPT: &str =
    r#"exec 3<&0; "$@" </dev/null & server=$!; (read _ <&3; kill $server) & wait $server"#;

/// The tree, and a password policy under which `pwdAccountLockedTime` locks an account.
const ENTRIES: &str = include_str!("entries.ldif");

pub struct Slapd {
    folder: PathBuf,
    program: PathBuf,
    port: u16,
    /// The shell that runs the server. `None` while the server is stopped.
    watcher: Option<Child>,
}

impl Slapd {
    /// Makes the directory in a new folder, with the password in the file `password` there.
    pub fn create(folder: &Path, password: &str) -> io::Result<Self> {
        let installed = find_program().ok_or_else(not_installed)?;
        let schemas = find_schemas().ok_or_else(not_installed)?;

        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder.join("data"))?;
        let program = copy_if_confined(installed, folder)?;

        let configuration = include_str!("slapd.conf")
            .replace("{schemas}", schemas)
            .replace("{modules}", &module_lines())
            .replace("{password}", password);
        write_private(&folder.join("slapd.conf"), &configuration)?;
        write_private(&folder.join("password"), password)?;
        load_entries(&program, folder)?;

        Ok(Self {
            folder: folder.to_owned(),
            program,
            port: free_port()?,
            watcher: None,
        })
    }

    pub fn url(&self) -> String {
        format!("ldap://127.0.0.1:{}", self.port)
    }

    /// Returns once the server takes connections.
    pub fn start(&mut self) -> io::Result<()> {
        let log_path = self.folder.join("log");
        let watcher = Command::new("sh")
            .args(["-c", WATCHER_SCRIPT, "sh"])
            .arg(&self.program)
            .args(["-f", "slapd.conf", "-d", "none", "-h", &self.url()])
            .current_dir(&self.folder)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(File::create(&log_path)?)
            .spawn()?;
        let watcher = self.watcher.insert(watcher);

        for _ in 0..3_000 {
            if TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).is_ok() {
                return Ok(());
            }
            if watcher.try_wait()?.is_some() {
                break;
            }
            thread::sleep(Duration::from_millis(10));
        }

        self.stop();
        let log = fs::read_to_string(&log_path)?;
        let message = format!("slapd did not start: {}", log.trim());
        Err(io::Error::other(message))
    }

    pub fn stop(&mut self) {
        if let Some(mut watcher) = self.watcher.take() {
            // `wait` first closes the watcher's standard input, which ends the server.
            let _ = watcher.wait();
        }
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The server program: the one that `IDTOP_SLAPD` names, or else the one in a usual place.
pub fn find_program() -> Option<PathBuf> {
    let candidates = match env::var_os("IDTOP_SLAPD") {
        Some(path) => vec![PathBuf::from(path)],
        None => PROGRAMS.map(PathBuf::from).to_vec(),
    };
    candidates.into_iter().find(|path| path.exists())
}

fn find_schemas() -> Option<&'static str> {
    SCHEMA_FOLDERS
        .into_iter()
        .find(|folder| Path::new(folder).exists())
}

fn not_installed() -> io::Error {
    io::Error::other(
        "OpenLDAP's slapd is not installed; on Debian or Ubuntu, scripts/demo and scripts/test \
         get it",
    )
}

/// Returns the program to run. Ubuntu's AppArmor profile confines the installed one to the system
/// server's folders. The profile goes by path, so it does not apply to a copy.
fn copy_if_confined(installed: PathBuf, folder: &Path) -> io::Result<PathBuf> {
    if !Path::new("/etc/apparmor.d/usr.sbin.slapd").exists() {
        return Ok(installed);
    }

    let copy = folder.join("slapd");
    fs::copy(installed, &copy)?;
    Ok(copy)
}

/// The `moduleload` lines. A module that has no file is taken to be built into the server.
fn module_lines() -> String {
    let mut lines = String::new();
    for module in ["back_mdb", "ppolicy"] {
        let file = MODULE_FOLDERS
            .iter()
            .map(|folder| format!("{folder}/{module}.so"))
            .find(|file| Path::new(file).exists());
        if let Some(file) = file {
            lines.push_str(&format!("moduleload {file}\n"));
        }
    }
    lines
}

/// Writes a new file that only its owner can read.
fn write_private(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    file.write_all(text.as_bytes())
}

fn load_entries(program: &Path, folder: &Path) -> io::Result<()> {
    write_private(&folder.join("entries.ldif"), ENTRIES)?;

    let output = Command::new(program)
        .args(["-T", "add", "-f", "slapd.conf", "-l", "entries.ldif"])
        .current_dir(folder)
        .output()?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(complaint.trim()));
    }

    Ok(())
}

/// A port below the range that the kernel hands out, so that it stays free during the outage.
fn free_port() -> io::Result<u16> {
    // Demos that start together begin their search at different ports.
    let start = process::id().wrapping_mul(487);

    (0..1_000)
        .map(|attempt| 12_000 + (start.wrapping_add(attempt) % 20_000) as u16)
        .find(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok())
        .ok_or_else(|| io::Error::other("no port is free on loopback"))
}
