//! Everything that reaches outside: the repository, the terminal, the editor and the log.

mod editor;
pub mod fetch;
pub mod log;
pub mod perform;
pub mod terminal;
