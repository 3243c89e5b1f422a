//! `get`: lists, counts and shows the rows of any collection.

mod listing;
mod request;

pub use request::ListRequest;
