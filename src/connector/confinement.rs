//! Limits the files and environment variables that a definition may name.
//!
//! The limits come from the node's own environment, so that nobody can lift them by writing to the
//! repository.

use std::{env, path::Path};

use super::requirements::Requirements;
use crate::model::connection::SecretRef;

const FILES: &str = "IDTOP_ALLOW_FILES";
const VARIABLES: &str = "IDTOP_ALLOW_ENV";

/// Fails with the reason if this process must not open a resource with these requirements.
pub fn check(requirements: &Requirements<'_>) -> Result<(), String> {
    for path in &requirements.driver_files {
        check_file(path)?;
    }

    if requirements.uses_process_credentials && is_confined() {
        return Err(format!(
            "with {FILES} or {VARIABLES} set, a SQL resource must name its password"
        ));
    }

    match requirements.secret {
        Some(SecretRef::File(path)) => check_file(path)?,
        Some(SecretRef::Env(name)) => check_variable(name)?,
        None => {}
    }

    if let Some(path) = requirements.file {
        check_file(path)?;
    }
    Ok(())
}

fn is_confined() -> bool {
    env::var_os(FILES).is_some() || env::var_os(VARIABLES).is_some()
}

/// Links and `..` are resolved first. A missing file gets the same answer as one outside the
/// allowed folders, so the answer does not reveal which files exist.
fn check_file(path: &Path) -> Result<(), String> {
    let Some(allowed) = env::var_os(FILES) else {
        return Ok(());
    };

    let mut folders = env::split_paths(&allowed).filter_map(|folder| folder.canonicalize().ok());
    if let Ok(real_path) = path.canonicalize()
        && folders.any(|folder| real_path.starts_with(folder))
    {
        return Ok(());
    }

    Err(format!(
        "there is no file {} among those that {FILES} allows",
        path.display()
    ))
}

fn check_variable(name: &str) -> Result<(), String> {
    let Some(allowed) = env::var_os(VARIABLES) else {
        return Ok(());
    };

    let is_listed = allowed
        .to_string_lossy()
        .split([':', ','])
        .any(|listed| listed.trim() == name);
    if !is_listed {
        return Err(format!("{VARIABLES} does not allow the variable {name}"));
    }
    Ok(())
}
