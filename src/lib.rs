#![allow(dead_code)]
mod clock;
mod error;
mod formats;
mod model;
mod query;
mod repo;
mod script;
pub use error::{Error, ErrorKind, Result};
