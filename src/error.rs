//! The error that leaves an action: a sentence for a person and a kind for a program.

use std::{fmt::Display, io, path::Path};

use crate::model::ids::Oid;

/// Why an action did not happen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input is wrong. Nothing was changed.
    Invalid,
    /// The named thing does not exist. Nothing was changed.
    NotFound,
    /// The name or OID is taken, or the object has another version. Nothing was changed.
    Conflict,
    /// Another transaction was in the way. Trying again may succeed.
    Busy,
    /// The database, a file or a target cannot be used.
    Unavailable,
}

/// An action's failure. Its text says what failed, on which object, and what to do.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The object at fault, where the action was on a batch of objects.
    subject: Option<Oid>,
    /// Whether the trouble has nothing to do with the work at hand.
    transient: bool,
}

/// The result of an action.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// What a program can do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self {
            kind,
            message: message.to_string(),
            subject: None,
            transient: false,
        }
    }

    pub(crate) fn invalid(message: impl ToString) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn not_found(message: impl ToString) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    pub(crate) fn conflict(message: impl ToString) -> Self {
        Self::new(ErrorKind::Conflict, message)
    }

    pub(crate) fn unavailable(message: impl ToString) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    /// A file or folder that could not be used, as in `Error::file("read", path, error)`.
    pub(crate) fn file(verb: &str, path: &Path, error: io::Error) -> Self {
        let why = describe_io_error(&error);
        Self::unavailable(format!("cannot {verb} {}: {why}", path.display()))
    }

    /// Whether the fault lies in what was asked for, so that other items of a batch can go on.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(
            self.kind,
            ErrorKind::Invalid | ErrorKind::NotFound | ErrorKind::Conflict
        )
    }

    /// Marks trouble that has nothing to do with the work at hand, such as a lost connection.
    pub(crate) fn transient(self) -> Self {
        Self {
            transient: true,
            ..self
        }
    }

    /// Whether the same work may succeed later, unchanged.
    pub(crate) fn is_transient(&self) -> bool {
        self.transient || self.kind == ErrorKind::Busy
    }

    /// Puts the place or object in front of the message.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self {
            message: format!("{place}: {}", self.message),
            ..self
        }
    }

    /// Names the object of a batch that is at fault, so that the caller can say where it came from.
    pub(crate) fn with_subject(self, oid: Oid) -> Self {
        Self {
            subject: Some(oid),
            ..self
        }
    }

    /// The object of a batch that is at fault, if one was named.
    pub(crate) fn subject(&self) -> Option<Oid> {
        self.subject
    }
}

/// An I/O error as part of a sentence: `connection refused`, without the `(os error 111)`.
pub(crate) fn describe_io_error(error: &io::Error) -> String {
    let text = error.to_string();

    match text.split_once(" (os error") {
        Some((words, _)) => words.to_lowercase(),
        None => text,
    }
}
