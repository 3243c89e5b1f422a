//! Writing users, roles and orgs, and their assignments.

pub mod assign;
mod checks;
mod role_changes;
pub mod write;
