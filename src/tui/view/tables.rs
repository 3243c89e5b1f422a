//! The views that are a table with the selected row's details under it.

use ratatui::{
    buffer::Buffer,
    layout::{Margin, Rect},
    text::Line,
};

use super::{cells, details, parts::*};
use crate::{
    model::operation::OperationStatus,
    tui::state::{
        app::App,
        columns::{Column, columns_of},
        layout::TableAreas,
        listing::View,
        row::Row,
    },
};

pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    let list = &app.list;
    let TableAreas {
        table,
        details: below,
    } = TableAreas::new(list, body);
    let heading = heading(app);
    let room = usize::from(body.width).saturating_sub(heading.width() + 8);
    let inside = panel(app, heading, body, buffer);
    if !list.listing.filter.is_empty() {
        caption(
            app,
            cut(
                span(format!("/{}", list.listing.filter), app.theme.accent),
                room,
            ),
            body,
            true,
            buffer,
        );
    }
    if let Some(filter_error) = &list.filter_error {
        let lines = filter_error
            .lines()
            .flat_map(|line| wrap(span(line, app.theme.warning), inside.width.into(), 2));
        let advice = format!(
            "{} changes the filter and {} clears it.",
            app.keys.label("filter"),
            app.keys.label("back")
        );
        return draw_lines(
            lines.chain([Text::default(), faint(app, advice).into()]),
            inside,
            buffer,
        );
    }
    let Some(selected) = list.selected() else {
        return draw_lines(
            wrap(plain(empty_message(app)), inside.width.into(), 0),
            inside,
            buffer,
        );
    };
    rows(app, table.inner(Margin::new(1, 0)), buffer);
    let ordinal = list
        .row_number()
        .map_or("…".to_owned(), |ordinal| ordinal.to_string());
    footnote(
        app,
        format!("{ordinal}/{}", list.total().map_or("…".to_owned(), capped)),
        body,
        buffer,
    );
    if below.height > 0 {
        draw_details(app, selected, below, buffer);
    }
}

fn rows(app: &App, table: Rect, buffer: &mut Buffer) {
    let list = &app.list;
    let columns = columns_of(app.view());
    let gap = if table.width < 100 { " " } else { "  " };
    let needed = 3 + columns
        .iter()
        .map(|column| column.min_width + gap.len())
        .sum::<usize>()
        - gap.len();
    let spare = usize::from(table.width).saturating_sub(needed);
    let shares = columns
        .iter()
        .map(|column| column.share)
        .sum::<usize>()
        .max(1);
    let line = |lead: &str, cells: Vec<Text>| {
        let cells = cells.into_iter().zip(columns).flat_map(
            |(
                cell,
                Column {
                    min_width: width,
                    share,
                    ..
                },
            )| { [fit(cell, width + spare * share / shares), vec![plain(gap)]] },
        );
        let mut line: Text = [span(lead, app.theme.key)]
            .into_iter()
            .chain(cells.flatten())
            .collect();
        line.spans.pop();
        line
    };
    let heading =
        |Column {
             heading,
             min_width: width,
             sort_path: path,
             ..
         }: &Column| match list.listing.order.filter(|order| Some(order.path) == *path) {
            Some(order) => span(
                format!(
                    "{heading:.*}{}",
                    width - 1,
                    if order.descending { '↓' } else { '↑' }
                ),
                app.theme.key,
            )
            .into(),
            None => faint(app, heading).into(),
        };
    draw_lines(
        [line("   ", columns.iter().map(heading).collect())],
        table,
        buffer,
    );
    for ((position, row), area) in list
        .rows()
        .enumerate()
        .skip(list.top)
        .zip(table.rows().skip(1))
    {
        let is_marked = list.all_marked || list.marks.contains_key(&row.id());
        let lead = format!(
            "{}{} ",
            if position == list.cursor { '▸' } else { ' ' },
            if is_marked { '•' } else { ' ' }
        );
        let mut line = line(&lead, cells::of(app, row));
        if position == list.cursor {
            // One style for the whole bar: reversed colours would make it a patchwork.
            line.spans
                .iter_mut()
                .for_each(|part| part.style = app.theme.selected);
            buffer.set_style(area, app.theme.selected);
        }
        draw_lines([line], area, buffer);
    }
}

fn draw_details(app: &App, row: &Row, area: Rect, buffer: &mut Buffer) {
    let inside = Rect {
        y: area.y + 1,
        height: area.height - 1,
        ..area
    }
    .inner(Margin::new(2, 0));
    let (name, lines) = details::of(
        app,
        row,
        inside.width.into(),
        usize::from(inside.height) + 1,
    );
    rule(app, title(app, name), area, buffer);
    if lines.len() > inside.height.into() {
        caption(
            app,
            faint(app, format!("{} shows all", app.keys.label("details"))),
            area,
            true,
            buffer,
        );
    }
    draw_lines(lines, inside, buffer);
}

fn heading(app: &App) -> Text {
    let list = &app.list;
    let mut parts = Vec::new();
    parts.extend(list.listing.scope.iter().map(|scope| scope.label.clone()));
    if let Some(overview) = app
        .overview
        .as_ref()
        .filter(|_| list.listing.scope.is_none() && list.listing.filter.is_empty())
    {
        let counts = match app.view() {
            View::Operations => vec![
                (overview.all_open(), "open"),
                (overview.open(None, &[OperationStatus::Failed]), "failed"),
            ],
            View::Dirty => {
                vec![
                    (overview.totals.blocked, "blocked"),
                    (overview.totals.exceptions, "with an exception"),
                ]
            }
            _ => Vec::new(),
        };
        parts.extend(
            counts
                .into_iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!("{count} {what}")),
        );
    }
    parts.extend(list.listing.finished.then(|| "finished too".to_owned()));
    parts.extend(list.all_marked.then(|| "all marked".to_owned()));
    parts.extend((!list.marks.is_empty()).then(|| format!("{} marked", list.marks.len())));
    Line::from(vec![
        title(app, app.view().to_string()),
        plain(
            parts
                .iter()
                .map(|part| format!(" · {part}"))
                .collect::<String>(),
        ),
    ])
}

fn empty_message(app: &App) -> String {
    let of = &app.list.listing;
    let key = |name| app.keys.label(name);
    match app.view() {
        _ if app.list.window.is_none() => if of.filter.is_empty() { "Loading." } else { "Searching." }.into(),
        _ if !of.filter.is_empty() => format!("Nothing matches the filter now. {} clears it.", key("back")),
        _ if of.scope.is_some() => format!("There is none of these now. {} goes back.", key("back")),
        View::Operations if of.finished => {
            "No operation is on record. They appear when a user needs an account.".into()
        }
        View::Operations => format!(
            "Nothing is waiting: every change has reached its target. {} shows the finished operations.",
            key("finished")
        ),
        View::Dirty => {
            "No role gives a merge value yet. Once one does, its values and dirty states appear here.".into()
        }
        View::Resources => {
            "There is no resource yet. Define a source and a target, then run: idtop apply FOLDER".into()
        }
        View::Users => "There is no user yet. Import a source with: idtop reconcile SOURCE".into(),
        View::Roles => {
            "There is no role or org yet. Define one in a file, then run: idtop apply FOLDER".into()
        }
        View::Audit => "Nothing has happened yet. Every change and every action is recorded here.".into(),
        View::Accounts => "No account is known yet. A reconciliation finds those that a target has.".into(),
        View::Log if app.node.is_none() => {
            "This console runs no engine. `idtop serve` logs to its standard error.".into()
        }
        View::Log => "This console's engine has logged nothing yet.".into(),
        View::Runs => "No task has run yet.".into(),
        View::Problems => "Every mapping works.".into(),
        View::Failures | View::Holds | View::Tasks | View::Overview => "There are none.".into(),
    }
}
