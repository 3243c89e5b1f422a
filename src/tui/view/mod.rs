//! Draws the state. Nothing here changes it, and everything draws at any size.
//!
//! | modules | their job |
//! |---|---|
//! | `text`, `frame`, `format` | styled lines, the frames around them, and how values read |
//! | `header`, `tabs`, `notice`, `hints` | what surrounds every view |
//! | `overview` | the first view |
//! | `table`, `cells`, `details` | all other views: a table with the selected row's details |
//! | `page`, `help`, `picker`, `question` | the dialogs over a view |
//! | `ascii` | the last step in a locale that is not UTF-8 |

mod ascii;
mod cells;
mod details;
mod format;
mod frame;
mod header;
mod help;
mod hints;
mod notice;
mod overview;
mod page;
mod picker;
mod question;
mod table;
mod tabs;
mod text;

pub use page::{page_scroll_limit, text_to_copy};
pub use question::scroll_limit as question_scroll_limit;

use ratatui::{buffer::Buffer, layout::Position};

use super::state::{app::App, dialog::Dialog, layout::Areas, listing::View};

pub fn draw(app: &App, buffer: &mut Buffer) {
    let areas = Areas::new(buffer.area, app.demo_status.is_some());
    buffer.set_style(buffer.area, app.theme.text);

    header::draw(app, areas.header, buffer);
    tabs::draw(app, areas.tabs, buffer);
    header::draw_demo_status(app, areas.demo_status, buffer);

    match app.view() {
        View::Overview => overview::draw(app, areas.body, buffer),
        _ => table::draw(app, areas.body, buffer),
    }

    match &app.dialog {
        // The filter is typed in the hint bar.
        None | Some(Dialog::Filter(_)) => {}
        Some(Dialog::Page { page, scroll }) => page::draw(app, page, *scroll, areas.body, buffer),
        Some(Dialog::Picker(picker)) => picker::draw(app, picker, areas.body, buffer),
        Some(Dialog::Question(question)) => question::draw(app, question, areas.body, buffer),
    }

    notice::draw(app, areas.body, buffer);
    hints::draw(app, areas.hints, buffer);

    if app.ascii {
        ascii::convert(buffer);
    }
}

/// What a click has landed on.
pub enum Hit {
    Tab(View),
    /// An index in the list's window.
    Row(usize),
}

pub fn hit_test(app: &App, point: Position) -> Option<Hit> {
    let areas = app.areas();
    if areas.tabs.contains(point) {
        return tabs::tab_at(app, areas.tabs, point.x).map(Hit::Tab);
    }

    // Lines are counted from the first one inside the frame, where a table has its headings.
    let line = usize::from(point.y.checked_sub(areas.body.y + 1)?);
    let row_on_screen = match app.view() {
        View::Overview => overview::item_at(app, areas.body, line),
        _ => line.checked_sub(1)?,
    };

    let index = app.list.top + row_on_screen;
    let is_a_row = row_on_screen < app.list_height() && index < app.list.rows().len();
    is_a_row.then_some(Hit::Row(index))
}
