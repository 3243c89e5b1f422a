//! Positions in a file, so that an error can name its line.

use std::{fmt, sync::Arc};

use crate::Error;

/// A line of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    pub file: Arc<str>,
    /// The first line is 1.
    pub line: usize,
}

impl Place {
    pub fn new(file: &str, line: usize) -> Self {
        Self {
            file: file.into(),
            line,
        }
    }

    /// An error about invalid input, whose message begins with `file:line`.
    pub fn error(&self, message: impl ToString) -> Error {
        Error::invalid(message).at(self)
    }

    /// Pairs a value with this place.
    pub fn locate<T>(&self, value: T) -> Located<T> {
        Located {
            value,
            place: self.clone(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// A value and where it was written.
#[derive(Debug, Clone)]
pub struct Located<T> {
    pub value: T,
    pub place: Place,
}

/// Finds the line of a byte offset.
pub struct LineIndex {
    file: Arc<str>,
    /// The offset at which each line begins.
    starts: Vec<usize>,
}

impl LineIndex {
    pub fn new(file: &str, text: &str) -> Self {
        let mut starts = vec![0];
        for (offset, _) in text.match_indices('\n') {
            starts.push(offset + 1);
        }

        Self {
            file: file.into(),
            starts,
        }
    }

    pub fn place(&self, offset: usize) -> Place {
        Place {
            file: self.file.clone(),
            line: self.starts.partition_point(|start| *start <= offset),
        }
    }
}
