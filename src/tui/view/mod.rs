//! Draws the state. Nothing here changes it, and everything draws at any size.

mod chrome;
mod details;
mod dialogs;
mod overview;
mod parts;
mod tables;

pub use dialogs::scroll_limit;
use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Layout, Rect},
};

use super::app::{App, View};

struct Areas {
    header: Rect,
    tabs: Rect,
    story: Rect,
    body: Rect,
    hints: Rect,
}

fn areas(app: &App, screen: Rect) -> Areas {
    let (line, story) = (Constraint::Length(1), Constraint::Length(app.story.is_some().into()));
    let [header, tabs, story, body, hints] =
        Layout::vertical([line, line, story, Constraint::Fill(1), line]).areas(screen);
    Areas { header, tabs, story, body, hints }
}

fn screen(app: &App) -> Rect {
    Rect::new(0, 0, app.size.width, app.size.height)
}

/// How many rows of the current list fit.
pub fn list_height(app: &App) -> usize {
    let body = areas(app, screen(app)).body;
    if app.view == View::Overview { overview::attention_rows(body) } else { tables::rows_that_fit(body) }
}

pub fn draw(app: &App, buffer: &mut Buffer) {
    let areas = areas(app, buffer.area);
    buffer.set_style(buffer.area, app.theme.text);
    chrome::header(app, areas.header, buffer);
    chrome::tabs(app, areas.tabs, buffer);
    chrome::story(app, areas.story, buffer);
    match app.view {
        View::Overview => overview::draw(app, areas.body, buffer),
        _ => tables::draw(app, areas.body, buffer),
    }
    dialogs::draw(app, areas.body, buffer);
    chrome::notice(app, areas.body, buffer);
    chrome::hints(app, areas.hints, buffer);
    if app.ascii {
        parts::to_ascii(buffer);
    }
}
