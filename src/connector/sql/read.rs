//! Reads rows as accounts: by name and id, by a search, or all of them in pages.

use serde::Deserialize;
use serde_json::Value as Json;

use super::{
    layout::{Layout, schema_fault},
    session::Session,
    statement::{Statement, quoted},
};
use crate::model::{
    account::Account,
    fault::{Fault, FaultKind},
    text::MAX_NAME,
};

const PAGE_SIZE: usize = 500;

/// The state of the cursor that lists all rows.
pub enum Listing {
    Unopened,
    Open,
    Finished,
}

impl Listing {
    /// One snapshot serves the whole listing, so a table that is being reloaded is seen as it was
    /// before or after, and never half of each.
    pub async fn open(&mut self, session: &mut Session, layout: &Layout) -> Result<(), Fault> {
        let begin = Statement::new("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
        session.run(&begin).await?;

        let name_column = quoted(&layout.name_column);
        let rows = layout.select("true");
        let declare = format!("DECLARE listing CURSOR FOR {rows} ORDER BY t.{name_column}");
        session.run(&Statement::new(declare)).await?;

        *self = Self::Open;
        Ok(())
    }

    pub async fn next_page(
        &mut self,
        session: &mut Session,
        layout: &Layout,
    ) -> Result<Option<Vec<Account>>, Fault> {
        match self {
            Self::Unopened => self.open(session, layout).await?,
            Self::Open => {}
            Self::Finished => return Ok(None),
        }

        let fetch = Statement::new(format!("FETCH {PAGE_SIZE} FROM listing"));
        let rows = session.run(&fetch).await?;
        if rows.is_empty() {
            *self = Self::Finished;
            session.run(&Statement::new("COMMIT")).await?;
            return Ok(None);
        }

        // A target's row without a name is not an account.
        let accounts = rows
            .into_iter()
            .map(|row| account_of(layout, row))
            .filter(|account| !account.name.is_empty());
        Ok(Some(accounts.collect()))
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyCounts {
    rows: usize,
    rows_with_key: usize,
    distinct_keys: usize,
    /// In bytes. `None` if no row has a key.
    longest_key: Option<usize>,
}

impl KeyCounts {
    fn problem(&self, name: &str) -> Option<String> {
        if self.rows == 0 {
            return Some("it has no rows; that never means that everybody left".to_owned());
        }
        if self.rows_with_key < self.rows {
            let blank = self.rows - self.rows_with_key;
            return Some(format!("the key {name} is blank in {blank} of its rows"));
        }
        if self.distinct_keys < self.rows {
            return Some(format!("the key {name} is repeated"));
        }
        if let Some(longest) = self.longest_key
            && longest > MAX_NAME
        {
            return Some(format!("a key {name} is {longest} bytes long"));
        }
        None
    }
}

/// Holds a source's keys to the same rules as those of a file. Returns the number of rows.
pub async fn check_keys(session: &mut Session, layout: &Layout) -> Result<usize, Fault> {
    let table = &layout.table;
    let key = format!("nullif(btrim({}::text), '')", quoted(&layout.name_column));
    let statement = Statement::new(format!(
        "SELECT jsonb_build_object(
             'rows', count(*),
             'rows_with_key', count({key}),
             'distinct_keys', count(DISTINCT {key}),
             'longest_key', max(octet_length({key})))
         FROM {table}"
    ));
    let counts: KeyCounts = session.fetch_row(&statement).await?.unwrap_or_default();

    if let Some(why) = counts.problem(&layout.name_column) {
        return Err(schema_fault(format!("{table}: {why}")));
    }
    Ok(counts.rows)
}

/// Finds each account by its id, or else by its name, in two statements for the whole batch.
pub async fn find_all(
    session: &mut Session,
    layout: &Layout,
    accounts: &[&Account],
) -> Vec<Result<Option<Account>, Fault>> {
    match Candidates::read(session, layout, accounts).await {
        Ok(candidates) => accounts
            .iter()
            .map(|known| candidates.pick(layout, known))
            .collect(),
        Err(fault) => vec![Err(fault); accounts.len()],
    }
}

/// The rows that have the name or the id of any account in a batch.
struct Candidates {
    by_name: Vec<Account>,
    by_id: Vec<Account>,
}

impl Candidates {
    async fn read(
        session: &mut Session,
        layout: &Layout,
        accounts: &[&Account],
    ) -> Result<Self, Fault> {
        let names: Vec<String> = accounts
            .iter()
            .map(|account| account.name.clone())
            .collect();
        let by_name = accounts_with(session, layout, &layout.name_column, &names).await?;

        let mut by_id = Vec::new();
        if let Some(id_column) = &layout.id_column {
            let ids: Vec<String> = accounts
                .iter()
                .filter_map(|account| account.reusable_key.clone())
                .collect();
            by_id = accounts_with(session, layout, id_column, &ids).await?;
        }

        Ok(Self { by_name, by_id })
    }

    fn pick(&self, layout: &Layout, known: &Account) -> Result<Option<Account>, Fault> {
        if known.uid.is_some()
            && let Some(row) = self.by_id.iter().find(|row| row.is_same_entry_as(known))
        {
            return Ok(Some(row.clone()));
        }

        let mut namesakes = self.by_name.iter().filter(|row| row.name == known.name);
        let first = namesakes.next();
        if namesakes.next().is_some() {
            let message = format!(
                "several rows of {} are named {:?}",
                layout.table, known.name
            );
            return Err(Fault::new(FaultKind::Schema, message));
        }

        Ok(first.cloned())
    }
}

/// The accounts with one of these values in the column.
pub async fn accounts_with(
    session: &mut Session,
    layout: &Layout,
    column: &str,
    values: &[String],
) -> Result<Vec<Account>, Fault> {
    if values.is_empty() {
        return Ok(Vec::new());
    }

    let mut statement = Statement::default();
    let list = statement.bind(values);
    statement.text = layout.select(&layout.equals_any(column, &list));

    let rows = session.run(&statement).await?;
    Ok(rows
        .into_iter()
        .map(|row| account_of(layout, row))
        .collect())
}

fn account_of(layout: &Layout, row: Json) -> Account {
    let mut account = Account::default();
    if let Json::Object(columns) = row {
        account.attributes = columns
            .into_iter()
            .map(|(name, cell)| (name, values_of(cell)))
            .collect();
    }

    account.name = account.values(&layout.name_column).concat();
    let id = match &layout.id_column {
        Some(column) => account.values(column).first().cloned(),
        None => None,
    };

    match &layout.target {
        // The id column was read even if it is not mapped.
        Some(target) => account
            .attributes
            .retain(|name, values| target.attributes.contains_key(name) && !values.is_empty()),
        None => account.address = Some(format!("{} row {}", layout.table, account.name)),
    }

    layout.with_identity(account, id)
}

fn values_of(cell: Json) -> Vec<String> {
    match cell {
        Json::Array(elements) => elements.into_iter().filter_map(text_of).collect(),
        single => text_of(single).into_iter().collect(),
    }
}

/// NULL and the empty string both mean that there is no value.
fn text_of(value: Json) -> Option<String> {
    match value {
        Json::Null => None,
        Json::String(text) if text.is_empty() => None,
        Json::String(text) => Some(text),
        other => Some(other.to_string()),
    }
}
