//! What is drawn over a view: the help, a row's details in full, and questions.

use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Rect},
    text::Line,
};

use super::{details, parts::*};
use crate::tui::{
    actions::{self, Binding},
    app::{App, Confirmation, Dialog},
};

/// The title and lines of a dialog that scrolls.
fn pages(app: &App, dialog: &Dialog, body: Rect) -> (String, Vec<Text>) {
    let width = body.width.saturating_sub(4).into();
    match (dialog, app.list().selected()) {
        (Dialog::Help(_), _) => (format!("Keys in {}", app.view), help(app, width)),
        (_, Some(row)) => details::of(app, row, width),
        (_, None) => Default::default(),
    }
}

pub fn scroll_limit(app: &App, dialog: &Dialog) -> usize {
    let body = super::areas(app, super::screen(app)).body;
    pages(app, dialog, body).1.len().saturating_sub(body.height.saturating_sub(2).into())
}

pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    match &app.dialog {
        None | Some(Dialog::Filter(_)) => {}
        Some(Dialog::Confirm(question)) => confirmation(app, question, body, buffer),
        Some(dialog @ (Dialog::Help(at) | Dialog::Details(at))) => {
            let (name, lines) = pages(app, dialog, body);
            wipe(app, body, buffer);
            let inside = panel(app, title(app, name), body, buffer);
            if let Some(last) =
                body.rows().next_back().filter(|_| lines.len() > at + usize::from(inside.height))
            {
                caption(app, faint(app, "more below"), last, true, buffer);
            }
            put(lines.into_iter().skip(*at), inside, buffer);
        }
    }
}

/// What acts comes first, a line each. What only moves follows in columns.
fn help(app: &App, width: usize) -> Vec<Text> {
    let entry = |binding: &Binding| {
        Line::from([fit(span(binding.keys.join(" "), app.theme.key), 10), vec![plain(binding.help)]].concat())
    };
    let (acting, moving): (Vec<_>, Vec<_>) = actions::available(app.view, app.read_only)
        .partition(|binding| binding.writes || !binding.views.is_empty());
    let mut lines: Vec<Text> = acting.into_iter().map(entry).collect();
    lines.push(Text::default());
    let columns = (width / 24).clamp(1, 3);
    let rows = moving.len().div_ceil(columns);
    for row in 0..rows {
        lines.push(
            moving
                .iter()
                .skip(row)
                .step_by(rows)
                .flat_map(|binding| fit(entry(binding), (width / columns).min(32)))
                .collect(),
        );
    }
    lines
}

fn confirmation(app: &App, question: &Confirmation, body: Rect, buffer: &mut Buffer) {
    let width = body.width.min(68);
    let mut lines: Vec<Text> =
        question.lines.iter().flat_map(|line| wrap(plain(line), width.saturating_sub(4).into(), 0)).collect();
    lines.truncate(body.height.saturating_sub(4).into());
    let button = |words: &str, chosen: bool| {
        if chosen { span(format!("[ {words} ]"), app.theme.selected) } else { plain(format!("  {words}  ")) }
    };
    let buttons =
        vec![button(question.no, !question.on_yes), plain("  "), button(question.yes, question.on_yes)];
    lines.extend([Text::default(), buttons.into()]);
    let area = body.centered(Constraint::Length(width), Constraint::Length(lines.len() as u16 + 2));
    wipe(app, area, buffer);
    put(lines, panel(app, title(app, &question.title), area, buffer), buffer);
}
