//! Frames, the captions on them, and the drawing of lines inside them.

use ratatui::{
    buffer::Buffer,
    layout::{Constraint, Margin, Rect},
    widgets::{Block, BorderType, Clear, Widget},
};

use super::text::{Text, cut, faint, span, title};
use crate::tui::state::app::App;

/// The columns between each side of a frame and its text: the border and a space.
const SIDE_MARGIN: u16 = 2;
/// The lines that a frame's top and bottom take together.
pub const BORDER_LINES: u16 = 2;

/// The full width of a usual terminal, so that there no slivers of the view show beside a box.
const BOX_WIDTH: u16 = 80;
/// More than any terminal shows, and few enough to fit a `u16`.
const MAX_BOX_LINES: usize = 500;

/// The end of a frame's line at which a caption stands.
#[derive(Clone, Copy)]
pub enum Side {
    Left,
    Right,
}

/// Draws the lines from the top of the area, as far as they fit.
pub fn draw_lines(lines: impl IntoIterator<Item = Text>, area: Rect, buffer: &mut Buffer) {
    for (line, row) in lines.into_iter().zip(area.rows()) {
        cut(line, row.width.into()).render(row, buffer);
    }
}

/// Draws one line at the top of the area.
pub fn draw_line(line: impl Into<Text>, area: Rect, buffer: &mut Buffer) {
    draw_lines([line.into()], area, buffer);
}

pub fn clear(app: &App, area: Rect, buffer: &mut Buffer) {
    Clear.render(area, buffer);
    buffer.set_style(area, app.theme.text);
}

/// Draws a frame with a heading, and returns the room inside it.
pub fn panel(app: &App, heading: impl Into<Text>, area: Rect, buffer: &mut Buffer) -> Rect {
    Block::bordered()
        .border_type(BorderType::Rounded)
        .border_style(app.theme.border)
        .render(area, buffer);
    caption(app, heading, Side::Left, area, buffer);

    area.inner(Margin::new(SIDE_MARGIN, 1))
}

/// The columns that text has inside a frame around this area.
pub fn inner_width(area: Rect) -> usize {
    area.width.saturating_sub(2 * SIDE_MARGIN).into()
}

/// Draws a line across a frame, with a heading, on the first line of the area.
pub fn rule(app: &App, heading: impl Into<Text>, area: Rect, buffer: &mut Buffer) {
    let between_borders = "─".repeat(area.width.saturating_sub(2).into());
    let line = span(format!("├{between_borders}┤"), app.theme.border);

    draw_line(line, area, buffer);
    caption(app, heading, Side::Left, area, buffer);
}

/// The room for text in an area that begins with a rule.
pub fn below_rule(area: Rect) -> Rect {
    let below = Rect {
        y: area.y + 1,
        height: area.height - 1,
        ..area
    };
    below.inner(Margin::new(SIDE_MARGIN, 0))
}

/// Writes on the first line of the area, over a frame.
pub fn caption(app: &App, text: impl Into<Text>, side: Side, area: Rect, buffer: &mut Buffer) {
    let mut text = cut(text, inner_width(area));
    if text.width() == 0 || area.height == 0 {
        return;
    }
    text.spans.insert(0, " ".into());
    text.push_span(" ");

    // The frame's corner stays visible.
    let width = text.width() as u16;
    let x = match side {
        Side::Left => area.x + 1,
        Side::Right => area.right().saturating_sub(width + 1),
    };
    let place = Rect::new(x, area.y, width, 1).intersection(area);

    clear(app, place, buffer);
    text.render(place, buffer);
}

/// Writes at the right of the area's last line, over a frame.
pub fn footnote(app: &App, text: impl AsRef<str>, area: Rect, buffer: &mut Buffer) {
    if let Some(last_line) = area.rows().next_back() {
        caption(app, faint(app, text), Side::Right, last_line, buffer);
    }
}

/// Where a dialog's box was drawn.
pub struct DialogBox {
    pub frame: Rect,
    pub inside: Rect,
}

/// Draws an empty box in the middle of the body, with room for `lines` lines if the body has it.
pub fn dialog_box(
    app: &App,
    heading: &str,
    lines: usize,
    body: Rect,
    buffer: &mut Buffer,
) -> DialogBox {
    let height = lines.min(MAX_BOX_LINES) as u16 + BORDER_LINES;
    let frame = body.centered(Constraint::Length(BOX_WIDTH), Constraint::Length(height));

    clear(app, frame, buffer);
    let inside = panel(app, title(app, heading), frame, buffer);
    DialogBox { frame, inside }
}

/// The columns that text has in a dialog's box.
pub fn dialog_inner_width(body: Rect) -> usize {
    inner_width(Rect {
        width: body.width.min(BOX_WIDTH),
        ..body
    })
}
