//! Everything that can happen to the console.

use crossterm::event::{KeyEvent, MouseEvent};
use ratatui::layout::Size;

use super::{
    data_request::{Detail, DetailRequest, WindowRequest},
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
    Connected,
    Disconnected(String),
    Overview(Box<Overview>),
    /// An error is the filter's.
    Rows(WindowRequest, Result<Window, String>),
    Counted(Listing, i64),
    Detail(DetailRequest, Detail),
    FetchFailed(Error),
    MatchesFound(Listing, Vec<RowId>),
    /// How a command went.
    Finished(Result<String, String>),
    OpenDialog(Dialog),
    DemoStatus(String),
}
