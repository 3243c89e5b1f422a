//! The syntax tree of a query: filters and sort keys.

use super::{
    collection::{Collection, Relation},
    scope::Scope,
};
use crate::model::{
    ids::Oid,
    object::Kind,
    schema::{Value, ValueType},
};

/// A condition. It is true or false, never unknown: a missing value fails every comparison.
#[derive(Debug, Clone, PartialEq)]
pub enum Filter {
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    /// The operator holds between some value of the field and one of these values.
    Compare {
        field: Field,
        operator: Operator,
        rule: TextMatching,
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
    /// Matches every row.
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

    /// `And`, unless there is only one part.
    pub fn all_of(mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            parts.remove(0)
        } else {
            Self::And(parts)
        }
    }

    /// `Or`, unless there is only one part.
    pub fn any_of(mut parts: Vec<Self>) -> Self {
        if parts.len() == 1 {
            parts.remove(0)
        } else {
            Self::Or(parts)
        }
    }

    /// Matches the rows that have a related row that this filter matches.
    pub fn within(self, relation: Relation) -> Self {
        Self::Related(relation, Box::new(self))
    }

    /// The column equals this text, number or flag.
    pub fn column_equals(column: &'static str, value: impl Into<Value>) -> Self {
        let value = value.into();
        let value_type = match value {
            Value::Text(_) => ValueType::String,
            Value::Integer(_) => ValueType::Integer,
            Value::Boolean(_) => ValueType::Boolean,
        };

        Field::Column(column, value_type).compare(Operator::Equal, [value])
    }

    pub fn of_kind(kind: Kind) -> Self {
        Self::column_equals("kind", kind.to_string())
    }

    pub fn in_oids(oids: impl IntoIterator<Item = Oid>) -> Self {
        Field::Column("oid", ValueType::Reference).compare(Operator::Equal, oids)
    }

    /// Each word of the text is in some text column of the row, in any case.
    pub fn containing_words(collection: Collection, text: &str) -> Self {
        let columns = Scope::Rows(collection).text_columns();

        let mut conditions = Vec::new();
        for word in text.split_whitespace() {
            let in_columns = columns.iter().map(|column| Self::Compare {
                field: Field::Column(column, ValueType::String),
                operator: Operator::Contains,
                rule: TextMatching::IgnoreCase,
                values: vec![word.into()],
            });
            conditions.push(Self::Or(in_columns.collect()));
        }
        Self::And(conditions)
    }

    /// The orgs that the filter names.
    pub fn named_orgs(&self) -> Vec<&str> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::named_orgs).collect(),
            Self::Not(inner) | Self::Related(_, inner) => inner.named_orgs(),
            Self::InOrg { org, .. } => vec![org],
            Self::Compare { .. } | Self::Exists(_) => Vec::new(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Field {
    /// The name goes into SQL, so it is always one of idtop's own and never a user's text.
    Column(&'static str, ValueType),
    Extension(String, ValueType),
}

impl Field {
    pub fn value_type(&self) -> ValueType {
        match self {
            Self::Column(_, value_type) | Self::Extension(_, value_type) => *value_type,
        }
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
            rule: TextMatching::Exact,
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
    /// From the first of two values up to but not including the second. A bare date compiles to
    /// this.
    Between,
}

/// How texts are compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TextMatching {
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
    pub fn ascending(column: &'static str, value_type: ValueType) -> Self {
        Self {
            field: Field::Column(column, value_type),
            descending: false,
        }
    }

    pub fn descending(column: &'static str, value_type: ValueType) -> Self {
        Self {
            field: Field::Column(column, value_type),
            descending: true,
        }
    }
}
