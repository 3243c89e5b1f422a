//! The private cluster.

use std::{
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::Path,
    process::{Command, Stdio},
};

use nix::sys::signal::Signal;
use test_support::{assert_has, host::nobody_if_root};

use crate::process::{Outcome, PROGRAM, Process, eventually, idtop, send_signal};

/// A temporary folder that other users may enter.
fn open_folder() -> tempfile::TempDir {
    tempfile::Builder::new()
        .permissions(PermissionsExt::from_mode(0o755))
        .tempdir_in("/tmp")
        .unwrap()
}

fn is_running(data: &Path) -> bool {
    data.join("postgres/data/postmaster.pid").exists()
}

/// Checks that processes share the cluster in `data`, and that the last one to leave stops it.
/// `program` makes the command, as whichever user the test is about.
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

    let start_service = || Process::spawn(command(&["serve"]).stderr(Stdio::null()));
    let count = |kind| Outcome::of(&mut command(&["get", kind, "--count"]));

    // Five processes start together.
    let service = start_service();
    std::thread::scope(|threads| {
        for _ in 0..4 {
            threads.spawn(|| assert_eq!(count("tasks").assert_status(0).stdout, "5\n"));
        }
    });
    eventually("the service is a node", || count("nodes").stdout == "1\n");

    // The server crashes under the service. The first line of its file is its process id.
    let read_pid_file =
        || std::fs::read_to_string(data.join("postgres/data/postmaster.pid")).unwrap_or_default();
    let first_pid = read_pid_file().lines().next().unwrap().to_owned();
    send_signal(first_pid.parse().unwrap(), Signal::SIGQUIT);
    eventually("the service has started it again", || {
        let pid_file = read_pid_file();
        !pid_file.starts_with(&format!("{first_pid}\n")) && pid_file.contains("ready")
    });

    assert_eq!(service.stop(), Some(0));
    assert!(!is_running(data));

    // A process that is killed cannot stop the cluster. The next one to leave does.
    let killed = start_service();
    eventually("the service is a node", || count("nodes").stdout == "1\n");
    drop(killed);
    Outcome::of(&mut command(&["verify"])).assert_status(0);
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
    let copied = Command::new("cp").arg(PROGRAM).arg(&program).status();
    assert!(copied.unwrap().success());

    let user = nobody_if_root();
    let owner = user.as_ref().map(|user| user.uid.as_raw());
    std::os::unix::fs::chown(&folder, owner, None).unwrap();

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

    let mut command = idtop();
    command
        .args(["get", "users", "--data-dir"])
        .arg(folder.path());
    let outcome = Outcome::of(&mut command).assert_status(1);

    assert_has(
        outcome.stderr,
        "PostgreSQL 99, which made this data folder, was not found",
    );
}
