//! Writing users, roles and orgs, and their assignments.

pub mod assign;
pub mod write;
