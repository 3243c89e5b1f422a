//! How the text of a CSV file splits into records and cells.

use std::io::Read;

use csv::{Position, Reader, ReaderBuilder};

use crate::{Result, formats::place::LineIndex, model::text::compose_accents};

/// A reader that returns every record as it is. The caller finds the header and checks the widths.
pub fn record_reader<R: Read>(input: R, delimiter: u8) -> Reader<R> {
    ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(input)
}

/// The offset of the next record. The reader's own position is before any empty lines that it is
/// about to skip.
pub fn record_start(text: &str, position: &Position) -> usize {
    let offset = text.len().min(position.byte() as usize);
    let rest = &text.as_bytes()[offset..];
    let empty_lines = rest.iter().take_while(|byte| **byte == b'\n').count();
    offset + empty_lines
}

/// A cell without the spaces around it, in Unicode's composed form.
pub fn cell_value(cell: &str) -> String {
    compose_accents(cell.trim())
}

pub fn is_blank(cell: &str) -> bool {
    cell.trim().is_empty()
}

/// Checks that every quoted field from `start` on is closed, and closed at its end.
///
/// The reader forgives a stray quote by taking the rows after it for one field. The people in those
/// rows would vanish from the feed.
pub fn check_quotes(text: &str, start: usize, delimiter: u8, lines: &LineIndex) -> Result<()> {
    let bytes = text.as_bytes();
    let is_separator = |byte: u8| byte == delimiter || byte == b'\n';

    let mut offset = start;
    while let Some(opening) = next_quote(text, offset) {
        // A quote inside an unquoted field, as in `5" disk`, is an ordinary character.
        let starts_field = opening == 0 || is_separator(bytes[opening - 1]);
        if !starts_field {
            offset = opening + 1;
            continue;
        }

        let Some(closing) = closing_quote(text, opening) else {
            let message = "a quote opens here and is never closed";
            return Err(lines.place(opening).error(message));
        };
        offset = closing + 1;

        let following = bytes[offset..].iter().find(|byte| **byte != b' ');
        if following.is_some_and(|byte| !is_separator(*byte)) {
            let message = "a quote opens here and does not close at the end of its field";
            return Err(lines.place(opening).error(message));
        }
    }

    Ok(())
}

fn next_quote(text: &str, from: usize) -> Option<usize> {
    text[from..].find('"').map(|distance| from + distance)
}

/// The quote that ends a quoted field. Two quotes in a row stand for one, and do not end it.
fn closing_quote(text: &str, opening: usize) -> Option<usize> {
    let mut quote = next_quote(text, opening + 1)?;
    while text.as_bytes().get(quote + 1) == Some(&b'"') {
        quote = next_quote(text, quote + 2)?;
    }

    Some(quote)
}
