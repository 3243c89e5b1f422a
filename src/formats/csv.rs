//! A feed's table, checked from end to end before any row of it is used.

use std::{collections::HashMap, io::Cursor};

use csv::{Reader, ReaderBuilder, StringRecord};

use super::{Lines, Place};
use crate::{
    Error, Result,
    model::{
        account::Attributes,
        text::{MAX_NAME, check_value, column_key, composed, counted, suggest},
    },
};

pub const MAX_FILE: u64 = 1 << 30;
pub const MAX_FIELD: usize = 64 * 1024;
pub const MAX_ROW: usize = 1 << 20;
pub const MAX_COLUMNS: usize = 1_000;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// How many rows may stand above the header, as a title or notes.
const MAX_PREAMBLE: usize = 20;

#[derive(Debug, Clone)]
pub struct Row {
    pub key: String,
    pub place: Place,
    pub columns: Attributes,
}

pub struct Table {
    pub rows: usize,
    /// The last row, if no line end follows it. Its last field may have been cut short.
    pub unterminated: Option<Row>,
    headings: Vec<String>,
    key_column: usize,
    lines: Lines,
    reader: Reader<Cursor<String>>,
}

/// Where the header stands and how it is split.
struct Header {
    offset: usize,
    delimiter: u8,
    headings: Vec<String>,
}

impl Table {
    /// `text` has `\n` line ends. `required` are the columns that mappings name.
    pub fn open(
        file: &str,
        text: String,
        key: &str,
        required: &[&str],
        delimiter: Option<u8>,
    ) -> Result<Self> {
        let lines = Lines::new(file, &text);
        if let Some(at) = text.split('\n').position(|line| line.len() > MAX_ROW) {
            return Err(too_long(&Place {
                file: file.into(),
                line: at + 1,
            }));
        }
        let Header {
            offset,
            delimiter,
            headings,
        } = find_header(&text, key, required, delimiter, &lines)?;
        let at_header = lines.place(offset);
        let keys: Vec<String> = headings.iter().map(|heading| column_key(heading)).collect();
        if headings.len() > MAX_COLUMNS {
            return Err(at_header.error(format!("there are more than {MAX_COLUMNS} columns")));
        }
        if let Some(at) =
            (1..keys.len()).find(|&at| !keys[at].is_empty() && keys[..at].contains(&keys[at]))
        {
            return Err(at_header.error(format!("the column {:?} appears twice", headings[at])));
        }
        let position = |name: &str| {
            let found = keys.iter().position(|known| *known == column_key(name));
            found.ok_or_else(|| {
                let limit = format!(
                    "; the header must be among the first {} rows",
                    MAX_PREAMBLE + 1
                );
                let limit = if keys.contains(&column_key(key)) {
                    ""
                } else {
                    &limit
                };
                at_header.error(format!(
                    "there is no column {name:?}{}{limit}",
                    suggest(name, &headings)
                ))
            })
        };
        required
            .iter()
            .try_for_each(|name| position(name).map(drop))?;
        let key_column = position(key)?;
        check_quotes(&text, offset, delimiter, &lines)?;

        let mut table = Self {
            rows: 0,
            unterminated: None,
            headings,
            key_column,
            lines,
            reader: reader(Cursor::new(text), delimiter),
        };
        table.rewind(offset)?;
        table.check_rows()?;
        if table.rows == 0 {
            return Err(at_header.error(
                "the header has no rows under it; an empty list never means that everybody left",
            ));
        }
        table.rewind(offset)?;
        Ok(table)
    }

    /// Goes to the first row after the header.
    fn rewind(&mut self, header: usize) -> Result<()> {
        let mut position = csv::Position::new();
        position.set_byte(header as u64);
        self.reader.seek(position).map_err(Error::invalid)?;
        self.record().map(drop)
    }

    /// The next record that is not blank.
    fn record(&mut self) -> Result<Option<(StringRecord, Place)>> {
        let mut record = StringRecord::new();
        loop {
            let start = record_start(self.reader.get_ref().get_ref(), self.reader.position());
            let place = self.lines.place(start);
            if !self
                .reader
                .read_record(&mut record)
                .map_err(|error| place.error(error))?
            {
                return Ok(None);
            }
            if record.iter().any(|cell| !cell.trim().is_empty()) {
                return Ok(Some((record, place)));
            }
        }
    }

    fn check_rows(&mut self) -> Result<()> {
        let mut seen: HashMap<String, usize> = HashMap::new();
        let width = self.headings.len();
        while let Some((record, place)) = self.record()? {
            if record.len() < width
                || record
                    .iter()
                    .skip(width)
                    .any(|extra| !extra.trim().is_empty())
            {
                let found = counted(record.len(), "field");
                return Err(place.error(format!("the row has {found} and the header has {width}")));
            }
            if record.as_slice().len() > MAX_ROW {
                return Err(too_long(&place));
            }
            record
                .iter()
                .try_for_each(|cell| check_value(cell, MAX_FIELD))
                .map_err(|why| place.error(why))?;
            let key = cell(&record[self.key_column]);
            let heading = &self.headings[self.key_column];
            check_value(&key, MAX_NAME).map_err(|why| place.error(format!("{heading}: {why}")))?;
            if key.is_empty() {
                return Err(place.error(format!("the key {heading} is blank")));
            }
            if key == *heading {
                return Err(place.error("the header appears again"));
            }
            if let Some(first) = seen.insert(key.clone(), place.line) {
                return Err(place.error(format!("{heading} {key:?} is on line {first} too")));
            }
            self.rows += 1;
            let text = self.reader.get_ref().get_ref();
            if self.reader.position().byte() as usize == text.len() && !text.ends_with('\n') {
                self.unterminated = Some(self.row(&record, place));
            }
        }
        Ok(())
    }

    pub fn next_row(&mut self) -> Result<Option<Row>> {
        Ok(self
            .record()?
            .map(|(record, place)| self.row(&record, place)))
    }

    fn row(&self, record: &StringRecord, place: Place) -> Row {
        let named = self
            .headings
            .iter()
            .zip(record)
            .filter(|(heading, _)| !heading.is_empty());
        let values = |text: &str| {
            Some(cell(text))
                .filter(|text| !text.is_empty())
                .into_iter()
                .collect()
        };
        let columns = named
            .map(|(heading, text)| (heading.clone(), values(text)))
            .collect();
        Row {
            key: cell(&record[self.key_column]),
            place,
            columns,
        }
    }
}

fn too_long(place: &Place) -> Error {
    place.error(format!(
        "the row is longer than the limit of {} MiB",
        MAX_ROW >> 20
    ))
}

fn cell(text: &str) -> String {
    composed(text.trim())
}

fn reader<R: std::io::Read>(input: R, delimiter: u8) -> Reader<R> {
    ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(input)
}

/// The reader's position is before any empty lines that it is about to skip.
fn record_start(text: &str, position: &csv::Position) -> usize {
    let rest = text
        .as_bytes()
        .get(position.byte() as usize..)
        .unwrap_or_default();
    text.len() - rest.len() + rest.iter().take_while(|byte| **byte == b'\n').count()
}

/// The header is the first row that holds the required columns, or else the key, under the delimiter that splits it most.
fn find_header(
    text: &str,
    key: &str,
    required: &[&str],
    delimiter: Option<u8>,
    lines: &Lines,
) -> Result<Header> {
    let first_line = text.lines().next().unwrap_or_default().trim_matches('"');
    let announced = first_line
        .strip_prefix("sep=")
        .and_then(|rest| rest.bytes().next())
        .filter(u8::is_ascii);
    let delimiters = announced
        .or(delimiter)
        .map_or(DELIMITERS.to_vec(), |only| vec![only]);
    let mut candidates = Vec::new();
    for delimiter in delimiters {
        let mut reader = reader(text.as_bytes(), delimiter);
        let mut record = StringRecord::new();
        for _ in 0..=MAX_PREAMBLE {
            let offset = record_start(text, reader.position());
            if !reader.read_record(&mut record).unwrap_or(false) {
                break;
            }
            let mut headings: Vec<String> = record.iter().map(cell).collect();
            headings.truncate(
                headings
                    .iter()
                    .rposition(|heading| !heading.is_empty())
                    .map_or(0, |last| last + 1),
            );
            candidates.push(Header {
                offset,
                delimiter,
                headings,
            });
        }
    }
    candidates.sort_by_key(|header| (header.offset, std::cmp::Reverse(header.headings.len())));
    let has = |header: &Header, name: &str| {
        header
            .headings
            .iter()
            .any(|heading| column_key(heading) == column_key(name))
    };
    let has_key = |header: &Header| has(header, key);
    let complete = candidates
        .iter()
        .position(|header| has_key(header) && required.iter().all(|name| has(header, name)));
    // Without the key, the widest row is the likeliest header, and the caller reports what it lacks.
    let widest = || {
        (0..candidates.len())
            .rev()
            .max_by_key(|&at| candidates[at].headings.len())
    };
    match complete
        .or_else(|| candidates.iter().position(has_key))
        .or_else(widest)
        .map(|at| candidates.swap_remove(at))
    {
        Some(header) if !header.headings.is_empty() => Ok(header),
        _ => Err(lines
            .place(0)
            .error("the file is empty; that never means that everybody left")),
    }
}

/// The reader forgives a stray quote by taking the rows after it for one field. Those people would vanish.
fn check_quotes(text: &str, mut at: usize, delimiter: u8, lines: &Lines) -> Result<()> {
    let bytes = text.as_bytes();
    let next_quote = |from: usize| text[from..].find('"').map(|found| from + found);
    let ends_field = |byte: u8| byte == delimiter || byte == b'\n';
    while let Some(open) = next_quote(at) {
        at = open + 1;
        if open > 0 && !ends_field(bytes[open - 1]) {
            continue;
        }
        loop {
            at = next_quote(at).ok_or_else(|| {
                lines
                    .place(open)
                    .error("a quote opens here and is never closed")
            })? + 1;
            if bytes.get(at) != Some(&b'"') {
                break;
            }
            at += 1;
        }
        if bytes[at..]
            .iter()
            .find(|byte| **byte != b' ')
            .is_some_and(|byte| !ends_field(*byte))
        {
            return Err(lines
                .place(open)
                .error("a quote opens here and does not close at the end of its field"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: &str) -> String {
        let all = || {
            let mut table = Table::open("f", text.to_owned(), "empNo", &["name"], None)?;
            let mut rows = Vec::new();
            while let Some(row) = table.next_row()? {
                let name = row
                    .columns
                    .iter()
                    .find(|(heading, _)| column_key(heading) == "name");
                rows.push(format!(
                    "{}:{}={}",
                    row.place.line,
                    row.key,
                    name.unwrap().1.join("")
                ));
            }
            assert_eq!(rows.len(), table.rows);
            Ok(rows.join(" "))
        };
        all().unwrap_or_else(|error: Error| error.to_string())
    }

    #[test]
    fn reads_tables_as_people_save_them() {
        for (text, expected) in [
            ("empNo,name\n007,a\n2,b", "2:007=a 3:2=b"),
            ("name;empNo\n\n;\na,x;1\n", "4:1=a,x"),
            ("sep=|\nempNo|name\n1|a\n", "3:1=a"),
            ("Staff, December\n\n EMP NO \tName\t\n1\t a \t\n", "4:1=a"),
            (
                "empNo,name\n1,\"a\n\"\"b\"\"\"\n2,5\" e\u{301}\n",
                "2:1=a\n\"b\" 4:2=5\" é",
            ),
        ] {
            assert_eq!(read(text), expected);
        }
    }

    #[test]
    fn refuses_what_could_make_somebody_a_leaver() {
        for (text, expected) in [
            ("", "f:1: the file is empty"),
            ("empNo,name\n\n", "f:1: the header has no rows"),
            (
                "empNo,name,a,b\n1,a,b,c\n\n2,b\n",
                "f:4: the row has 2 fields and the header has 4",
            ),
            ("empNo,name\n1,a,b\n", "f:2: the row has 3 fields"),
            (
                "empNo,name\n1,a\n1,b\n",
                "f:3: empNo \"1\" is on line 2 too",
            ),
            ("empNo,name\n ,a\n", "f:2: the key empNo is blank"),
            (
                "empNr,name\n1,a\n",
                "f:1: there is no column \"empNo\"; did you mean \"empNr\"?",
            ),
            ("empNo,other\n1,a\n", "f:1: there is no column \"name\""),
            (
                "empNo,name,Name\n1,a,b\n",
                "f:1: the column \"Name\" appears twice",
            ),
            (
                "empNo,name\n1,a\nempNo,name\n2,b\n",
                "f:3: the header appears again",
            ),
            (
                "empNo,name\n1,\"a\n2,b\n",
                "f:2: a quote opens here and is never closed",
            ),
            (
                "empNo,name\n1,\"a\n2,b\n3,\"c\"\n",
                "f:2: a quote opens here and does not close",
            ),
        ] {
            assert!(
                read(text).starts_with(expected),
                "{text:?} gave {}",
                read(text)
            );
        }
    }

    #[test]
    fn each_limit_is_named() {
        for (row, expected) in [
            (
                format!("1,{}", "x".repeat(MAX_FIELD + 1)),
                "f:2: the value is 65537 bytes long; the limit is 65536",
            ),
            (
                "x,".repeat(MAX_ROW),
                "f:2: the row is longer than the limit of 1 MiB",
            ),
            (
                format!("1,\"{}\"", "x\n".repeat(MAX_ROW)),
                "f:2: the row is longer than the limit of 1 MiB",
            ),
        ] {
            assert_eq!(read(&format!("empNo,name\n{row}")), expected);
        }
    }

    proptest! {
        #![proptest_config(test_support::seeding(2_000))]
        #[test]
        fn any_text_gives_rows_or_an_error_with_a_line(text in "(empNo,name\n|sep=|[\n,;\"é1 ]){0,24}") {
            let found = read(&text);
            prop_assert!(found.trim_start_matches("f:").starts_with(|c: char| c.is_ascii_digit()), "{}", found);
        }
    }
}
