//! Values, their types, and the declarations of extension items.

use std::{collections::BTreeMap, fmt};

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{
    ids::Oid,
    text::{MAX_INDEXED, MAX_NAME, check_value},
    time::{DayEdge, Time, format_time, parse_time, storable},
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

macro_rules! value_from {
    ($($from:ty => $convert:expr,)*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                $convert(value)
            }
        }
    )*};
}

value_from! {
    String => Value::Text,
    i64 => Value::Integer,
    bool => Value::Boolean,
    &str => |text: &str| Value::Text(text.to_owned()),
    Oid => |oid: Oid| Value::Text(oid.to_string()),
    Time => |time| Value::Text(format_time(storable(time))),
}

keywords! {
    #[derive(Default)]
    pub enum ValueType {
        #[default]
        String,
        Integer,
        Boolean,
        Time,
        Reference,
    }
}

impl ValueType {
    /// Gives the value its one stored form in this type.
    pub fn coerce(self, value: &Value, zone: Tz, edge: DayEdge) -> Result<Value, String> {
        let text = value.to_string();
        match self {
            Self::String => check_value(&text, MAX_VALUE).map(|()| Value::Text(text)),
            Self::Integer => text
                .trim()
                .parse()
                .map(Value::Integer)
                .map_err(|_| format!("{text:?} is not a whole number")),
            Self::Boolean => match text.trim().to_ascii_lowercase().as_str() {
                "true" | "yes" | "1" => Ok(true.into()),
                "false" | "no" | "0" => Ok(false.into()),
                _ => Err(format!("{text:?} is neither true nor false")),
            },
            Self::Time => parse_time(&text, zone, edge).map(Value::from),
            Self::Reference => text
                .trim()
                .parse::<Oid>()
                .map(Value::from)
                .map_err(|_| format!("{text:?} is not an OID")),
        }
    }
}

keywords! {
    #[derive(Default)]
    pub enum Indexing {
        /// In the document and searchable.
        #[default]
        Indexed,
        /// In the document alone.
        NotIndexed,
        /// Searchable, and left out of the document.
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
    pub const UNDECLARED: Self = Self {
        value_type: ValueType::String,
        multi_valued: true,
        indexing: Indexing::Indexed,
    };

    /// Converts to the declared type, drops repeats and checks the limits.
    pub fn conform(&self, values: &[Value], zone: Tz) -> Result<Vec<Value>, String> {
        let mut typed = Vec::with_capacity(values.len());
        for value in values {
            let value = self.value_type.coerce(value, zone, DayEdge::Start)?;
            if let (Value::Text(text), true) = (&value, self.indexing != Indexing::NotIndexed) {
                check_value(text, MAX_INDEXED)
                    .map_err(|why| format!("{why} unless it is declared not_indexed"))?;
            }
            typed.push(value);
        }
        // The values are a set. One order makes equal sets equal.
        typed.sort();
        typed.dedup();
        if typed.len() > 1 && !self.multi_valued {
            return Err(format!("it takes one value, not {}", typed.len()));
        }
        Ok(typed)
    }
}

pub fn check_item_name(name: &str) -> Result<(), String> {
    if !name.is_empty()
        && name.len() <= MAX_NAME
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || "_-".contains(c))
    {
        Ok(())
    } else {
        Err(format!(
            "{name:?} cannot name an extension item; use letters, digits, _ and -"
        ))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub time_zone: Tz,
    /// Without it, the audit is kept for ever.
    pub audit_retention: Option<super::time::Period>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            time_zone: Tz::UTC,
            audit_retention: None,
        }
    }
}

/// All that is needed to give a value its meaning.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Schema {
    pub settings: Settings,
    pub items: BTreeMap<String, Declaration>,
    /// Items whose stored values still follow an older declaration.
    pub awaiting_reindex: Vec<String>,
}

impl Schema {
    pub fn zone(&self) -> Tz {
        self.settings.time_zone
    }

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
    pub fn is_list(&self, item: &str, values: &[Value]) -> bool {
        values.len() > 1
            || self
                .items
                .get(item)
                .is_some_and(|declared| declared.multi_valued)
    }
}
