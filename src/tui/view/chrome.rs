//! What surrounds every view: the header, the tabs, notices and the hint bar.

use ratatui::{buffer::Buffer, layout::Rect, text::Line, widgets::Widget};

use super::parts::*;
use crate::{
    model::{text::counted, time::format_span},
    tui::{
        actions::{self, Action},
        app::{App, Dialog, View},
    },
};

pub fn header(app: &App, area: Rect, buffer: &mut Buffer) {
    let nodes = app.overview.as_ref().map_or(0, |overview| overview.engines().count());
    let mode = match (app.read_only, app.node) {
        (true, _) => "read-only",
        (_, Some(_)) => "engine on",
        (_, None) => "engine off",
    };
    let state = match (&app.lost, app.overview.as_ref().map(|overview| overview.attention.as_slice())) {
        (Some(_), _) => span(
            format!("! database lost, data {} old", format_span(app.now - app.fetched_at)),
            app.theme.critical,
        ),
        (_, Some([worst, others @ ..])) => {
            let (sign, style) = severity(app, worst.severity);
            let more = if others.is_empty() { String::new() } else { format!(" +{}", others.len()) };
            span(format!("{sign} {}{more}", worst.headline.split(": ").next().unwrap_or_default()), style)
        }
        (_, Some([])) => span("all is well", app.theme.good),
        (_, None) => faint(app, "loading"),
    };
    let (width, mode) = (usize::from(area.width), format!("  {mode} · {}", counted(nodes, "node")));
    let state = cut(state, width.saturating_sub(mode.len() + 20).max(width / 3));
    let room = width.saturating_sub(state.width() + 2);
    let mut left = Line::from(span(" idtop  ", app.theme.key));
    left.extend(cut(title(app, &app.database), room.saturating_sub(mode.len() + 8)).spans);
    left.push_span(faint(app, mode));
    let mut line = Line::from(fit(left, room + 1));
    line.extend(state.spans);
    put([line], area, buffer);
}

pub fn tabs(app: &App, area: Rect, buffer: &mut Buffer) {
    let mut line = Text::default();
    for (position, view) in View::ALL.into_iter().enumerate() {
        let number = position + 1;
        if view == app.view {
            line.push_span(span(format!("[{number} {view}]"), app.theme.key));
        } else {
            line.extend([faint(app, format!(" {number}")), plain(format!(" {view} "))]);
        }
    }
    put([line], area, buffer);
}

pub fn story(app: &App, area: Rect, buffer: &mut Buffer) {
    put(
        app.story.iter().map(|story| Line::from(vec![faint(app, " demo: "), span(story, app.theme.accent)])),
        area,
        buffer,
    );
}

/// Over the last lines of the body, so that nothing moves when one comes or goes.
pub fn notice(app: &App, body: Rect, buffer: &mut Buffer) {
    let text = match (&app.notice, &app.lost) {
        (Some(notice), _) if notice.is_error => span(format!("! {}", notice.text), app.theme.critical),
        (Some(notice), _) => span(&notice.text, app.theme.key),
        (None, Some(why)) => span(format!("! {why}; reconnecting"), app.theme.critical),
        (None, None) => return,
    };
    let lines = wrap(text, body.width.saturating_sub(4).into(), 2);
    let rows = body.rows().skip(usize::from(body.height).saturating_sub(lines.len()));
    for (line, row) in lines.into_iter().zip(rows) {
        caption(app, line, row, false, buffer);
    }
}

pub fn hints(app: &App, area: Rect, buffer: &mut Buffer) {
    let hint = |key: &str, what: &str| [span(format!(" {key}"), app.theme.key), plain(format!(" {what} "))];
    let fixed: &[(&str, &str)] = match &app.dialog {
        Some(Dialog::Filter(typed)) => return prompt(app, typed, area, buffer),
        Some(Dialog::Confirm(_)) => {
            &[("y", "yes"), ("n", "no"), ("Tab", "choose"), ("Enter", "take the chosen")]
        }
        Some(Dialog::Help(_) | Dialog::Details(_)) => &[("j/k", "scroll"), ("Esc", "close")],
        None => &[],
    };
    let mut line: Text = fixed.iter().flat_map(|(key, what)| hint(key, what)).collect();
    if fixed.is_empty() {
        // The help is always offered. The others are as far as there is room.
        let offered = actions::available(app.view, app.read_only).filter(|binding| !binding.hint.is_empty());
        let (help, others): (Vec<_>, Vec<_>) = offered.partition(|binding| binding.action == Action::Help);
        let help: Text = help.iter().flat_map(|binding| hint(binding.keys[0], binding.hint)).collect();
        for binding in others {
            let more = Line::from(hint(binding.keys[0], binding.hint).to_vec());
            if line.width() + more.width() + help.width() <= area.width.into() {
                line.extend(more.spans);
            }
        }
        line.extend(help.spans);
    }
    put([line], area, buffer);
}

fn prompt(app: &App, typed: &str, area: Rect, buffer: &mut Buffer) {
    let mut line = Line::from(vec![span(" /", app.theme.key), plain(typed), span(" ", app.theme.selected)]);
    if typed.is_empty() {
        line.push_span(faint(app, " text, or a query like status = \"failed\""));
    }
    // Right alignment keeps the end of a long filter in view.
    if !typed.is_empty() && line.width() > area.width.into() { line.right_aligned() } else { line }
        .render(area, buffer);
}
