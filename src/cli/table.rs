//! Rows as aligned columns, or as CSV that no spreadsheet takes for a formula.

use csv::Writer;
use unicode_width::UnicodeWidthStr;

use crate::{Error, Result, model::text::printable};

/// No column is wider than this. A longer cell pushes the rest of its own row to the right.
const MAX_COLUMN_WIDTH: usize = 50;
const COLUMN_GAP: usize = 2;

/// Column widths, fixed by the first rows so that the rest can stream.
pub struct Table {
    widths: Vec<usize>,
}

impl Table {
    pub fn fitting(rows: &[Vec<String>]) -> Self {
        let column_count = rows.first().map_or(0, Vec::len);
        let mut widths = vec![0; column_count];

        for row in rows {
            for (cell, width) in row.iter().zip(&mut widths) {
                let needed = printable(cell).width().min(MAX_COLUMN_WIDTH);
                *width = needed.max(*width);
            }
        }
        Self { widths }
    }

    pub fn lines(&self, rows: &[Vec<String>]) -> String {
        let mut text = String::new();

        for row in rows {
            for (cell, width) in row.iter().zip(&self.widths) {
                let cell = printable(cell);
                let padding = width.saturating_sub(cell.width()) + COLUMN_GAP;
                text.push_str(&cell);
                text.push_str(&" ".repeat(padding));
            }

            text.truncate(text.trim_end_matches(' ').len());
            text.push('\n');
        }
        text
    }
}

pub fn csv(rows: &[Vec<String>]) -> Result<String> {
    let mut writer = Writer::from_writer(Vec::new());
    for row in rows {
        let cells = row.iter().map(|cell| escape_formulas(cell));
        writer.write_record(cells).map_err(Error::unavailable)?;
    }

    let bytes = writer.into_inner().map_err(Error::unavailable)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// Puts an apostrophe before whatever a spreadsheet would run as a formula. A spreadsheet may also
/// split a line at its semicolons, so what follows one must not start a formula either.
fn escape_formulas(cell: &str) -> String {
    let mut parts = Vec::new();
    for part in printable(cell).split(';') {
        if is_formula(part) {
            parts.push(format!("'{part}"));
        } else {
            parts.push(part.to_owned());
        }
    }

    parts.join(";")
}

fn is_formula(text: &str) -> bool {
    let content = text.trim_start_matches([' ', '"']);
    content.starts_with(['=', '+', '-', '@']) && text.parse::<i64>().is_err()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_stay_text() {
        let row = ["=1+1", " @x", "-5", "a;=b", "\t=1", "a,b"]
            .map(str::to_owned)
            .to_vec();
        assert_eq!(csv(&[row]).unwrap(), "'=1+1,' @x,-5,a;'=b,\\t=1,\"a,b\"\n");
    }

    #[test]
    fn wide_characters_keep_columns_aligned() {
        let rows = [["山田", "x"], ["abc", "\x1b"]].map(|row| row.map(str::to_owned).to_vec());
        assert_eq!(
            Table::fitting(&rows).lines(&rows),
            "山田  x\nabc   \\u{1b}\n"
        );
    }
}
