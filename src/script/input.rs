//! What a script is given to read: nothing, a source's row, or a user.

use std::sync::Arc;

use rhai::Scope;
use serde::{Deserialize, Serialize};

use crate::model::{
    account::Attributes,
    object::Object,
    schema::Schema,
    text::{column_key, suggest},
};

/// The kind of input that a script is compiled for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum InputKind {
    /// A merge contributor: its values must be the same for everybody.
    Nothing,
    Row,
    User,
}

impl InputKind {
    pub(super) fn variables(self) -> &'static [&'static str] {
        match self {
            Self::Nothing => &[],
            Self::Row => &["row"],
            Self::User => &["user", "enabled"],
        }
    }
}

pub enum Input<'a> {
    Nothing,
    Row(&'a Row),
    User { user: &'a User, enabled: bool },
}

impl Input<'_> {
    pub(super) fn kind(&self) -> InputKind {
        match self {
            Self::Nothing => InputKind::Nothing,
            Self::Row(_) => InputKind::Row,
            Self::User { .. } => InputKind::User,
        }
    }

    /// The variables that `InputKind::variables` names, with their values.
    pub(super) fn scope(&self) -> Scope<'static> {
        let mut scope = Scope::new();
        match *self {
            Self::Nothing => {}
            Self::Row(row) => {
                scope.push("row", row.clone());
            }
            Self::User { user, enabled } => {
                scope.push("user", user.clone());
                scope.push("enabled", enabled);
            }
        }
        scope
    }
}

/// A source's row.
#[derive(Clone, Serialize, Deserialize)]
pub struct Row(Arc<Attributes>);

impl Row {
    pub fn new(columns: Attributes) -> Self {
        Self(Arc::new(columns))
    }

    /// Finds a column, whatever the case and spacing of its name. Asking for one that the row lacks
    /// is an error, since that is nearly always a typing slip.
    pub fn column(&self, name: &str) -> Result<&[String], String> {
        let columns = &self.0;
        if let Some(values) = columns.get(name) {
            return Ok(values);
        }

        let key = column_key(name);
        for (column, values) in columns.iter() {
            if column_key(column) == key {
                return Ok(values);
            }
        }

        let hint = suggest(name, columns.keys());
        Err(format!("the row has no column {name:?}{hint}"))
    }
}

/// A user, with the schema that says which extension items are lists.
#[derive(Clone)]
pub struct User {
    pub(super) object: Arc<Object>,
    pub(super) schema: Arc<Schema>,
}

impl User {
    pub fn new(object: Arc<Object>, schema: Arc<Schema>) -> Self {
        Self { object, schema }
    }
}
