//! The query language: text to a checked syntax tree. `repo::search` turns the tree into SQL.

mod collection;
mod compare;
mod cursor;
mod error;
mod exclusions;
mod filter;
mod lexer;
mod parser;
mod path;
mod scope;
#[cfg(test)]
mod tests;

pub use collection::{Collection, Relation};
pub use exclusions::Exclusion;
pub use filter::{Field, Filter, Operator, SortKey, TextMatching};
pub use lexer::quoted;
pub use parser::{parse, parse_order};
