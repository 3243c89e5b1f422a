//! Finds the header row of a CSV file and its delimiter, and checks its columns.

use std::cmp::Reverse;

use csv::StringRecord;

use super::syntax::{cell_value, record_reader, record_start};
use crate::{
    Result,
    formats::place::{LineIndex, Place},
    model::text::{column_key, suggest},
};

const MAX_COLUMNS: usize = 1_000;
/// How many rows may stand above the header, as a title or notes.
const MAX_PREAMBLE_ROWS: usize = 20;
const USUAL_DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// A row that is, or may be, the header.
pub struct Header {
    /// Where the row begins in the text.
    pub offset: usize,
    pub delimiter: u8,
    pub headings: Vec<String>,
}

impl Header {
    /// Picks the likeliest header among the first rows, trying each possible delimiter.
    pub fn find(
        text: &str,
        key: &str,
        required: &[&str],
        delimiter: Option<u8>,
        lines: &LineIndex,
    ) -> Result<Self> {
        let delimiters = match announced_delimiter(text).or(delimiter) {
            Some(delimiter) => vec![delimiter],
            None => USUAL_DELIMITERS.to_vec(),
        };

        // An earlier row is preferred, and for one row the delimiter that gives the most columns.
        let mut candidates = Vec::new();
        for delimiter in delimiters {
            candidates.extend(first_rows(text, delimiter));
        }
        candidates.sort_by_key(|row| (row.offset, Reverse(row.headings.len())));

        match best_candidate(&candidates, key, required) {
            Some(index) if !candidates[index].headings.is_empty() => {
                Ok(candidates.swap_remove(index))
            }
            _ => {
                let message = "the file is empty; that never means that everybody left";
                Err(lines.place(0).error(message))
            }
        }
    }

    /// Checks that the columns are distinct and that none is missing. Returns the key's index.
    pub fn check_columns(&self, key: &str, required: &[&str], place: &Place) -> Result<usize> {
        if self.headings.len() > MAX_COLUMNS {
            return Err(place.error(format!("there are more than {MAX_COLUMNS} columns")));
        }
        if let Some(heading) = self.repeated_heading() {
            return Err(place.error(format!("the column {heading:?} appears twice")));
        }

        for name in required {
            if !self.has_column(name) {
                return Err(place.error(self.missing_column_message(name, key)));
            }
        }

        self.column_index(key)
            .ok_or_else(|| place.error(self.missing_column_message(key, key)))
    }

    fn column_index(&self, name: &str) -> Option<usize> {
        let wanted = column_key(name);
        self.headings
            .iter()
            .position(|heading| column_key(heading) == wanted)
    }

    fn has_column(&self, name: &str) -> bool {
        self.column_index(name).is_some()
    }

    fn repeated_heading(&self) -> Option<&str> {
        let mut seen = Vec::new();

        for heading in &self.headings {
            let normalised = column_key(heading);
            if !normalised.is_empty() && seen.contains(&normalised) {
                return Some(heading);
            }
            seen.push(normalised);
        }

        None
    }

    fn missing_column_message(&self, name: &str, key: &str) -> String {
        let hint = suggest(name, &self.headings);

        // Without the key column, this row may not be the header at all.
        let position_hint = if self.has_column(key) {
            String::new()
        } else {
            let rows = MAX_PREAMBLE_ROWS + 1;
            format!("; the header must be among the first {rows} rows")
        };

        format!("there is no column {name:?}{hint}{position_hint}")
    }
}

/// The delimiter that a first line such as `sep=;` names. This is Excel's convention.
fn announced_delimiter(text: &str) -> Option<u8> {
    let first_line = text.lines().next()?.trim_matches('"');
    let announced = first_line.strip_prefix("sep=")?;
    announced.bytes().next().filter(u8::is_ascii)
}

/// The rows that are near enough to the top to be the header, as this delimiter splits them.
fn first_rows(text: &str, delimiter: u8) -> Vec<Header> {
    let mut reader = record_reader(text.as_bytes(), delimiter);
    let mut record = StringRecord::new();
    let mut rows = Vec::new();

    for _ in 0..=MAX_PREAMBLE_ROWS {
        let offset = record_start(text, reader.position());
        let has_record = reader.read_record(&mut record).unwrap_or(false);
        if !has_record {
            break;
        }

        // Spreadsheets pad a row with empty cells, which are not columns.
        let mut headings: Vec<String> = record.iter().map(cell_value).collect();
        while headings.last().is_some_and(String::is_empty) {
            headings.pop();
        }

        rows.push(Header {
            offset,
            delimiter,
            headings,
        });
    }

    rows
}

/// The index of the first row that has all the columns. If there is none, the nearest miss is
/// taken, so that the error can say which column it lacks.
fn best_candidate(candidates: &[Header], key: &str, required: &[&str]) -> Option<usize> {
    let is_complete =
        |row: &Header| row.has_column(key) && required.iter().all(|name| row.has_column(name));
    if let Some(index) = candidates.iter().position(is_complete) {
        return Some(index);
    }

    if let Some(index) = candidates.iter().position(|row| row.has_column(key)) {
        return Some(index);
    }

    let greatest_width = candidates.iter().map(|row| row.headings.len()).max()?;
    candidates
        .iter()
        .position(|row| row.headings.len() == greatest_width)
}
