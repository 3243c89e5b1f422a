//! The pieces that views are made of. All text passes through `span`, which shows control characters.

use ratatui::{
    buffer::Buffer,
    layout::{Margin, Rect},
    style::Style,
    text::{Line, Span},
    widgets::{Block, BorderType, Widget},
};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::{
    model::{
        operation::OperationStatus,
        resource::Availability,
        task::RunStatus,
        text::printable,
        time::{Time, format_span},
    },
    ops::{
        CAP, Severity,
        rows::{ResourceRow, RunRow},
    },
    tui::state::{app::App, text_field::TextField},
};

pub type Text = Line<'static>;

pub fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(printable(text.as_ref()).into_owned(), style)
}

pub fn plain(text: impl AsRef<str>) -> Span<'static> {
    span(text, Style::new())
}

/// Cuts the line to `width` columns and marks the cut.
pub fn cut(line: impl Into<Text>, width: usize) -> Text {
    let line = line.into();
    if line.width() <= width {
        return line;
    }
    let mut kept = Vec::new();
    let mut room = width.saturating_sub(1);
    for part in line.spans {
        let whole = part.width() <= room;
        let (head, _) = split_at_width(&part.content, room);
        room -= head.width().min(room);
        kept.push(Span::styled(
            format!("{head}{}", if whole || width == 0 { "" } else { "…" }),
            part.style,
        ));
        if !whole {
            break;
        }
    }
    Line::from(kept)
}

/// Exactly `width` columns.
pub fn fit(line: impl Into<Text>, width: usize) -> Vec<Span<'static>> {
    let mut line = cut(line, width);
    line.push_span(" ".repeat(width.saturating_sub(line.width())));
    line.spans
}

fn split_at_width(text: &str, width: usize) -> (&str, &str) {
    let mut used = 0;
    let over = text.grapheme_indices(true).find(|(_, sign)| {
        used += sign.width();
        used > width
    });
    text.split_at(over.map_or(text.len(), |(at, _)| at))
}

/// Breaks at spaces where it can. Lines after the first start `indent` columns in.
pub fn wrap(line: impl Into<Text>, width: usize, indent: usize) -> Vec<Text> {
    let indent = if indent * 2 > width { 0 } else { indent };
    let mut lines = Vec::new();
    let mut current = Text::default();
    let mut used = 0;
    for part in line.into().spans {
        for mut word in part.content.split_inclusive(' ') {
            while !word.is_empty() {
                let needed = word.trim_end().width();
                let room = width.saturating_sub(used);
                let (head, rest) = match needed {
                    _ if needed <= room => (word, ""),
                    _ if used > indent && needed <= width - indent => ("", word),
                    _ => split_at_width(word, if used > indent { room } else { room.max(2) }),
                };
                let shown = if head.width() > room {
                    head.trim_end()
                } else {
                    head
                };
                current.push_span(Span::styled(shown.to_owned(), part.style));
                (used, word) = (used + head.width(), rest);
                if !rest.is_empty() {
                    lines.push(std::mem::replace(
                        &mut current,
                        Line::from(" ".repeat(indent)),
                    ));
                    used = indent;
                }
            }
        }
    }
    lines.push(current);
    lines
}

/// Draws the lines from the top of the area, as far as they fit.
pub fn draw_lines(lines: impl IntoIterator<Item = Text>, area: Rect, buffer: &mut Buffer) {
    for (line, row) in lines.into_iter().zip(area.rows()) {
        cut(line, row.width.into()).render(row, buffer);
    }
}

/// Draws a line across a frame, with a title.
pub fn rule(app: &App, title: impl Into<Text>, area: Rect, buffer: &mut Buffer) {
    draw_lines(
        [span(
            format!("├{}┤", "─".repeat(area.width.saturating_sub(2).into())),
            app.theme.border,
        )
        .into()],
        area,
        buffer,
    );
    caption(app, title, area, false, buffer);
}

/// Writes at the right of the area's last line, over a frame.
pub fn footnote(app: &App, text: impl AsRef<str>, area: Rect, buffer: &mut Buffer) {
    if let Some(last) = area.rows().next_back() {
        caption(app, faint(app, text), last, true, buffer);
    }
}

/// Draws a frame with a title, and returns the room inside it.
pub fn panel(app: &App, title: impl Into<Text>, area: Rect, buffer: &mut Buffer) -> Rect {
    Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(app.theme.border)
        .render(area, buffer);
    caption(app, title, area, false, buffer);
    area.inner(Margin::new(2, 1))
}

/// Writes on the first line of the area, over a frame, at the left or the right.
pub fn caption(app: &App, text: impl Into<Text>, area: Rect, right: bool, buffer: &mut Buffer) {
    let mut text = cut(text, area.width.saturating_sub(4).into());
    if text.width() == 0 || area.height == 0 {
        return;
    }
    text.spans.insert(0, " ".into());
    text.push_span(" ");
    let width = text.width() as u16;
    let place = Rect::new(
        if right {
            area.right().saturating_sub(width + 1)
        } else {
            area.x + 1
        },
        area.y,
        width,
        1,
    );
    clear(app, place.intersection(area), buffer);
    text.render(place.intersection(area), buffer);
}

pub fn clear(app: &App, area: Rect, buffer: &mut Buffer) {
    ratatui::widgets::Clear.render(area, buffer);
    buffer.set_style(area, app.theme.text);
}

/// Typed text, with its cursor if it has the keys. The part around the cursor stays within `width`.
pub fn field(app: &App, field: &TextField, focused: bool, width: usize) -> Vec<Span<'static>> {
    let (mut before, after) = field.text.split_at(if focused { field.cursor } else { 0 });
    let hidden = (before.width() + 4).saturating_sub(width);
    if hidden > 0 {
        before = split_at_width(before, hidden).1;
    }
    let (under, rest) = after.split_at(after.chars().next().map_or(0, char::len_utf8));
    let style = if focused {
        Style::new().reversed()
    } else {
        Style::new()
    };
    vec![
        faint(app, if hidden > 0 { "…" } else { "" }),
        plain(before),
        span(if under.is_empty() { " " } else { under }, style),
        plain(rest),
    ]
}

pub fn title(app: &App, text: impl AsRef<str>) -> Span<'static> {
    span(text, app.theme.title)
}

pub fn faint(app: &App, text: impl AsRef<str>) -> Span<'static> {
    span(text, app.theme.faint)
}

/// A count that may have stopped at the cap.
pub fn capped(count: i64) -> String {
    if count >= CAP {
        format!("{CAP}+")
    } else {
        count.to_string()
    }
}

/// `in 3m`, `12m ago` or `now`.
pub fn relative(app: &App, time: Time) -> String {
    match (time - app.now).num_seconds() {
        0 => "now".to_owned(),
        1.. => format!("in {}", format_span(time - app.now)),
        _ => format!("{} ago", format_span(app.now - time)),
    }
}

/// The time in the configured zone.
pub fn absolute(app: &App, time: Time) -> String {
    time.with_timezone(&app.zone())
        .format("%F %T %Z")
        .to_string()
}

/// Colour never carries the meaning alone: each severity has its sign.
pub fn severity(app: &App, severity: Severity) -> (&'static str, Style) {
    match severity {
        Severity::Critical => ("!", app.theme.critical),
        Severity::Warning => ("~", app.theme.warning),
    }
}

pub fn operation_status(app: &App, status: OperationStatus) -> Span<'static> {
    let style = match status {
        OperationStatus::Failed => app.theme.critical,
        OperationStatus::Postponed | OperationStatus::Held => app.theme.warning,
        OperationStatus::Executing => app.theme.accent,
        OperationStatus::Succeeded => app.theme.good,
        OperationStatus::Queued => Style::new(),
        OperationStatus::Cancelled => app.theme.faint,
    };
    span(status.to_string(), style)
}

pub fn resource_state(app: &App, resource: &ResourceRow) -> Span<'static> {
    match resource.availability {
        _ if resource.maintenance => span("maintenance", app.theme.warning),
        Availability::Up => span("up", app.theme.good),
        Availability::Unknown => faint(app, "not tried"),
        bad => span(bad.to_string(), app.theme.critical),
    }
}

/// A bar with the rate and the time left while it runs; afterwards how it ended and when.
pub fn run_state(app: &App, run: &RunRow, bar_width: usize) -> Text {
    let style = match run.status {
        RunStatus::Running => {
            let done = (run.processed.max(0) as usize * bar_width / run.total.max(1) as usize)
                .min(bar_width);
            let (done, rest) = (
                span("█".repeat(done), app.theme.accent),
                faint(app, "░".repeat(bar_width - done)),
            );
            let pace = match run
                .rate
                .zip(run.seconds_left.and_then(chrono::TimeDelta::try_seconds))
            {
                Some((rate, left)) => format!(" {rate:.0}/s {} left", format_span(left)),
                None if run.nodes.is_empty() => " waits".into(),
                None => String::new(),
            };
            return Line::from(vec![
                done,
                rest,
                plain(format!(" {}%", run.processed * 100 / run.total.max(1))),
                faint(app, pace),
            ]);
        }
        RunStatus::Succeeded => app.theme.good,
        RunStatus::Partial | RunStatus::Suspended => app.theme.warning,
        RunStatus::Failed | RunStatus::Held => app.theme.critical,
        RunStatus::Queued | RunStatus::Cancelled | RunStatus::Rejected | RunStatus::Superseded => {
            Style::new()
        }
    };
    let when = run.finished_at.map(|at| format!(" {}", relative(app, at)));
    let when = when
        .or((run.status == RunStatus::Suspended)
            .then(|| format!(" at {}/{}", run.processed, run.total)))
        .unwrap_or_default();
    Line::from(vec![span(run.status.to_string(), style), faint(app, when)])
}

/// For a locale that is not UTF-8.
pub fn to_ascii(buffer: &mut Buffer) {
    for cell in buffer
        .content
        .iter_mut()
        .filter(|cell| !cell.symbol().is_ascii())
    {
        let stand_in = match cell.symbol().chars().next().unwrap_or('?') {
            '─' | '−' | '·' | '░' => '-',
            '│' => '|',
            '╭' | '╮' | '╰' | '╯' | '├' | '┤' | '┬' | '┴' | '┼' => '+',
            '▸' | '→' => '>',
            '•' => '*',
            '↑' => '^',
            '↓' => 'v',
            '…' => '~',
            '▁'..='▃' => '.',
            '▄'..='█' => '#',
            other => deunicode::deunicode_char(other)
                .filter(|text| text.len() == 1)
                .and_then(|text| text.chars().next())
                .unwrap_or('?'),
        };
        cell.set_char(if stand_in.is_ascii_graphic() {
            stand_in
        } else {
            '?'
        });
    }
}
