//! What an action is: its name, keys and help, and the code behind it.

use crate::tui::state::{
    app::App,
    command::Command,
    listing::View,
    proposal::{Confirmation, Proposal},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Motion {
    Down,
    Up,
    PageDown,
    PageUp,
    First,
    Last,
}

#[derive(Clone, Copy)]
pub enum Handler {
    /// Moves the cursor, or scrolls a page of text.
    Move(Motion),
    ShowTab(View),
    OpenPalette,
    CopyDetails,
    Browse(fn(&mut App) -> Option<Command>),
    /// Proposes a change, or says why there is none to make here.
    Change(Confirmation, fn(&App) -> Result<Proposal, String>),
}

pub struct Action {
    /// In the palette and in key files.
    pub name: &'static str,
    /// The defaults, as `keys::name_of` writes them, with spaces between.
    pub keys: &'static str,
    /// For the hint bar; empty for an action that only the help and the palette list.
    pub hint: &'static str,
    pub help: &'static str,
    /// Empty for all views.
    pub views: &'static [View],
    pub handler: Handler,
}

impl Action {
    pub fn applies_to(&self, view: View) -> bool {
        self.views.is_empty() || self.views.contains(&view)
    }

    /// Whether a change depends on where the cursor is.
    pub fn is_about_a_row(&self) -> bool {
        !self.views.is_empty() && (self.writes() || self.name == "mark")
    }

    pub fn writes(&self) -> bool {
        matches!(self.handler, Handler::Change(..))
    }
}
