//! The engine against a real PostgreSQL and a real slapd, with a clock that the tests move.

mod brake;
mod bulk;
mod connectors;
mod contract;
mod definitions;
mod extension;
mod feed;
mod ldap;
mod merge;
mod merge_property;
mod merge_races;
mod midpoint;
mod outage;
mod preview;
mod queries;
mod reactions;
mod tasks;
mod validity;
mod why;
pub mod world;
