//! The engine against a real PostgreSQL and a real slapd, with a clock that the tests move.

mod definitions;
mod feed;
mod ldap;
mod outage;
#[path = "../support/mod.rs"]
pub mod support;
mod validity;
pub mod world;

use crate::demo::slapd;
