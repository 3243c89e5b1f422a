//! Real servers for the tests, on loopback. A missing one fails the test; nothing is skipped.

pub mod ldap;
pub mod pooler;
pub mod postgres;
pub mod proxy;
pub mod scim;
pub mod slapd;
pub mod terminal;

/// A feed and a directory, as in `examples/company`. `{url}` stands for the directory's address.
pub const RESOURCES: &str = include_str!("resources.toml");
pub const ROLES: &str = include_str!("../../../examples/company/roles.toml");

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
pub fn seeding(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    let config = Config::default();
    let rng_seed = if config.rng_seed == RngSeed::Random {
        RngSeed::Fixed(1)
    } else {
        config.rng_seed
    };
    Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..config
    }
}

pub fn seeded(cases: u32) -> proptest::test_runner::TestRunner {
    proptest::test_runner::TestRunner::new(seeding(cases))
}

/// Seeded choices, for properties whose cases are built step by step.
pub struct Dice(proptest::test_runner::TestRunner);

impl Default for Dice {
    fn default() -> Self {
        Self::new()
    }
}

impl Dice {
    pub fn new() -> Self {
        Self(seeded(1))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        use proptest::strategy::{Strategy, ValueTree};
        (0..limit).new_tree(&mut self.0).unwrap().current()
    }

    pub fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    /// Nothing, one time in three.
    pub fn maybe<T: Clone>(&mut self, options: &[T]) -> Option<T> {
        (!self.one_in(3)).then(|| self.pick(options))
    }

    /// Each option, one time in three.
    pub fn some<T: Clone>(&mut self, options: &[T]) -> Vec<T> {
        options.iter().filter(|_| self.one_in(3)).cloned().collect()
    }
}
