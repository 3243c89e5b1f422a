//! The query language: text to a checked syntax tree. `repo::search` turns the tree into SQL.

mod compare;
mod lexer;
mod parser;
mod scope;

pub use parser::{parse, parse_order};
pub use scope::{Collection, Relation};

use crate::model::{
    ids::Oid,
    object::Kind,
    schema::{Value, ValueType},
    text::printable,
};

/// The longest query, in bytes.
pub const MAX_LENGTH: usize = 64 * 1024;
/// The deepest nesting of brackets, `not` and steps to other objects.
pub const MAX_DEPTH: usize = 32;
/// The most conditions in one query. A list of values is one condition.
pub const MAX_CONDITIONS: usize = 500;

/// A condition. It is true or false, never unknown: a missing value fails every comparison.
#[derive(Debug, Clone, PartialEq)]
pub enum Filter {
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    /// Some value of the field compares so with some of these values.
    Compare {
        field: Field,
        operator: Operator,
        rule: Rule,
        values: Vec<Value>,
    },
    Exists(Field),
    /// Some related row meets the inner filter.
    Related(Relation, Box<Filter>),
    /// Below the org with this OID or name.
    InOrg {
        org: String,
        one_level: bool,
    },
}

impl Filter {
    pub const ALL: Self = Self::And(Vec::new());

    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    pub fn and(self, other: Self) -> Self {
        Self::And(vec![self, other])
    }

    pub fn or(self, other: Self) -> Self {
        Self::Or(vec![self, other])
    }

    pub fn within(self, relation: Relation) -> Self {
        Self::Related(relation, Box::new(self))
    }

    /// The column equals this text, number or flag.
    pub fn is(column: &'static str, value: impl Into<Value>) -> Self {
        let value = value.into();
        let value_type = match value {
            Value::Text(_) => ValueType::String,
            Value::Integer(_) => ValueType::Integer,
            Value::Boolean(_) => ValueType::Boolean,
        };
        Field::Column(column, value_type).compare(Operator::Equal, [value])
    }

    pub fn of_kind(kind: Kind) -> Self {
        Self::is("kind", kind.to_string())
    }

    pub fn in_oids(oids: impl IntoIterator<Item = Oid>) -> Self {
        Field::Column("oid", ValueType::Reference).compare(Operator::Equal, oids)
    }

    /// Each word of the text is in some text column of the row, in any case.
    pub fn mentions(collection: Collection, text: &str) -> Self {
        let columns = scope::Scope::Rows(collection).text_columns();
        let holds = |column, word: &str| Self::Compare {
            field: Field::Column(column, ValueType::String),
            operator: Operator::Contains,
            rule: Rule::IgnoreCase,
            values: vec![word.into()],
        };
        let anywhere = |word| Self::Or(columns.iter().map(|column| holds(column, word)).collect());
        Self::And(text.split_whitespace().map(anywhere).collect())
    }

    /// The extension items, and the names of roles and orgs, that the filter excludes objects by.
    ///
    /// A slip in one of these widens the result to everybody instead of narrowing it to nobody.
    pub fn excluding(&self) -> Vec<Excluded<'_>> {
        let mut found = Vec::new();
        let mut stack = vec![(self, false, false)];
        while let Some((filter, negated, at_role)) = stack.pop() {
            match filter {
                Self::And(parts) | Self::Or(parts) => {
                    stack.extend(parts.iter().map(|part| (part, negated, at_role)))
                }
                Self::Not(inner) => stack.push((inner, !negated, at_role)),
                Self::Related(relation, inner) => {
                    stack.push((inner, negated, *relation == Relation::Object("target")))
                }
                _ if !negated => {}
                Self::Exists(Field::Extension(item, _))
                | Self::Compare {
                    field: Field::Extension(item, _),
                    ..
                } => found.push(Excluded::Item(item)),
                Self::Compare {
                    field: Field::Column(column, _),
                    operator: Operator::Equal,
                    rule,
                    values,
                } if matches!(*column, "role" | "org") || (at_role && *column == "name") => {
                    found.extend(
                        values
                            .iter()
                            .map(|name| Excluded::Role(name.to_string(), *rule)),
                    );
                }
                _ => {}
            }
        }
        found
    }

    /// The orgs that the filter names.
    pub fn orgs(&self) -> Vec<&str> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::orgs).collect(),
            Self::Not(inner) | Self::Related(_, inner) => inner.orgs(),
            Self::InOrg { org, .. } => vec![org],
            Self::Compare { .. } | Self::Exists(_) => Vec::new(),
        }
    }
}

pub enum Excluded<'a> {
    Item(&'a str),
    Role(String, Rule),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Field {
    /// The name is always one of idtop's own, never a user's text.
    Column(&'static str, ValueType),
    Extension(String, ValueType),
}

impl Field {
    pub fn value_type(&self) -> ValueType {
        let (Self::Column(_, value_type) | Self::Extension(_, value_type)) = self;
        *value_type
    }

    pub fn compare(
        &self,
        operator: Operator,
        values: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Filter {
        let values = values.into_iter().map(Into::into).collect();
        Filter::Compare {
            field: self.clone(),
            operator,
            rule: Rule::Exact,
            values,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    StartsWith,
    Contains,
    EndsWith,
    /// From the first of two values up to but not including the second. A bare date compiles to this.
    Between,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Exact,
    IgnoreCase,
    /// Without case, accents, punctuation and repeated spaces.
    Normalised,
}

/// Missing values sort last in both directions.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SortKey {
    pub field: Field,
    pub descending: bool,
}

impl SortKey {
    pub fn column(name: &'static str, value_type: ValueType, descending: bool) -> Self {
        Self {
            field: Field::Column(name, value_type),
            descending,
        }
    }
}

/// A fault in a query, with the place marked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("in the query at column {column}: {message}\n  {excerpt}")]
pub struct QueryError {
    pub column: usize,
    pub message: String,
    excerpt: String,
}

impl QueryError {
    fn new(text: &str, offset: usize, message: impl ToString) -> Self {
        let (before, after) = text.split_at(offset);
        let column = before.chars().count() + 1;
        let before: String = before.chars().skip(column.saturating_sub(40)).collect();
        let after: String = after.chars().take(36).collect();
        let before = printable(&before);
        let after = printable(&after);
        let indent = " ".repeat(unicode_width::UnicodeWidthStr::width(&*before));
        Self {
            column,
            message: message.to_string(),
            excerpt: format!("{before}{after}\n  {indent}^"),
        }
    }
}

impl From<QueryError> for crate::Error {
    fn from(error: QueryError) -> Self {
        Self::invalid(error)
    }
}

/// Text as a quoted value of a query.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
