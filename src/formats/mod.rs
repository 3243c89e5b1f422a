//! The files that idtop reads and writes.

pub mod csv;
pub mod decode;
pub mod definitions;
pub mod export;
pub mod midpoint;
pub mod toml;
pub mod xml;

use std::{fmt, sync::Arc};

use crate::Error;

/// A line of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Place {
    pub file: Arc<str>,
    pub line: usize,
}

impl Place {
    pub fn error(&self, message: impl ToString) -> Error {
        Error::invalid(message).at(self)
    }

    pub fn holding<T>(&self, value: T) -> Located<T> {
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
pub struct Lines {
    file: Arc<str>,
    starts: Vec<usize>,
}

impl Lines {
    pub fn new(file: &str, text: &str) -> Self {
        let starts = text.match_indices('\n').map(|(at, _)| at + 1);
        Self {
            file: file.into(),
            starts: std::iter::once(0).chain(starts).collect(),
        }
    }

    pub fn place(&self, offset: usize) -> Place {
        Place {
            file: self.file.clone(),
            line: self.starts.partition_point(|start| *start <= offset),
        }
    }
}
