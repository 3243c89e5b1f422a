//! The one table of actions. It drives the keys, the hint bar, the help and read-only mode.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::app::View::{self, *};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Show(View),
    NextView,
    Down,
    Up,
    PageDown,
    PageUp,
    First,
    Last,
    Open,
    Back,
    Filter,
    Mark,
    ShowFinished,
    Retry,
    RetryAll,
    Cancel,
    Complete,
    Fail,
    EditRole,
    FullDrain,
    Purge,
    RunTask,
    PauseTask,
    CancelRun,
    RetryItems,
    Scan,
    Drain,
    Refresh,
    NextTheme,
    Help,
    Suspend,
    Quit,
}

pub struct Binding {
    pub action: Action,
    /// As `key_name` writes them. The first is the one that hints show.
    pub keys: &'static [&'static str],
    /// For the hint bar; empty for an action that only the help lists.
    pub hint: &'static str,
    pub help: &'static str,
    /// Empty for all views.
    pub views: &'static [View],
    pub writes: bool,
}

const fn looks(
    action: Action,
    keys: &'static [&'static str],
    hint: &'static str,
    help: &'static str,
    views: &'static [View],
) -> Binding {
    Binding { action, keys, hint, help, views, writes: false }
}

const fn writes(
    action: Action,
    keys: &'static [&'static str],
    hint: &'static str,
    help: &'static str,
    views: &'static [View],
) -> Binding {
    Binding { action, keys, hint, help, views, writes: true }
}

/// In the order of the hint bar. Of two rows with one key, the first that fits the view counts.
#[rustfmt::skip]
pub const BINDINGS: &[Binding] = &[
    looks(Action::Open, &["Enter"], "go there", "go to what needs attention", &[Overview]),
    writes(Action::Retry, &["r"], "retry", "retry the marked or selected operations", &[Operations]),
    writes(Action::RetryAll, &["R"], "all", "retry every postponed and failed operation", &[Operations]),
    writes(Action::Cancel, &["x"], "cancel", "cancel or dismiss the marked or selected ones", &[Operations]),
    writes(Action::Complete, &["c"], "complete", "say that the manual work is done", &[Operations]),
    writes(Action::Fail, &["C"], "", "say that the manual work cannot be done", &[Operations]),
    writes(Action::Mark, &["Space"], "mark", "mark or unmark the operation", &[Operations]),
    looks(Action::ShowFinished, &["a"], "finished", "show or hide finished operations", &[Operations]),
    writes(Action::EditRole, &["e"], "edit role", "edit the role in $EDITOR", &[Dirty]),
    writes(Action::Purge, &["x"], "purge", "purge the historic value, if nobody holds it", &[Dirty]),
    writes(Action::FullDrain, &["D"], "", "evaluate every contributor again", &[Dirty]),
    writes(Action::RunTask, &["n"], "run", "run the task now", &[Tasks]),
    writes(Action::PauseTask, &["p"], "suspend/resume", "suspend or resume the task and its run", &[Tasks]),
    writes(Action::CancelRun, &["x"], "cancel", "cancel the run", &[Tasks]),
    writes(Action::RetryItems, &["F"], "retry failed", "take the last run's failed items again", &[Tasks]),
    writes(Action::RetryAll, &["r", "R"], "retry", "retry every postponed and failed operation", &[Overview, Dirty, Tasks]),
    looks(Action::Filter, &["/"], "filter", "filter by text or by a query", &[Operations, Dirty, Tasks]),
    writes(Action::Scan, &["s"], "scan", "start a validity scan", &[]),
    writes(Action::Drain, &["d"], "drain", "start a drain of the dirty states", &[]),
    writes(Action::Refresh, &["f"], "refresh", "start a shadow refresh", &[]),
    looks(Action::Open, &["Enter"], "", "show the details on the whole screen", &[Operations, Dirty, Tasks]),
    looks(Action::Show(Overview), &["1"], "", "Overview", &[]),
    looks(Action::Show(Operations), &["2"], "", "Operations", &[]),
    looks(Action::Show(Dirty), &["3"], "", "Dirty", &[]),
    looks(Action::Show(Tasks), &["4"], "", "Tasks", &[]),
    looks(Action::NextView, &["Tab"], "", "next view", &[]),
    looks(Action::Down, &["j", "Down"], "", "down", &[]),
    looks(Action::Up, &["k", "Up"], "", "up", &[]),
    looks(Action::PageDown, &["PgDn"], "", "a page down", &[]),
    looks(Action::PageUp, &["PgUp"], "", "a page up", &[]),
    looks(Action::First, &["g", "Home"], "", "first row", &[]),
    looks(Action::Last, &["G", "End"], "", "last row", &[]),
    looks(Action::Back, &["Esc"], "", "back, unmark", &[]),
    looks(Action::NextTheme, &["t"], "", "next theme", &[]),
    looks(Action::Suspend, &["Ctrl-Z"], "", "suspend", &[]),
    looks(Action::Quit, &["q", "Ctrl-C"], "quit", "quit", &[]),
    looks(Action::Help, &["?"], "help", "this help", &[]),
];

impl Binding {
    pub fn applies_to(&self, view: View) -> bool {
        self.views.is_empty() || self.views.contains(&view)
    }
}

/// What the view offers. Read-only mode hides what writes.
pub fn available(view: View, read_only: bool) -> impl Iterator<Item = &'static Binding> {
    BINDINGS.iter().filter(move |binding| binding.applies_to(view) && !(read_only && binding.writes))
}

pub fn binding(view: View, key: KeyEvent) -> Option<&'static Binding> {
    let name = key_name(key)?;
    BINDINGS.iter().find(|binding| binding.applies_to(view) && binding.keys.contains(&name.as_str()))
}

fn key_name(key: KeyEvent) -> Option<String> {
    Some(match key.code {
        _ if key.modifiers.contains(KeyModifiers::ALT) => return None,
        KeyCode::Char(c) if key.modifiers.contains(KeyModifiers::CONTROL) => {
            format!("Ctrl-{}", c.to_ascii_uppercase())
        }
        KeyCode::Char(' ') => "Space".into(),
        KeyCode::Char(c) => c.into(),
        KeyCode::PageDown => "PgDn".into(),
        KeyCode::PageUp => "PgUp".into(),
        named => format!("{named:?}"),
    })
}
