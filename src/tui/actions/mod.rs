//! What the operator can do, and with which keys.
//!
//! A new action is a row in `table` and the function that the row names. The function goes in
//! `browse` if it changes nothing in the repository. Otherwise it goes in the file of its subject,
//! and returns a `Proposal`. If no `ChangeKind` does what it needs, add one, with its arm in
//! `io::perform`.

mod action;
mod browse;
pub mod keys;
mod operations;
pub mod palette;
pub mod resources;
mod roles;
mod selection;
mod table;
mod tasks;
mod users;

pub use action::{Action, Handler, Motion};
#[cfg(test)]
pub use table::ACTIONS;
pub use table::{available, named};
