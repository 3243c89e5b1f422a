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

/// The change that an action would make, or the reason why it has none to make here.
pub type ProposalResult = Result<Proposal, String>;

/// What an action does. A new action is nearly always a `Browse` or a `Change`.
#[derive(Clone, Copy)]
pub enum Handler {
    /// Changes what the console shows, and nothing in the repository.
    Browse(fn(&mut App) -> Option<Command>),
    /// Proposes a change to the repository, which `update` confirms and `io::perform` makes. The
    /// hint bar calls the function too, to learn whether the action is of use on the selected row.
    Change(Confirmation, fn(&App) -> ProposalResult),
    /// Moves the cursor, or scrolls a page of text.
    Move(Motion),
    ShowTab(View),
    // These two need the table of actions itself, so `update` carries them out.
    OpenPalette,
    CopyDetails,
}

pub struct Action {
    /// Its name in the palette and in key files.
    pub name: &'static str,
    /// The default keys, as `keys::key_name` writes them, with spaces between.
    pub keys: &'static str,
    pub handler: Handler,
    /// The views that offer it. Empty for all views.
    pub views: &'static [View],
    /// Its word in the hint bar. Empty if only the help and the palette list it.
    pub hint: &'static str,
    pub help: &'static str,
}

impl Action {
    /// An action that every view offers, and that is not in the hint bar.
    pub const fn new(name: &'static str, keys: &'static str, handler: Handler) -> Self {
        Self {
            name,
            keys,
            handler,
            views: &[],
            hint: "",
            help: "",
        }
    }

    pub const fn views(self, views: &'static [View]) -> Self {
        Self { views, ..self }
    }

    pub const fn hint(self, hint: &'static str) -> Self {
        Self { hint, ..self }
    }

    pub const fn help(self, help: &'static str) -> Self {
        Self { help, ..self }
    }

    pub fn default_keys(&self) -> impl Iterator<Item = &'static str> {
        self.keys.split(' ')
    }

    pub fn applies_to(&self, view: View) -> bool {
        self.views.is_empty() || self.views.contains(&view)
    }

    /// Whether it changes or marks the selected row, and so must not run on the wrong one.
    pub fn acts_on_selected_row(&self) -> bool {
        !self.views.is_empty() && (self.writes() || self.name == "mark")
    }

    pub fn writes(&self) -> bool {
        matches!(self.handler, Handler::Change(..))
    }
}
