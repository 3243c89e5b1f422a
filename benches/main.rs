//! The benchmarks: the built program and the library on generated data, with fsync on.
//!
//! `scripts/bench` runs all of them, and `scripts/bench drain` the one that is named. The figures
//! are in docs/performance.md.

#![allow(
    clippy::unwrap_used,
    reason = "a benchmark that cannot run should stop"
)]

mod company;
mod console;
mod directory;
mod drain;
mod figures;
mod latency;
mod openldap;
mod probe;
mod rig;
mod scan;
mod tables;
mod usage;

use futures_util::future::LocalBoxFuture;
use test_support::postgres::Server;

type Benchmark = fn(&Server) -> LocalBoxFuture<'_, ()>;

const BENCHMARKS: [(&str, Benchmark); 9] = [
    ("joiners", |server| Box::pin(directory::joiners(server))),
    ("staff", |server| Box::pin(directory::staff(server))),
    ("recompute", |server| Box::pin(tables::recompute(server))),
    ("latency", |server| Box::pin(latency::rates(server))),
    ("urgent", |server| Box::pin(latency::urgent(server))),
    ("scale", |server| Box::pin(tables::scale(server))),
    ("drain", |server| Box::pin(drain::run(server))),
    ("scan", |server| Box::pin(scan::run(server))),
    ("console", |server| Box::pin(console::run(server))),
];

#[tokio::main]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();

    // `cargo test --all-targets` starts this program too, without the flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }

    let chosen: Vec<&str> = arguments
        .iter()
        .map(String::as_str)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let names = BENCHMARKS.map(|(name, _)| name);
    if let Some(unknown) = chosen.iter().find(|name| !names.contains(name)) {
        let names = names.join(", ");
        eprintln!("there is no benchmark {unknown:?}; there are: {names}");
        std::process::exit(2);
    }

    for (name, benchmark) in BENCHMARKS {
        if !chosen.is_empty() && !chosen.contains(&name) {
            continue;
        }

        // Each has its own server, so that none pays for the last one's vacuums and checkpoints.
        println!("{name}");
        let server = Server::start("-c fsync=on -c shared_buffers=1GB -c max_wal_size=8GB");
        benchmark(&server).await;
    }
}
