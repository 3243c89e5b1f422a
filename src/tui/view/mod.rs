//! Draws the state. Nothing here changes it, and everything draws at any size.

mod cells;
mod chrome;
mod details;
mod dialogs;
mod overview;
mod pages;
mod parts;
mod tables;

pub use dialogs::question_scroll_limit;
pub use pages::{as_text, scroll_limit};

use ratatui::{buffer::Buffer, layout::Position};

use super::state::{app::App, dialog::Dialog, layout::Areas, listing::View};

/// What a click has met.
pub enum Hit {
    Tab(View),
    /// A position in the list's window.
    Row(usize),
}

pub fn hit(app: &App, point: Position) -> Option<Hit> {
    let areas = app.areas();
    if areas.tabs.contains(point) {
        return chrome::tab_at(app, areas.tabs, point.x).map(Hit::Tab);
    }
    let line = usize::from(point.y.checked_sub(areas.body.y + 1)?);
    let row = if app.view() == View::Overview {
        overview::item_at(app, areas.body, line)
    } else {
        line.checked_sub(1)?
    };
    (row < app.list_height() && app.list.top + row < app.list.rows().len())
        .then_some(Hit::Row(app.list.top + row))
}

pub fn draw(app: &App, buffer: &mut Buffer) {
    let areas = Areas::new(buffer.area, app.demo_status.is_some());
    buffer.set_style(buffer.area, app.theme.text);
    chrome::header(app, areas.header, buffer);
    chrome::tabs(app, areas.tabs, buffer);
    chrome::demo_status(app, areas.demo_status, buffer);
    match app.view() {
        View::Overview => overview::draw(app, areas.body, buffer),
        _ => tables::draw(app, areas.body, buffer),
    }
    match &app.dialog {
        None | Some(Dialog::Filter(_)) => {}
        Some(Dialog::Page(page, at)) => pages::draw(app, page, *at, areas.body, buffer),
        Some(Dialog::Picker(picker)) => dialogs::picker(app, picker, areas.body, buffer),
        Some(Dialog::Question(question)) => dialogs::question(app, question, areas.body, buffer),
    }
    chrome::notice(app, areas.body, buffer);
    chrome::hints(app, areas.hints, buffer);
    if app.ascii {
        parts::to_ascii(buffer);
    }
}
