//! The benchmarks: the built program and the library on generated data, with fsync on. See docs/performance.md.
//!
//! `scripts/bench` runs all of them, and `scripts/bench drain` those whose name holds that word.

#![allow(clippy::unwrap_used, reason = "a benchmark that cannot run should stop")]

mod console;
mod drain;
mod rig;
mod scan;
#[allow(dead_code, reason = "the demo uses the rest")]
#[path = "../src/demo/slapd.rs"]
mod slapd;
#[path = "../tests/support/mod.rs"]
mod support;

#[tokio::main]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` starts this program too, without the flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    let words: Vec<&String> = arguments.iter().filter(|argument| !argument.starts_with('-')).collect();
    let wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(*word));
    let server = support::postgres::Server::start("-c fsync=on");
    if wanted("console") {
        console::run(&server).await;
    }
    if wanted("drain") {
        drain::run(&server).await;
    }
    if wanted("scan") {
        scan::run(&server).await;
    }
}
