//! Real servers for the tests, on loopback. A missing one fails the test; nothing is skipped.

#![allow(dead_code, reason = "each test binary uses its own part of this")]

pub mod ldap;
pub mod postgres;
pub mod proxy;

/// A feed and a directory, as in `examples/company`. `{url}` stands for the directory's address.
pub const RESOURCES: &str = include_str!("resources.toml");
pub const ROLES: &str = include_str!("../../examples/company/roles.toml");

/// The header of the feed, and these rows.
pub fn feed(rows: &[&str]) -> String {
    format!("empNo,firstName,lastName,department\n{}\n", rows.join("\n"))
}

#[track_caller]
pub fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// The same cases on every run, unless `PROPTEST_RNG_SEED` asks for others.
pub fn seeded(cases: u32) -> proptest::test_runner::TestRunner {
    use proptest::test_runner::{Config, RngSeed, TestRunner};
    let config = Config::default();
    let rng_seed = if config.rng_seed == RngSeed::Random { RngSeed::Fixed(1) } else { config.rng_seed };
    TestRunner::new(Config { cases, rng_seed, failure_persistence: None, ..config })
}
