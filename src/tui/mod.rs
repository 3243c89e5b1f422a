//! The console. Each module uses only those before it:
//!
//! | module | its job |
//! |---|---|
//! | `config`, `theme` | the user's configuration folder, and the colours |
//! | `state` | the state (`App`), and the events and commands that go in and out of it |
//! | `actions` | the table of what the operator can do, and the function behind each row |
//! | `view` | draws the state |
//! | `update` | applies an event to the state, and may return a command |
//! | `io` | fetches data, makes changes, and drives the terminal and the editor |
//! | `console` | the event loop, which joins them |
//!
//! `view`, `update` and the actions' functions do no I/O, so tests call them directly.

mod actions;
mod config;
mod console;
mod io;
mod state;
#[cfg(test)]
mod tests;
mod theme;
mod update;
mod view;

pub use console::{DisplayOptions, Setup, run};
pub use io::terminal::require_terminal;
