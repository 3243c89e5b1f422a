//! Everything that can happen to the console. `update` applies each event to the state.

use crossterm::event::{KeyEvent, MouseEvent};
use ratatui::layout::Size;

use super::{
    data_request::{FetchedDetail, WindowRequest},
    dialog::Dialog,
    list::Window,
    listing::Listing,
    row::RowId,
};
use crate::{Error, ops::Overview};

#[derive(Debug, Clone)]
pub enum Event {
    Key(KeyEvent),
    Paste(String),
    Mouse(MouseEvent),
    Resize(Size),
    /// Time has passed.
    Tick,

    /// The database has answered a heartbeat.
    Connected,
    /// It has not, for this reason.
    Disconnected(String),

    Overview(Box<Overview>),
    /// The rows that were asked for, or what is wrong with the filter.
    Rows(WindowRequest, Result<Window, String>),
    Counted(Listing, i64),
    Detail(FetchedDetail),
    FetchFailed(Error),

    /// The answer to `Command::FindMatches`.
    MatchesFound(Listing, Vec<RowId>),
    /// A command has ended, with this notice or this error.
    Finished(Result<String, String>),
    /// A command has ended with something to read or to answer.
    OpenDialog(Dialog),
    DemoStatus(String),
}
