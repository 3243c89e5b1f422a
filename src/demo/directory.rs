//! The demo's directory: OpenLDAP where that is installed, and a table where it is not.

use std::{
    path::Path,
    sync::{Arc, Mutex, PoisonError},
};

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

fn failure(error: std::io::Error) -> Error {
    Error::unavailable(format!("cannot run the demo's directory: {error}"))
}

/// The definition of a target that is a `Database`.
pub fn table(name: &str, database: &Database) -> String {
    include_str!("table.toml")
        .replace("{name}", name)
        .replace("{url}", &database.url)
}

impl Directory {
    pub async fn start(ops: &Ops, folder: &Path) -> Result<Self> {
        if slapd::program().is_none() {
            return Database::create(ops, "directory").await.map(Self::Table);
        }
        let password = uuid::Uuid::new_v4().simple().to_string();
        let server = Slapd::create(&folder.join("ldap"), &password, "", "sizelimit unlimited")
            .map_err(failure)?;
        let server = Arc::new(Mutex::new(server));
        set_running(&server, true).await?;
        let url = server.lock().unwrap_or_else(PoisonError::into_inner).url();
        Ok(Self::Ldap { server, url })
    }

    pub fn definition(&self) -> String {
        match self {
            Self::Ldap { url, .. } => include_str!("ldap.toml").replace("{url}", url),
            Self::Table(database) => table("directory", database),
        }
    }

    pub fn description(&self) -> String {
        match self {
            Self::Ldap { url, .. } => format!("OpenLDAP at {url}"),
            Self::Table(_) => "tables, as slapd is not installed".into(),
        }
    }

    pub fn how_to_see(&self) -> String {
        match self {
            Self::Ldap { url, .. } => format!("see it: ldapsearch -xH {url} -b {}", slapd::SUFFIX),
            Self::Table(_) => "HR sends more changes every 30 seconds".into(),
        }
    }

    pub async fn set_up(&self, up: bool) -> Result<()> {
        match self {
            Self::Ldap { server, .. } => set_running(server, up).await,
            Self::Table(database) => database.set_open(up).await,
        }
    }
}

async fn set_running(server: &Arc<Mutex<Slapd>>, running: bool) -> Result<()> {
    let server = server.clone();
    let acting = tokio::task::spawn_blocking(move || {
        let mut server = server.lock().unwrap_or_else(PoisonError::into_inner);
        if running {
            return server.start();
        }
        server.stop();
        Ok(())
    });
    acting.await.map_err(Error::unavailable)?.map_err(failure)
}
