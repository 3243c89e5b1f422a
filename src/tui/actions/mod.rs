//! What the operator can do, and with which keys.
//!
//! A new action is a row in `table` and the function that the row names. The function goes in
//! `browse` if it changes nothing in the repository, and otherwise in the file of its subject.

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
pub use table::{ACTIONS, available, named};
