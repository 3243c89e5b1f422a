//! The views that are a table with the selected row's details under it.

use ratatui::{
    buffer::Buffer,
    layout::{Margin, Rect},
    text::Line,
};

use super::{details, parts::*};
use crate::{
    model::{
        operation::{OperationKind, OperationStatus},
        time::format_span,
    },
    ops::rows::*,
    tui::{
        app::{App, View},
        list::Row,
    },
};

/// Heading, width, and the share it takes of any width that is left over.
type Column = (&'static str, usize, usize);

fn columns(view: View) -> &'static [Column] {
    match view {
        View::Operations => &[
            ("STATUS", 9, 0),
            ("RESOURCE", 9, 1),
            ("ACCOUNT", 11, 2),
            ("KIND", 6, 0),
            ("TRIES", 5, 0),
            ("AGE", 3, 0),
            ("NEXT", 6, 0),
            ("CHANGE", 0, 12),
        ],
        View::Dirty => {
            &[("STATE", 9, 0), ("RESOURCE", 9, 1), ("ATTRIBUTE", 16, 1), ("VALUE", 14, 3), ("ROLES", 10, 4)]
        }
        View::Tasks => &[("TASK", 16, 2), ("SCHEDULE", 15, 1), ("NEXT", 9, 0), ("LAST RUN", 24, 3)],
        View::Overview => &[],
    }
}

/// The table's lines with its headings, and the details' lines with their rule.
fn split(body: Rect) -> (Rect, Rect) {
    let inside = body.inner(Margin::new(0, 1));
    let details = if inside.height < 9 { 0 } else { (inside.height * 2 / 5).clamp(5, 14) };
    let table = Rect { height: inside.height - details, ..inside };
    (table, Rect { y: table.bottom(), height: details, ..inside })
}

pub fn rows_that_fit(body: Rect) -> usize {
    split(body).0.height.saturating_sub(1).into()
}

pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    let (list, (table, below)) = (app.list(), split(body));
    let (heading, width) = (heading(app), usize::from(body.width));
    let room = width.saturating_sub(heading.width() + 8);
    let inside = panel(app, heading, body, buffer);
    if !list.filter.is_empty() {
        caption(app, cut(span(format!("/{}", list.filter), app.theme.accent), room), body, true, buffer);
    }
    if let Some(complaint) = &list.complaint {
        let lines =
            complaint.lines().flat_map(|line| wrap(span(line, app.theme.warning), inside.width.into(), 2));
        return put(
            lines.chain([Text::default(), faint(app, "/ changes the filter and Esc clears it.").into()]),
            inside,
            buffer,
        );
    }
    if list.total() == 0 {
        return put(wrap(plain(when_empty(app)), inside.width.into(), 0), inside, buffer);
    }

    let (columns, table) = (columns(app.view), table.inner(Margin::new(1, 0)));
    let gap = if body.width < 100 { " " } else { "  " };
    let needed = 3 + columns.iter().map(|(_, width, _)| width + gap.len()).sum::<usize>() - gap.len();
    let spare = usize::from(table.width).saturating_sub(needed);
    let shares = columns.iter().map(|(.., share)| share).sum::<usize>().max(1);
    let line = |lead: &str, cells: Vec<Text>| {
        let cells = cells.into_iter().zip(columns).flat_map(|(cell, (_, width, share))| {
            [fit(cell, width + spare * share / shares), vec![plain(gap)]]
        });
        let mut line: Text = [span(lead, app.theme.key)].into_iter().chain(cells.flatten()).collect();
        line.spans.pop();
        line
    };
    put(
        [line("   ", columns.iter().map(|(heading, ..)| faint(app, heading).into()).collect())],
        table,
        buffer,
    );
    for (position, area) in (list.top..list.total()).zip(table.rows().skip(1)) {
        let Some(row) = list.row(position) else { continue };
        let is_marked = matches!(row, Row::Operation(op) if list.marks.contains(&op.id));
        let lead = format!(
            "{}{} ",
            if position == list.cursor { '▸' } else { ' ' },
            if is_marked { '•' } else { ' ' }
        );
        let mut line = line(&lead, cells(app, row));
        if position == list.cursor {
            // One style for the whole bar: reversed colours would make it a patchwork.
            line.spans.iter_mut().for_each(|part| part.style = app.theme.selected);
            buffer.set_style(area, app.theme.selected);
        }
        put([line], area, buffer);
    }
    if let Some(last) = body.rows().next_back() {
        caption(
            app,
            faint(app, format!("{}/{}", list.cursor + 1, capped(list.total() as i64))),
            last,
            true,
            buffer,
        );
    }
    if let Some(row) = list.selected().filter(|_| below.height > 0) {
        draw_details(app, row, below, buffer);
    }
}

fn draw_details(app: &App, row: &Row, area: Rect, buffer: &mut Buffer) {
    let rule = format!("├{}┤", "─".repeat(area.width.saturating_sub(2).into()));
    put([span(rule, app.theme.border).into()], area, buffer);
    let inside = Rect { y: area.y + 1, height: area.height - 1, ..area }.inner(Margin::new(2, 0));
    let (name, lines) = details::of(app, row, inside.width.into());
    caption(app, title(app, name), area, false, buffer);
    if lines.len() > inside.height.into() {
        caption(app, faint(app, "Enter shows all"), area, true, buffer);
    }
    put(lines, inside, buffer);
}

fn heading(app: &App) -> Text {
    let mut parts = Vec::new();
    if let Some(overview) = &app.overview {
        let open: i64 = overview.backlog.iter().map(|group| group.count).sum();
        let failed = overview.open(None, &[OperationStatus::Failed]);
        let counts = match app.view {
            View::Operations => {
                vec![(open, "open"), (failed, "failed"), (app.list().marks.len() as i64, "marked")]
            }
            View::Dirty => {
                vec![(overview.totals.blocked, "blocked"), (overview.totals.exceptions, "with an exception")]
            }
            View::Tasks | View::Overview => Vec::new(),
        };
        parts.extend(
            counts
                .into_iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!(" · {count} {what}")),
        );
    }
    parts.extend((app.view == View::Operations && app.show_finished).then(|| " · finished too".to_owned()));
    Line::from(vec![title(app, app.view.to_string()), plain(parts.concat())])
}

fn when_empty(app: &App) -> String {
    match app.view {
        _ if app.list().window.is_none() => "Loading.".into(),
        _ if !app.list().filter.is_empty() => "Nothing matches the filter now. Esc clears it.".into(),
        View::Operations if app.show_finished => {
            "No operation is on record. They appear when a user needs an account.".into()
        }
        View::Operations => {
            "Nothing is waiting: every change has reached its target. `a` shows the finished operations."
                .into()
        }
        View::Dirty => {
            "No role gives a merge value yet. Once one does, its values and dirty states appear here.".into()
        }
        View::Tasks | View::Overview => "There are no tasks.".into(),
    }
}

fn cells(app: &App, row: &Row) -> Vec<Text> {
    let text = |text: &str| Text::from(plain(text));
    match row {
        Row::Operation(op) => vec![
            operation_status(app, op.status).into(),
            text(&op.resource),
            text(&op.account),
            text(op.kind.into()),
            text(&details::tries(op)),
            text(&format_span(app.now - op.created_at)),
            text(&op.next_attempt_at.map(|at| relative(app, at.max(app.now))).unwrap_or_default()),
            change(app, op),
        ],
        Row::Dirty(state) => {
            let style =
                if state.state == DirtyState::Exception { app.theme.critical } else { app.theme.warning };
            let what = faint(app, state.error.as_deref().unwrap_or("to be evaluated"));
            vec![
                span(state.state.to_string(), style).into(),
                text(&state.resource),
                text(&state.attribute),
                what.into(),
                text(&state.role),
            ]
        }
        Row::Value(value) => {
            let style = if value.state == ValueState::Active { app.theme.good } else { app.theme.faint };
            vec![
                span(value.state.to_string(), style).into(),
                text(&value.resource),
                text(&value.attribute),
                text(&value.value),
                text(&value.roles.join(", ")),
            ]
        }
        Row::Task(task) => vec![
            text(&task.name),
            text(task.schedule.as_deref().unwrap_or(if task.defined { "on request" } else { "a command" })),
            text(&if task.suspended {
                "suspended".into()
            } else {
                task.next_run_at.map(|at| relative(app, at.max(app.now))).unwrap_or_default()
            }),
            task.last_run.as_ref().map_or_else(|| faint(app, "never").into(), |run| run_state(app, run, 10)),
        ],
        Row::Attention(_) => Vec::new(),
    }
}

/// The delta in one short line: the values that come and go, then the attributes that are replaced.
fn change(app: &App, op: &OperationRow) -> Text {
    let (replaced, edited): (Vec<_>, Vec<_>) =
        op.delta.0.iter().partition(|(name, _)| op.delta.replacement(name).is_some());
    let edits = edited.into_iter().rev().flat_map(|(_, change)| details::values(app, change));
    let replaced = replaced
        .into_iter()
        .filter(|_| op.kind == OperationKind::Modify)
        .map(|(name, _)| plain(format!("{name} ")));
    edits.chain(replaced).collect()
}
