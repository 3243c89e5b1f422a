//! A fault in a query, with the place marked.

use unicode_width::UnicodeWidthStr;

use crate::{Error, model::text::printable};

/// How many characters of the query are shown before the fault, and how many from it on.
const SHOWN_BEFORE: usize = 39;
const SHOWN_AFTER: usize = 36;

pub type Parsed<T> = Result<T, QueryError>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("in the query at column {column}: {message}\n  {excerpt}")]
pub struct QueryError {
    /// Counted in characters, from 1.
    pub column: usize,
    pub message: String,
    excerpt: String,
}

impl QueryError {
    /// `offset` is in bytes.
    pub(super) fn new(query: &str, offset: usize, message: impl ToString) -> Self {
        let (before, after) = query.split_at(offset);
        Self {
            column: before.chars().count() + 1,
            message: message.to_string(),
            excerpt: excerpt(before, after),
        }
    }
}

/// Two lines: the text around the fault, and a caret under it.
fn excerpt(before: &str, after: &str) -> String {
    let hidden = before.chars().count().saturating_sub(SHOWN_BEFORE);
    let before: String = before.chars().skip(hidden).collect();
    let after: String = after.chars().take(SHOWN_AFTER).collect();

    let before = printable(&before);
    let after = printable(&after);
    let indent = " ".repeat(before.width());
    format!("{before}{after}\n  {indent}^")
}

impl From<QueryError> for Error {
    fn from(error: QueryError) -> Self {
        Self::invalid(error)
    }
}
