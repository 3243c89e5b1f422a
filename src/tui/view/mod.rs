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
use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Layout, Position, Rect},
};

use super::{app::App, dialog::Dialog, listing::View};

struct Areas {
    header: Rect,
    tabs: Rect,
    story: Rect,
    body: Rect,
    hints: Rect,
}

fn areas(app: &App, screen: Rect) -> Areas {
    let line = Constraint::Length(1);
    let story = Constraint::Length(app.story.is_some().into());
    let [header, tabs, story, body, hints] =
        Layout::vertical([line, line, story, Constraint::Fill(1), line]).areas(screen);
    Areas {
        header,
        tabs,
        story,
        body,
        hints,
    }
}

fn screen(app: &App) -> Areas {
    areas(app, Rect::new(0, 0, app.size.width, app.size.height))
}

/// How many rows of the current list fit.
pub fn list_height(app: &App) -> usize {
    let body = screen(app).body;
    if app.view() == View::Overview {
        overview::attention_rows(body)
    } else {
        tables::rows_that_fit(app, body)
    }
}

/// What a click has met.
pub enum Hit {
    Tab(View),
    /// A position in the list's window.
    Row(usize),
}

pub fn hit(app: &App, point: Position) -> Option<Hit> {
    let areas = screen(app);
    if areas.tabs.contains(point) {
        return chrome::tab_at(app, areas.tabs, point.x).map(Hit::Tab);
    }
    let line = usize::from(point.y.checked_sub(areas.body.y + 1)?);
    let row = if app.view() == View::Overview {
        overview::item_at(app, areas.body, line)
    } else {
        line.checked_sub(1)?
    };
    (row < list_height(app) && app.list.top + row < app.list.rows().len())
        .then_some(Hit::Row(app.list.top + row))
}

pub fn draw(app: &App, buffer: &mut Buffer) {
    let areas = areas(app, buffer.area);
    buffer.set_style(buffer.area, app.theme.text);
    chrome::header(app, areas.header, buffer);
    chrome::tabs(app, areas.tabs, buffer);
    chrome::story(app, areas.story, buffer);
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
