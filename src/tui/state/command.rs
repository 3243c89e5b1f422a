//! What `update` asks the event loop to do.

use super::{
    change::{ChangeRequest, Draft},
    listing::Listing,
};
use crate::model::ids::Oid;

/// What `update` asks the outside to do.
#[derive(Debug, Clone, PartialEq)]
pub enum Command {
    Perform(Box<ChangeRequest>),
    /// Finds the rows that match now, for the question that is open.
    FindMatches(Listing),
    EditRole(Oid),
    EditAgain(Draft),
    UseTheme(String),
    Copy(String),
    Repaint,
    Suspend,
    Quit,
}
