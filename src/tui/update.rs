//! How events change the console's state. Pure: whatever must happen outside is returned as a command.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::layout::Size;

use super::{
    actions::{self, Action},
    app::{App, Command, Confirmation, Dialog, View},
    data::Snapshot,
    list::{List, Row, RowId},
    view,
};
use crate::{
    model::{
        ids::OperationId,
        task::{Activity, DRAIN, Drain, Job, RunStatus, SHADOW_REFRESH, VALIDITY_SCAN},
        text::counted,
    },
    ops::{Control, Lead, Selection, Subject, rows::ValueState},
};

const MAX_FILTER: usize = 2_000;

#[derive(Debug, Clone)]
pub enum Event {
    Key(KeyEvent),
    Paste(String),
    Resize(Size),
    /// Time has passed.
    Tick,
    Data(Box<Snapshot>),
    Lost(String),
    /// How a command went.
    Done(Result<String, String>),
    Ask(Box<Confirmation>),
    Story(String),
}

pub fn update(app: &mut App, event: Event) -> Option<Command> {
    app.notice.take_if(|notice| notice.until <= app.now);
    match event {
        Event::Key(key) => return press(app, key),
        // Pasted text is never taken for keys, each of which might be a repair.
        Event::Paste(text) => {
            if let Some(Dialog::Filter(typed)) = &mut app.dialog {
                typed.extend(text.chars().map(|c| if c.is_control() { ' ' } else { c }).take(MAX_FILTER));
            }
        }
        Event::Resize(size) => {
            app.size = size;
            step(app, 0);
        }
        Event::Tick => {}
        Event::Data(snapshot) => receive(app, *snapshot),
        Event::Lost(why) => app.lost = Some(why),
        Event::Done(Ok(text)) => app.tell(text),
        Event::Done(Err(text)) => app.complain(text),
        Event::Ask(question) => app.dialog = Some(Dialog::Confirm(question)),
        Event::Story(text) => app.story = Some(text),
    }
    None
}

fn receive(app: &mut App, snapshot: Snapshot) {
    let Snapshot { of, overview, rows, failures } = snapshot;
    (app.overview, app.failures, app.fetched_at, app.lost) = (Some(overview), failures, app.now, None);
    let wanted = app.wanted();
    if (of.view, &of.filter, of.finished) != (wanted.view, &wanted.filter, wanted.finished) {
        return;
    }
    let (height, shown) = (view::list_height(app), app.list().following.clone());
    match rows {
        Ok(window) => app.list_mut().receive(window, height),
        Err(why) => app.list_mut().complaint = Some(why),
    }
    if matches!(app.dialog, Some(Dialog::Details(_))) && app.list().following != shown {
        app.dialog = None;
        app.tell("that one has left the list");
    }
}

fn press(app: &mut App, key: KeyEvent) -> Option<Command> {
    let binding = actions::binding(app.view, key);
    let action = binding.map(|binding| binding.action);
    let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
    match app.dialog.take() {
        None => {}
        dialog if is_control && matches!(action, Some(Action::Quit | Action::Suspend)) => app.dialog = dialog,
        Some(Dialog::Filter(typed)) => return type_filter(app, typed, key),
        Some(Dialog::Confirm(question)) => return answer(app, *question, key.code),
        Some(Dialog::Help(at)) => return scroll(app, at, action, Dialog::Help),
        Some(Dialog::Details(at)) => return scroll(app, at, action, Dialog::Details),
    }
    let binding = binding?;
    if binding.writes && app.read_only {
        app.complain("this console is read-only");
        None
    } else if binding.writes && app.lost.is_some() {
        app.complain("nothing can be changed until the database is back");
        None
    } else {
        act(app, binding.action)
    }
}

fn act(app: &mut App, action: Action) -> Option<Command> {
    let page = view::list_height(app) as isize;
    match action {
        Action::Show(view) => (app.view, app.came_from) = (view, None),
        Action::NextView => {
            (app.view, app.came_from) = (View::ALL[(app.view as usize + 1) % View::ALL.len()], None)
        }
        Action::Down => step(app, 1),
        Action::Up => step(app, -1),
        Action::PageDown => step(app, page),
        Action::PageUp => step(app, -page),
        Action::First => step(app, isize::MIN),
        Action::Last => step(app, isize::MAX),
        Action::Open => open(app),
        Action::Back => back(app),
        Action::Filter => app.dialog = Some(Dialog::Filter(app.list().filter.clone())),
        Action::Help => app.dialog = Some(Dialog::Help(0)),
        Action::Mark => mark(app),
        Action::ShowFinished => {
            app.show_finished = !app.show_finished;
            *app.list_mut() = List::filtered(app.list().filter.clone());
        }
        Action::Retry => return chosen(app).map(|ids| Command::Retry(Some(ids))),
        Action::RetryAll => return Some(Command::Retry(None)),
        Action::Cancel | Action::Complete | Action::Fail => ask_to_close(app, action),
        Action::EditRole => return edit_role(app),
        Action::FullDrain => {
            return Some(Command::Queue(Job::new(
                DRAIN,
                Activity::Drain(Drain { full: true, ..Drain::default() }),
            )));
        }
        Action::Purge => ask_to_purge(app),
        Action::RunTask | Action::PauseTask | Action::CancelRun | Action::RetryItems => {
            return act_on_task(app, action);
        }
        Action::Scan => return Some(Command::RunTask(VALIDITY_SCAN.into())),
        Action::Drain => return Some(Command::RunTask(DRAIN.into())),
        Action::Refresh => return Some(Command::RunTask(SHADOW_REFRESH.into())),
        Action::NextTheme => return Some(Command::UseTheme(app.theme.next_name())),
        Action::Suspend => return Some(Command::Suspend),
        Action::Quit => return Some(Command::Quit),
    }
    None
}

fn step(app: &mut App, by: isize) {
    let (position, height) = (app.list().cursor.saturating_add_signed(by), view::list_height(app));
    app.list_mut().go_to(position, height);
}

fn open(app: &mut App) {
    let (view, list) = match app.list().selected() {
        None => return,
        Some(Row::Attention(item)) => match item.lead.clone() {
            Lead::Operations(query) => (View::Operations, List::filtered(query)),
            Lead::Dirty(id) => (View::Dirty, List { following: Some(RowId::Dirty(id)), ..List::default() }),
            Lead::Task(name) => (View::Tasks, List { following: Some(RowId::Task(name)), ..List::default() }),
            Lead::Nowhere => return app.dialog = Some(Dialog::Details(0)),
        },
        Some(_) => return app.dialog = Some(Dialog::Details(0)),
    };
    (app.came_from, app.view, app.show_finished) = (Some(app.view), view, false);
    *app.list_mut() = list;
}

fn back(app: &mut App) {
    if !app.list().marks.is_empty() {
        app.list_mut().marks.clear();
        return;
    }
    if !app.list().filter.is_empty() {
        *app.list_mut() = List::default();
    }
    app.view = app.came_from.take().unwrap_or(app.view);
    app.notice = None;
}

fn mark(app: &mut App) {
    if let Some(RowId::Operation(id)) = app.list().selected().map(Row::id) {
        let marks = &mut app.list_mut().marks;
        if !marks.remove(&id) {
            marks.insert(id);
        }
        step(app, 1);
    }
}

/// The marked operations, or else the selected one.
fn chosen(app: &mut App) -> Option<Vec<OperationId>> {
    let list = app.list();
    match list.selected() {
        _ if !list.marks.is_empty() => return Some(list.marks.iter().copied().collect()),
        Some(Row::Operation(op)) if op.open => return Some(vec![op.id]),
        Some(_) => app.tell("this operation is over"),
        None => app.tell("no operation is selected"),
    }
    None
}

fn ask_to_close(app: &mut App, action: Action) {
    let Some(ids) = chosen(app) else { return };
    let mut lines = vec![format!("In {}.", app.database)];
    if let (Some(Row::Operation(op)), true) = (app.list().selected(), app.list().marks.is_empty()) {
        lines.push(format!("{} {}/{}  {}", op.kind, op.resource, op.account, op.delta));
    }
    let count = counted(ids.len(), "operation");
    let (title, line, yes, command) = match action {
        Action::Cancel => {
            let line = "What was not sent stays unsent, revocations too, until the user is next recomputed.";
            (format!("Cancel {count}?"), line, "Cancel for good", Command::Cancel(ids))
        }
        Action::Fail => (
            format!("Close {count} as failed?"),
            "A failure stays in view.",
            "It failed",
            Command::Complete { operations: ids, failed: true },
        ),
        _ => (
            format!("Complete {count}?"),
            "idtop takes your word that the work is done.",
            "It is done",
            Command::Complete { operations: ids, failed: false },
        ),
    };
    lines.push(line.into());
    let question = Confirmation { title, lines, no: "Leave it", yes, on_yes: false, command };
    app.dialog = Some(Dialog::Confirm(question.into()));
}

fn act_on_task(app: &mut App, action: Action) -> Option<Command> {
    let Some(Row::Task(task)) = app.list().selected().cloned() else { return None };
    let unfinished = task.last_run.as_ref().filter(|run| run.finished_at.is_none());
    let (title, line, yes, command) = match (action, unfinished) {
        (Action::PauseTask, _) => {
            let is_suspended =
                task.suspended || unfinished.is_some_and(|run| run.status == RunStatus::Suspended);
            return Some(Command::Control(
                Subject::Task(task.name),
                if is_suspended { Control::Resume } else { Control::Suspend },
            ));
        }
        (Action::RetryItems, _) => return task.last_run.map(|run| Command::RetryItems(run.id)),
        (Action::CancelRun, Some(run)) => {
            let line = format!("It has done {} of {}, and that stays done.", run.processed, run.total);
            (
                format!("Cancel run {} of {}?", run.id, task.name),
                line,
                "Cancel the run",
                Command::Control(Subject::Run(run.id), Control::Cancel),
            )
        }
        (Action::RunTask, _) if task.defined => (
            format!("Run {} now?", task.name),
            format!("Its activity is {}.", task.activity),
            "Run",
            Command::RunTask(task.name),
        ),
        _ => {
            app.tell(if action == Action::RunTask {
                "this was a command, not a task; type it again"
            } else {
                "it has no unfinished run"
            });
            return None;
        }
    };
    let lines = vec![format!("In {}. {line}", app.database)];
    app.dialog = Some(Dialog::Confirm(Box::new(Confirmation {
        title,
        lines,
        no: "Leave it",
        yes,
        on_yes: false,
        command,
    })));
    None
}

fn ask_to_purge(app: &mut App) {
    let value = match app.list().selected() {
        Some(Row::Value(value)) if value.state == ValueState::Historic => value.clone(),
        _ => return app.tell("only a historic value can be purged"),
    };
    let title = format!("Purge {}?", value.value);
    let lines = vec![format!(
        "In {}, from {}/{}. Afterwards idtop leaves it alone wherever it finds it.",
        app.database, value.resource, value.attribute
    )];
    let command = Command::Purge(Selection {
        resource: value.resource,
        attribute: Some(value.attribute),
        value: Some(value.value),
    });
    app.dialog = Some(Dialog::Confirm(Box::new(Confirmation {
        title,
        lines,
        no: "Keep",
        yes: "Purge",
        on_yes: false,
        command,
    })));
}

fn edit_role(app: &mut App) -> Option<Command> {
    let role = match app.list().selected() {
        Some(Row::Dirty(state)) => state.role_oid,
        Some(Row::Value(value)) => value.role_oids.first().copied(),
        _ => None,
    };
    if role.is_none() {
        app.tell("there is no role here to edit");
    }
    role.map(Command::EditRole)
}

fn type_filter(app: &mut App, mut typed: String, key: KeyEvent) -> Option<Command> {
    match key.code {
        KeyCode::Esc => return None,
        KeyCode::Enter => {
            *app.list_mut() = List::filtered(typed.trim().to_owned());
            return None;
        }
        KeyCode::Backspace => drop(typed.pop()),
        KeyCode::Char('u') if key.modifiers.contains(KeyModifiers::CONTROL) => typed.clear(),
        KeyCode::Char(c) if !key.modifiers.contains(KeyModifiers::CONTROL) && typed.len() < MAX_FILTER => {
            typed.push(c)
        }
        _ => {}
    }
    app.dialog = Some(Dialog::Filter(typed));
    None
}

fn answer(app: &mut App, mut question: Confirmation, key: KeyCode) -> Option<Command> {
    match key {
        KeyCode::Char('y') => return Some(question.command),
        KeyCode::Enter => return question.on_yes.then_some(question.command),
        KeyCode::Esc | KeyCode::Char('n' | 'q') => return None,
        KeyCode::Tab | KeyCode::Left | KeyCode::Right => question.on_yes = !question.on_yes,
        _ => {}
    }
    app.dialog = Some(Dialog::Confirm(question.into()));
    None
}

fn scroll(app: &mut App, at: usize, action: Option<Action>, dialog: fn(usize) -> Dialog) -> Option<Command> {
    let page = app.size.height.saturating_sub(4).into();
    let at = match action {
        Some(Action::Back | Action::Quit | Action::Open | Action::Help) => return None,
        Some(Action::Down) => at + 1,
        Some(Action::Up) => at.saturating_sub(1),
        Some(Action::PageDown) => at + page,
        Some(Action::PageUp) => at.saturating_sub(page),
        Some(Action::First) => 0,
        Some(Action::Last) => usize::MAX,
        _ => at,
    };
    app.dialog = Some(dialog(at.min(view::scroll_limit(app, &dialog(0)))));
    None
}
