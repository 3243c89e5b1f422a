//! Finds PostgreSQL's server programs, which distributions keep off the `PATH`.

use std::{
    env,
    path::{self, Path, PathBuf},
    process::Command,
};

use crate::{Error, Result};

const SETTING: &str = "IDTOP_POSTGRES_BIN";
const OLDEST: u32 = 15;

/// Where Debian, Red Hat and Homebrew install: a folder, and the prefix of its entries that hold a
/// `bin`.
const PLACES: [(&str, &str); 4] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
];

struct Installation {
    major: u32,
    folder: PathBuf,
}

/// The folder of the major version that an existing cluster needs, or else of the newest.
pub fn find(needed: Option<u32>) -> Result<PathBuf> {
    let installed: Vec<Installation> = candidates().into_iter().filter_map(installation).collect();
    let is_usable = |installation: &&Installation| match needed {
        Some(needed) => installation.major == needed,
        None => installation.major >= OLDEST,
    };

    // Of equals, `max_by_key` takes the last. Reversed, that is the one that was found first.
    let usable = installed.iter().rev().filter(is_usable);
    match usable.max_by_key(|installation| installation.major) {
        Some(newest) => Ok(newest.folder.clone()),
        None => Err(not_found(needed, installed.first())),
    }
}

fn not_found(needed: Option<u32>, unusable: Option<&Installation>) -> Error {
    let wanted = match needed {
        Some(major) => format!("{major}, which made this data folder,"),
        None => format!("{OLDEST} or later"),
    };
    let seen = match unusable {
        Some(Installation { major, folder }) => format!(" ({} has {major})", folder.display()),
        None => String::new(),
    };

    Error::unavailable(format!(
        "PostgreSQL {wanted} was not found{seen}; install its server package, set {SETTING} to the \
         folder that holds initdb, or give --database-url"
    ))
}

/// The folders to look in. If the setting names one, it is the only one.
fn candidates() -> Vec<PathBuf> {
    if let Some(setting) = env::var_os(SETTING)
        && !setting.is_empty()
    {
        return path::absolute(setting).into_iter().collect();
    }

    let search_path = env::var_os("PATH").unwrap_or_default();
    let mut folders: Vec<PathBuf> = env::split_paths(&search_path).collect();

    for (parent, prefix) in PLACES {
        let Ok(entries) = Path::new(parent).read_dir() else {
            continue;
        };
        for entry in entries.flatten() {
            if entry.file_name().to_string_lossy().starts_with(prefix) {
                folders.push(entry.path().join("bin"));
            }
        }
    }

    // The programs are started from another working directory.
    folders.retain(|folder| folder.is_absolute());
    folders
}

fn installation(folder: PathBuf) -> Option<Installation> {
    if !folder.join("initdb").is_file() {
        return None;
    }

    let output = Command::new(folder.join("pg_ctl"))
        .arg("--version")
        .output()
        .ok()?;

    // As in "pg_ctl (PostgreSQL) 15.4 (Debian 15.4-1)".
    let text = String::from_utf8_lossy(&output.stdout);
    let version = text.split_whitespace().nth(2)?;
    let major = version.split(|c: char| !c.is_ascii_digit()).next()?;

    Some(Installation {
        major: major.parse().ok()?,
        folder,
    })
}
