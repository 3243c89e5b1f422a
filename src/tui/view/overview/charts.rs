//! The Overview's two bar charts: the open operations, and those that have landed.

use chrono::TimeDelta;
use ratatui::{
    buffer::Buffer,
    layout::Rect,
    widgets::{Sparkline, Widget},
};

use super::pane::{Content, Pane};
use crate::{
    model::time::format_span,
    ops::{CHART_STEP_SECONDS, Overview},
    tui::{
        state::app::App,
        view::{
            format::capped,
            text::{Text, faint, plain, title},
        },
    },
};

/// The block characters divide a line into this many heights.
const LEVELS_PER_LINE: u64 = 8;

pub fn backlog(app: &App, overview: &Overview, width: usize) -> Pane {
    let counts = latest(overview.backlog_history(), width);
    let note = match overview.totals.recomputes {
        0 => format!(", peak {}", peak(&counts)),
        users => format!(", {} to plan", capped(users)),
    };

    Pane {
        heading: Text::from(vec![
            title(app, "Backlog"),
            plain(format!(" · {} open", overview.count_all_open())),
            faint(app, note),
        ]),
        content: Content::Chart(counts),
    }
}

pub fn throughput(app: &App, overview: &Overview, width: usize) -> Pane {
    let counts = latest(overview.throughput(), width);
    let total: i64 = counts.iter().sum();

    let seconds_per_bar = i64::from(CHART_STEP_SECONDS);
    let period = format_span(TimeDelta::seconds(counts.len() as i64 * seconds_per_bar));

    // The rate is rounded up, so that it is not 0 when anything has landed.
    let peak_rate = (peak(&counts) + seconds_per_bar - 1) / seconds_per_bar;

    Pane {
        heading: Text::from(vec![
            title(app, "Landed"),
            plain(format!(" · {total} in {period}")),
            faint(app, format!(", peak {peak_rate}/s")),
        ]),
        content: Content::Chart(counts),
    }
}

/// Draws a bar for each count, with the last at the right edge.
pub fn draw(app: &App, counts: &[i64], area: Rect, buffer: &mut Buffer) {
    // Any count above 0 gets a visible bar, so that one operation shows beside a large import.
    let highest = peak(counts).max(1).unsigned_abs();
    let levels = u64::from(area.height.max(1)) * LEVELS_PER_LINE;
    let lowest_visible = highest.div_ceil(levels);
    let bars = counts.iter().map(|count| match count {
        1.. => count.unsigned_abs().max(lowest_visible),
        _ => 0,
    });

    let x = area.right().saturating_sub(counts.len() as u16).max(area.x);
    let bars_area = Rect { x, ..area }.intersection(area);
    Sparkline::default()
        .data(bars)
        .max(highest)
        .style(app.theme.accent)
        .render(bars_area, buffer);

    draw_baseline(app, bars_area, buffer);
}

/// Underlines the columns that have no bar.
fn draw_baseline(app: &App, area: Rect, buffer: &mut Buffer) {
    let Some(last_line) = area.rows().next_back() else {
        return;
    };

    let style = app.theme.text.patch(app.theme.border);
    for position in last_line.positions() {
        let cell = &mut buffer[position];
        if cell.symbol() == " " {
            cell.reset();
            cell.set_symbol("_").set_style(style);
        }
    }
}

/// The last of the counts, as many as `width` columns can show.
fn latest(mut counts: Vec<i64>, width: usize) -> Vec<i64> {
    counts.split_off(counts.len().saturating_sub(width))
}

fn peak(counts: &[i64]) -> i64 {
    counts.iter().copied().max().unwrap_or(0)
}
