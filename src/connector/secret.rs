//! Resolves a secret's reference at the moment it is needed.

use crate::{Error, model::resource::SecretRef};

/// An empty secret counts as missing: LDAP would take it for an anonymous login.
pub fn resolve(reference: &SecretRef) -> Result<String, String> {
    match reference {
        SecretRef::Env(name) => {
            let value = std::env::var(name).ok().filter(|value| !value.is_empty());
            value.ok_or_else(|| format!("the environment variable {name} is not set"))
        }
        SecretRef::File(path) => {
            let text = std::fs::read_to_string(path)
                .map_err(|error| Error::file("read", path, error).to_string())?;
            let value = text
                .trim_start_matches('\u{feff}')
                .trim_end_matches(['\r', '\n']);
            if value.is_empty() {
                Err(format!("{} is empty", path.display()))
            } else {
                Ok(value.to_owned())
            }
        }
    }
}
