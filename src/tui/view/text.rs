//! Lines of styled text, and how they are cut and wrapped to a width.

use ratatui::{
    style::Style,
    text::{Line, Span},
};
use unicode_segmentation::UnicodeSegmentation;
use unicode_width::UnicodeWidthStr;

use crate::{
    model::text::printable,
    tui::state::{app::App, text_field::TextField},
};

/// The width of the widest character, such as `山`.
const WIDEST_CHARACTER: usize = 2;
/// The columns of a text field that are kept for the cursor and for the marks of a cut.
const CURSOR_MARGIN: usize = 4;

/// One line of styled text.
pub type Text = Line<'static>;

#[derive(Default)]
pub struct TitledText {
    pub title: String,
    pub lines: Vec<Text>,
}

/// All text from outside must pass through here. Control characters are made visible, so that no
/// value can send commands to the terminal.
pub fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(printable(text.as_ref()).into_owned(), style)
}

pub fn plain(text: impl AsRef<str>) -> Span<'static> {
    span(text, Style::new())
}

pub fn title(app: &App, text: impl AsRef<str>) -> Span<'static> {
    span(text, app.theme.title)
}

pub fn faint(app: &App, text: impl AsRef<str>) -> Span<'static> {
    span(text, app.theme.faint)
}

/// Gives the whole line the style of the selection. Were each part's own colours reversed instead,
/// the bar would have several backgrounds.
pub fn highlight(app: &App, line: &mut Text) {
    for part in &mut line.spans {
        part.style = app.theme.selected;
    }
}

/// The columns that the widest of the texts takes.
pub fn widest<'a>(texts: impl Iterator<Item = &'a String>) -> usize {
    texts.map(|text| plain(text).width()).max().unwrap_or(0)
}

/// Cuts the line to `width` columns and marks the cut.
pub fn cut(line: impl Into<Text>, width: usize) -> Text {
    let line = line.into();
    if line.width() <= width {
        return line;
    }

    let mark = if width == 0 { "" } else { "…" };
    let mut room = width.saturating_sub(1);
    let mut kept = Text::default();
    for part in line.spans {
        let (head, _) = split_at_width(&part.content, room);
        if part.width() > room {
            kept.push_span(Span::styled(format!("{head}{mark}"), part.style));
            break;
        }

        room = room.saturating_sub(head.width());
        kept.push_span(Span::styled(head.to_owned(), part.style));
    }
    kept
}

/// Cuts or pads the line to exactly `width` columns.
pub fn fit(line: impl Into<Text>, width: usize) -> Text {
    let mut line = cut(line, width);
    let padding = width.saturating_sub(line.width());
    line.push_span(" ".repeat(padding));
    line
}

/// Breaks at spaces where it can. Lines after the first start `indent` columns in, unless that
/// would take more than half of the width.
pub fn wrap(line: impl Into<Text>, width: usize, indent: usize) -> Vec<Text> {
    let indent = if indent * 2 > width { 0 } else { indent };

    let mut lines = Vec::new();
    let mut current = Text::default();
    let mut used = 0;
    for part in line.into().spans {
        for mut word in part.content.split_inclusive(' ') {
            while !word.is_empty() {
                let (head, rest) = break_word(word, used, width, indent);

                // The space after a word is left out if it would pass the edge.
                let overflows = head.width() > width.saturating_sub(used);
                let shown = if overflows { head.trim_end() } else { head };
                current.push_span(Span::styled(shown.to_owned(), part.style));
                used += head.width();

                if !rest.is_empty() {
                    lines.push(current);
                    current = Text::from(" ".repeat(indent));
                    used = indent;
                }
                word = rest;
            }
        }
    }

    lines.push(current);
    lines
}

/// Splits a word into what goes on the current line, of which `used` columns are taken, and what
/// is left for the next.
fn break_word(word: &str, used: usize, width: usize, indent: usize) -> (&str, &str) {
    let needed = word.trim_end().width();
    let room = width.saturating_sub(used);
    let is_line_empty = used <= indent;

    if needed <= room {
        (word, "")
    } else if is_line_empty {
        // An empty line must take at least one character, or the wrapping would never end.
        split_at_width(word, room.max(WIDEST_CHARACTER))
    } else if needed <= width - indent {
        // The word fits whole on a line of its own.
        ("", word)
    } else {
        split_at_width(word, room)
    }
}

/// Splits the text after the last character that lies within `width` columns.
fn split_at_width(text: &str, width: usize) -> (&str, &str) {
    let mut used = 0;
    for (offset, grapheme) in text.grapheme_indices(true) {
        used += grapheme.width();
        if used > width {
            return text.split_at(offset);
        }
    }
    (text, "")
}

/// A text field that has the keys, with its cursor. It scrolls to keep the cursor within `width`.
pub fn focused_field(app: &App, field: &TextField, width: usize) -> Text {
    field_with_cursor(
        app,
        &field.text,
        field.cursor,
        Style::new().reversed(),
        width,
    )
}

/// A text field that does not have the keys. It is shown from its start, with no visible cursor.
pub fn unfocused_field(app: &App, field: &TextField, width: usize) -> Text {
    field_with_cursor(app, &field.text, 0, Style::new(), width)
}

fn field_with_cursor(
    app: &App,
    text: &str,
    cursor: usize,
    cursor_style: Style,
    width: usize,
) -> Text {
    let (mut before, from_cursor) = text.split_at(cursor);

    let hidden_columns = (before.width() + CURSOR_MARGIN).saturating_sub(width);
    let mut cut_mark = "";
    if hidden_columns > 0 {
        before = split_at_width(before, hidden_columns).1;
        cut_mark = "…";
    }

    let (under_cursor, after) = match from_cursor.chars().next() {
        Some(character) => from_cursor.split_at(character.len_utf8()),
        None => (" ", ""),
    };

    Text::from(vec![
        faint(app, cut_mark),
        plain(before),
        span(under_cursor, cursor_style),
        plain(after),
    ])
}
