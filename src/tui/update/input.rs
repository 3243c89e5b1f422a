//! Routes keys, pasted text and the mouse to the open dialog, or else to the view.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::Position;

use super::dispatch::{run_action, run_pick, submit, why_writing_is_blocked};
use crate::tui::{
    actions::{Action, Handler, Motion, keys},
    state::{
        app::App,
        command::Command,
        dialog::{Dialog, Page},
        picker::Picker,
        question::{Answer, Question},
        text_field::TextField,
    },
    view::{self, Hit},
};

/// These actions work in every dialog, if their key is one with Ctrl.
const GLOBAL_ACTIONS: [&str; 3] = ["quit", "background", "repaint"];
/// The keys of these actions close a page.
const CLOSING_ACTIONS: [&str; 5] = ["back", "quit", "go", "details", "why"];
/// How many lines one step of the mouse wheel moves.
const WHEEL_LINES: isize = 3;

pub fn key(app: &mut App, key: KeyEvent) -> Option<Command> {
    let action =
        keys::key_name(key).and_then(|name| keys::action_for(&app.keys, app.view(), &name));

    if let Some(action) = action
        && key.modifiers.contains(KeyModifiers::CONTROL)
        && GLOBAL_ACTIONS.contains(&action.name)
    {
        return run_action(app, action);
    }

    // Taking the dialog closes it. Each handler puts it back if it stays open.
    let Some(dialog) = app.dialog.take() else {
        return run_action(app, action?);
    };
    if key.code == KeyCode::Esc {
        return None;
    }

    match dialog {
        Dialog::Page { page, scroll } => key_on_page(app, page, scroll, action),
        Dialog::Filter(field) => key_in_filter(app, field, key),
        Dialog::Picker(picker) => key_in_picker(app, picker, key),
        Dialog::Question(question) => key_in_question(app, question, key),
    }
}

fn key_on_page(
    app: &mut App,
    page: Page,
    scroll: usize,
    action: Option<&Action>,
) -> Option<Command> {
    let Some(action) = action else {
        show_page(app, page, scroll);
        return None;
    };

    let toggles_help = action.name == "help" && page == Page::Help;
    if toggles_help || CLOSING_ACTIONS.contains(&action.name) {
        return None;
    }

    // In a row's details, that row's actions work too. Not so with marks, because an action would
    // then be for other rows than the one that is shown.
    let allows_row_actions = matches!(page, Page::Details(_)) && !app.list.has_marks();

    match action.handler {
        Handler::Move(motion) => {
            let scroll = scroll_after(app, scroll, motion);
            show_page(app, page, scroll);
            None
        }
        Handler::CopyDetails => {
            app.dialog = Some(Dialog::Page { page, scroll });
            run_action(app, action)
        }
        Handler::ShowTab(_) => run_action(app, action),
        _ if allows_row_actions => run_action(app, action),
        _ => {
            show_page(app, page, scroll);
            None
        }
    }
}

fn scroll_after(app: &App, scroll: usize, motion: Motion) -> usize {
    // About what is left of the screen inside the page's frame.
    let page_height = usize::from(app.size.height.saturating_sub(6));

    match motion {
        Motion::Down => scroll + 1,
        Motion::Up => scroll.saturating_sub(1),
        Motion::PageDown => scroll + page_height,
        Motion::PageUp => scroll.saturating_sub(page_height),
        Motion::First => 0,
        Motion::Last => usize::MAX,
    }
}

/// Shows the page, scrolled no further than to its end.
fn show_page(app: &mut App, page: Page, scroll: usize) {
    let scroll = scroll.min(view::page_scroll_limit(app, &page));
    app.dialog = Some(Dialog::Page { page, scroll });
}

fn key_in_filter(app: &mut App, mut field: TextField, key: KeyEvent) -> Option<Command> {
    if key.code == KeyCode::Enter {
        app.change_listing(|listing| listing.filter = field.text.trim().to_owned());
        return None;
    }

    field.press(key);
    app.dialog = Some(Dialog::Filter(field));
    None
}

fn key_in_picker(app: &mut App, mut picker: Picker, key: KeyEvent) -> Option<Command> {
    if let Some(pick) = picker.press(key, app.detail.as_ref()) {
        return run_pick(app, pick);
    }

    app.dialog = Some(Dialog::Picker(picker));
    None
}

fn key_in_question(app: &mut App, mut question: Box<Question>, key: KeyEvent) -> Option<Command> {
    match question.press(key, app.zone()) {
        Answer::No => return None,
        // The database may have been lost while the question was open.
        Answer::Yes(request) => match why_writing_is_blocked(app) {
            Some(reason) => app.show_error(reason),
            None => return Some(submit(app, request)),
        },
        Answer::NotYet => {}
    }

    let limit = view::question_scroll_limit(app, &question);
    question.scroll = question.scroll.min(limit);
    app.dialog = Some(Dialog::Question(question));
    None
}

/// Pasted text goes only into a text field. Taken as keys, each letter might make a change.
pub fn paste(app: &mut App, text: &str) {
    if let Some(field) = app.dialog.as_mut().and_then(Dialog::focused_field) {
        field.insert(text);
    }
}

pub fn mouse(app: &mut App, mouse: MouseEvent) {
    match mouse.kind {
        MouseEventKind::ScrollDown => turn_wheel(app, WHEEL_LINES),
        MouseEventKind::ScrollUp => turn_wheel(app, -WHEEL_LINES),
        MouseEventKind::Down(MouseButton::Left) if app.dialog.is_none() => {
            click(app, Position::new(mouse.column, mouse.row));
        }
        _ => {}
    }
}

fn turn_wheel(app: &mut App, lines: isize) {
    match app.dialog.take() {
        None => app.list.move_cursor(lines, app.list_height()),
        Some(Dialog::Page { page, scroll }) => {
            show_page(app, page, scroll.saturating_add_signed(lines))
        }
        other => app.dialog = other,
    }
}

fn click(app: &mut App, point: Position) {
    match view::hit_test(app, point) {
        Some(Hit::Tab(tab)) => app.show_tab(tab),
        Some(Hit::Row(index)) => {
            let distance = index as isize - app.list.cursor as isize;
            app.list.move_cursor(distance, app.list_height());
        }
        None => {}
    }
}
