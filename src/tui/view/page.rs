//! Text that takes the whole view and scrolls: the help, a row's details, or a test's steps.

use ratatui::{buffer::Buffer, layout::Rect};

use super::{
    details,
    frame::{BORDER_LINES, clear, draw_lines, footnote, inner_width, panel},
    help,
    text::{Text, TitledText, plain, span, title, wrap},
};
use crate::tui::state::{
    app::App,
    dialog::{CheckResult, Dialog, Page},
};

/// The most lines of details that a page shows.
const MAX_LINES: usize = 5_000;
/// So wide that copied text is in practice never wrapped.
const COPY_WIDTH: usize = 10_000;
/// The width of the column that names the steps of a connection test.
const STEP_WIDTH: usize = 12;

pub fn draw(app: &App, page: &Page, scroll: usize, body: Rect, buffer: &mut Buffer) {
    let content = content(app, page, inner_width(body));

    clear(app, body, buffer);
    let inside = panel(app, title(app, content.title), body, buffer);

    let max_scroll = content.lines.len().saturating_sub(inside.height.into());
    let scroll = scroll.min(max_scroll);
    if scroll < max_scroll {
        footnote(app, "more below", body, buffer);
    }
    draw_lines(content.lines.into_iter().skip(scroll), inside, buffer);
}

/// By how many lines the page can be scrolled.
pub fn page_scroll_limit(app: &App, page: &Page) -> usize {
    let body = app.areas().body;
    let lines = content(app, page, inner_width(body)).lines;
    let visible = body.height.saturating_sub(BORDER_LINES);

    lines.len().saturating_sub(visible.into())
}

/// The text to copy: the open page, or else the selected row's details.
pub fn text_to_copy(app: &App) -> Option<String> {
    let content = match &app.dialog {
        Some(Dialog::Page { page, .. }) if *page != Page::Help => content(app, page, COPY_WIDTH),
        _ => details::describe(app, app.list.selected()?, COPY_WIDTH, MAX_LINES),
    };

    let mut lines = content.lines;
    lines.insert(0, plain(content.title).into());

    let mut text = String::new();
    for line in lines {
        text.push_str(line.to_string().trim_end());
        text.push('\n');
    }
    Some(text)
}

fn content(app: &App, page: &Page, width: usize) -> TitledText {
    match page {
        Page::Help => TitledText {
            title: format!("Keys in {}", app.view()),
            lines: help::lines(app, width),
        },
        Page::Checks(heading, checks) => TitledText {
            title: heading.clone(),
            lines: check_lines(app, checks, width),
        },
        Page::Details(_) => match app.list.selected() {
            Some(row) => details::describe(app, row, width, MAX_LINES),
            None => TitledText::default(),
        },
    }
}

fn check_lines(app: &App, checks: &[CheckResult], width: usize) -> Vec<Text> {
    let mut lines = Vec::new();
    for check in checks {
        let step = plain(format!("{:<STEP_WIDTH$}", check.step));
        let result = match &check.error {
            Some(error) => span(format!("FAILED: {error}"), app.theme.critical),
            None => span("ok", app.theme.good),
        };
        lines.extend(wrap(vec![step, result], width, STEP_WIDTH));
    }
    lines
}
