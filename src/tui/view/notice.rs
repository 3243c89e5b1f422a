//! The message at the bottom of a view.

use ratatui::{buffer::Buffer, layout::Rect, text::Span};

use super::{
    frame::{Side, caption, inner_width},
    text::{span, wrap},
};
use crate::tui::state::app::App;

/// The lines of a long message begin under its text, and not under the `! ` before it.
const INDENT: usize = 2;

/// Draws over the last lines of the body, so that nothing moves when a message comes or goes.
pub fn draw(app: &App, body: Rect, buffer: &mut Buffer) {
    let Some(message) = message(app) else {
        return;
    };

    let lines = wrap(message, inner_width(body), INDENT);
    let rows_above = usize::from(body.height).saturating_sub(lines.len());
    for (line, row) in lines.into_iter().zip(body.rows().skip(rows_above)) {
        caption(app, line, Side::Left, row, buffer);
    }
}

fn message(app: &App) -> Option<Span<'static>> {
    match &app.notice {
        Some(notice) if notice.is_error => {
            Some(span(format!("! {}", notice.text), app.theme.critical))
        }
        Some(notice) => Some(span(&notice.text, app.theme.key)),
        None => {
            let error = app.connection_error.as_ref()?;
            Some(span(format!("! {error}; reconnecting"), app.theme.critical))
        }
    }
}
