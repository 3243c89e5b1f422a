//! The benchmarks: the built program and the library on generated data, with fsync on. See docs/performance.md.
//!
//! `scripts/bench` runs all of them, and `scripts/bench drain` the one that is named.

#![allow(
    clippy::unwrap_used,
    reason = "a benchmark that cannot run should stop"
)]

mod company;
mod console;
mod directory;
mod drain;
mod latency;
mod rig;
mod scan;
mod tables;

use futures_util::future::LocalBoxFuture;
use test_support::postgres::Server;

type Benchmark = fn(&Server) -> LocalBoxFuture<'_, ()>;

#[tokio::main]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` starts this program too, without the flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    let words: Vec<&String> = arguments
        .iter()
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let all: [(&str, Benchmark); 9] = [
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
    if let Some(unknown) = words
        .iter()
        .find(|word| all.iter().all(|(name, _)| name != *word))
    {
        eprintln!(
            "there is no benchmark {unknown:?}; there are: {}",
            all.map(|(name, _)| name).join(", ")
        );
        std::process::exit(2);
    }
    for (name, benchmark) in all
        .into_iter()
        .filter(|(name, _)| words.is_empty() || words.iter().any(|word| word == name))
    {
        println!("{name}");
        // A server each, so that none pays for the vacuums and checkpoints of the one before.
        benchmark(&Server::start(
            "-c fsync=on -c shared_buffers=1GB -c max_wal_size=8GB",
        ))
        .await;
    }
}
