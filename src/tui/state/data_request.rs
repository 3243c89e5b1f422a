//! The data that the screen needs from the repository. `io::fetch` keeps it up to date.

use super::{list::Anchor, listing::Listing, row::Row};
use crate::{
    model::{
        ids::{Oid, RunId},
        object::Kind,
    },
    ops::{
        Finding, RoleUsage, ShadowCounts,
        rows::{FailureRow, RunRow},
    },
};

/// What the screen needs now, besides the overview, which it always needs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DataRequest {
    /// While this is set, nothing is refreshed. A part is fetched only when its request changes.
    pub frozen: bool,
    pub rows: Option<WindowRequest>,
    /// The list whose rows must be counted.
    pub count: Option<Listing>,
    pub detail: Option<DetailRequest>,
}

/// Asks for the rows of a list that lie around an anchor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WindowRequest {
    pub listing: Listing,
    pub anchor: Anchor,
    pub rows_each_side: usize,
}

/// Asks for what only the selected row or the open dialog shows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum DetailRequest {
    User(Oid),
    Role(Oid),
    Resource(String),
    /// The last runs of a task, and the failed items of one run.
    Task {
        name: String,
        failed_run: Option<RunId>,
    },
    /// The names of objects that complete what is typed.
    Names {
        kinds: &'static [Kind],
        typed: String,
    },
}

impl DetailRequest {
    /// `None` if the row itself holds all that its details show.
    pub fn for_row(row: &Row) -> Option<Self> {
        match row {
            Row::User(user) => Some(Self::User(user.object.oid)),
            Row::Role(role) => Some(Self::Role(role.object.oid)),
            Row::Resource(resource) => Some(Self::Resource(resource.name.clone())),
            Row::Task(task) => {
                let failed_run = task.last_run.as_ref().filter(|run| run.failed > 0);
                Some(Self::Task {
                    name: task.name.clone(),
                    failed_run: failed_run.map(|run| run.id),
                })
            }
            Row::Run(run) if run.failed > 0 => Some(Self::Task {
                name: run.task.clone(),
                failed_run: Some(run.id),
            }),
            _ => None,
        }
    }
}

/// The answer to the `DetailRequest` of the same name.
#[derive(Debug, Clone, PartialEq)]
pub enum Detail {
    User(Vec<Finding>),
    Role(RoleUsage),
    Resource(ShadowCounts),
    Task {
        runs: Vec<RunRow>,
        failures: Vec<FailureRow>,
    },
    Names(Vec<(Kind, String)>),
}

/// A detail with the request that it answers. The cursor may have moved on since.
#[derive(Debug, Clone)]
pub struct FetchedDetail {
    pub request: DetailRequest,
    pub detail: Detail,
}

impl FetchedDetail {
    pub fn answer_to(&self, request: &DetailRequest) -> Option<&Detail> {
        (self.request == *request).then_some(&self.detail)
    }
}
