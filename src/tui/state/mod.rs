//! The console's state and the types that it is made of. `App` holds all of it.

pub mod app;
pub mod change;
pub mod columns;
pub mod command;
pub mod data_request;
pub mod dialog;
pub mod event;
pub mod keymap;
pub mod layout;
pub mod links;
pub mod list;
pub mod listing;
pub mod picker;
pub mod proposal;
pub mod question;
pub mod row;
pub mod text_field;
