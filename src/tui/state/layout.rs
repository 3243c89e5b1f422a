//! The sizes that both `update` and `view` need: the parts of the screen, and how many rows fit.

use ratatui::layout::{Constraint, Layout, Margin, Rect};

use super::{
    list::{List, Window},
    listing::View,
};

/// The parts of the screen, from top to bottom.
pub struct Areas {
    pub header: Rect,
    pub tabs: Rect,
    /// It has no height outside the demo.
    pub demo_status: Rect,
    pub body: Rect,
    pub hints: Rect,
}

impl Areas {
    pub fn new(screen: Rect, has_demo_status: bool) -> Self {
        let line = Constraint::Length(1);
        let optional_line = Constraint::Length(has_demo_status.into());
        let layout = Layout::vertical([line, line, optional_line, Constraint::Fill(1), line]);
        let [header, tabs, demo_status, body, hints] = layout.areas(screen);

        Self {
            header,
            tabs,
            demo_status,
            body,
            hints,
        }
    }
}

/// The body of a view that is a table, inside its frame.
pub struct TableAreas {
    /// The headings and the rows.
    pub table: Rect,
    /// The selected row's details, with the line above them.
    pub details: Rect,
}

impl TableAreas {
    pub fn new(list: &List, body: Rect) -> Self {
        let inside = body.inner(Margin::new(0, 1));
        let details_height = details_height(list, inside.height);

        let table = Rect {
            height: inside.height - details_height,
            ..inside
        };
        let details = Rect {
            y: table.bottom(),
            height: details_height,
            ..inside
        };
        Self { table, details }
    }
}

fn details_height(list: &List, available: u16) -> u16 {
    if available < 9 {
        return 0;
    }
    let usual = (available * 2 / 5).clamp(5, 18);

    // A short list leaves its spare lines to the details. Not so where rows come and go all the
    // time, because the line between the two would jump about.
    let is_steady = !matches!(
        list.listing.view,
        View::Operations | View::Audit | View::Log
    );
    let is_whole = list.window.as_ref().is_some_and(Window::is_whole);
    if !is_steady || !is_whole {
        return usual;
    }

    let table_height = list.rows().len().min(500) as u16 + 1;
    usual.max(available.saturating_sub(table_height))
}

/// How many of the Overview's items fit. Each takes two lines, and together they take no more than
/// half of the body.
pub fn attention_rows(body: Rect) -> usize {
    let lines = usize::from(body.height / 2).saturating_sub(2);
    (lines / 2).max(1)
}

/// How many of the list's rows fit.
pub fn visible_rows(list: &List, body: Rect) -> usize {
    if list.listing.view == View::Overview {
        return attention_rows(body);
    }

    // The headings take one line.
    let table = TableAreas::new(list, body).table;
    table.height.saturating_sub(1).into()
}
