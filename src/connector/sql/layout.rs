//! The tables and columns behind a resource, as the database's catalogue has them.

use std::collections::BTreeMap;

use super::{Link, Statement};
use crate::model::{
    account::Account,
    operation::{Check, Fault, FaultKind},
    resource::{Flow, Resource, SqlChild, SqlConnection, Target},
    text::{column_key, suggest},
};

pub struct Layout {
    /// Quoted.
    pub table: String,
    /// The column that names an account or is a source's key.
    pub name: String,
    /// The column that identifies an account through renames.
    pub id: Option<String>,
    /// The columns that say whose a row is.
    pub correlated: Vec<String>,
    pub columns: Columns,
    /// By attribute.
    pub children: BTreeMap<String, Child>,
    pub target: Option<Target>,
}

/// Type names by column, without lengths: a cast to `varchar(5)` would cut a value short instead of failing.
pub type Columns = BTreeMap<String, String>;

/// A table with one row for each value of an attribute. All names are quoted.
pub struct Child {
    pub table: String,
    pub key: String,
    pub value: String,
    pub value_type: String,
}

pub fn quoted(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

/// `schema.table` or `table`.
fn qualified(table: &str) -> String {
    table.split_once('.').map_or_else(
        || quoted(table),
        |(schema, table)| format!("{}.{}", quoted(schema), quoted(table)),
    )
}

async fn columns(link: &mut Link, table: &str) -> Result<Columns, Fault> {
    let mut statement = Statement::default();
    statement.text = format!(
        "SELECT coalesce(jsonb_object_agg(attname, format_type(atttypid, -1)), '{{}}') FROM pg_attribute
         WHERE attrelid = to_regclass(({})[1]) AND attnum > 0 AND NOT attisdropped",
        statement.list(&[qualified(table)])
    );
    let found = link
        .run(&statement)
        .await
        .map_err(|fault| fault.during(Check::Base))?
        .pop()
        .and_then(|found| serde_json::from_value(found).ok());
    found
        .filter(|columns: &Columns| !columns.is_empty())
        .ok_or_else(|| {
            Fault::new(
                FaultKind::Configuration,
                format!(
                    "{} has no table {}; its case counts",
                    link.server,
                    qualified(table)
                ),
            )
            .during(Check::Base)
        })
}

fn type_of<'a>(columns: &'a Columns, table: &str, column: &str) -> Result<&'a String, Fault> {
    columns.get(column).ok_or_else(|| {
        unfit(format!(
            "{table} has no column {column:?}{}",
            suggest(column, columns.keys())
        ))
    })
}

fn unfit(why: String) -> Fault {
    Fault::new(FaultKind::Schema, why).during(Check::Attributes)
}

impl Layout {
    /// A reloaded table gives its keys to other people, so the uid also says whose row it is.
    pub fn identified(&self, account: Account, key: Option<String>) -> Account {
        let mut witnesses: Vec<&String> = self
            .correlated
            .iter()
            .flat_map(|column| account.values(column))
            .collect();
        if witnesses.is_empty() {
            witnesses.push(&account.name);
        }
        let uid = key
            .as_ref()
            .map(|key| serde_json::json!([key, witnesses]).to_string());
        Account {
            uid,
            reusable_key: key,
            ..account
        }
    }

    pub async fn read(
        link: &mut Link,
        settings: &SqlConnection,
        resource: &Resource,
        required: &[String],
    ) -> Result<Self, Fault> {
        let table = &settings.table;
        let own = columns(link, &settings.table).await?;
        let mut children = BTreeMap::new();
        for (attribute, SqlChild { table, key, value }) in &settings.children {
            let theirs = columns(link, table).await?;
            let value_type = type_of(&theirs, table, key)
                .and(type_of(&theirs, table, value))?
                .clone();
            children.insert(
                attribute.clone(),
                Child {
                    table: qualified(table),
                    key: quoted(key),
                    value: quoted(value),
                    value_type,
                },
            );
        }
        let (name, id, target) = match &resource.flow {
            Flow::Target(target) => (
                target.identifier.clone(),
                settings.key.clone(),
                Some(target.clone()),
            ),
            Flow::Source(_) => (settings.key.clone().unwrap_or_default(), None, None),
        };
        let is_known = |column: &&String| {
            own.keys()
                .chain(children.keys())
                .any(|known| column_key(known) == column_key(column))
        };
        for column in id
            .iter()
            .chain([&name])
            .chain(required.iter().filter(|column| !is_known(column)))
        {
            type_of(&own, table, column)?;
        }
        for (column, attribute) in target
            .iter()
            .flat_map(|target| &target.attributes)
            .filter(|(name, _)| !children.contains_key(*name))
        {
            if !type_of(&own, table, column)?.ends_with("[]") && attribute.strategy.merges() {
                return Err(unfit(format!(
                    "{column} is merged, so it must be an array or be listed under \"children\""
                )));
            }
        }
        let correlated = resource.correlate.keys().cloned().collect();
        Ok(Self {
            table: qualified(table),
            name,
            id,
            correlated,
            columns: own,
            children,
            target,
        })
    }

    /// The column that child tables refer to.
    pub fn key(&self) -> &str {
        self.id.as_deref().unwrap_or(&self.name)
    }

    pub fn type_of(&self, column: &str) -> &str {
        self.columns.get(column).map_or("text", String::as_str)
    }

    /// A condition on the row `t` that an index on the column can serve.
    pub fn is_any(&self, column: &str, list: &str) -> String {
        format!(
            "t.{} = ANY({list}::{}[])",
            quoted(column),
            self.type_of(column)
        )
    }

    /// The rows that meet the condition, each as one JSON object. A target's has only the mapped columns.
    pub fn select(&self, condition: &str) -> String {
        let is_wanted = |column: &&String| {
            self.target.as_ref().is_none_or(|target| {
                target.attributes.contains_key(*column) || *column == self.key()
            })
        };
        let own = self
            .columns
            .keys()
            .filter(is_wanted)
            .filter(|column| !self.children.contains_key(*column))
            .map(|column| format!("t.{}", quoted(column)));
        let children = self.children.iter().map(
            |(
                attribute,
                Child {
                    table, key, value, ..
                },
            )| {
                format!(
                    "ARRAY(SELECT c.{value} FROM {table} c WHERE c.{key} = t.{} ORDER BY 1) AS {}",
                    quoted(self.key()),
                    quoted(attribute)
                )
            },
        );
        let list = own.chain(children).collect::<Vec<_>>().join(", ");
        format!(
            "SELECT (SELECT to_jsonb(picked.*) FROM (SELECT {list}) picked) FROM {} t WHERE {condition}",
            self.table
        )
    }
}
