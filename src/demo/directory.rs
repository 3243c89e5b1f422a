//! The demo's directory: OpenLDAP where that is installed, and a table where it is not.

use std::{
    io,
    path::Path,
    sync::{Arc, Mutex, PoisonError},
};

use uuid::Uuid;

use super::{
    database::Database,
    slapd::{self, Slapd},
};
use crate::{Error, Result, ops::Ops};

pub enum Directory {
    Ldap {
        server: Arc<Mutex<Slapd>>,
        url: String,
    },
    Table(Database),
}

impl Directory {
    pub async fn start(ops: &Ops, folder: &Path) -> Result<Self> {
        if slapd::find_program().is_none() {
            let database = Database::create(ops, "directory").await?;
            return Ok(Self::Table(database));
        }

        let password = Uuid::new_v4().simple().to_string();
        let server = Slapd::create(&folder.join("ldap"), &password).map_err(slapd_error)?;
        let url = server.url();

        let server = Arc::new(Mutex::new(server));
        with_server(&server, Slapd::start).await?;
        Ok(Self::Ldap { server, url })
    }

    /// The definition of the resource `directory`.
    pub fn definition(&self) -> String {
        match self {
            Self::Ldap { url, .. } => include_str!("ldap.toml").replace("{url}", url),
            Self::Table(database) => database.definition(),
        }
    }

    pub fn description(&self) -> String {
        match self {
            Self::Ldap { url, .. } => format!("OpenLDAP at {url}"),
            Self::Table(_) => "tables, as slapd is not installed".into(),
        }
    }

    /// What the demo says once there is nothing left to mend.
    pub fn closing_hint(&self) -> String {
        match self {
            Self::Ldap { url, .. } => format!("see it: ldapsearch -xH {url} -b {}", slapd::SUFFIX),
            Self::Table(_) => "HR sends more changes every 30 seconds".into(),
        }
    }

    pub async fn bring_up(&self) -> Result<()> {
        match self {
            Self::Ldap { server, .. } => with_server(server, Slapd::start).await,
            Self::Table(database) => database.set_open(true).await,
        }
    }

    pub async fn take_down(&self) -> Result<()> {
        match self {
            Self::Ldap { server, .. } => {
                let stop = |server: &mut Slapd| {
                    server.stop();
                    Ok(())
                };
                with_server(server, stop).await
            }
            Self::Table(database) => database.set_open(false).await,
        }
    }
}

/// Runs `action` on a thread that may block, because starting and stopping wait for the process.
async fn with_server(
    server: &Arc<Mutex<Slapd>>,
    action: fn(&mut Slapd) -> io::Result<()>,
) -> Result<()> {
    let server = server.clone();
    let task = tokio::task::spawn_blocking(move || {
        let mut server = server.lock().unwrap_or_else(PoisonError::into_inner);
        action(&mut server)
    });

    let outcome = task.await.map_err(Error::unavailable)?;
    outcome.map_err(slapd_error)
}

fn slapd_error(error: io::Error) -> Error {
    Error::unavailable(format!("cannot run the demo's directory: {error}"))
}
