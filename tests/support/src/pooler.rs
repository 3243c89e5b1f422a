//! PgBouncer in transaction mode, in front of a test's own server.

use std::{
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    time::Duration,
};

use nix::unistd::{Uid, User};

use super::postgres::{Server, try_psql};

/// Ends it when standard input closes.
const WATCHED: &str = r#"PATH=$PATH:/usr/sbin pgbouncer pooler.ini </dev/null & read _; kill $!"#;

pub struct Pooler {
    /// Of the same database as the one that it was started for.
    pub url: String,
    _watcher: Child,
}

impl Pooler {
    /// Its few server connections are handed out in turn, so that no client gets the same one twice running.
    pub fn before(server: &Server, url: &str) -> Self {
        let folder = server.folder.display();
        let settings = format!(
            "[databases]\n* = host={folder} user=idtop\n[pgbouncer]\nunix_socket_dir = {folder}\nlisten_port = 6432\nauth_type = any
pool_mode = transaction\ndefault_pool_size = 6\nserver_round_robin = 1\nmax_client_conn = 200\n"
        );
        std::fs::write(server.folder.join("pooler.ini"), settings).unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-c", WATCHED])
            .current_dir(&server.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        if Uid::effective().is_root() {
            let nobody = User::from_name("nobody").unwrap().unwrap();
            command.uid(nobody.uid.as_raw()).gid(nobody.gid.as_raw());
        }
        let pooler = Self {
            url: url.replace(":5432/", ":6432/"),
            _watcher: command.spawn().unwrap(),
        };
        for _ in 0..400 {
            if try_psql(&pooler.url, "SELECT").is_ok() {
                return pooler;
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        panic!("PgBouncer did not start; scripts/test installs it");
    }
}
