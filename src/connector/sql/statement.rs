//! Builds SQL for tables whose names and types are known only at run time.

use serde_json::Value as Json;
use sqlx::{AssertSqlSafe, Postgres, postgres::PgArguments, query::QueryScalar, types};

/// A statement whose rows are one JSON value each.
///
/// Every parameter is bound as a list of text. The SQL casts it to the column's type, so the server
/// does all conversions.
#[derive(Default)]
pub struct Statement {
    pub text: String,
    parameters: Vec<Vec<String>>,
}

impl Statement {
    /// A statement without parameters.
    pub fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            parameters: Vec::new(),
        }
    }

    /// Adds a parameter, and returns the expression that stands for it in the text.
    pub fn bind(&mut self, values: &[String]) -> String {
        self.parameters.push(values.to_vec());
        format!("${}::text[]", self.parameters.len())
    }

    pub fn query(&self) -> QueryScalar<'_, Postgres, types::Json<Json>, PgArguments> {
        let mut query = sqlx::query_scalar(AssertSqlSafe(self.text.clone()));
        for values in &self.parameters {
            query = query.bind(values);
        }
        query
    }
}

pub fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

/// Quotes `schema.table` or `table`.
pub fn quoted_table(name: &str) -> String {
    match name.split_once('.') {
        Some((schema, table)) => format!("{}.{}", quoted(schema), quoted(table)),
        None => quoted(name),
    }
}
