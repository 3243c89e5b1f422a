//! What any piece of work is given: the store, the clock and the node's lease.

pub mod contact;
pub mod node;
pub mod panics;

use crate::{clock::Clock, model::time::Time, repo::Store};

/// How many users, rows or operations share a transaction.
pub const BATCH: usize = 500;

/// The actor that the audit names for work that no person asked for.
pub const ENGINE: &str = "engine";

/// What every part of the engine works with.
#[derive(Clone)]
pub struct Context {
    pub store: Store,
    pub clock: Clock,
}

impl Context {
    pub fn now(&self) -> Time {
        self.clock.now()
    }
}
