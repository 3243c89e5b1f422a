//! Writes accounts: a whole batch in one transaction, and piece by piece only if that is refused.

use super::{
    Link, Statement,
    layout::{Child, Layout, quoted},
};
use crate::{
    connector::{Outcome, Request, in_parts},
    model::{
        account::{Account, AccountDelta, AttributeChange},
        operation::{Fault, FaultKind},
    },
};

pub async fn send(link: &mut Link, layout: &Layout, requests: &[Request]) -> Vec<Outcome> {
    let mut writer = Writer { link, layout };
    // Deletes first, so that their names are free.
    let mut order: Vec<usize> = (0..requests.len()).collect();
    order.sort_by_key(|at| !matches!(requests[*at], Request::Delete(_)));
    let mut outcomes: Vec<(usize, Outcome)> = Vec::new();
    match writer
        .together(&order.iter().map(|at| &requests[*at]).collect::<Vec<_>>())
        .await
    {
        Ok(accounts) => outcomes.extend(
            order
                .into_iter()
                .zip(accounts.into_iter().map(Outcome::Done)),
        ),
        Err(fault) if fault.kind == FaultKind::Communication => outcomes.extend(
            order
                .into_iter()
                .map(|at| (at, Outcome::Uncertain(fault.clone()))),
        ),
        Err(_) => {
            for at in order {
                outcomes.push((at, writer.alone(&requests[at]).await));
            }
        }
    }
    outcomes.sort_by_key(|(at, _)| *at);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}

fn ignored(command: &str, table: &str) -> Fault {
    Fault::new(
        FaultKind::Configuration,
        format!("{table} ignored the {command}; check its triggers and row security policies"),
    )
}

struct Writer<'a> {
    link: &'a mut Link,
    layout: &'a Layout,
}

impl Writer<'_> {
    async fn together(&mut self, requests: &[&Request]) -> Result<Vec<Option<Account>>, Fault> {
        if requests.is_empty() {
            return Ok(Vec::new());
        }
        self.link.run(&Statement::of("BEGIN")).await?;
        // The rows that a frozen node has locked are free again before another node gets its work.
        self.link
            .run(&Statement::of(
                "SET LOCAL idle_in_transaction_session_timeout = '8s'",
            ))
            .await?;
        let mut accounts = Vec::new();
        for request in requests {
            match self.one(request).await {
                Ok(account) => accounts.push(account),
                Err(fault) => {
                    return self
                        .link
                        .run(&Statement::of("ROLLBACK"))
                        .await
                        .and(Err(fault));
                }
            }
        }
        self.link
            .run(&Statement::of("COMMIT"))
            .await
            .map(|_| accounts)
    }

    async fn alone(&mut self, request: &Request) -> Outcome {
        match (self.together(&[request]).await, request) {
            (Ok(mut account), _) => Outcome::Done(account.pop().flatten()),
            (Err(fault), _) if fault.kind == FaultKind::Communication => Outcome::Uncertain(fault),
            (Err(fault), Request::Modify(account, delta)) if delta.0.len() > 1 => {
                let mut account = account.clone();
                for part in in_parts(delta) {
                    if let Ok(mut changed) = self
                        .together(&[&Request::Modify(account.clone(), part)])
                        .await
                    {
                        account = changed.pop().flatten().unwrap_or(account);
                    }
                }
                Outcome::Uncertain(fault)
            }
            (Err(fault), _) => Outcome::Refused(fault),
        }
    }

    async fn one(&mut self, request: &Request) -> Result<Option<Account>, Fault> {
        match request {
            Request::Add(account) => self.add(account).await.map(Some),
            Request::Modify(account, delta) => self.modify(account, delta).await.map(Some),
            Request::Delete(account) => self.delete(account, true).await.map(|()| None),
            Request::Forget(account) => self.delete(account, false).await.map(|()| None),
        }
    }

    /// The account's value in the column that identifies it, as an expression.
    fn key(&self, account: &Account, statement: &mut Statement) -> String {
        let value = account
            .reusable_key
            .as_ref()
            .filter(|_| self.layout.id.is_some())
            .unwrap_or(&account.name);
        format!(
            "({})[1]::{}",
            statement.list(std::slice::from_ref(value)),
            self.layout.type_of(self.layout.key())
        )
    }

    fn value(
        &self,
        column: &str,
        values: &[String],
        statement: &mut Statement,
    ) -> Result<String, Fault> {
        match self.layout.type_of(column) {
            array if array.ends_with("[]") => Ok(format!("{}::{array}", statement.list(values))),
            scalar if values.len() <= 1 => Ok(format!("({})[1]::{scalar}", statement.list(values))),
            _ => Err(Fault::new(
                FaultKind::Schema,
                format!(
                    "the column {column} takes one value and got {}",
                    values.len()
                ),
            )),
        }
    }

    /// The table need not have a unique index for a name to be refused.
    async fn require_free(&mut self, name: &str, except: Option<&Account>) -> Result<(), Fault> {
        let mut statement = Statement::default();
        let layout = self.layout;
        let named = layout.is_any(&layout.name, &statement.list(&[name.to_owned()]));
        let other = except.map_or("true".to_owned(), |own| {
            format!(
                "t.{} <> {}",
                quoted(layout.key()),
                self.key(own, &mut statement)
            )
        });
        statement.text = format!(
            "SELECT to_jsonb(1) FROM {} t WHERE {named} AND {other}",
            layout.table
        );
        let taken = || {
            Fault::new(
                FaultKind::AlreadyExists,
                format!("{} has a row named {name:?} already", layout.table),
            )
        };
        if self.link.run(&statement).await?.is_empty() {
            Ok(())
        } else {
            Err(taken())
        }
    }

    async fn add(&mut self, account: &Account) -> Result<Account, Fault> {
        self.require_free(&account.name, None).await?;
        let mut statement = Statement::default();
        let layout = self.layout;
        let own = || {
            account
                .attributes
                .iter()
                .filter(|(column, _)| !layout.children.contains_key(*column))
        };
        let values = own()
            .map(|(column, values)| self.value(column, values, &mut statement))
            .collect::<Result<Vec<_>, _>>()?
            .join(", ");
        let columns = own()
            .map(|(column, _)| quoted(column))
            .collect::<Vec<_>>()
            .join(", ");
        statement.text = format!(
            "INSERT INTO {} ({columns}) VALUES ({values}) RETURNING to_jsonb({}::text)",
            layout.table,
            quoted(layout.key())
        );
        let key = self
            .link
            .run(&statement)
            .await?
            .pop()
            .and_then(|key| key.as_str().map(str::to_owned));
        let key = key.ok_or_else(|| ignored("INSERT", &layout.table))?;
        let created = layout.identified(account.clone(), layout.id.as_ref().map(|_| key));
        for (attribute, child) in &layout.children {
            self.edit_child(&created, child, account.values(attribute), Some(&[]))
                .await?;
        }
        Ok(created)
    }

    async fn modify(&mut self, account: &Account, delta: &AccountDelta) -> Result<Account, Fault> {
        let layout = self.layout;
        let changed = layout.target.as_ref().map_or_else(
            || account.clone(),
            |target| account.clone().changed_by(delta, target),
        );
        let changed = layout.identified(changed, account.reusable_key.clone());
        let mut statement = Statement::default();
        let mut assignments = Vec::new();
        let mut moves = Vec::new();
        for (attribute, change) in &delta.0 {
            let column = quoted(attribute);
            let column_type = layout.type_of(attribute);
            match (layout.children.get(attribute), change) {
                (Some(child), AttributeChange::Replace { replace }) => {
                    self.edit_child(account, child, replace, None).await?
                }
                (Some(child), AttributeChange::Edit { add, delete }) => {
                    self.edit_child(account, child, add, Some(delete)).await?
                }
                (None, AttributeChange::Replace { replace }) => assignments.push(format!(
                    "{column} = {}",
                    self.value(attribute, replace, &mut statement)?
                )),
                // In one expression, so that what others wrote since the read stays.
                (None, AttributeChange::Edit { add, delete }) if column_type.ends_with("[]") => {
                    let add = self.value(attribute, add, &mut statement)?;
                    let delete = self.value(attribute, delete, &mut statement)?;
                    assignments.push(format!("{column} = ARRAY(SELECT v FROM unnest(t.{column}) v WHERE v <> ALL({delete} || {add})) || {add}"));
                }
                (None, AttributeChange::Edit { .. }) => {
                    assignments.push(format!(
                        "{column} = {}",
                        self.value(attribute, changed.values(attribute), &mut statement)?
                    ));
                }
            }
        }
        if assignments.is_empty() {
            return Ok(changed);
        }
        let key = self.key(account, &mut statement);
        if changed.name != account.name {
            self.require_free(&changed.name, Some(account)).await?;
            // In the same statement, which is when a foreign key is checked.
            for (
                number,
                Child {
                    table, key: column, ..
                },
            ) in layout
                .children
                .values()
                .filter(|_| layout.id.is_none())
                .enumerate()
            {
                moves.push(format!(
                    "moved{number} AS (UPDATE {table} SET {column} = {} WHERE {column} = {key})",
                    self.key(&changed, &mut statement)
                ));
            }
        }
        let moves = if moves.is_empty() {
            String::new()
        } else {
            format!("WITH {} ", moves.join(", "))
        };
        let assignments = assignments.join(", ");
        let column = quoted(layout.key());
        statement.text = format!(
            "{moves}UPDATE {} t SET {assignments} WHERE t.{column} = {key} RETURNING to_jsonb(1)",
            layout.table
        );
        let missing = || {
            Fault::new(
                FaultKind::NotFound,
                format!(
                    "{} has no row {:?} that can be changed",
                    layout.table, account.name
                ),
            )
        };
        self.link
            .run(&statement)
            .await?
            .pop()
            .map(|_| changed)
            .ok_or_else(missing)
    }

    /// With `delete` of `None`, all values but the added ones go.
    async fn edit_child(
        &mut self,
        account: &Account,
        child: &Child,
        add: &[String],
        delete: Option<&[String]>,
    ) -> Result<(), Fault> {
        let (
            Child {
                table,
                key: column,
                value,
                value_type,
            },
            mut statement,
        ) = (child, Statement::default());
        let key = self.key(account, &mut statement);
        let add = format!("{}::{value_type}[]", statement.list(add));
        let going = delete.map_or("true".to_owned(), |delete| {
            format!("{value} = ANY({}::{value_type}[])", statement.list(delete))
        });
        statement.text = format!(
            "WITH gone AS (DELETE FROM {table} WHERE {column} = {key} AND {going} AND {value} <> ALL({add}))
             INSERT INTO {table} ({column}, {value}) SELECT {key}, added.v FROM unnest({add}) added (v)
             WHERE NOT EXISTS (SELECT FROM {table} c WHERE c.{column} = {key} AND c.{value} = added.v)"
        );
        self.link.run(&statement).await?;
        if delete.is_some_and(<[_]>::is_empty) {
            return Ok(());
        }
        statement.text = format!(
            "SELECT to_jsonb(1) FROM {table} WHERE {column} = {key} AND {going} AND {value} <> ALL({add})"
        );
        self.require_gone(&statement, table).await
    }

    /// A trigger or a row security policy can make a DELETE do nothing, without an error.
    async fn require_gone(&mut self, rows: &Statement, table: &str) -> Result<(), Fault> {
        if self.link.run(rows).await?.is_empty() {
            Ok(())
        } else {
            Err(ignored("DELETE", table))
        }
    }

    /// Without `exists`, only child rows that no row of the table stands behind go.
    async fn delete(&mut self, account: &Account, exists: bool) -> Result<(), Fault> {
        let layout = self.layout;
        let mut statement = Statement::default();
        let key = self.key(account, &mut statement);
        let row = format!(
            "FROM {} t WHERE t.{} = {key}",
            layout.table,
            quoted(layout.key())
        );
        for Child {
            table, key: column, ..
        } in layout.children.values()
        {
            statement.text = format!(
                "DELETE FROM {table} c WHERE c.{column} = {key} AND ({exists} OR NOT EXISTS (SELECT {row}))"
            );
            self.link.run(&statement).await?;
        }
        if !exists {
            return Ok(());
        }
        statement.text = format!("DELETE {row}");
        self.link.run(&statement).await?;
        statement.text = format!("SELECT to_jsonb(1) {row}");
        self.require_gone(&statement, &layout.table).await
    }
}
