//! A private OpenLDAP server on loopback, for the demo and the tests. It uses nothing else of this crate.

use std::{
    fs,
    io::{self, Write},
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::unix::{
        fs::{DirBuilderExt, OpenOptionsExt},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

pub const SUFFIX: &str = "dc=example,dc=org";
pub const ADMIN: &str = "cn=admin,dc=example,dc=org";

const PROGRAMS: [&str; 3] = [
    "/usr/sbin/slapd",
    "/usr/local/libexec/slapd",
    "/opt/homebrew/opt/openldap/libexec/slapd",
];
const SCHEMAS: [&str; 3] = [
    "/etc/ldap/schema",
    "/etc/openldap/schema",
    "/opt/homebrew/etc/openldap/schema",
];
const MODULES: [&str; 3] = ["/usr/lib/ldap", "/usr/lib64/openldap", "/usr/lib/openldap"];

/// Ends the server when its standard input closes, which happens however this process dies.
const WATCHED: &str =
    r#"exec 3<&0; "$@" </dev/null & server=$!; (read _ <&3; kill $server) & wait $server"#;

/// The tree, and a password policy under which `pwdAccountLockedTime` locks an account.
const ENTRIES: &str = "dn: dc=example,dc=org\nobjectClass: domain\ndc: example\n
dn: ou=people,dc=example,dc=org\nobjectClass: organizationalUnit\nou: people\n
dn: ou=groups,dc=example,dc=org\nobjectClass: organizationalUnit\nou: groups\n
dn: cn=policy,dc=example,dc=org\nobjectClass: device\nobjectClass: pwdPolicy\ncn: policy\npwdAttribute: userPassword\npwdLockout: TRUE\n";

/// The server program: the one that `IDTOP_SLAPD` names, or else the one in a usual place.
pub fn program() -> Option<PathBuf> {
    let places = std::env::var_os("IDTOP_SLAPD")
        .map_or(PROGRAMS.map(PathBuf::from).into(), |set| vec![set.into()]);
    places.into_iter().find(|place| place.exists())
}

pub struct Slapd {
    folder: PathBuf,
    program: PathBuf,
    pub port: u16,
    /// Further URLs to listen on.
    pub also: Vec<String>,
    server: Option<Child>,
}

impl Slapd {
    /// Makes the directory in a new folder, with the password in the file `password` there.
    /// `global` and `database` are more lines for `slapd.conf`.
    pub fn create(folder: &Path, password: &str, global: &str, database: &str) -> io::Result<Self> {
        let found = |places: &[&'static str]| {
            places
                .iter()
                .copied()
                .find(|place| Path::new(place).exists())
        };
        let missing = || {
            io::Error::other(
                "OpenLDAP's slapd is not installed; on Debian or Ubuntu, scripts/demo and scripts/test get it",
            )
        };
        let mut program = program().ok_or_else(missing)?;
        let schemas = found(&SCHEMAS).ok_or_else(missing)?;
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder.join("data"))?;
        // Ubuntu confines the program at that path to the system server's folders. A copy is ours to run.
        if Path::new("/etc/apparmor.d/usr.sbin.slapd").exists() {
            fs::copy(
                std::mem::replace(&mut program, folder.join("slapd")),
                &program,
            )?;
        }
        let mut config = ["core", "cosine", "inetorgperson"]
            .map(|name| format!("include {schemas}/{name}.schema\n"))
            .concat();
        for module in ["back_mdb", "ppolicy"] {
            let file = MODULES
                .iter()
                .map(|folder| format!("{folder}/{module}.so"))
                .find(|file| Path::new(file).exists());
            config.extend(file.map(|file| format!("moduleload {file}\n")));
        }
        config.push_str(&format!(
            "{global}\nsortvals member\ndatabase mdb\ndirectory data\nmaxsize 4000000000\nsuffix {SUFFIX}\nrootdn {ADMIN}\nrootpw {password}\n\
             index objectClass,entryUUID,member eq\n{database}\noverlay ppolicy\nppolicy_default cn=policy,{SUFFIX}\n"
        ));
        let write = |name, text: &str| {
            fs::File::options()
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(folder.join(name))?
                .write_all(text.as_bytes())
        };
        write("slapd.conf", &config)?;
        write("password", password)?;
        write("entries.ldif", ENTRIES)?;
        let loaded = Command::new(&program)
            .args(["-T", "add", "-f", "slapd.conf", "-l", "entries.ldif"])
            .current_dir(folder)
            .output()?;
        if !loaded.status.success() {
            return Err(io::Error::other(
                String::from_utf8_lossy(&loaded.stderr).trim().to_owned(),
            ));
        }
        Ok(Self {
            folder: folder.to_owned(),
            program,
            port: free_port()?,
            also: Vec::new(),
            server: None,
        })
    }

    pub fn url(&self) -> String {
        format!("ldap://127.0.0.1:{}", self.port)
    }

    /// Returns once the server takes connections.
    pub fn start(&mut self) -> io::Result<()> {
        let urls = self
            .also
            .iter()
            .cloned()
            .chain([self.url()])
            .collect::<Vec<_>>()
            .join(" ");
        let mut command = Command::new("sh");
        command
            .args(["-c", WATCHED, "sh"])
            .arg(&self.program)
            .args(["-f", "slapd.conf", "-d", "none", "-h", &urls]);
        command
            .current_dir(&self.folder)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        let server = self.server.insert(
            command
                .stderr(fs::File::create(self.folder.join("log"))?)
                .spawn()?,
        );
        for _ in 0..3_000 {
            if TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).is_ok() {
                return Ok(());
            }
            if server.try_wait()?.is_some() {
                break;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        self.stop();
        Err(io::Error::other(format!(
            "slapd did not start: {}",
            fs::read_to_string(self.folder.join("log"))?.trim()
        )))
    }

    pub fn stop(&mut self) {
        // Waiting closes its standard input first.
        if let Some(mut server) = self.server.take() {
            let _ = server.wait();
        }
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.stop();
    }
}

/// A port below the range that the kernel hands out, so that it stays free while the server is stopped.
pub fn free_port() -> io::Result<u16> {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = |_| {
        12_000
            + ((std::process::id()
                .wrapping_mul(487)
                .wrapping_add(TAKEN.fetch_add(1, Ordering::Relaxed)))
                % 20_000) as u16
    };
    let free = (0..1_000)
        .map(next)
        .find(|port| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok());
    free.ok_or_else(|| io::Error::other("no port is free on loopback"))
}
