//! Gathers the mistakes in definitions, so that one attempt shows them all.

use crate::{Error, Result};

const MAX_REPORTED: usize = 20;

/// The errors that have been found so far.
#[derive(Default)]
pub struct ErrorList {
    errors: Vec<Error>,
}

impl ErrorList {
    pub fn push(&mut self, error: Error) {
        self.errors.push(error);
    }

    /// Returns the value of a result, or keeps its error for the report.
    pub fn ok_or_push<T>(&mut self, result: Result<T>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.push(error);
                None
            }
        }
    }

    /// Fails with one error that has a line for each mistake, if there were any.
    pub fn into_result(self) -> Result<()> {
        let mut errors = self.errors;
        if errors.is_empty() {
            return Ok(());
        }

        // A lost database or a deadlock is not a mistake in a file. It is returned unchanged, so
        // that the caller can tell its kind and try again.
        if let Some(index) = errors.iter().position(|error| !error.is_refusal()) {
            return Err(errors.swap_remove(index));
        }

        let reported = errors.iter().take(MAX_REPORTED);
        let mut lines: Vec<String> = reported.map(Error::to_string).collect();
        if errors.len() > MAX_REPORTED {
            lines.push(format!("and {} more", errors.len() - MAX_REPORTED));
        }

        Err(Error::invalid(lines.join("\n")))
    }
}
