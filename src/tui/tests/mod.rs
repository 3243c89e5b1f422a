//! The console's screens and keys, on data from the real engine.

mod harness;
mod lists;
mod repairs;
mod screens;
