//! The one table of actions. It drives the keys, the hint bar, the help, the palette, what is confirmed, and
//! read-only mode. A new action is a row here and a function in `moves` or `repair`.

use super::{
    action::{Action, Handler, Motion},
    browse, operations, resources, roles, tasks, users,
};
use crate::tui::state::{
    app::App,
    command::Command,
    listing::View::{self, *},
    proposal::Confirmation,
};

const fn row(
    name: &'static str,
    keys: &'static str,
    hint: &'static str,
    views: &'static [View],
    handler: Handler,
    help: &'static str,
) -> Action {
    Action {
        name,
        keys,
        hint,
        help,
        views,
        handler,
    }
}

const LISTS: &[View] = &[
    Operations, Dirty, Tasks, Resources, Users, Roles, Audit, Runs, Failures, Holds, Accounts,
    Problems, Log,
];
const ALL: &[View] = &[];

/// In the order of the hint bar. Of two rows with one key, the first that fits the view counts.
#[rustfmt::skip]
pub static ACTIONS: &[Action] = { use {Confirmation::*, Handler::*}; &[
    row("go",            "Enter",       "go there",  &[Overview],             Browse(browse::go), "go to what needs attention"),
    row("approve",       "A",           "approve",   &[Overview, Tasks, Runs, Holds], Change(Ask, tasks::approve), "let the run that the brake holds go on"),
    row("reject",        "X",           "reject",    &[Overview, Tasks, Runs, Holds], Change(Ask, tasks::reject), "end the held run, with nothing of that done"),
    row("retry",         "r",           "retry",     &[Overview, Operations], Change(Skip, operations::retry), "retry the operation, the marked ones or the group"),
    row("cancel",        "x",           "cancel",    &[Overview, Operations], Change(Ask, operations::cancel), "cancel them, or dismiss them if they failed"),
    row("complete",      "c",           "complete",  &[Operations],           Change(Ask, operations::complete), "say that the manual work is done"),
    row("fail",          "C",           "",          &[Operations],           Change(Ask, operations::fail), "say that the manual work cannot be done"),
    row("edit",          "e",           "edit",      &[Dirty, Roles],         Change(Skip, roles::edit), "edit the role in $EDITOR; the effect is shown first"),
    row("purge",         "x",           "purge",     &[Dirty],                Change(Ask, roles::purge), "purge the historic value, if nobody holds it"),
    row("drain-full",    "D",           "full drain", &[Dirty],               Change(Skip, roles::drain_full), "evaluate every contributor again"),
    row("run",           "n",           "run",       &[Tasks],                Change(Ask, tasks::run), "run the task now"),
    row("suspend",       "p",           "suspend/resume", &[Tasks, Runs],     Change(Skip, tasks::suspend), "suspend or resume the task or run"),
    row("cancel-run",    "x",           "cancel",    &[Tasks, Runs],          Change(Ask, tasks::cancel_run), "cancel the run"),
    row("retry-items",   "F",           "retry failed", &[Tasks, Runs, Failures], Change(Skip, tasks::retry_items), "take the run's failed items again"),
    row("test",          "t",           "test",      &[Resources],            Change(Skip, resources::test), "check the connection, step by step"),
    row("maintenance",   "m",           "maintenance", &[Overview, Resources], Change(Ask, resources::maintenance), "begin or end maintenance"),
    row("reconcile",     "n",           "reconcile", &[Resources],            Change(Ask, resources::reconcile), "import the source, or reconcile the target"),
    row("accounts",      "a",           "accounts",  &[Resources],            Browse(browse::first_link), "list its accounts, to link or unlink one"),
    row("link",          "a",           "link",      &[Accounts],             Change(Ask, resources::link), "make the account a user's"),
    row("unlink",        "u",           "unlink",    &[Accounts],             Change(Ask, resources::unlink), "leave the account to itself"),
    row("why",           "w",           "why",       &[Users],                Browse(browse::details), "explain the user's accounts and values"),
    row("assign",        "a",           "assign",    &[Users],                Change(Ask, users::assign), "give a role or an org"),
    row("unassign",      "u",           "unassign",  &[Users],                Change(Ask, users::unassign), "take a role or an org away"),
    row("disable",       "x",           "disable",   &[Users],                Change(Ask, users::disable), "disable, whatever the validity says"),
    row("enable",        "e",           "enable",    &[Users],                Change(Ask, users::enable), "enable, whatever the validity says"),
    row("repair",        "r",           "repair",    &[Users],                Change(Skip, users::repair), "read the accounts from their targets and correct them"),
    row("log",           "L",           "engine's log", &[Audit],             Browse(browse::log), "show the log of this console's engine"),
    row("filter",        "/",           "filter",    LISTS,                   Browse(browse::filter), "filter by text or query"),
    row("mark",          "Space",       "mark",      &[Operations, Users],    Browse(browse::mark), "mark or unmark the row"),
    row("mark-all",      "*",           "",          &[Operations, Users],    Browse(browse::mark_all), "mark all that match the filter"),
    row("links",         "l Right",     "links",     ALL,                     Browse(browse::links), "go to what is related"),
    row("finished",      "a",           "finished",  &[Operations],           Browse(browse::finished), "show or hide finished operations"),
    row("scan",          "s",           "scan",      ALL,                     Change(Skip, tasks::scan), "start a validity scan"),
    row("drain",         "d",           "drain",     ALL,                     Change(Skip, tasks::drain), "start a drain"),
    row("refresh",       "f",           "refresh",   ALL,                     Change(Skip, tasks::refresh), "start a shadow refresh"),
    row("retry-all",     "R r",         "",          ALL,                     Change(Skip, operations::retry_all), "retry all postponed and failed"),
    row("details",       "Enter",       "details",   LISTS,                   Browse(browse::details), "show all the details"),
    row("sort",          "o",           "sort",      LISTS,                   Browse(browse::sort), "sort by a column"),
    row("copy",          "y",           "",          ALL,                     CopyDetails, "copy the details"),
    row("freeze",        "z",           "",          ALL,                     Browse(browse::freeze), "freeze or thaw the view"),
    row("back",          "Esc h Left",  "",          ALL,                     Browse(browse::back), "unmark, unfilter, go back"),
    row("down",          "j Down",      "",          ALL,                     Move(Motion::Down), "down"),
    row("up",            "k Up",        "",          ALL,                     Move(Motion::Up), "up"),
    row("page-down",     "PgDn Ctrl-F", "",          ALL,                     Move(Motion::PageDown), "a page down"),
    row("page-up",       "PgUp Ctrl-B", "",          ALL,                     Move(Motion::PageUp), "a page up"),
    row("first",         "g Home",      "",          ALL,                     Move(Motion::First), "first row"),
    row("last",          "G End",       "",          ALL,                     Move(Motion::Last), "last row"),
    row("overview",      "1",           "",          ALL,                     ShowTab(Overview), "show the Overview"),
    row("operations",    "2",           "",          ALL,                     ShowTab(Operations), "show the operations"),
    row("dirty",         "3",           "",          ALL,                     ShowTab(Dirty), "show the dirty states and values"),
    row("tasks",         "4",           "",          ALL,                     ShowTab(Tasks), "show the tasks"),
    row("resources",     "5",           "",          ALL,                     ShowTab(Resources), "show the resources"),
    row("users",         "6",           "",          ALL,                     ShowTab(Users), "show the users"),
    row("roles",         "7",           "",          ALL,                     ShowTab(Roles), "show the roles and orgs"),
    row("audit",         "8",           "",          ALL,                     ShowTab(Audit), "show the audit"),
    row("next-view",     "Tab",         "",          ALL,                     Browse(browse::next_view), "next view"),
    row("previous-view", "BackTab",     "",          ALL,                     Browse(browse::previous_view), "previous view"),
    row("theme",         "T",           "",          ALL,                     Browse(browse::next_theme), "next theme"),
    row("repaint",       "Ctrl-L",      "",          ALL,                     Browse(|_| Some(Command::Repaint)), "paint the screen again"),
    row("background",    "Ctrl-Z",      "",          ALL,                     Browse(|_| Some(Command::Suspend)), "stop and go to the shell"),
    row("quit",          "q Ctrl-C",    "quit",      ALL,                     Browse(|_| Some(Command::Quit)), "quit"),
    row("palette",       ":",           "command",   ALL,                     OpenPalette, "type a command"),
    row("help",          "?",           "help",      ALL,                     Browse(browse::help), "list the keys"),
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
