//! Seeded randomness, so that a property test has the same cases on every run.

use proptest::{
    strategy::{Strategy, ValueTree},
    test_runner::{Config, RngSeed, TestRunner},
};

/// A configuration with a fixed seed, unless `PROPTEST_RNG_SEED` asks for another.
pub fn seeded_config(cases: u32) -> Config {
    let mut config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };

    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config
}

/// Seeded choices, for properties whose cases are built step by step. Each call draws from one
/// sequence, so adding or reordering calls changes all the cases after them.
pub struct Dice(TestRunner);

impl Default for Dice {
    fn default() -> Self {
        Self::new()
    }
}

impl Dice {
    pub fn new() -> Self {
        Self(TestRunner::new(seeded_config(1)))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (0..limit).new_tree(&mut self.0).unwrap().current()
    }

    pub fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    /// One of the options, or `None` one time in three.
    pub fn pick_or_none<T: Clone>(&mut self, options: &[T]) -> Option<T> {
        if self.one_in(3) {
            None
        } else {
            Some(self.pick(options))
        }
    }

    /// A subset, which has each of the options one time in three.
    pub fn subset<T: Clone>(&mut self, options: &[T]) -> Vec<T> {
        let mut subset = Vec::new();
        for option in options {
            if self.one_in(3) {
                subset.push(option.clone());
            }
        }
        subset
    }
}
