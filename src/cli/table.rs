//! Rows as aligned columns, or as CSV that no spreadsheet takes for a formula.

use unicode_width::UnicodeWidthStr;

use crate::{Error, Result, model::text::printable};

/// A column grows no wider than this for one long cell. That cell pushes its own row instead.
const WIDEST: usize = 50;

/// Column widths, fixed by the first rows so that the rest can stream.
pub struct Table(Vec<usize>);

impl Table {
    pub fn fitting(rows: &[Vec<String>]) -> Self {
        let columns = rows.first().map_or(0, Vec::len);
        let widest = |column: usize| rows.iter().map(|row| printable(&row[column]).width()).max();
        Self(
            (0..columns)
                .map(|column| widest(column).unwrap_or(0).min(WIDEST))
                .collect(),
        )
    }

    pub fn lines(&self, rows: &[Vec<String>]) -> String {
        let mut text = String::new();
        for row in rows {
            for (cell, width) in row.iter().map(|cell| printable(cell)).zip(&self.0) {
                text.push_str(&cell);
                text.push_str(&" ".repeat(width.saturating_sub(cell.width()) + 2));
            }
            text.truncate(text.trim_end_matches(' ').len());
            text.push('\n');
        }
        text
    }
}

pub fn csv(rows: &[Vec<String>]) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer
            .write_record(row.iter().map(|cell| inert(cell)))
            .map_err(Error::unavailable)?;
    }
    Ok(String::from_utf8_lossy(&writer.into_inner().map_err(Error::unavailable)?).into_owned())
}

/// A spreadsheet may also split at a semicolon, so what follows one must not start a formula either.
fn inert(cell: &str) -> String {
    let is_formula = |part: &str| {
        part.trim_start_matches([' ', '"'])
            .starts_with(['=', '+', '-', '@'])
            && part.parse::<i64>().is_err()
    };
    let cell = printable(cell);
    cell.split(';')
        .map(|part| {
            if is_formula(part) {
                format!("'{part}")
            } else {
                part.to_owned()
            }
        })
        .collect::<Vec<_>>()
        .join(";")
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
