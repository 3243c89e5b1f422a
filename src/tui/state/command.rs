//! What `update` asks the event loop to do, because it takes I/O.

use super::{
    change::{ChangeRequest, Draft},
    listing::Listing,
};
use crate::model::ids::Oid;

#[derive(Debug, Clone, PartialEq)]
pub enum Command {
    Perform(Box<ChangeRequest>),
    /// Finds the rows that match now, for the question that is open.
    FindMatches(Listing),
    EditRole(Oid),
    /// Opens the editor again on a draft that could not be saved.
    EditAgain(Draft),
    UseTheme(String),
    /// Sends the text to the terminal's clipboard.
    Copy(String),
    Repaint,
    /// Stops the process and returns to the shell.
    Suspend,
    Quit,
}
