//! What definition files say, and how it is read from TOML.
//!
//! The readers check all that can be checked without the repository. `apply` does the rest.

mod connection;
mod document;
mod errors;
mod feed;
mod fields;
mod object;
mod resource;
mod settings;
mod target;
mod task;
mod types;

pub use document::read_document;
pub use errors::ErrorList;
pub use types::{
    AssignmentDefinition, ConsistencyUpdate, Definitions, HistoricValues, ItemValues,
    ObjectDefinition, Omission, TaskDefinition, TaskSource,
};
