//! Says who is acting, for the audit.

use nix::unistd::{Uid, User};

/// The operating-system user and the database role, with the user behind `sudo` and the SSH client
/// where there are any, as in `root (sudo by ann) as idtop from 192.0.2.7`.
pub fn describe(database_role: &str) -> String {
    let mut actor = system_user();

    if let Some(name) = first_word_of_variable("SUDO_USER") {
        actor += &format!(" (sudo by {name})");
    }
    actor += &format!(" as {database_role}");

    // Both variables begin with the client's address.
    let ssh_client =
        first_word_of_variable("SSH_CONNECTION").or_else(|| first_word_of_variable("SSH_CLIENT"));
    if let Some(address) = ssh_client {
        actor += &format!(" from {address}");
    }

    actor
}

fn system_user() -> String {
    let uid = Uid::current();

    match User::from_uid(uid) {
        Ok(Some(user)) => user.name,
        Ok(None) | Err(_) => format!("uid {uid}"),
    }
}

fn first_word_of_variable(name: &str) -> Option<String> {
    let value = std::env::var(name).ok()?;
    value.split_whitespace().next().map(str::to_owned)
}
