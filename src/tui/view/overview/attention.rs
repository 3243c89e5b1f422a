//! The Overview's list of what needs attention. Each item has a headline, and its cause below.

use ratatui::{layout::Rect, text::Span};

use crate::{
    model::operation::OperationStatus,
    ops::{AttentionItem, Lead},
    tui::{
        actions::resources::is_in_maintenance,
        state::{app::App, links::links_of, row::Row},
        view::{
            format::{severity_sign, severity_style},
            frame::inner_width,
            text::{Text, faint, fit, plain, span, title, wrap},
        },
    },
};

/// The lines of an item that is not selected.
const LINES_PER_ITEM: usize = 2;
/// The most lines that the selected item's cause is wrapped to.
const MAX_CAUSE_LINES: usize = 4;
const CAUSE_INDENT: &str = "    ";

pub fn lines(app: &App, width: usize, max_items: usize) -> Vec<Text> {
    let list = &app.list;

    let mut lines = Vec::new();
    for (index, row) in list.rows().enumerate().skip(list.top).take(max_items) {
        let Row::Attention(item) = row else { continue };

        if index == list.cursor {
            let words = span(&item.headline, app.theme.selected);
            let headline = headline(app, item, "▸ ", words);
            lines.push(with_hints(headline, action_hints(app, row, item), width));
            lines.extend(wrapped_cause(item, width));
        } else {
            let headline = headline(app, item, "  ", title(app, &item.headline));
            lines.push(with_hints(headline, tab_hint(app, row), width));
            lines.push(cause(item).into());
        }
    }

    if lines.is_empty() {
        let message = "Nothing. No failure, no outage and no broken script.";
        lines.push(span(message, app.theme.good).into());
    }
    lines
}

/// Which of the items on the screen has this line.
pub fn item_at(app: &App, body: Rect, line: usize) -> usize {
    let selected = app.list.cursor - app.list.top;
    if line / LINES_PER_ITEM <= selected {
        return line / LINES_PER_ITEM;
    }

    // The selected item's wrapped cause pushes down the items after it.
    let extra_lines = match app.list.selected() {
        Some(Row::Attention(item)) => wrapped_cause(item, inner_width(body)).len() - 1,
        _ => 0,
    };
    selected.max(line.saturating_sub(extra_lines) / LINES_PER_ITEM)
}

fn headline(app: &App, item: &AttentionItem, pointer: &str, words: Span<'static>) -> Text {
    Text::from(vec![
        span(pointer, app.theme.key),
        span(
            severity_sign(item.severity),
            severity_style(app, item.severity),
        ),
        plain(" "),
        words,
    ])
}

/// Puts the hints at the right of the headline, unless that would cut it.
fn with_hints(headline: Text, hints: Text, width: usize) -> Text {
    if headline.width() + hints.width() >= width {
        return headline;
    }

    let mut line = fit(headline, width - hints.width());
    line.extend(hints);
    line
}

fn cause(item: &AttentionItem) -> Span<'static> {
    let first_line = item.why.lines().next().unwrap_or_default();
    plain(format!("{CAUSE_INDENT}{first_line}"))
}

fn wrapped_cause(item: &AttentionItem, width: usize) -> Vec<Text> {
    let mut lines = wrap(cause(item), width, CAUSE_INDENT.len());
    lines.truncate(MAX_CAUSE_LINES);
    lines
}

/// The key of the tab that shows more about the item.
fn tab_hint(app: &App, row: &Row) -> Text {
    let Some(link) = links_of(row).into_iter().next() else {
        return Text::default();
    };

    let tab = link.listing.view.tab().to_string();
    hint(app, &tab.to_lowercase(), &tab)
}

/// The keys that lead to the selected item or repair it.
fn action_hints(app: &App, row: &Row, item: &AttentionItem) -> Text {
    if links_of(row).is_empty() {
        return Text::default();
    }

    let mut hints = hint(app, "go", "look");
    if app.read_only {
        return hints;
    }

    match item.lead {
        Lead::Operations(_, OperationStatus::Failed | OperationStatus::Postponed) => {
            hints.extend(hint(app, "retry", "retry"));
        }
        Lead::Resource(_) if is_in_maintenance(app) => {
            hints.extend(hint(app, "maintenance", "end it"));
        }
        _ => {}
    }
    hints
}

fn hint(app: &App, action: &str, words: &str) -> Text {
    Text::from(vec![
        span(format!("  {}", app.keys.label(action)), app.theme.key),
        faint(app, format!(" {words}")),
    ])
}
