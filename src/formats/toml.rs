//! Walks a TOML document so that every complaint has a line, and every unknown key a suggestion.

use std::{path::Path, str::FromStr};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{Lines, Located, Place, decode};
use crate::{
    Error, Result,
    model::{
        schema::Value,
        text::{keyword, suggest},
    },
};

pub const MAX_FILE: u64 = 256 << 20;

pub fn read_text(path: &Path) -> Result<String> {
    let (bytes, _) = decode::read(path, MAX_FILE).map_err(Error::invalid)?;
    let declared = super::xml::declared_encoding(&bytes);
    decode::text(&path.display().to_string(), bytes, declared, |_| {
        "save the file as UTF-8".into()
    })
}

/// Parses `text` and hands its top table to `read`.
pub fn parse<T>(file: &str, text: &str, read: impl FnOnce(Table<'_>) -> Result<T>) -> Result<T> {
    let lines = Lines::new(file, text);
    let document = DeTable::parse(text).map_err(|error| {
        let start = error.span().map_or(0, |span| span.start);
        lines
            .place(start)
            .error(format!("{}{}", error.message(), pasted_hint(text, start)))
    })?;
    read(Table {
        entries: document.get_ref(),
        place: lines.place(0),
        lines: &lines,
    })
}

/// Text pasted from a web page or a word processor has characters that only look like TOML's.
fn pasted_hint(text: &str, at: usize) -> String {
    let (before, after) = text.split_at_checked(at).unwrap_or_default();
    let mut line = before
        .rsplit('\n')
        .take(1)
        .chain(after.split('\n').take(1))
        .flat_map(str::chars);
    let found = line.find(|c| (c.is_whitespace() && !c.is_ascii()) || "“”„‘’".contains(*c));
    found
        .map(|c| {
            format!(
                "; the line has U+{:04X}, which is not a plain space or quote",
                u32::from(c)
            )
        })
        .unwrap_or_default()
}

pub struct Table<'a> {
    pub place: Place,
    entries: &'a DeTable<'a>,
    lines: &'a Lines,
}

/// A value, with the key that it stands under.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
    lines: &'a Lines,
}

impl<'a> Table<'a> {
    /// The entries in the order of the file.
    pub fn entries(&self) -> Vec<Node<'a>> {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        entries
            .into_iter()
            .map(|(key, value)| Node {
                key: key.get_ref(),
                value,
                lines: self.lines,
            })
            .collect()
    }

    /// Refuses any key but these.
    pub fn only(self, known: &[&str]) -> Result<Self> {
        match self
            .entries()
            .into_iter()
            .find(|node| !known.contains(&node.key))
        {
            Some(node) => Err(node.place().error(format!(
                "unknown key {:?}{}",
                node.key,
                suggest(node.key, known)
            ))),
            None => Ok(self),
        }
    }

    pub fn get(&self, key: &str) -> Option<Node<'a>> {
        let (key, value) = self.entries.get_key_value(key)?;
        Some(Node {
            key: key.get_ref(),
            value,
            lines: self.lines,
        })
    }

    pub fn need(&self, key: &str) -> Result<Node<'a>> {
        self.get(key)
            .ok_or_else(|| self.place.error(format!("the key {key:?} is missing")))
    }

    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(Node<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        Ok(self.optional(key, Node::flag)?.unwrap_or(false))
    }

    /// Reads each element of a list that may be left out.
    pub fn each<T>(&self, key: &str, read: impl FnMut(Node<'a>) -> Result<T>) -> Result<Vec<T>> {
        self.get(key)
            .map(Node::elements)
            .unwrap_or_default()
            .into_iter()
            .map(read)
            .collect()
    }

    /// The entries of an inner table that may be left out.
    pub fn entries_of(&self, key: &str) -> Result<Vec<Node<'a>>> {
        Ok(self
            .optional(key, Node::table)?
            .map(|table| table.entries())
            .unwrap_or_default())
    }
}

impl<'a> Node<'a> {
    pub fn place(self) -> Place {
        self.lines.place(self.value.span().start)
    }

    pub fn error(self, message: impl std::fmt::Display) -> Error {
        self.place().error(format!("{}: {message}", self.key))
    }

    fn expected(self, what: &str) -> Error {
        self.error(format!(
            "expected {what}, found {}",
            self.value.get_ref().type_str()
        ))
    }

    pub fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    pub fn table(self) -> Result<Table<'a>> {
        let entries = self
            .value
            .get_ref()
            .as_table()
            .ok_or_else(|| self.expected("a table"))?;
        Ok(Table {
            entries,
            place: self.place(),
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
        match self.value.get_ref().as_str() {
            Some(text) if text.contains('\0') => Err(self.error("the value holds a NUL character")),
            Some(text) => Ok(text.to_owned()),
            None => Err(self.expected("text in quotes")),
        }
    }

    pub fn located_text(self) -> Result<Located<String>> {
        Ok(self.place().holding(self.text()?))
    }

    pub fn flag(self) -> Result<bool> {
        self.value
            .get_ref()
            .as_bool()
            .ok_or_else(|| self.expected("true or false"))
    }

    pub fn integer(self) -> Result<i64> {
        let number = self
            .value
            .get_ref()
            .as_integer()
            .ok_or_else(|| self.expected("a whole number"))?;
        i64::from_str_radix(number.as_str(), number.radix()).map_err(|error| self.error(error))
    }

    pub fn integer_in(self, range: std::ops::RangeInclusive<i32>) -> Result<i32> {
        let number = i32::try_from(self.integer()?)
            .ok()
            .filter(|number| range.contains(number));
        number.ok_or_else(|| {
            self.error(format!(
                "expected a number from {} to {}",
                range.start(),
                range.end()
            ))
        })
    }

    /// Text, a number, a flag or a time. Times stay text until the zone is known.
    pub fn scalar(self) -> Result<Value> {
        match self.value.get_ref() {
            DeValue::String(_) => self.text().map(Value::Text),
            DeValue::Integer(_) => self.integer().map(Value::Integer),
            DeValue::Boolean(flag) => Ok(Value::Boolean(*flag)),
            DeValue::Datetime(time) => Ok(Value::Text(time.to_string())),
            _ => Err(self.expected("text, a whole number, true or false, or a time")),
        }
    }

    pub fn scalars(self) -> Result<Vec<Value>> {
        self.elements().into_iter().map(Self::scalar).collect()
    }

    pub fn keyword<T: FromStr + strum::VariantNames>(self) -> Result<T> {
        self.with(keyword)
    }

    pub fn parsed<T: FromStr<Err = String>>(self) -> Result<T> {
        self.with(str::parse)
    }

    /// Reads text and converts it.
    pub fn with<T, E: std::fmt::Display>(
        self,
        convert: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T> {
        convert(&self.text()?).map_err(|why| self.error(why))
    }
}
