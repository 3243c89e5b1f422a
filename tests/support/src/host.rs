//! What the test servers need from the machine: a free port, and a user that is not root.

use std::{
    io,
    net::{Ipv4Addr, TcpListener},
    process,
    sync::atomic::{AtomicU32, Ordering},
};

use nix::unistd::{Uid, User};

/// A port below the range that the kernel hands out, so that it stays free while its server is
/// stopped.
pub fn free_port() -> io::Result<u16> {
    // The counter keeps the tests of one process apart, and the process id keeps processes apart.
    static PORTS_TRIED: AtomicU32 = AtomicU32::new(0);
    let start = process::id().wrapping_mul(487);

    for _ in 0..1_000 {
        let offset = start.wrapping_add(PORTS_TRIED.fetch_add(1, Ordering::Relaxed));
        let port = 12_000 + (offset % 20_000) as u16;
        if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() {
            return Ok(port);
        }
    }

    Err(io::Error::other("no port is free on loopback"))
}

/// The user `nobody`, if the tests run as root. PostgreSQL and PgBouncer refuse to run as root.
pub fn nobody_if_root() -> Option<User> {
    if !Uid::effective().is_root() {
        return None;
    }

    let nobody = User::from_name("nobody").unwrap();
    Some(nobody.expect("there is no user named nobody"))
}
