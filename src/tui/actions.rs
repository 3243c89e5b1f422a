//! The one table of actions. It drives the keys, the hint bar, the help, the palette, what is confirmed, and
//! read-only mode. A new action is a row here and a function in `moves` or `repair`.

use super::{
    app::{App, Command},
    listing::View::{self, *},
    moves,
    repair::{self, Proposal},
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

/// How much stands between a key and its change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Care {
    AtOnce,
    /// A question that names the count and the database, and defaults to no. Several rows need the count typed.
    Confirmed,
}

#[derive(Clone, Copy)]
pub enum Does {
    /// Moves the cursor, or scrolls a page of text.
    Move(Motion),
    Tab(View),
    Look(fn(&mut App) -> Option<Command>),
    /// Proposes a change, or says why there is none to make here.
    Write(Care, fn(&App) -> Result<Proposal, String>),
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
    pub does: Does,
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
        matches!(self.does, Does::Write(..))
    }
}

const fn row(
    name: &'static str,
    keys: &'static str,
    hint: &'static str,
    views: &'static [View],
    does: Does,
    help: &'static str,
) -> Action {
    Action {
        name,
        keys,
        hint,
        help,
        views,
        does,
    }
}

const LISTS: &[View] = &[
    Operations, Dirty, Tasks, Resources, Users, Roles, Audit, Runs, Failures, Holds, Accounts,
    Problems, Log,
];
const ALL: &[View] = &[];

/// In the order of the hint bar. Of two rows with one key, the first that fits the view counts.
#[rustfmt::skip]
pub static ACTIONS: &[Action] = { use {Care::*, Does::*}; &[
    row("go",            "Enter",       "go there",  &[Overview],             Look(moves::go), "go to what needs attention"),
    row("approve",       "A",           "approve",   &[Overview, Tasks, Runs, Holds], Write(Confirmed, repair::approve), "let the run that the brake holds go on"),
    row("reject",        "X",           "reject",    &[Overview, Tasks, Runs, Holds], Write(Confirmed, repair::reject), "end the held run, with nothing of that done"),
    row("retry",         "r",           "retry",     &[Overview, Operations], Write(AtOnce, repair::retry), "retry the operation, the marked ones or the group"),
    row("cancel",        "x",           "cancel",    &[Overview, Operations], Write(Confirmed, repair::cancel), "cancel them, or dismiss them if they failed"),
    row("complete",      "c",           "complete",  &[Operations],           Write(Confirmed, repair::complete), "say that the manual work is done"),
    row("fail",          "C",           "",          &[Operations],           Write(Confirmed, repair::fail), "say that the manual work cannot be done"),
    row("edit",          "e",           "edit",      &[Dirty, Roles],         Write(AtOnce, repair::edit), "edit the role in $EDITOR; the effect is shown first"),
    row("purge",         "x",           "purge",     &[Dirty],                Write(Confirmed, repair::purge), "purge the historic value, if nobody holds it"),
    row("drain-full",    "D",           "full drain", &[Dirty],               Write(AtOnce, repair::drain_full), "evaluate every contributor again"),
    row("run",           "n",           "run",       &[Tasks],                Write(Confirmed, repair::run), "run the task now"),
    row("suspend",       "p",           "suspend/resume", &[Tasks, Runs],     Write(AtOnce, repair::suspend), "suspend or resume the task or run"),
    row("cancel-run",    "x",           "cancel",    &[Tasks, Runs],          Write(Confirmed, repair::cancel_run), "cancel the run"),
    row("retry-items",   "F",           "retry failed", &[Tasks, Runs, Failures], Write(AtOnce, repair::retry_items), "take the run's failed items again"),
    row("test",          "t",           "test",      &[Resources],            Write(AtOnce, repair::test), "check the connection, step by step"),
    row("maintenance",   "m",           "maintenance", &[Overview, Resources], Write(Confirmed, repair::maintenance), "begin or end maintenance"),
    row("reconcile",     "n",           "reconcile", &[Resources],            Write(Confirmed, repair::reconcile), "import the source, or reconcile the target"),
    row("accounts",      "a",           "accounts",  &[Resources],            Look(moves::first_link), "list its accounts, to link or unlink one"),
    row("link",          "a",           "link",      &[Accounts],             Write(Confirmed, repair::link), "make the account a user's"),
    row("unlink",        "u",           "unlink",    &[Accounts],             Write(Confirmed, repair::unlink), "leave the account to itself"),
    row("why",           "w",           "why",       &[Users],                Look(moves::details), "explain the user's accounts and values"),
    row("assign",        "a",           "assign",    &[Users],                Write(Confirmed, repair::assign), "give a role or an org"),
    row("unassign",      "u",           "unassign",  &[Users],                Write(Confirmed, repair::unassign), "take a role or an org away"),
    row("disable",       "x",           "disable",   &[Users],                Write(Confirmed, repair::disable), "disable, whatever the validity says"),
    row("enable",        "e",           "enable",    &[Users],                Write(Confirmed, repair::enable), "enable, whatever the validity says"),
    row("repair",        "r",           "repair",    &[Users],                Write(AtOnce, repair::repair), "read the accounts from their targets and correct them"),
    row("log",           "L",           "engine's log", &[Audit],             Look(moves::log), "show the log of this console's engine"),
    row("filter",        "/",           "filter",    LISTS,                   Look(moves::filter), "filter by text or query"),
    row("mark",          "Space",       "mark",      &[Operations, Users],    Look(moves::mark), "mark or unmark the row"),
    row("mark-all",      "*",           "",          &[Operations, Users],    Look(moves::mark_all), "mark all that match the filter"),
    row("links",         "l Right",     "links",     ALL,                     Look(moves::links), "go to what is related"),
    row("finished",      "a",           "finished",  &[Operations],           Look(moves::finished), "show or hide finished operations"),
    row("scan",          "s",           "scan",      ALL,                     Write(AtOnce, repair::scan), "start a validity scan"),
    row("drain",         "d",           "drain",     ALL,                     Write(AtOnce, repair::drain), "start a drain"),
    row("refresh",       "f",           "refresh",   ALL,                     Write(AtOnce, repair::refresh), "start a shadow refresh"),
    row("retry-all",     "R r",         "",          ALL,                     Write(AtOnce, repair::retry_all), "retry all postponed and failed"),
    row("details",       "Enter",       "details",   LISTS,                   Look(moves::details), "show all the details"),
    row("sort",          "o",           "sort",      LISTS,                   Look(moves::sort), "sort by a column"),
    row("copy",          "y",           "",          ALL,                     Look(moves::copy), "copy the details"),
    row("freeze",        "z",           "",          ALL,                     Look(moves::freeze), "freeze or thaw the view"),
    row("back",          "Esc h Left",  "",          ALL,                     Look(moves::back), "unmark, unfilter, go back"),
    row("down",          "j Down",      "",          ALL,                     Move(Motion::Down), "down"),
    row("up",            "k Up",        "",          ALL,                     Move(Motion::Up), "up"),
    row("page-down",     "PgDn Ctrl-F", "",          ALL,                     Move(Motion::PageDown), "a page down"),
    row("page-up",       "PgUp Ctrl-B", "",          ALL,                     Move(Motion::PageUp), "a page up"),
    row("first",         "g Home",      "",          ALL,                     Move(Motion::First), "first row"),
    row("last",          "G End",       "",          ALL,                     Move(Motion::Last), "last row"),
    row("overview",      "1",           "",          ALL,                     Tab(Overview), "show the Overview"),
    row("operations",    "2",           "",          ALL,                     Tab(Operations), "show the operations"),
    row("dirty",         "3",           "",          ALL,                     Tab(Dirty), "show the dirty states and values"),
    row("tasks",         "4",           "",          ALL,                     Tab(Tasks), "show the tasks"),
    row("resources",     "5",           "",          ALL,                     Tab(Resources), "show the resources"),
    row("users",         "6",           "",          ALL,                     Tab(Users), "show the users"),
    row("roles",         "7",           "",          ALL,                     Tab(Roles), "show the roles and orgs"),
    row("audit",         "8",           "",          ALL,                     Tab(Audit), "show the audit"),
    row("next-view",     "Tab",         "",          ALL,                     Look(moves::next_view), "next view"),
    row("previous-view", "BackTab",     "",          ALL,                     Look(moves::previous_view), "previous view"),
    row("theme",         "T",           "",          ALL,                     Look(moves::next_theme), "next theme"),
    row("repaint",       "Ctrl-L",      "",          ALL,                     Look(|_| Some(Command::Repaint)), "paint the screen again"),
    row("background",    "Ctrl-Z",      "",          ALL,                     Look(|_| Some(Command::Suspend)), "stop and go to the shell"),
    row("quit",          "q Ctrl-C",    "quit",      ALL,                     Look(|_| Some(Command::Quit)), "quit"),
    row("palette",       ":",           "command",   ALL,                     Look(moves::palette), "type a command"),
    row("help",          "?",           "help",      ALL,                     Look(moves::help), "list the keys"),
]};

/// What the view offers. Read-only mode hides what writes.
pub fn available(app: &App) -> impl Iterator<Item = &'static Action> {
    let view = app.view();
    let read_only = app.read_only;
    ACTIONS
        .iter()
        .filter(move |action| action.applies_to(view) && !(read_only && action.writes()))
}

pub fn named(name: &str) -> Option<&'static Action> {
    ACTIONS.iter().find(|action| action.name == name)
}
