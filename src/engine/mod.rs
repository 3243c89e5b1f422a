//! The provisioning engine.
//!
//! `write` stores a change and asks for a recompute, `recompute` turns that into operations, and `provision`
//! sends them. `node` runs the workers that keep these going, and `activities` are what tasks do.

pub mod activities;
pub mod assign;
pub mod brake;
pub mod contributors;
mod discovery;
pub mod drain;
pub mod initialise;
pub mod manual;
pub mod node;
pub mod operations;
pub mod preview;
mod provision;
pub mod purge;
pub mod recompute;
pub mod run;
pub mod runner;
pub mod verify;
mod wanted;
pub mod why;
mod workers;
pub mod write;

pub use provision::note_contact;

use crate::{clock::Clock, model::time::Time, repo::Store};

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

/// How many users, rows or operations share a transaction.
pub const BATCH: usize = 500;

/// The actor of what no person asked for.
pub const ENGINE: &str = "engine";
