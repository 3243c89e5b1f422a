//! Where the user's themes and key file are.

use std::path::PathBuf;

pub fn config_folder() -> Option<PathBuf> {
    let base = std::env::var_os("XDG_CONFIG_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    Some(
        base.or_else(|| Some(std::env::home_dir()?.join(".config")))?
            .join("idtop"),
    )
}
