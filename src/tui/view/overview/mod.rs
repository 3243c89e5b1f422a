//! The Overview: what needs attention, worst first, and under it how things are going.

mod attention;
mod bands;
mod charts;
mod pane;
mod summaries;

pub use attention::item_at;

use ratatui::{buffer::Buffer, layout::Rect};

use super::{
    frame::{Side, caption, draw_line, draw_lines, panel},
    text::{Text, plain, span, title},
};
use crate::tui::state::{app::App, layout::attention_rows};

const FIRST_STEPS: [&str; 8] = [
    "This repository is empty. To begin, in another terminal:",
    "",
    "  idtop apply FOLDER     stores your resources, roles and tasks",
    "  idtop reconcile hr     imports your people, if you named the source hr",
    "",
    "This screen follows as that happens. docs/walk-through.md has every step.",
    "",
    "To look around first, quit and run: idtop demo",
];

pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    let Some(overview) = &app.overview else {
        let inside = panel(app, title(app, "Overview"), body, buffer);
        draw_line(plain("Loading."), inside, buffer);
        return;
    };
    if overview.resources.is_empty() && overview.totals.users == 0 {
        let inside = panel(app, title(app, "Welcome"), body, buffer);
        draw_lines(FIRST_STEPS.map(|line| plain(line).into()), inside, buffer);
        return;
    }

    let item_count = app.list.rows().len();
    let mut heading = Text::from(title(app, "Needs attention"));
    if item_count > 0 {
        heading.push_span(plain(format!(" · {item_count}")));
    }
    let inside = panel(app, heading, body, buffer);

    let max_items = attention_rows(body);
    let lines = attention::lines(app, inside.width.into(), max_items);
    let items_area = Rect {
        height: inside.height.min(lines.len() as u16),
        ..inside
    };
    draw_lines(lines, items_area, buffer);

    let items_below = item_count.saturating_sub(app.list.top + max_items);
    if items_below > 0 {
        let note = span(format!("{items_below} more below"), app.theme.warning);
        caption(app, note, Side::Right, body, buffer);
    }

    // The bands' rules join the sides of the frame, so they take the body's full width.
    let bands_area = Rect {
        y: items_area.bottom(),
        height: inside.height - items_area.height,
        ..body
    };
    bands::draw(app, overview, bands_area, buffer);
}
