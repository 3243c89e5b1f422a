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
pub use input::{Input, InputKind, Row, User};
pub use results::RequestedChange;
pub use run::{run_bulk, run_mapping};
