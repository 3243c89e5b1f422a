//! A function for each command, in a file for each topic. Each calls `ops` and prints the result.

pub mod accounts;
pub mod completions;
pub mod console;
pub mod definitions;
pub mod get;
pub mod operations;
pub mod resources;
pub mod runs;
pub mod serve;
pub mod status;
pub mod tasks;
pub mod users;
pub mod values;
pub mod verify;
pub mod why;
