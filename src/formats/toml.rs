//! Walks a TOML document so that every error has a line, and every unknown key a suggestion.

use std::{fmt::Display, ops::RangeInclusive, path::Path, str::FromStr};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    decode,
    place::{LineIndex, Located, Place},
    xml,
};
use crate::{
    Error, Result,
    model::{
        schema::Value,
        text::{parse_keyword, suggest},
    },
};

const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads a file that a person wrote. It may be XML, which can declare its own encoding.
pub fn read_text(path: &Path) -> Result<String> {
    let (bytes, _) = decode::read_file(path, MAX_FILE_BYTES).map_err(Error::invalid)?;

    let file = path.display().to_string();
    let declared = xml::declared_encoding(&bytes);
    decode::to_text(&file, bytes, declared, |_| "save the file as UTF-8".into())
}

/// Parses `text` and hands its top table to `read`.
pub fn parse<T>(file: &str, text: &str, read: impl FnOnce(Table<'_>) -> Result<T>) -> Result<T> {
    let lines = LineIndex::new(file, text);

    let document = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let message = format!("{}{}", error.message(), lookalike_hint(text, offset));
        lines.place(offset).error(message)
    })?;

    read(Table {
        place: lines.place(0),
        entries: document.get_ref(),
        lines: &lines,
    })
}

/// Names a character on the line of `offset` that only looks like a space or a quote, if there is
/// one. Text that is pasted from a web page or a word processor often has them.
fn lookalike_hint(text: &str, offset: usize) -> String {
    let (before, after) = text.split_at_checked(offset).unwrap_or_default();
    let line_start = before.rsplit('\n').next().unwrap_or_default();
    let line_end = after.split('\n').next().unwrap_or_default();

    let mut line = line_start.chars().chain(line_end.chars());
    let lookalike = line.find(|c| (c.is_whitespace() && !c.is_ascii()) || "“”„‘’".contains(*c));
    let Some(lookalike) = lookalike else {
        return String::new();
    };

    let code_point = u32::from(lookalike);
    format!("; the line has U+{code_point:04X}, which is not a plain space or quote")
}

/// A table of the document: the top level, a section or an inline table.
pub struct Table<'a> {
    pub place: Place,
    entries: &'a DeTable<'a>,
    lines: &'a LineIndex,
}

impl<'a> Table<'a> {
    /// The entries in the order of the file.
    pub fn entries(&self) -> Vec<Node<'a>> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);

        entries
            .into_iter()
            .map(|(key, value)| self.node(key.get_ref(), value))
            .collect()
    }

    fn node(&self, key: &'a str, value: &'a Spanned<DeValue<'a>>) -> Node<'a> {
        Node {
            key,
            value,
            lines: self.lines,
        }
    }

    /// Refuses any key but these.
    pub fn allow_only(self, known_keys: &[&str]) -> Result<Self> {
        for node in self.entries() {
            if !known_keys.contains(&node.key) {
                let hint = suggest(node.key, known_keys);
                let message = format!("unknown key {:?}{hint}", node.key);
                return Err(node.place().error(message));
            }
        }

        Ok(self)
    }

    pub fn get(&self, key: &str) -> Option<Node<'a>> {
        let (key, value) = self.entries.get_key_value(key)?;
        Some(self.node(key.get_ref(), value))
    }

    /// The value of a key that must be there.
    pub fn required(&self, key: &str) -> Result<Node<'a>> {
        self.get(key)
            .ok_or_else(|| self.place.error(format!("the key {key:?} is missing")))
    }

    /// Reads the value of a key that may be left out.
    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Node<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// Reads the value of a key, or returns `default` if it is left out.
    pub fn optional_or<T>(
        &self,
        key: &str,
        default: T,
        read: impl FnOnce(Node<'a>) -> Result<T>,
    ) -> Result<T> {
        match self.get(key) {
            Some(node) => read(node),
            None => Ok(default),
        }
    }

    /// A flag that is left out is false.
    pub fn flag(&self, key: &str) -> Result<bool> {
        self.optional_or(key, false, Node::flag)
    }

    /// Reads each element of a list that may be left out.
    pub fn list<T>(&self, key: &str, read: impl FnMut(Node<'a>) -> Result<T>) -> Result<Vec<T>> {
        match self.get(key) {
            Some(list) => list.elements().into_iter().map(read).collect(),
            None => Ok(Vec::new()),
        }
    }

    /// The entries of an inner table that may be left out.
    pub fn entries_of(&self, key: &str) -> Result<Vec<Node<'a>>> {
        match self.get(key) {
            Some(node) => Ok(node.table()?.entries()),
            None => Ok(Vec::new()),
        }
    }
}

/// A value, with the key that it stands under.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
    lines: &'a LineIndex,
}

impl<'a> Node<'a> {
    pub fn place(self) -> Place {
        self.lines.place(self.value.span().start)
    }

    /// An error whose message begins with the line and the key.
    pub fn error(self, message: impl Display) -> Error {
        self.place().error(format!("{}: {message}", self.key))
    }

    fn wrong_type(self, expected: &str) -> Error {
        let found = self.value.get_ref().type_str();
        self.error(format!("expected {expected}, found {found}"))
    }

    pub fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    pub fn table(self) -> Result<Table<'a>> {
        let Some(entries) = self.value.get_ref().as_table() else {
            return Err(self.wrong_type("a table"));
        };

        Ok(Table {
            place: self.place(),
            entries,
            lines: self.lines,
        })
    }

    /// The elements of a list. A single value counts as a list of one.
    pub fn elements(self) -> Vec<Self> {
        match self.value.get_ref().as_array() {
            Some(array) => array.iter().map(|value| Self { value, ..self }).collect(),
            None => vec![self],
        }
    }

    pub fn text(self) -> Result<String> {
        let Some(text) = self.value.get_ref().as_str() else {
            return Err(self.wrong_type("text in quotes"));
        };

        // TOML can write a NUL as an escape, but PostgreSQL cannot store one.
        if text.contains('\0') {
            return Err(self.error("the value holds a NUL character"));
        }

        Ok(text.to_owned())
    }

    pub fn located_text(self) -> Result<Located<String>> {
        Ok(self.place().locate(self.text()?))
    }

    /// Reads text and returns it unchanged, if it passes `check`.
    pub fn checked_text<T, E: Display>(
        self,
        check: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<String> {
        let text = self.text()?;
        check(&text).map_err(|why| self.error(why))?;
        Ok(text)
    }

    /// Reads text and converts it.
    pub fn convert_text<T, E: Display>(
        self,
        convert: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T> {
        let text = self.text()?;
        convert(&text).map_err(|why| self.error(why))
    }

    pub fn keyword<T: FromStr + strum::VariantNames>(self) -> Result<T> {
        self.convert_text(parse_keyword)
    }

    pub fn parsed<T: FromStr<Err = String>>(self) -> Result<T> {
        self.convert_text(str::parse)
    }

    pub fn flag(self) -> Result<bool> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.wrong_type("true or false"))
    }

    pub fn integer(self) -> Result<i64> {
        let Some(digits) = self.value.get_ref().as_integer() else {
            return Err(self.wrong_type("a whole number"));
        };

        i64::from_str_radix(digits.as_str(), digits.radix()).map_err(|error| self.error(error))
    }

    pub fn integer_in(self, range: RangeInclusive<i32>) -> Result<i32> {
        if let Ok(number) = i32::try_from(self.integer()?)
            && range.contains(&number)
        {
            return Ok(number);
        }

        let message = format!(
            "expected a number from {} to {}",
            range.start(),
            range.end()
        );
        Err(self.error(message))
    }

    /// Text, a number, a flag or a time. Times stay text until the zone is known.
    pub fn scalar(self) -> Result<Value> {
        match self.value.get_ref() {
            DeValue::String(_) => self.text().map(Value::Text),
            DeValue::Integer(_) => self.integer().map(Value::Integer),
            DeValue::Boolean(flag) => Ok(Value::Boolean(*flag)),
            DeValue::Datetime(time) => Ok(Value::Text(time.to_string())),
            _ => Err(self.wrong_type("text, a whole number, true or false, or a time")),
        }
    }

    /// Any scalar as text, so that a time can be written with quotes or without.
    pub fn scalar_text(self) -> Result<String> {
        Ok(self.scalar()?.to_string())
    }

    pub fn scalars(self) -> Result<Vec<Value>> {
        self.elements().into_iter().map(Self::scalar).collect()
    }
}
