//! A feed's CSV file, checked from end to end before any row of it is used.
//!
//! A person who is missing from a feed is a leaver. So anything that could hide a row is an error
//! for the whole file.

mod header;
mod syntax;
mod table;

pub use table::{Row, Table};

/// The size of the largest file that is read, in bytes.
pub const MAX_FILE_BYTES: u64 = 1 << 30;
