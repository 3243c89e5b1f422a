//! A change that the operator has asked for, as `io::perform` receives it.

use super::{
    listing::Listing,
    row::{Row, RowId},
};
use crate::{
    model::{
        activation::Status,
        ids::{Oid, RunId},
        task::Job,
    },
    ops::{Control, Selection, Subject},
};

#[derive(Debug, Clone, PartialEq)]
pub enum ChangeKind {
    Retry,
    RetryAll,
    Cancel,
    Complete,
    Fail,
    Edit(Oid),
    EditAgain(Draft),
    Save(Draft),
    Purge(Selection),
    RunTask(String),
    Queue(Job),
    Control(Subject, Control),
    RetryItems(RunId),
    Test(String),
    Maintenance(String, bool),
    /// Resource and account. The user is the repair's `name`.
    Link(String, String),
    Unlink(String, String),
    /// The role is the repair's `name`.
    Assign,
    Unassign,
    SetStatus(Status),
    RepairUsers,
}

/// The operations or users that a repair is for.
#[derive(Debug, Clone, PartialEq)]
pub enum Targets {
    /// As the operator saw them. One that has changed since is left out.
    Rows(Vec<Row>),
    /// Once it is frozen, those that matched then and still do.
    Matching(Listing, Option<Vec<RowId>>),
}

impl Targets {
    pub fn count(&self) -> Option<usize> {
        match self {
            Self::Rows(rows) => Some(rows.len()),
            Self::Matching(_, frozen) => frozen.as_ref().map(Vec::len),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct ChangeRequest {
    pub verb: ChangeKind,
    pub targets: Targets,
    /// The role or user that was picked.
    pub name: String,
    pub until: String,
    pub reason: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Draft {
    pub role: Oid,
    /// The definition as it was read, to notice somebody else's change.
    pub original: String,
    pub text: String,
}
