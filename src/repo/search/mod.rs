//! Searches: counted, explained, seen through a window, or walked page by page.
//!
//! Their statements are the only ones whose text is assembled at run time.

mod compile;
mod order;
mod pages;
mod select;
mod sources;
#[cfg(test)]
mod tests;

pub use order::{Position, Seek};
pub use pages::{DEFAULT_PAGE, Pages};
pub use select::{Explanation, Positioned, Search, ShadowColumn, Tally};
