//! Resolves a secret's reference at the moment it is needed.

use std::{env, fs, path::Path};

use crate::{Error, model::connection::SecretRef};

const BYTE_ORDER_MARK: char = '\u{feff}';

/// An empty secret counts as missing: LDAP would take it for an anonymous login.
pub fn resolve(reference: &SecretRef) -> Result<String, String> {
    match reference {
        SecretRef::Env(name) => from_variable(name),
        SecretRef::File(path) => from_file(path),
    }
}

fn from_variable(name: &str) -> Result<String, String> {
    match env::var(name) {
        Ok(value) if !value.is_empty() => Ok(value),
        _ => Err(format!("the environment variable {name} is not set")),
    }
}

fn from_file(path: &Path) -> Result<String, String> {
    let text =
        fs::read_to_string(path).map_err(|error| Error::file("read", path, error).to_string())?;

    // Editors add these, and they are no part of the secret.
    let value = text
        .trim_start_matches(BYTE_ORDER_MARK)
        .trim_end_matches(['\r', '\n']);
    if value.is_empty() {
        return Err(format!("{} is empty", path.display()));
    }

    Ok(value.to_owned())
}
