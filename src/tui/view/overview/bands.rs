//! The layout of the Overview's lower part: three bands across the frame, of two panes each.

use ratatui::{buffer::Buffer, layout::Rect};

use super::{
    charts,
    pane::{Content, Pane},
    summaries,
};
use crate::{
    ops::Overview,
    tui::{
        state::app::App,
        view::{
            frame::{Side, below_rule, caption, draw_line, draw_lines, inner_width, rule},
            text::span,
        },
    },
};

/// A narrower screen shows no bands.
const MIN_WIDTH: u16 = 21;
/// A band needs its rule and at least one line.
const MIN_BAND_HEIGHT: u16 = 2;
const MAX_CHARTS_HEIGHT: u16 = 10;
/// The middle band asks for a line for each resource, within these bounds.
const MIN_RESOURCE_LINES: usize = 3;
const MAX_RESOURCE_LINES: usize = 12;
/// The lines that the middle band leaves to the other two, if it can and still be shown.
const LINES_FOR_OTHER_BANDS: u16 = 5;

pub fn draw(app: &App, overview: &Overview, area: Rect, buffer: &mut Buffer) {
    if area.width < MIN_WIDTH {
        return;
    }

    // Both charts have the left pane's width, so that they cover the same time.
    let [left_width, right_width] = halves(area).map(inner_width);
    let top = [
        charts::backlog(app, overview, left_width),
        charts::throughput(app, overview, left_width),
    ];
    let middle = [
        summaries::resources(app, overview, left_width),
        summaries::tasks(app, overview, right_width),
    ];
    let bottom = [
        summaries::transitions(app, overview),
        summaries::nodes(app, overview, right_width),
    ];

    let heights = Heights::share(area.height, overview.resources.len());
    let bands = [
        (top, heights.top),
        (middle, heights.middle),
        (bottom, heights.bottom),
    ];

    let mut y = area.y;
    for (panes, height) in bands {
        if height < MIN_BAND_HEIGHT {
            continue;
        }

        let junction = if y == area.y { "┬" } else { "┼" };
        draw_band(app, panes, junction, Rect { y, height, ..area }, buffer);
        y += height;
    }

    // If the divider has reached the bottom of the frame, it joins it.
    if y > area.y && y == area.bottom() {
        let junction = Rect::new(area.x + area.width / 2, y, 1, 1);
        draw_line(span("┴", app.theme.border), junction, buffer);
    }
}

/// The lines of each band, its rule included.
struct Heights {
    top: u16,
    middle: u16,
    bottom: u16,
}

impl Heights {
    fn share(total: u16, resource_count: usize) -> Self {
        // The resources are served first, and get at least a quarter.
        let wanted = resource_count.clamp(MIN_RESOURCE_LINES, MAX_RESOURCE_LINES) as u16 + 1;
        let allowed = total
            .saturating_sub(LINES_FOR_OTHER_BANDS)
            .max(total.min(MIN_BAND_HEIGHT));
        let least_middle = wanted.max(total / 4).min(allowed);

        // The charts take the rest, but for two fifths that are kept for the bottom band.
        let rest = total - least_middle;
        let kept_for_bottom = (rest * 2 / 5).max(rest.min(MIN_BAND_HEIGHT));
        let top = (rest - kept_for_bottom).min(MAX_CHARTS_HEIGHT);

        // On a tall screen the two lower bands share equally what the charts leave.
        let middle = least_middle.max((total - top) / 2);
        let bottom = total - top - middle;
        Self {
            top,
            middle,
            bottom,
        }
    }
}

/// The left and the right half, which share the column of the divider.
fn halves(area: Rect) -> [Rect; 2] {
    let half_width = area.width / 2;
    let left = Rect {
        width: half_width + 1,
        ..area
    };
    let right = Rect {
        x: area.x + half_width,
        width: area.width - half_width,
        ..area
    };
    [left, right]
}

/// `junction` is the sign where the divider between the panes meets the band's rule.
fn draw_band(app: &App, panes: [Pane; 2], junction: &str, area: Rect, buffer: &mut Buffer) {
    let [left, right] = halves(area);
    rule(app, "", area, buffer);

    let divider = Rect { width: 1, ..right };
    for row in divider.rows() {
        let sign = if row.y == area.y { junction } else { "│" };
        draw_line(span(sign, app.theme.border), row, buffer);
    }

    for (pane, half) in panes.into_iter().zip([left, right]) {
        caption(app, pane.heading, Side::Left, half, buffer);

        let inside = below_rule(half);
        match pane.content {
            Content::Chart(counts) => charts::draw(app, &counts, inside, buffer),
            Content::Lines(lines) => draw_lines(lines, inside, buffer),
        }
    }
}
