//! The rows of a CSV file: one pass checks them all, and a second hands them out.

use std::{collections::HashMap, io::Cursor};

use csv::{Position, Reader, StringRecord};

use super::{
    header::Header,
    syntax::{cell_value, check_quotes, is_blank, record_reader, record_start},
};
use crate::{
    Error, Result,
    formats::place::{LineIndex, Located, Place},
    model::{
        account::Attributes,
        text::{MAX_NAME, check_value, counted},
    },
};

const MAX_FIELD_BYTES: usize = 64 * 1024;
const MAX_ROW_BYTES: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct Row {
    pub key: String,
    pub place: Place,
    /// By heading. A blank cell has no value.
    pub columns: Attributes,
}

pub struct Table {
    /// How many rows there are under the header.
    pub row_count: usize,
    /// The last row, if no line end follows it. Its last field may have been cut short.
    pub unterminated_row: Option<Row>,
    header: Header,
    key_column: usize,
    lines: LineIndex,
    reader: Reader<Cursor<String>>,
}

impl Table {
    /// Checks the whole text, and returns a table that is at its first row.
    ///
    /// `text` has `\n` line ends. `required` are the columns that mappings name.
    pub fn open(
        file: &str,
        text: String,
        key: &str,
        required: &[&str],
        delimiter: Option<u8>,
    ) -> Result<Self> {
        let lines = LineIndex::new(file, &text);
        if let Some(index) = text.split('\n').position(|line| line.len() > MAX_ROW_BYTES) {
            return Err(row_too_long(&Place::new(file, index + 1)));
        }

        let header = Header::find(&text, key, required, delimiter, &lines)?;
        let header_place = lines.place(header.offset);
        let key_column = header.check_columns(key, required, &header_place)?;
        check_quotes(&text, header.offset, header.delimiter, &lines)?;

        let reader = record_reader(Cursor::new(text), header.delimiter);
        let mut table = Self {
            row_count: 0,
            unterminated_row: None,
            header,
            key_column,
            lines,
            reader,
        };

        table.rewind()?;
        table.check_and_count_rows()?;
        if table.row_count == 0 {
            let message =
                "the header has no rows under it; an empty list never means that everybody left";
            return Err(header_place.error(message));
        }

        table.rewind()?;
        Ok(table)
    }

    pub fn next_row(&mut self) -> Result<Option<Row>> {
        let record = self.next_record()?;
        Ok(record.map(|record| self.to_row(record)))
    }

    fn text(&self) -> &str {
        self.reader.get_ref().get_ref()
    }

    /// Goes to the first row after the header.
    fn rewind(&mut self) -> Result<()> {
        let mut position = Position::new();
        position.set_byte(self.header.offset as u64);
        self.reader.seek(position).map_err(Error::invalid)?;

        // Skip the header itself.
        self.next_record()?;
        Ok(())
    }

    /// The next record that is not blank.
    fn next_record(&mut self) -> Result<Option<Located<StringRecord>>> {
        let mut record = StringRecord::new();

        loop {
            let offset = record_start(self.text(), self.reader.position());
            let place = self.lines.place(offset);

            let has_record = self
                .reader
                .read_record(&mut record)
                .map_err(|error| place.error(error))?;
            if !has_record {
                return Ok(None);
            }

            if !record.iter().all(is_blank) {
                return Ok(Some(Located {
                    value: record,
                    place,
                }));
            }
        }
    }

    fn check_and_count_rows(&mut self) -> Result<()> {
        let mut lines_by_key: HashMap<String, usize> = HashMap::new();

        while let Some(record) = self.next_record()? {
            let place = &record.place;
            self.check_cells(&record.value, place)?;

            let key = cell_value(&record.value[self.key_column]);
            self.check_key(&key, place)?;
            if let Some(first_line) = lines_by_key.insert(key.clone(), place.line) {
                let heading = self.key_heading();
                return Err(place.error(format!("{heading} {key:?} is on line {first_line} too")));
            }

            self.row_count += 1;

            let is_at_end = self.reader.position().byte() as usize == self.text().len();
            if is_at_end && !self.text().ends_with('\n') {
                self.unterminated_row = Some(self.to_row(record));
            }
        }

        Ok(())
    }

    fn check_cells(&self, record: &StringRecord, place: &Place) -> Result<()> {
        // Blank cells beyond the last heading are only padding.
        let width = self.header.headings.len();
        if record.len() < width || !record.iter().skip(width).all(is_blank) {
            let fields = counted(record.len(), "field");
            return Err(place.error(format!("the row has {fields} and the header has {width}")));
        }

        // Quoted cells can spread a row over many lines, each of which is within the limit.
        if record.as_slice().len() > MAX_ROW_BYTES {
            return Err(row_too_long(place));
        }

        for cell in record {
            check_value(cell, MAX_FIELD_BYTES).map_err(|why| place.error(why))?;
        }

        Ok(())
    }

    fn check_key(&self, key: &str, place: &Place) -> Result<()> {
        let heading = self.key_heading();

        check_value(key, MAX_NAME).map_err(|why| place.error(format!("{heading}: {why}")))?;
        if key.is_empty() {
            return Err(place.error(format!("the key {heading} is blank")));
        }
        if key == heading {
            return Err(place.error("the header appears again"));
        }

        Ok(())
    }

    fn key_heading(&self) -> &str {
        &self.header.headings[self.key_column]
    }

    fn to_row(&self, record: Located<StringRecord>) -> Row {
        let cells = self.header.headings.iter().zip(&record.value);
        let columns = cells
            .filter(|(heading, _)| !heading.is_empty())
            .map(|(heading, cell)| (heading.clone(), column_values(cell)))
            .collect();

        Row {
            key: cell_value(&record.value[self.key_column]),
            place: record.place,
            columns,
        }
    }
}

fn column_values(cell: &str) -> Vec<String> {
    let value = cell_value(cell);
    if value.is_empty() {
        Vec::new()
    } else {
        vec![value]
    }
}

fn row_too_long(place: &Place) -> Error {
    let limit = MAX_ROW_BYTES >> 20;
    place.error(format!("the row is longer than the limit of {limit} MiB"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::text::column_key;

    /// Each row as `line:key=name`.
    fn describe_rows(text: &str) -> Result<String> {
        let mut table = Table::open("f", text.to_owned(), "empNo", &["name"], None)?;

        let mut rows = Vec::new();
        while let Some(row) = table.next_row()? {
            let (_, names) = row
                .columns
                .iter()
                .find(|(heading, _)| column_key(heading) == "name")
                .unwrap();
            rows.push(format!("{}:{}={}", row.place.line, row.key, names.join("")));
        }

        assert_eq!(rows.len(), table.row_count);
        Ok(rows.join(" "))
    }

    fn rows_or_error(text: &str) -> String {
        describe_rows(text).unwrap_or_else(|error| error.to_string())
    }

    #[test]
    fn reads_tables_as_people_save_them() {
        let cases = [
            ("empNo,name\n007,a\n2,b", "2:007=a 3:2=b"),
            ("name;empNo\n\n;\na,x;1\n", "4:1=a,x"),
            ("sep=|\nempNo|name\n1|a\n", "3:1=a"),
            ("Staff, December\n\n EMP NO \tName\t\n1\t a \t\n", "4:1=a"),
            (
                "empNo,name\n1,\"a\n\"\"b\"\"\"\n2,5\" e\u{301}\n",
                "2:1=a\n\"b\" 4:2=5\" é",
            ),
        ];

        for (text, expected) in cases {
            assert_eq!(rows_or_error(text), expected);
        }
    }

    #[test]
    fn refuses_what_could_make_somebody_a_leaver() {
        let cases = [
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
        ];

        for (text, expected) in cases {
            let outcome = rows_or_error(text);
            assert!(outcome.starts_with(expected), "{text:?} gave {outcome}");
        }
    }

    #[test]
    fn each_limit_is_named() {
        let cases = [
            (
                format!("1,{}", "x".repeat(MAX_FIELD_BYTES + 1)),
                "f:2: the value is 65537 bytes long; the limit is 65536",
            ),
            (
                "x,".repeat(MAX_ROW_BYTES),
                "f:2: the row is longer than the limit of 1 MiB",
            ),
            (
                format!("1,\"{}\"", "x\n".repeat(MAX_ROW_BYTES)),
                "f:2: the row is longer than the limit of 1 MiB",
            ),
        ];

        for (row, expected) in cases {
            assert_eq!(rows_or_error(&format!("empNo,name\n{row}")), expected);
        }
    }

    proptest! {
        #![proptest_config(test_support::seeded_config(2_000))]

        #[test]
        fn any_text_gives_rows_or_an_error_with_a_line(
            text in "(empNo,name\n|sep=|[\n,;\"é1 ]){0,24}",
        ) {
            let outcome = rows_or_error(&text);

            let after_file = outcome.trim_start_matches("f:");
            prop_assert!(after_file.starts_with(|c: char| c.is_ascii_digit()), "{}", outcome);
        }
    }
}
