//! The statements that add, modify and delete one account's row and its child rows.

use std::slice;

use super::{
    layout::{ChildTable, Layout, is_array},
    session::Session,
    statement::{Statement, quoted},
};
use crate::{
    connector::{batch::Removal, interface::Request},
    model::{
        account::{Account, AccountDelta, AttributeChange},
        fault::{Fault, FaultKind},
    },
};

/// Which of an account's rows in a child table are deleted. Rows with an added value never are.
#[derive(Clone, Copy)]
enum ChildDeletion<'a> {
    All,
    Values(&'a [String]),
}

/// Writes within a transaction that the caller has begun.
pub struct AccountWriter<'a> {
    session: &'a mut Session,
    layout: &'a Layout,
}

impl<'a> AccountWriter<'a> {
    pub fn new(session: &'a mut Session, layout: &'a Layout) -> Self {
        Self { session, layout }
    }

    /// Returns the account as it is afterwards, or `None` if it is gone.
    pub async fn write(&mut self, request: &Request) -> Result<Option<Account>, Fault> {
        match request {
            Request::Add(account) => Ok(Some(self.add(account).await?)),
            Request::Modify(account, delta) => Ok(Some(self.modify(account, delta).await?)),
            Request::Delete(account) => {
                self.delete(account, Removal::AccountAndReferences).await?;
                Ok(None)
            }
            Request::Forget(account) => {
                self.delete(account, Removal::ReferencesOnly).await?;
                Ok(None)
            }
        }
    }

    async fn add(&mut self, account: &Account) -> Result<Account, Fault> {
        let layout = self.layout;
        self.require_free_name(&account.name, None).await?;

        let key = self.insert_row(account).await?;
        let id = layout.id_column.is_some().then_some(key);
        let created = layout.with_identity(account.clone(), id);

        for (attribute, child) in &layout.children {
            let values = account.values(attribute);
            self.edit_child(&created, child, values, ChildDeletion::Values(&[]))
                .await?;
        }
        Ok(created)
    }

    /// Returns the new row's value in the key column.
    async fn insert_row(&mut self, account: &Account) -> Result<String, Fault> {
        let layout = self.layout;
        let mut statement = Statement::default();

        let mut columns = Vec::new();
        let mut expressions = Vec::new();
        for (column, values) in &account.attributes {
            if !layout.children.contains_key(column) {
                columns.push(quoted(column));
                expressions.push(self.bind_values(column, values, &mut statement)?);
            }
        }

        statement.text = format!(
            "INSERT INTO {table} ({columns}) VALUES ({values}) RETURNING to_jsonb({key}::text)",
            table = layout.table,
            columns = columns.join(", "),
            values = expressions.join(", "),
            key = quoted(layout.key_column()),
        );
        let key = self.session.fetch_row(&statement).await?;
        key.ok_or_else(|| ignored_command("INSERT", &layout.table))
    }

    async fn modify(&mut self, account: &Account, delta: &AccountDelta) -> Result<Account, Fault> {
        let layout = self.layout;
        let changed = match &layout.target {
            Some(target) => account.clone().with_delta_applied(delta, target),
            None => account.clone(),
        };
        let changed = layout.with_identity(changed, account.reusable_key.clone());

        // Child tables are written at once. The row's own columns are collected for one UPDATE.
        let mut update = Statement::default();
        let mut assignments = Vec::new();
        for (attribute, change) in &delta.0 {
            match layout.children.get(attribute) {
                Some(child) => self.change_child(account, child, change).await?,
                None => {
                    assignments.push(self.assignment(attribute, change, &changed, &mut update)?)
                }
            }
        }

        if !assignments.is_empty() {
            self.update_row(account, &changed, &assignments, update)
                .await?;
        }
        Ok(changed)
    }

    /// One `column = value` of an UPDATE. `changed` is the account after the whole delta.
    fn assignment(
        &self,
        attribute: &str,
        change: &AttributeChange,
        changed: &Account,
        statement: &mut Statement,
    ) -> Result<String, Fault> {
        let column = quoted(attribute);

        let value = match change {
            AttributeChange::Replace { replace } => {
                self.bind_values(attribute, replace, statement)?
            }
            // The server edits the array, so that what others wrote since the read stays.
            AttributeChange::Edit { add, delete } if is_array(self.layout.type_of(attribute)) => {
                let add = self.bind_values(attribute, add, statement)?;
                let delete = self.bind_values(attribute, delete, statement)?;
                format!(
                    "ARRAY(SELECT v FROM unnest(t.{column}) v WHERE v <> ALL({delete} || {add})) \
                     || {add}"
                )
            }
            AttributeChange::Edit { .. } => {
                self.bind_values(attribute, changed.values(attribute), statement)?
            }
        };

        Ok(format!("{column} = {value}"))
    }

    /// `statement` holds the parameters of the assignments.
    async fn update_row(
        &mut self,
        account: &Account,
        changed: &Account,
        assignments: &[String],
        mut statement: Statement,
    ) -> Result<(), Fault> {
        let layout = self.layout;
        let key = self.bind_key(account, &mut statement);

        let mut with_clause = String::new();
        if changed.name != account.name {
            self.require_free_name(&changed.name, Some(account)).await?;
            with_clause = self.child_rename_clause(&key, changed, &mut statement);
        }

        statement.text = format!(
            "{with_clause}UPDATE {table} t SET {assignments} WHERE t.{key_column} = {key} \
             RETURNING to_jsonb(1)",
            table = layout.table,
            assignments = assignments.join(", "),
            key_column = quoted(layout.key_column()),
        );
        if self.session.run(&statement).await?.is_empty() {
            let message = format!(
                "{} has no row {:?} that can be changed",
                layout.table, account.name
            );
            return Err(Fault::new(FaultKind::NotFound, message));
        }
        Ok(())
    }

    /// The `WITH` clause that gives child rows the account's new name, if they refer to it by name.
    /// It must be part of the rename, because a foreign key is checked after each statement.
    fn child_rename_clause(
        &self,
        old_key: &str,
        renamed: &Account,
        statement: &mut Statement,
    ) -> String {
        if self.layout.id_column.is_some() || self.layout.children.is_empty() {
            return String::new();
        }

        let mut updates = Vec::new();
        for (number, child) in self.layout.children.values().enumerate() {
            let table = &child.table;
            let column = &child.key_column;
            let new_key = self.bind_key(renamed, statement);
            updates.push(format!(
                "moved{number} AS \
                 (UPDATE {table} SET {column} = {new_key} WHERE {column} = {old_key})"
            ));
        }

        format!("WITH {} ", updates.join(", "))
    }

    async fn change_child(
        &mut self,
        account: &Account,
        child: &ChildTable,
        change: &AttributeChange,
    ) -> Result<(), Fault> {
        match change {
            AttributeChange::Replace { replace } => {
                self.edit_child(account, child, replace, ChildDeletion::All)
                    .await
            }
            AttributeChange::Edit { add, delete } => {
                self.edit_child(account, child, add, ChildDeletion::Values(delete))
                    .await
            }
        }
    }

    async fn edit_child(
        &mut self,
        account: &Account,
        child: &ChildTable,
        add: &[String],
        deletion: ChildDeletion<'_>,
    ) -> Result<(), Fault> {
        let ChildTable {
            table,
            key_column,
            value_column,
            value_type,
        } = child;

        let mut statement = Statement::default();
        let key = self.bind_key(account, &mut statement);
        let add = format!("{}::{value_type}[]", statement.bind(add));
        let is_deleted = match deletion {
            ChildDeletion::All => "true".to_owned(),
            ChildDeletion::Values(values) => {
                format!(
                    "{value_column} = ANY({}::{value_type}[])",
                    statement.bind(values)
                )
            }
        };
        let deleted_rows = format!(
            "FROM {table} \
             WHERE {key_column} = {key} AND {is_deleted} AND {value_column} <> ALL({add})"
        );

        statement.text = format!(
            "WITH gone AS (DELETE {deleted_rows})
             INSERT INTO {table} ({key_column}, {value_column})
             SELECT {key}, added.v FROM unnest({add}) added (v)
             WHERE NOT EXISTS (
                 SELECT FROM {table} c WHERE c.{key_column} = {key} AND c.{value_column} = added.v)"
        );
        self.session.run(&statement).await?;

        if matches!(deletion, ChildDeletion::Values([])) {
            return Ok(());
        }
        self.require_deleted(table, &deleted_rows, statement).await
    }

    async fn delete(&mut self, account: &Account, removal: Removal) -> Result<(), Fault> {
        let layout = self.layout;
        let deletes_row = removal == Removal::AccountAndReferences;

        let mut statement = Statement::default();
        let key = self.bind_key(account, &mut statement);
        let key_column = quoted(layout.key_column());
        let row = format!("FROM {} t WHERE t.{key_column} = {key}", layout.table);

        // If the account is gone and a row has its key again, the child rows are that row's.
        for child in layout.children.values() {
            statement.text = format!(
                "DELETE FROM {} c \
                 WHERE c.{} = {key} AND ({deletes_row} OR NOT EXISTS (SELECT {row}))",
                child.table, child.key_column
            );
            self.session.run(&statement).await?;
        }
        if !deletes_row {
            return Ok(());
        }

        statement.text = format!("DELETE {row}");
        self.session.run(&statement).await?;
        self.require_deleted(&layout.table, &row, statement).await
    }

    /// Fails if any row but the account `except` has the name. The table need not have a unique
    /// index that would refuse it.
    async fn require_free_name(
        &mut self,
        name: &str,
        except: Option<&Account>,
    ) -> Result<(), Fault> {
        let layout = self.layout;
        let table = &layout.table;

        let mut statement = Statement::default();
        let names = statement.bind(&[name.to_owned()]);
        let has_name = layout.equals_any(&layout.name_column, &names);
        let is_other = match except {
            Some(account) => {
                let key = self.bind_key(account, &mut statement);
                format!("t.{} <> {key}", quoted(layout.key_column()))
            }
            None => "true".to_owned(),
        };
        statement.text =
            format!("SELECT to_jsonb(1) FROM {table} t WHERE {has_name} AND {is_other}");

        if !self.session.run(&statement).await?.is_empty() {
            let message = format!("{table} has a row named {name:?} already");
            return Err(Fault::new(FaultKind::AlreadyExists, message));
        }
        Ok(())
    }

    /// A trigger or a row security policy can make a DELETE do nothing, without an error. `rows` is
    /// the DELETE's `FROM ... WHERE ...`, and `statement` holds its parameters.
    async fn require_deleted(
        &mut self,
        table: &str,
        rows: &str,
        mut statement: Statement,
    ) -> Result<(), Fault> {
        statement.text = format!("SELECT to_jsonb(1) {rows}");
        if !self.session.run(&statement).await?.is_empty() {
            return Err(ignored_command("DELETE", table));
        }
        Ok(())
    }

    /// Binds the account's value in the key column, and returns the expression for it.
    fn bind_key(&self, account: &Account, statement: &mut Statement) -> String {
        let key = match &account.reusable_key {
            Some(id) if self.layout.id_column.is_some() => id,
            _ => &account.name,
        };

        let list = statement.bind(slice::from_ref(key));
        let key_type = self.layout.type_of(self.layout.key_column());
        format!("({list})[1]::{key_type}")
    }

    /// Binds the values for a column, and returns the expression for them.
    fn bind_values(
        &self,
        column: &str,
        values: &[String],
        statement: &mut Statement,
    ) -> Result<String, Fault> {
        let column_type = self.layout.type_of(column);
        if is_array(column_type) {
            return Ok(format!("{}::{column_type}", statement.bind(values)));
        }

        if values.len() > 1 {
            let message = format!(
                "the column {column} takes one value and got {}",
                values.len()
            );
            return Err(Fault::new(FaultKind::Schema, message));
        }

        // The first element of an empty list is NULL.
        Ok(format!("({})[1]::{column_type}", statement.bind(values)))
    }
}

fn ignored_command(command: &str, table: &str) -> Fault {
    Fault::new(
        FaultKind::Configuration,
        format!("{table} ignored the {command}; check its triggers and row security policies"),
    )
}
