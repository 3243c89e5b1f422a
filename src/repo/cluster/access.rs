//! Which account runs the private server, and who may enter its folders.

use std::{
    fs::{self, DirBuilder, Permissions},
    io::ErrorKind,
    os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, chown},
    path::Path,
};

use nix::unistd::{Uid, User};

use crate::{Error, Result};

/// The account to run the server as when idtop is root: the owner of the existing cluster, or else
/// `postgres` or `nobody`.
pub fn server_account(data: &Path) -> Result<User> {
    if let Ok(metadata) = data.metadata()
        && let Ok(Some(owner)) = User::from_uid(metadata.uid().into())
    {
        return Ok(owner);
    }

    for name in ["postgres", "nobody"] {
        if let Ok(Some(account)) = User::from_name(name) {
            return Ok(account);
        }
    }

    Err(Error::unavailable(
        "PostgreSQL refuses root, and there is no user \"postgres\" or \"nobody\"",
    ))
}

/// Creates a folder that only its owner can enter, or checks that the existing one is such.
pub fn ensure_private_folder(path: &Path, owner: Uid) -> Result<()> {
    let cannot = |error| Error::file("use", path, error);
    let owner = owner.as_raw();

    match DirBuilder::new().mode(0o700).create(path) {
        Ok(()) => chown(path, Some(owner), None).map_err(cannot)?,
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        Err(error) => return Err(cannot(error)),
    }

    let found = path.symlink_metadata().map_err(cannot)?;
    if !found.is_dir() || found.uid() != owner || found.mode() & 0o077 != 0 {
        return Err(Error::unavailable(format!(
            "{} must be a folder of uid {owner} with mode 0700",
            path.display()
        )));
    }
    Ok(())
}

/// Lets the account pass through the data folder. The folders above it are only checked, because
/// they are not idtop's to change.
pub fn allow_entry(folder: &Path, account: &User) -> Result<()> {
    let mut parents = folder.ancestors().skip(1);
    if let Some(closed) = parents.find(|parent| !can_enter(parent, account)) {
        return Err(Error::unavailable(format!(
            "PostgreSQL refuses root and so runs as {}, who cannot enter {}; choose another \
             --data-dir, such as /var/lib/idtop",
            account.name,
            closed.display()
        )));
    }

    if can_enter(folder, account) {
        return Ok(());
    }

    let cannot = |error| Error::file("open up", folder, error);
    let mode = folder.metadata().map_err(cannot)?.mode();
    fs::set_permissions(folder, Permissions::from_mode(mode | 0o011)).map_err(cannot)
}

fn can_enter(folder: &Path, account: &User) -> bool {
    let Ok(metadata) = folder.metadata() else {
        return false;
    };

    let execute_bit = if metadata.uid() == account.uid.as_raw() {
        0o100
    } else if metadata.gid() == account.gid.as_raw() {
        0o010
    } else {
        0o001
    };
    metadata.mode() & execute_bit != 0
}
