//! Carrying operations out on the targets.

mod delete_cap;
mod discovery;
pub mod manual;
pub mod operations;
pub mod session;
