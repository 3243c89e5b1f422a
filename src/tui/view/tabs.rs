//! The line of tabs.

use ratatui::{buffer::Buffer, layout::Rect};

use super::{
    frame::draw_line,
    text::{Text, faint, plain, span},
};
use crate::tui::state::{app::App, listing::View};

/// On a narrower screen only the current tab has its name, and the others have only their keys.
const MIN_WIDTH_FOR_NAMES: u16 = 79;
const MIN_WIDTH_FOR_PADDING: u16 = 100;

pub fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    let mut line = Text::default();
    for tab in View::TABS {
        line.extend(label(app, tab, area.width));
    }
    draw_line(line, area, buffer);
}

pub fn tab_at(app: &App, area: Rect, column: u16) -> Option<View> {
    let mut end = 0;
    for tab in View::TABS {
        end += label(app, tab, area.width).width();
        if end > usize::from(column) {
            return Some(tab);
        }
    }
    None
}

/// A tab's label, with the space before it.
fn label(app: &App, tab: View, screen_width: u16) -> Text {
    let key = app.keys.label(&tab.to_string().to_lowercase());
    let is_padded = screen_width >= MIN_WIDTH_FOR_PADDING;
    let padding = if is_padded { " " } else { "" };

    if tab == app.view().tab() {
        return span(format!(" [{key} {tab}]{padding}"), app.theme.key).into();
    }

    let mut label = Text::from(faint(app, format!(" {key}")));
    if screen_width >= MIN_WIDTH_FOR_NAMES {
        label.push_span(plain(format!(" {tab}{padding}")));
    }
    label
}
