//! The private cluster.

use std::{
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::Path,
    process::{Command, Stdio},
};

use nix::unistd::{Uid, User};
use test_support::assert_has;

use crate::site::*;

fn open_folder() -> tempfile::TempDir {
    tempfile::Builder::new()
        .permissions(PermissionsExt::from_mode(0o755))
        .tempdir_in("/tmp")
        .unwrap()
}

fn is_running(data: &Path) -> bool {
    data.join("postgres/data/postmaster.pid").exists()
}

/// `program` makes the command as one or another user.
fn share_and_stop(data: &Path, program: impl Fn() -> Command + Sync) {
    let command = |arguments: &[&str]| {
        let mut command = program();
        command
            .args(arguments)
            .env("IDTOP_DATA_DIR", data)
            .env("PGPORT", "1")
            .env("PGSSLMODE", "require");
        command
    };
    let service = Running(command(&["serve"]).stderr(Stdio::null()).spawn().unwrap());
    std::thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| {
                assert_eq!(
                    Ran::of(&mut command(&["get", "tasks", "--count"]))
                        .expect(0)
                        .out,
                    "5\n"
                )
            });
        }
    });
    eventually("the service is a node", || {
        Ran::of(&mut command(&["get", "nodes", "--count"])).out == "1\n"
    });
    let postmaster =
        || std::fs::read_to_string(data.join("postgres/data/postmaster.pid")).unwrap_or_default();
    let first = postmaster().lines().next().unwrap().to_owned();
    signal(first.parse().unwrap(), nix::sys::signal::Signal::SIGQUIT);
    eventually("the service has started it again", || {
        !postmaster().starts_with(&format!("{first}\n")) && postmaster().contains("ready")
    });
    assert_eq!(service.stop(), Some(0));
    assert!(!is_running(data));

    // A process that is killed cannot stop it. The next one to leave does.
    let killed = Running(command(&["serve"]).stderr(Stdio::null()).spawn().unwrap());
    eventually("the service is a node", || {
        Ran::of(&mut command(&["get", "nodes", "--count"])).out == "1\n"
    });
    drop(killed);
    Ran::of(&mut command(&["verify"])).expect(0);
    assert!(!is_running(data));
}

#[test]
fn processes_that_start_together_share_it_and_the_last_stops_it() {
    let folder = open_folder();
    share_and_stop(&folder.path().join("data"), idtop);
}

#[test]
fn it_works_for_an_ordinary_user_in_a_long_folder_with_spaces() {
    let folder = open_folder();
    let data = folder.path().join("a name that is long ".repeat(5));
    // The build folder may be closed to other users.
    let program = folder.path().join("idtop");
    assert!(
        Command::new("cp")
            .arg(PROGRAM)
            .arg(&program)
            .status()
            .unwrap()
            .success()
    );
    let user = Uid::effective()
        .is_root()
        .then(|| User::from_name("nobody").unwrap().unwrap());
    std::os::unix::fs::chown(&folder, user.as_ref().map(|user| user.uid.as_raw()), None).unwrap();
    share_and_stop(&data, || {
        let mut command = Command::new(&program);
        command
            .env_remove("IDTOP_DATABASE_URL")
            .current_dir(&folder);
        if let Some(user) = &user {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command
    });
}

#[test]
fn a_cluster_of_another_version_is_not_started() {
    let folder = open_folder();
    std::fs::create_dir_all(folder.path().join("postgres/data")).unwrap();
    std::fs::write(folder.path().join("postgres/data/PG_VERSION"), "99\n").unwrap();
    let ran = Ran::of(
        idtop()
            .args(["get", "users", "--data-dir"])
            .arg(folder.path()),
    )
    .expect(1);
    assert_has(
        ran.err,
        "PostgreSQL 99, which made this data folder, was not found",
    );
}
