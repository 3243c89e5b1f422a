//! Finds PostgreSQL's server programs, which distributions keep off the `PATH`.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use crate::{Error, Result};

const SETTING: &str = "IDTOP_POSTGRES_BIN";
const OLDEST: u32 = 15;
/// Folders whose entries with this prefix hold a `bin`: Debian, Red Hat and Homebrew.
const PLACES: [(&str, &str); 4] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
];

/// The folder of the major version that an existing cluster needs, or else of the newest.
pub fn find(needed: Option<u32>) -> Result<PathBuf> {
    let found: Vec<(u32, PathBuf)> = candidates()
        .into_iter()
        .filter_map(|folder| Some((major_version(&folder)?, folder)))
        .collect();
    let usable = found
        .iter()
        .rev()
        .filter(|(major, _)| needed.map_or(*major >= OLDEST, |needed| *major == needed));
    usable.max_by_key(|(major, _)| *major).map(|(_, folder)| folder.clone()).ok_or_else(|| {
        let wanted = needed.map_or(format!("{OLDEST} or later"), |major| format!("{major}, which made this data folder,"));
        let seen = found.first().map_or(String::new(), |(major, folder)| format!(" ({} has {major})", folder.display()));
        Error::unavailable(format!(
            "PostgreSQL {wanted} was not found{seen}; install its server package, set {SETTING} to the folder \
             that holds initdb, or give --database-url"
        ))
    })
}

fn candidates() -> Vec<PathBuf> {
    if let Some(setting) = std::env::var_os(SETTING).filter(|setting| !setting.is_empty()) {
        return std::path::absolute(setting).into_iter().collect();
    }
    let mut folders: Vec<PathBuf> =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    for (parent, prefix) in PLACES {
        let entries = Path::new(parent).read_dir().into_iter().flatten().flatten();
        let matching =
            entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
        folders.extend(matching.map(|entry| entry.path().join("bin")));
    }
    folders.retain(|folder| folder.is_absolute());
    folders
}

fn major_version(folder: &Path) -> Option<u32> {
    if !folder.join("initdb").is_file() {
        return None;
    }
    // As in "pg_ctl (PostgreSQL) 15.4 (Debian 15.4-1)".
    let output = Command::new(folder.join("pg_ctl"))
        .arg("--version")
        .output()
        .ok()?;
    let text = String::from_utf8_lossy(&output.stdout);
    text.split_whitespace()
        .nth(2)?
        .split(|c: char| !c.is_ascii_digit())
        .next()?
        .parse()
        .ok()
}
