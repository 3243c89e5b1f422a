//! Values, their types, and the declarations of extension items.

use std::{collections::BTreeMap, fmt};

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{
    ids::Oid,
    text::{MAX_INDEXED, MAX_NAME, check_value},
    time::{DayEdge, Period, Time, format_time, parse_time, storable},
};

/// The longest value of an item that is not indexed, in bytes.
pub const MAX_VALUE: usize = 1 << 20;

/// One value of an item. Times (RFC 3339, UTC) and references (OIDs) are text.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// Text, a time or a reference.
    Text(String),
    /// A whole number.
    Integer(i64),
    /// True or false.
    Boolean(bool),
}

impl Value {
    /// The instant that it stands for, if it is a time in its stored form.
    pub(crate) fn as_time(&self) -> Option<Time> {
        self.to_string().parse().ok()
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Boolean(flag) => flag.fmt(f),
        }
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Integer(number)
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Boolean(flag)
    }
}

impl From<Oid> for Value {
    fn from(oid: Oid) -> Self {
        Self::Text(oid.to_string())
    }
}

impl From<Time> for Value {
    fn from(time: Time) -> Self {
        Self::Text(format_time(storable(time)))
    }
}

keywords! {
    /// The type of an item's values.
    #[derive(Default)]
    pub enum ValueType {
        #[default]
        String,
        Integer,
        Boolean,
        Time,
        /// The OID of an object.
        Reference,
    }
}

impl ValueType {
    /// Converts a value to this type, in the one form in which it is stored.
    ///
    /// `zone` and `edge` say how to read a time that has no offset, or is only a date.
    pub fn coerce(self, value: &Value, zone: Tz, edge: DayEdge) -> Result<Value, String> {
        let text = value.to_string();

        match self {
            Self::String => {
                check_value(&text, MAX_VALUE)?;
                Ok(Value::Text(text))
            }
            Self::Integer => match text.trim().parse() {
                Ok(number) => Ok(Value::Integer(number)),
                Err(_) => Err(format!("{text:?} is not a whole number")),
            },
            Self::Boolean => match text.trim().to_ascii_lowercase().as_str() {
                "true" | "yes" | "1" => Ok(Value::Boolean(true)),
                "false" | "no" | "0" => Ok(Value::Boolean(false)),
                _ => Err(format!("{text:?} is neither true nor false")),
            },
            Self::Time => parse_time(&text, zone, edge).map(Value::from),
            Self::Reference => match text.trim().parse::<Oid>() {
                Ok(oid) => Ok(Value::from(oid)),
                Err(_) => Err(format!("{text:?} is not an OID")),
            },
        }
    }
}

keywords! {
    /// Where an extension item is kept: in the object's document, in the search table, or in both.
    #[derive(Default)]
    pub enum Indexing {
        /// In the document and searchable.
        #[default]
        Indexed,
        /// In the document alone.
        NotIndexed,
        /// Searchable, and left out of the document. This suits large sets.
        IndexOnly,
    }
}

/// What an extension item holds and where it is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Declaration {
    #[serde(rename = "type")]
    pub value_type: ValueType,
    pub multi_valued: bool,
    pub indexing: Indexing,
}

impl Declaration {
    /// An item that nobody has declared holds any number of searchable strings.
    pub const UNDECLARED: Self = Self {
        value_type: ValueType::String,
        multi_valued: true,
        indexing: Indexing::Indexed,
    };

    /// Converts the values to the declared type, drops repeats and checks the limits.
    pub fn conform(&self, values: &[Value], zone: Tz) -> Result<Vec<Value>, String> {
        let is_indexed = self.indexing != Indexing::NotIndexed;

        let mut typed = Vec::with_capacity(values.len());
        for value in values {
            let value = self.value_type.coerce(value, zone, DayEdge::Start)?;
            if is_indexed && let Value::Text(text) = &value {
                check_value(text, MAX_INDEXED)
                    .map_err(|why| format!("{why} unless it is declared not_indexed"))?;
            }
            typed.push(value);
        }

        // The values are a set. They are kept sorted, so that equal sets compare as equal.
        typed.sort();
        typed.dedup();
        if typed.len() > 1 && !self.multi_valued {
            return Err(format!("it takes one value, not {}", typed.len()));
        }

        Ok(typed)
    }
}

/// Refuses a name that an extension item cannot have.
pub fn check_item_name(name: &str) -> Result<(), String> {
    let is_allowed = |c: char| c.is_alphanumeric() || "_-".contains(c);

    if name.is_empty() || name.len() > MAX_NAME || !name.chars().all(is_allowed) {
        return Err(format!(
            "{name:?} cannot name an extension item; use letters, digits, _ and -"
        ));
    }

    Ok(())
}

/// The settings of the whole repository.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    /// The zone in which dates, times without an offset and cron lines are read.
    pub time_zone: Tz,
    /// How long audit records are kept. `None` is for ever.
    pub audit_retention: Option<Period>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            time_zone: Tz::UTC,
            audit_retention: None,
        }
    }
}

/// The settings and declarations that are needed to read and check an item's values.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Schema {
    pub settings: Settings,
    /// The declared extension items, by name.
    pub items: BTreeMap<String, Declaration>,
    /// The items whose stored values still follow an older declaration. They cannot be searched.
    pub awaiting_reindex: Vec<String>,
}

impl Schema {
    /// The configured time zone.
    pub fn zone(&self) -> Tz {
        self.settings.time_zone
    }

    /// The extension item's declaration, or the one for undeclared items.
    pub fn declaration(&self, item: &str) -> Declaration {
        self.items
            .get(item)
            .copied()
            .unwrap_or(Declaration::UNDECLARED)
    }

    pub fn awaits_reindex(&self, item: &str) -> bool {
        self.awaiting_reindex.iter().any(|name| name == item)
    }

    /// Whether files, scripts and JSON show the item as a list.
    ///
    /// An undeclared item is one only while it has several values.
    pub fn is_list(&self, item: &str, values: &[Value]) -> bool {
        if values.len() > 1 {
            return true;
        }

        let declaration = self.items.get(item);
        declaration.is_some_and(|declaration| declaration.multi_valued)
    }
}
