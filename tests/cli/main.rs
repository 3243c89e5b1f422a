//! The built program and the public library, used as their users do.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod cluster;
mod commands;
mod console;
mod faults;
mod library;
mod locks;
mod nodes;
mod operations;
mod process;
mod releases;
mod safety;
mod site;
