//! Writes definitions as TOML that `definitions` reads back unchanged.
//!
//! Each function returns whole sections, so its results can be written one after another.

mod connection;
mod mapping;
mod object;
mod resource;
mod settings;
mod task;
mod writer;

pub use object::object;
pub use resource::resource;
pub use settings::{historic, schema};
pub use task::task;
