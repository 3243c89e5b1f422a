//! The provisioning engine. Each folder uses only those above it, so the list reads as the data
//! flows.
//!
//! | folder | its job |
//! |---|---|
//! | `context` | what any piece of work is given: the store, the clock, the node's lease |
//! | `values` | contributors, dirty states, drain, purge |
//! | `objects` | writing users, roles and orgs; assignments |
//! | `recompute` | the one pipeline from a user to operations |
//! | `provision` | claim, read, send, record; discovery; manual work |
//! | `inspect` | preview, why, verify |
//! | `run` | runs, buckets, checkpoints, the brake |
//! | `activities` | import, reconciliation, scan, bulk, clean-up |
//! | `service` | the node's workers, schedules, shutdown |

pub mod activities;
pub mod context;
pub mod inspect;
pub mod objects;
pub mod provision;
pub mod recompute;
pub mod run;
pub mod service;
pub mod values;
