//! Everything that reaches outside: the repository, the terminal, the editor and the log.

pub mod editor;
pub mod fetch;
pub mod log;
mod monitor;
pub mod perform;
mod recheck;
mod rows;
pub mod terminal;
