//! Reads midPoint's XML as definitions.
//!
//! Looking up an element marks it as read, and every element that is still unread at the end is
//! reported as an omission. So nothing is dropped in silence, and a reader must look up only what
//! it carries over or knows to be harmless.

mod activity;
mod bulk;
mod document;
mod fields;
mod filter;
mod object;
mod resource;
mod schedule;
mod selection;
mod task;

pub use document::read_document;
