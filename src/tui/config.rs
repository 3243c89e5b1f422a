//! The user's environment: the folder of themes and keys, and variables such as `$EDITOR`.

use std::{env, path::PathBuf};

/// `$XDG_CONFIG_HOME/idtop`, or else `~/.config/idtop`.
pub fn config_folder() -> Option<PathBuf> {
    let base = match env::var_os("XDG_CONFIG_HOME").map(PathBuf::from) {
        Some(path) if path.is_absolute() => path,
        _ => env::home_dir()?.join(".config"),
    };

    Some(base.join("idtop"))
}

/// The value of the first of these environment variables that is set and not empty.
pub fn first_set_variable(names: &[&str]) -> Option<String> {
    names
        .iter()
        .filter_map(|name| env::var(name).ok())
        .find(|value| !value.is_empty())
}
