//! idtop keeps accounts on target systems in step with the people and roles in a PostgreSQL
//! repository.
//!
//! The program is the product. The library offers its repository to other Rust programs: add,
//! modify, delete and search users, roles and orgs, with the same checks, audit and provisioning as
//! the commands have.
//!
//! ```no_run
//! use idtop::{Connect, Delta, Item, Kind, Object, Query};
//!
//! # async fn example() -> idtop::Result<()> {
//! let repository = Connect::url("postgres://idtop@localhost/idm").open().await?;
//! let name = [Delta::Replace(Item::FamilyName, vec!["Sample".into()])];
//! repository.add(Object::new(Kind::User, "sample1"), &name).await?;
//! let found = repository.count(&Query::matching(Kind::User, r#"family_name = "Sample""#)).await?;
//! assert_eq!(found, 1);
//! # Ok(())
//! # }
//! ```
//!
//! `examples/repository.rs` is a whole program.

#![warn(missing_docs)]

mod cli;
mod clock;
mod connector;
mod demo;
mod engine;
mod error;
mod formats;
mod model;
mod ops;
mod query;
mod repo;
mod repository;
// These tests move the clock and stop between transactions, which needs more than the public
// surface.
#[cfg(test)]
mod scenarios;
mod script;
mod tui;

#[doc(hidden)]
pub use cli::main;
pub use error::{Error, ErrorKind, Result};
pub use model::{
    activation::{Activation, Status},
    delta::Delta,
    ids::{ContainerId, Oid, Version},
    item::Item,
    object::{Assignment, Kind, Object},
    schema::Value,
};
pub use repository::{Connect, Query, Repository};
