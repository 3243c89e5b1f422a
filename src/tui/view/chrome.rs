//! What surrounds every view: the header, the tabs, notices and the hint bar.

use ratatui::{buffer::Buffer, layout::Rect, text::Line};

use super::parts::*;
use crate::{
    model::{text::counted, time::format_span},
    ops::Lead,
    tui::{
        actions::{self, Action, Handler},
        state::{
            app::App,
            dialog::{Dialog, Page},
            listing::View,
            question::Focus,
            row::Row,
        },
    },
};

pub fn header(app: &App, area: Rect, buffer: &mut Buffer) {
    let nodes = app
        .overview
        .as_ref()
        .map_or(0, |overview| overview.engines().count());
    let mode = match (app.read_only, app.node) {
        (true, _) => "read-only",
        (_, Some(_)) if app.connection_error.is_some() => "engine waits",
        (_, Some(_)) => "engine on",
        (_, None) => "engine off",
    };
    let state = match (
        &app.connection_error,
        app.overview
            .as_ref()
            .map(|overview| overview.attention.as_slice()),
    ) {
        (Some(_), _) => span(
            format!(
                "! database lost, data {} old",
                format_span(app.now - app.last_contact)
            ),
            app.theme.critical,
        ),
        _ if let Some(since) = app.frozen_at => span(
            format!(
                "frozen {}; {} thaws",
                format_span(app.now - since),
                app.keys.label("freeze")
            ),
            app.theme.warning,
        ),
        (_, Some([worst, others @ ..])) => {
            let (sign, style) = severity(app, worst.severity);
            let more = if others.is_empty() {
                String::new()
            } else {
                format!(" +{}", others.len())
            };
            span(
                format!(
                    "{sign} {}{more}",
                    worst.headline.split(": ").next().unwrap_or_default()
                ),
                style,
            )
        }
        (_, Some([])) => span("all is well", app.theme.good),
        (_, None) => faint(app, "loading"),
    };
    // Which database it is matters more than the nodes, and these give way first.
    let width = usize::from(area.width);
    let mode = match width {
        ..50 if !app.read_only => String::new(),
        ..70 => format!("  {mode}"),
        _ => format!("  {mode} · {}", counted(nodes, "node")),
    };
    let state = cut(state, width.saturating_sub(mode.len() + 20).max(width / 3));
    let room = width.saturating_sub(state.width() + 2);
    let mut left = Line::from(span(" idtop  ", app.theme.key));
    left.extend(
        cut(
            title(app, &app.database),
            room.saturating_sub(mode.len() + 8),
        )
        .spans,
    );
    left.push_span(faint(app, mode));
    let mut line = Line::from(fit(left, room + 1));
    line.extend(state.spans);
    draw_lines([line], area, buffer);
}

/// Each tab with the column before it. Where the names do not fit, only the current one has its name.
fn tab_labels(app: &App, area: Rect) -> Vec<(View, Text)> {
    let current = app.view().tab();
    let wide = if area.width < 100 { "" } else { " " };
    let label = |view: View| {
        let key = app.keys.label(&view.to_string().to_lowercase());
        let spans = match view == current {
            true => vec![span(format!(" [{key} {view}]{wide}"), app.theme.key)],
            false if area.width < 79 => vec![faint(app, format!(" {key}"))],
            false => vec![
                faint(app, format!(" {key}")),
                plain(format!(" {view}{wide}")),
            ],
        };
        (view, Line::from(spans))
    };
    View::TABS.map(label).into()
}

pub fn tabs(app: &App, area: Rect, buffer: &mut Buffer) {
    draw_lines(
        [tab_labels(app, area)
            .into_iter()
            .flat_map(|(_, label)| label.spans)
            .collect()],
        area,
        buffer,
    );
}

pub fn tab_at(app: &App, area: Rect, column: u16) -> Option<View> {
    let mut end = 0;
    let reaches = |(_, label): &(View, Text)| {
        end += label.width();
        end > column.into()
    };
    tab_labels(app, area)
        .into_iter()
        .find(reaches)
        .map(|(view, _)| view)
}

pub fn demo_status(app: &App, area: Rect, buffer: &mut Buffer) {
    draw_lines(
        app.demo_status.iter().map(|demo_status| {
            Line::from(vec![
                faint(app, " demo: "),
                span(demo_status, app.theme.accent),
            ])
        }),
        area,
        buffer,
    );
}

/// Over the last lines of the body, so that nothing moves when one comes or goes.
pub fn notice(app: &App, body: Rect, buffer: &mut Buffer) {
    let text = match (&app.notice, &app.connection_error) {
        (Some(notice), _) if notice.is_error => {
            span(format!("! {}", notice.text), app.theme.critical)
        }
        (Some(notice), _) => span(&notice.text, app.theme.key),
        (None, Some(why)) => span(format!("! {why}; reconnecting"), app.theme.critical),
        (None, None) => return,
    };
    let lines = wrap(text, body.width.saturating_sub(4).into(), 2);
    let rows = body
        .rows()
        .skip(usize::from(body.height).saturating_sub(lines.len()));
    for (line, row) in lines.into_iter().zip(rows) {
        caption(app, line, row, false, buffer);
    }
}

pub fn hints(app: &App, area: Rect, buffer: &mut Buffer) {
    let hint = |key: &str, what: &str| {
        [
            span(format!(" {key}"), app.theme.key),
            plain(format!(" {what} ")),
        ]
    };
    let scroll = format!("{}/{}", app.keys.label("down"), app.keys.label("up"));
    let copy = app.keys.label("copy");
    let fixed: &[(&str, &str)] = match &app.dialog {
        Some(Dialog::Filter(typed)) => {
            let mut line = Line::from(span(" /", app.theme.key));
            line.extend(field(app, typed, true, area.width.saturating_sub(2).into()));
            line.extend(typed.text.is_empty().then(|| {
                faint(
                    app,
                    format!(" text, or a query like {}", example(app.view())),
                )
            }));
            return draw_lines([line], area, buffer);
        }
        Some(Dialog::Question(question)) => match question.focus {
            Focus::No | Focus::Yes => &[
                ("y", "yes"),
                ("n", "no"),
                ("Tab", "move"),
                ("Enter", "take the chosen"),
            ],
            Focus::Scope => &[("Space", "the other"), ("Enter", "next"), ("Esc", "cancel")],
            Focus::Count if question.proposal.targets.len() > 1 => &[
                ("Enter", "next"),
                ("*", "marked or all matching"),
                ("Esc", "cancel"),
            ],
            _ => &[("Enter", "next"), ("Up", "back"), ("Esc", "cancel")],
        },
        Some(Dialog::Picker(_)) => &[
            ("Up/Down", "choose"),
            ("Tab", "complete"),
            ("Enter", "take"),
            ("Esc", "close"),
        ],
        Some(Dialog::Page(Page::Help, _)) => &[(&scroll, "scroll"), ("Esc", "close")],
        Some(Dialog::Page(..)) => &[(&scroll, "scroll"), (&copy, "copy"), ("Esc", "close")],
        None => &[],
    };
    let mut line: Text = fixed
        .iter()
        .flat_map(|(key, what)| hint(key, what))
        .collect();
    if fixed.is_empty() {
        // The palette and the help are always offered. The others are as far as there is room.
        let of = |action: &Action| {
            app.keys
                .keys_of(action.name)
                .first()
                .into_iter()
                .flat_map(|key| hint(key, action.hint))
                .collect::<Text>()
        };
        let offered = actions::available(app)
            .filter(|action| !action.hint.is_empty() && is_useful_now(app, action));
        let (always, others): (Vec<_>, Vec<_>) =
            offered.partition(|action| ["palette", "help"].contains(&action.name));
        let always: Text = always
            .into_iter()
            .flat_map(|action| of(action).spans)
            .collect();
        if !app.history.is_empty() || !app.list.listing.filter.is_empty() || app.list.has_marks() {
            line.extend(hint(&app.keys.label("back"), "back"));
        }
        for more in others.into_iter().map(of) {
            if line.width() + more.width() + always.width() <= usize::from(area.width) + 1 {
                line.extend(more.spans);
            }
        }
        line.extend(always.spans);
        line.spans
            .last_mut()
            .into_iter()
            .for_each(|last| last.content = last.content.trim_end().to_owned().into());
    }
    draw_lines([line], area, buffer);
}

/// The bar is short, so it leaves out what could do nothing with the selected row.
fn is_useful_now(app: &App, action: &Action) -> bool {
    match (action.handler, app.list.selected()) {
        (Handler::Change(..), _) if app.connection_error.is_some() => false,
        (_, Some(Row::User(user))) if ["enable", "disable"].contains(&action.name) => {
            user.object.is_enabled_at(app.now) == (action.name == "disable")
        }
        (Handler::Change(_, propose), _) => propose(app).is_ok(),
        (_, Some(Row::Attention(item))) => {
            action.name != "links" && (action.name != "go" || item.lead != Lead::Nowhere)
        }
        (_, Some(_)) => true,
        (_, None) => !["go", "links", "mark", "details", "why", "sort"].contains(&action.name),
    }
}

fn example(view: View) -> &'static str {
    match view {
        View::Operations | View::Runs => "status = \"failed\"",
        View::Users => "extension/department = \"Sales\"",
        View::Dirty => "state = \"historic\"",
        View::Accounts => "situation = \"unmatched\"",
        View::Audit => "action = \"cancel\"",
        View::Failures | View::Problems => "error contains \"mail\"",
        _ => "name startsWith \"a\"",
    }
}
