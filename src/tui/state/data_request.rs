//! The data that the screen needs from the repository.

use super::{list::Anchor, listing::Listing};
use crate::{
    model::{
        ids::{Oid, RunId},
        object::Kind,
    },
    ops::{Finding, Reach, Shadows, rows::*},
};

/// What the screen needs now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DataRequest {
    /// While it is set, only a change of the wish fetches anything.
    pub frozen: bool,
    pub rows: Option<WindowRequest>,
    pub count: Option<Listing>,
    pub detail: Option<DetailRequest>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WindowRequest {
    pub listing: Listing,
    pub anchor: Anchor,
    /// How many rows on each side of the anchor.
    pub reach: usize,
}

/// What is fetched for one row or dialog alone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum DetailRequest {
    User(Oid),
    Role(Oid),
    Resource(String),
    /// The runs of a task, and the failed items of one.
    Task(String, Option<RunId>),
    Names(&'static [Kind], String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Detail {
    User(Vec<Finding>),
    Role(Reach),
    Resource(Shadows),
    Task(Vec<RunRow>, Vec<FailureRow>),
    Names(Vec<(Kind, String)>),
}
