//! What a connector needs from the process that opens it.

use std::path::{Path, PathBuf};

use crate::model::connection::SecretRef;

/// Each connector states this for its settings. It tells whether a node is allowed to open the
/// resource, whether it is able to, and which steps a test of the resource has.
#[derive(Default)]
pub struct Requirements<'a> {
    pub secret: Option<&'a SecretRef>,
    /// The file that the connector reads: its data, or a CA file.
    pub file: Option<&'a Path>,
    /// Files that the driver opens by itself. They must be allowed, but may be missing.
    pub driver_files: Vec<PathBuf>,
    /// The driver would log in with this process's own credentials, such as `PGPASSWORD`.
    pub uses_process_credentials: bool,
    pub transport: Transport,
}

/// How the resource is reached.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Transport {
    /// There is no server.
    #[default]
    Local,
    /// A server, with no TLS demanded.
    Plain,
    Tls,
}
