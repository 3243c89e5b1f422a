//! The text of the help page, which is made from the table of actions.

use super::text::{Text, fit, plain, span, wrap};
use crate::tui::{
    actions::{self, Action, Handler, keys},
    state::app::App,
};

/// The width of the keys before an action's help.
const KEYS_WIDTH: usize = 12;
const MIN_COLUMN_WIDTH: usize = 38;
const MAX_COLUMN_WIDTH: usize = 44;
const MAX_COLUMNS: usize = 3;
/// An action that this many views offer is listed with those that all views offer.
const MANY_VIEWS: usize = 8;

/// The view's own keys come first, a line each. Those of every view follow in columns.
pub fn lines(app: &App, width: usize) -> Vec<Text> {
    let mut lines = Vec::new();
    let mut common = Vec::new();
    let mut tab_keys = String::new();
    for action in actions::available(app) {
        if matches!(action.handler, Handler::ShowTab(_)) {
            if let Some(key) = app.keys.keys_of(action.name).first() {
                tab_keys.push_str(key);
            }
        } else if has_own_line(action) {
            lines.extend(wrap(action_entry(app, action), width, KEYS_WIDTH));
        } else {
            common.push(action_entry(app, action));
        }
    }

    if !lines.is_empty() {
        lines.push(Text::default());
    }

    // All the tabs share one entry.
    common.insert(0, entry(app, &tab_keys, "the views"));
    lines.extend(in_columns(common, width));
    lines
}

fn has_own_line(action: &Action) -> bool {
    let is_for_few_views = (1..MANY_VIEWS).contains(&action.views.len());
    is_for_few_views || action.name == "retry-all"
}

fn action_entry(app: &App, action: &Action) -> Text {
    // Two actions may have the same key. It is listed for the one that it runs in this view.
    let mut working_keys = Vec::new();
    for key in app.keys.keys_of(action.name) {
        let bound = keys::action_for(&app.keys, app.view(), key);
        if bound.is_some_and(|bound| bound.name == action.name) {
            working_keys.push(key.as_str());
        }
    }

    let mut label = working_keys.join(" ");
    if label.is_empty() {
        label = format!(":{}", action.name);
    }
    entry(app, &label, action.help)
}

fn entry(app: &App, keys: &str, help: &str) -> Text {
    let mut line = fit(span(keys, app.theme.key), KEYS_WIDTH);
    line.push_span(plain(help));
    line
}

/// Fills one column after the other, from the top down.
fn in_columns(entries: Vec<Text>, width: usize) -> Vec<Text> {
    let columns = (width / MIN_COLUMN_WIDTH).clamp(1, MAX_COLUMNS);
    let column_width = (width / columns).min(MAX_COLUMN_WIDTH);
    let rows = entries.len().div_ceil(columns);

    let mut lines = vec![Text::default(); rows];
    for (index, entry) in entries.into_iter().enumerate() {
        lines[index % rows].extend(fit(entry, column_width));
    }
    lines
}
