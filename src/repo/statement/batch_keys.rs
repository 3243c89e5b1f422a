//! Checks, in a test build, that the keys of a batch are columns of the table that it is for.
//!
//! `jsonb_populate_recordset` ignores a key that is not a column, and leaves the column NULL that
//! the key was meant for. The keys are known only once there is a value to serialise, so this check
//! is made whenever a test sends a batch.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Mutex,
};

use serde::Serialize;
use serde_json::Value;
use sqlx::{AssertSqlSafe, Column, Executor, PgConnection, SqlSafeStr, Statement};

/// The tables that keep all of a `Cause` but its urgency.
const WITHOUT_URGENCY: [&str; 2] = ["audit", "holder_requests"];

/// By table. Every test's database has the same columns.
static COLUMNS: Mutex<BTreeMap<String, Vec<String>>> = Mutex::new(BTreeMap::new());

pub struct BatchKeys {
    text: String,
    parameters: usize,
    keys_by_table: Mutex<BTreeMap<String, BTreeSet<String>>>,
}

impl BatchKeys {
    pub fn new(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            parameters: 0,
            keys_by_table: Mutex::default(),
        }
    }

    pub fn count_parameter(&mut self) {
        self.parameters += 1;
    }

    /// Notes the keys of the next parameter, if the statement reads it as rows of a table.
    pub fn note(&self, value: &impl Serialize) {
        let Some(table) = self.table_of(self.parameters + 1) else {
            return;
        };
        let rows = match serde_json::to_value(value).expect("a batch is JSON") {
            Value::Array(rows) => rows,
            row => vec![row],
        };

        let mut keys_by_table = self.keys_by_table.lock().expect("nothing panics here");
        let keys = keys_by_table.entry(table.to_owned()).or_default();
        for row in rows.iter().filter_map(Value::as_object) {
            keys.extend(row.keys().cloned());
        }
    }

    /// The table in `jsonb_populate_recordset(NULL::table, $parameter)`.
    fn table_of(&self, parameter: usize) -> Option<&str> {
        let ending = format!("${parameter})");
        self.text.split("(NULL::").skip(1).find_map(|call| {
            let (table, rest) = call.split_once(',')?;
            rest.trim_start().starts_with(&ending).then_some(table)
        })
    }

    pub async fn check(self, db: &mut PgConnection) -> sqlx::Result<()> {
        let keys_by_table = self
            .keys_by_table
            .into_inner()
            .expect("nothing panics here");

        for (table, mut keys) in keys_by_table {
            if WITHOUT_URGENCY.contains(&table.as_str()) {
                keys.remove("urgency");
            }

            let columns = columns_of(db, &table).await?;
            keys.retain(|key| !columns.contains(key));
            assert!(
                keys.is_empty(),
                "the batch has the keys {keys:?}, which are not columns of {table}, in:\n{}",
                self.text
            );
        }
        Ok(())
    }
}

async fn columns_of(db: &mut PgConnection, table: &str) -> sqlx::Result<Vec<String>> {
    let known = || COLUMNS.lock().expect("nothing panics here");
    if let Some(columns) = known().get(table) {
        return Ok(columns.clone());
    }

    let select = AssertSqlSafe(format!("SELECT * FROM {table}"));
    let prepared = db.prepare(select.into_sql_str()).await?;
    let names = prepared.columns().iter().map(|column| column.name());
    let columns: Vec<String> = names.map(str::to_owned).collect();

    known().insert(table.to_owned(), columns.clone());
    Ok(columns)
}
