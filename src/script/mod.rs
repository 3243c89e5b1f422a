//! The Rhai sandbox: no files, network, modules or clock, and bounded in steps, depth and size.

mod bindings;
mod budget;
mod compile;
mod error;
mod input;
mod log;
mod results;
mod run;
mod sandbox;
#[cfg(test)]
mod tests;

pub use compile::check;
pub use error::ScriptError;
pub use input::{Input, Row, Sees, User};
pub use results::Request;
pub use run::{requests, values};
