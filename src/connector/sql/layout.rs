//! The tables and columns behind a resource, as the database's catalogue has them.

use std::collections::BTreeMap;

use serde_json::json;

use super::{
    session::Session,
    statement::{Statement, quoted, quoted_table},
};
use crate::model::{
    account::Account,
    connection::{SqlChild, SqlConnection},
    fault::{ConnectionStep, Fault, FaultKind},
    resource::{Flow, Resource, Target},
    text::{column_key, suggest},
};

/// Type names by column. They have no lengths, because a cast to `varchar(5)` would cut a value
/// short instead of failing.
type ColumnTypes = BTreeMap<String, String>;

pub struct Layout {
    /// The table's name, quoted. The names of its columns are not quoted.
    pub table: String,
    /// The column that names an account, or that is a source's key.
    pub name_column: String,
    /// The column that identifies an account through renames.
    pub id_column: Option<String>,
    /// The columns that correlate a row to a user.
    correlated_columns: Vec<String>,
    column_types: ColumnTypes,
    /// By attribute.
    pub children: BTreeMap<String, ChildTable>,
    /// `None` for a source.
    pub target: Option<Target>,
}

/// A table with one row for each value of an attribute. Its names are quoted.
pub struct ChildTable {
    pub table: String,
    /// The column that refers to the account's row.
    pub key_column: String,
    pub value_column: String,
    pub value_type: String,
}

impl Layout {
    /// Reads the catalogue, and checks that the tables fit the resource's definition.
    pub async fn read(
        session: &mut Session,
        settings: &SqlConnection,
        resource: &Resource,
        required_columns: &[String],
    ) -> Result<Self, Fault> {
        let column_types = read_column_types(session, &settings.table).await?;

        let mut children = BTreeMap::new();
        for (attribute, child) in &settings.children {
            children.insert(attribute.clone(), ChildTable::read(session, child).await?);
        }

        // A source's `key` names its rows. A target's `key` is an id beside the name.
        let name_column = match &resource.flow {
            Flow::Source(_) => settings.key.clone().unwrap_or_default(),
            Flow::Target(target) => target.identifier.clone(),
        };
        let id_column = match &resource.flow {
            Flow::Source(_) => None,
            Flow::Target(_) => settings.key.clone(),
        };

        let layout = Self {
            table: quoted_table(&settings.table),
            name_column,
            id_column,
            correlated_columns: resource.correlate.keys().cloned().collect(),
            column_types,
            children,
            target: resource.target().cloned(),
        };
        layout.check_named_columns(&settings.table, required_columns)?;
        layout.check_target_attributes(&settings.table)?;
        Ok(layout)
    }

    /// `table` is the name as the definition spells it, for messages.
    fn check_named_columns(&self, table: &str, required_columns: &[String]) -> Result<(), Fault> {
        if let Some(id_column) = &self.id_column {
            require_column(&self.column_types, table, id_column)?;
        }
        require_column(&self.column_types, table, &self.name_column)?;

        // As with a file's headings, a source's mappings need not spell a column exactly.
        for column in required_columns {
            let mut known_columns = self.column_types.keys().chain(self.children.keys());
            if !known_columns.any(|known| column_key(known) == column_key(column)) {
                return Err(no_such_column(&self.column_types, table, column));
            }
        }
        Ok(())
    }

    fn check_target_attributes(&self, table: &str) -> Result<(), Fault> {
        let Some(target) = &self.target else {
            return Ok(());
        };

        for (column, attribute) in &target.attributes {
            if self.children.contains_key(column) {
                continue;
            }

            let column_type = require_column(&self.column_types, table, column)?;
            if attribute.strategy.merges() && !is_array(column_type) {
                return Err(schema_fault(format!(
                    "{column} is merged, so it must be an array or be listed under \"children\""
                )));
            }
        }
        Ok(())
    }

    /// The column that identifies a row, and that child tables refer to.
    pub fn key_column(&self) -> &str {
        self.id_column.as_deref().unwrap_or(&self.name_column)
    }

    pub fn type_of(&self, column: &str) -> &str {
        self.column_types.get(column).map_or("text", String::as_str)
    }

    /// Gives the account its uid and key, from its value in the id column.
    ///
    /// A table that is reloaded gives the same ids to other people. So the uid also holds the
    /// values that say whose row it is: the correlated ones, or else the name.
    pub fn with_identity(&self, account: Account, id: Option<String>) -> Account {
        let mut owner_values: Vec<&String> = self
            .correlated_columns
            .iter()
            .flat_map(|column| account.values(column))
            .collect();
        if owner_values.is_empty() {
            owner_values.push(&account.name);
        }

        let uid = id.as_ref().map(|id| json!([id, owner_values]).to_string());
        Account {
            uid,
            reusable_key: id,
            ..account
        }
    }

    /// The condition that the row `t` has one of the values of `list` in the column. The list is
    /// cast and not the column, so that an index on the column can be used.
    pub fn equals_any(&self, column: &str, list: &str) -> String {
        format!(
            "t.{} = ANY({list}::{}[])",
            quoted(column),
            self.type_of(column)
        )
    }

    /// The query for the rows `t` that meet the condition. Each is one JSON object, in which a
    /// child table's values are an array.
    pub fn select(&self, condition: &str) -> String {
        let mut fields = Vec::new();
        for column in self.column_types.keys() {
            if self.is_selected(column) {
                fields.push(format!("t.{}", quoted(column)));
            }
        }

        for (attribute, child) in &self.children {
            fields.push(format!(
                "ARRAY(SELECT c.{value} FROM {table} c WHERE c.{key} = t.{parent_key} ORDER BY 1) \
                 AS {alias}",
                value = child.value_column,
                table = child.table,
                key = child.key_column,
                parent_key = quoted(self.key_column()),
                alias = quoted(attribute),
            ));
        }

        let fields = fields.join(", ");
        format!(
            "SELECT (SELECT to_jsonb(picked.*) FROM (SELECT {fields}) picked) \
             FROM {} t WHERE {condition}",
            self.table
        )
    }

    /// A source gives all its columns, and a target only its key and the mapped ones.
    fn is_selected(&self, column: &str) -> bool {
        // A child table takes the place of a column of the same name.
        if self.children.contains_key(column) {
            return false;
        }

        match &self.target {
            Some(target) => target.attributes.contains_key(column) || column == self.key_column(),
            None => true,
        }
    }
}

impl ChildTable {
    async fn read(session: &mut Session, settings: &SqlChild) -> Result<Self, Fault> {
        let SqlChild { table, key, value } = settings;

        let column_types = read_column_types(session, table).await?;
        require_column(&column_types, table, key)?;
        let value_type = require_column(&column_types, table, value)?;

        Ok(Self {
            table: quoted_table(table),
            key_column: quoted(key),
            value_column: quoted(value),
            value_type: value_type.to_owned(),
        })
    }
}

pub fn is_array(column_type: &str) -> bool {
    column_type.ends_with("[]")
}

async fn read_column_types(session: &mut Session, table: &str) -> Result<ColumnTypes, Fault> {
    let mut statement = Statement::default();
    let name = statement.bind(&[quoted_table(table)]);
    statement.text = format!(
        "SELECT coalesce(jsonb_object_agg(attname, format_type(atttypid, -1)), '{{}}')
         FROM pg_attribute
         WHERE attrelid = to_regclass(({name})[1]) AND attnum > 0 AND NOT attisdropped"
    );

    let column_types: ColumnTypes = session
        .fetch_row(&statement)
        .await
        .map_err(|fault| fault.during(ConnectionStep::Base))?
        .unwrap_or_default();
    if column_types.is_empty() {
        let message = format!(
            "{} has no table {}; its case counts",
            session.server,
            quoted_table(table)
        );
        return Err(Fault::new(FaultKind::Configuration, message).during(ConnectionStep::Base));
    }

    Ok(column_types)
}

/// Returns the column's type.
fn require_column<'a>(types: &'a ColumnTypes, table: &str, column: &str) -> Result<&'a str, Fault> {
    match types.get(column) {
        Some(column_type) => Ok(column_type),
        None => Err(no_such_column(types, table, column)),
    }
}

fn no_such_column(types: &ColumnTypes, table: &str, column: &str) -> Fault {
    let hint = suggest(column, types.keys());
    schema_fault(format!("{table} has no column {column:?}{hint}"))
}

/// The table does not fit the resource's definition.
pub fn schema_fault(message: String) -> Fault {
    Fault::new(FaultKind::Schema, message).during(ConnectionStep::Attributes)
}
