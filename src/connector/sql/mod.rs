//! A PostgreSQL table as a target or a source. Identifiers are quoted, and every value is bound.

mod layout;
mod write;

use std::time::Duration;

use async_trait::async_trait;
use layout::{Layout, quoted};
use serde_json::{Map, Value as Json};
use sqlx::{
    AssertSqlSafe, ConnectOptions, PgConnection, Postgres,
    postgres::{PgArguments, PgConnectOptions},
    types::Json as Decoded,
};
use tokio::sync::Mutex;

use super::{Connector, Outcome, Request, secret};
use crate::model::{
    account::Account,
    operation::{Check, Fault, FaultKind},
    resource::{Flow, Resource, SqlConnection},
};

const PAGE: usize = 500;

pub struct Table {
    link: Mutex<Link>,
    layout: Layout,
    size: Option<usize>,
    listing: Listing,
}

enum Listing {
    Unopened,
    Open,
    Over,
}

struct Link {
    db: PgConnection,
    server: String,
    timeout: Duration,
    /// After a timeout the connection is in mid-statement and cannot be used again.
    lost: Option<Fault>,
}

/// A statement whose parameters are all lists of text, cast in its own text.
#[derive(Default)]
struct Statement {
    text: String,
    parameters: Vec<Vec<String>>,
}

impl Statement {
    fn of(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            parameters: Vec::new(),
        }
    }

    /// Adds a parameter and returns its name in the text.
    fn list(&mut self, values: &[String]) -> String {
        self.parameters.push(values.to_vec());
        format!("${}::text[]", self.parameters.len())
    }

    fn query(&self) -> sqlx::query::QueryScalar<'_, Postgres, Decoded<Json>, PgArguments> {
        self.parameters.iter().fold(
            sqlx::query_scalar(AssertSqlSafe(self.text.clone())),
            |query, values| query.bind(values),
        )
    }
}

impl Link {
    /// Each row that a statement returns is one JSON value.
    async fn run(&mut self, statement: &Statement) -> Result<Vec<Json>, Fault> {
        if let Some(fault) = &self.lost {
            return Err(fault.clone());
        }
        let fault =
            match tokio::time::timeout(self.timeout, statement.query().fetch_all(&mut self.db))
                .await
            {
                Ok(Ok(rows)) => return Ok(rows.into_iter().map(|Decoded(row)| row).collect()),
                Ok(Err(error)) => fault(&self.server, &error),
                Err(_) => Fault::silence(&self.server, self.timeout),
            };
        self.lost = Some(fault.clone()).filter(|fault| fault.kind == FaultKind::Communication);
        Err(fault)
    }
}

fn fault(server: &str, error: &sqlx::Error) -> Fault {
    use FaultKind::*;
    let refusal = match error {
        sqlx::Error::Database(refusal) => refusal,
        sqlx::Error::Io(error) if error.kind() != std::io::ErrorKind::InvalidData => {
            return Fault::unreachable(server, crate::error::plain_io(error));
        }
        sqlx::Error::Io(_) | sqlx::Error::Tls(_) => {
            return Fault::new(
                Security,
                format!("TLS with {server} failed: {error}; check sslmode and sslrootcert in url"),
            )
            .during(Check::Tls);
        }
        other => return Fault::new(Configuration, format!("cannot use {server}: {other}")),
    };
    let code = refusal.code().unwrap_or_default();
    let (kind, hint) = match (code.as_ref(), code.get(..2).unwrap_or_default()) {
        // Closed to connections, shutting down, out of resources, a deadlock or a lock timeout: all pass.
        ("55000" | "55P03", _) | (_, "08" | "40" | "53" | "57") => {
            return Fault::unreachable(server, refusal.message());
        }
        ("3D000", _) => (Configuration, "check the database in url"),
        (_, "28") => (Security, "check the user in url, and password"),
        ("42501", _) => (Security, "grant the user in url this right"),
        ("23503", _) => (
            Schema,
            "another table still refers to the row, or the row to one that is missing",
        ),
        (_, "22" | "23") => (Schema, "check the mappings against the table"),
        _ => (Configuration, "check the resource's definition"),
    };
    Fault::new(
        kind,
        format!(
            "{server} refused: {} (SQLSTATE {code}); {hint}",
            refusal.message()
        ),
    )
    .during(Check::Login)
}

impl Table {
    /// `required` are the columns that a source's mappings name.
    pub async fn open(
        settings: &SqlConnection,
        resource: &Resource,
        required: &[String],
    ) -> Result<Self, Fault> {
        let wrong = |why: String| Fault::new(FaultKind::Configuration, why);
        let mut options: PgConnectOptions = settings
            .url
            .parse()
            .map_err(|error: sqlx::Error| wrong(error.to_string()))?;
        if let Some(password) = &settings.password {
            options = options.password(&secret::resolve(password).map_err(wrong)?);
        }
        let server = format!(
            "the database {}",
            options.get_database().unwrap_or(options.get_username())
        );
        let options = options
            .application_name("idtop connector")
            .disable_statement_logging();
        let timeout = settings.timeout.as_std();
        let db = tokio::time::timeout(timeout, options.connect())
            .await
            .map_err(|_| Fault::silence(&server, timeout))?;
        let mut link = Link {
            db: db.map_err(|error| fault(&server, &error))?,
            server,
            timeout,
            lost: None,
        };
        // Otherwise each statement that was given up would keep its connection for as long as a lock holds it.
        let limit = (timeout.as_millis() + 1_000).min(i32::MAX as u128);
        link.run(&Statement::of(format!("SET statement_timeout = {limit}")))
            .await?;
        let layout = Layout::read(&mut link, settings, resource, required).await?;
        let mut table = Self {
            link: Mutex::new(link),
            layout,
            size: None,
            listing: Listing::Unopened,
        };
        if matches!(resource.flow, Flow::Source(_)) {
            table.open_listing().await?;
            table.size = Some(table.check_keys().await?);
        }
        Ok(table)
    }

    /// One snapshot serves the whole listing, so that a table that is being reloaded is seen whole or not at all.
    async fn open_listing(&mut self) -> Result<(), Fault> {
        let link = self.link.get_mut();
        link.run(&Statement::of(
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
        ))
        .await?;
        let rows = self
            .layout
            .select(&format!("true ORDER BY t.{}", quoted(&self.layout.name)));
        link.run(&Statement::of(format!("DECLARE listing CURSOR FOR {rows}")))
            .await?;
        self.listing = Listing::Open;
        Ok(())
    }

    /// A source is held to the same rules as a file.
    async fn check_keys(&mut self) -> Result<usize, Fault> {
        let Layout { table, name, .. } = &self.layout;
        let key = format!("nullif(btrim({}::text), '')", quoted(name));
        let text = format!(
            "SELECT jsonb_build_array(count(*), count({key}), count(DISTINCT {key}), max(octet_length({key}))) FROM {table}"
        );
        let counts = self
            .link
            .get_mut()
            .run(&Statement::of(text))
            .await?
            .pop()
            .unwrap_or_default();
        let why = match [0, 1, 2, 3].map(|at| counts[at].as_u64().unwrap_or(0) as usize) {
            [0, ..] => "it has no rows; that never means that everybody left".to_owned(),
            [rows, keyed, ..] if keyed < rows => {
                format!("the key {name} is blank in {} of its rows", rows - keyed)
            }
            [rows, _, distinct, _] if distinct < rows => format!("the key {name} is repeated"),
            [.., longest] if longest > crate::model::text::MAX_NAME => {
                format!("a key {name} is {longest} bytes long")
            }
            [rows, ..] => return Ok(rows),
        };
        Err(Fault::new(FaultKind::Schema, format!("{table}: {why}")).during(Check::Attributes))
    }

    fn account(&self, row: Json) -> Account {
        let text = |value: Json| match value {
            Json::Null => None,
            Json::String(text) => Some(text).filter(|text| !text.is_empty()),
            other => Some(other.to_string()),
        };
        let values = |value| match value {
            Json::Array(values) => values.into_iter().filter_map(text).collect(),
            single => Vec::from_iter(text(single)),
        };
        let columns = if let Json::Object(columns) = row {
            columns
        } else {
            Map::new()
        };
        let mut account = Account {
            attributes: columns
                .into_iter()
                .map(|(name, value)| (name, values(value)))
                .collect(),
            ..Account::default()
        };
        account.name = account.values(&self.layout.name).concat();
        let key = self
            .layout
            .id
            .as_ref()
            .and_then(|id| account.values(id).first().cloned());
        match &self.layout.target {
            Some(target) => account
                .attributes
                .retain(|name, values| target.attributes.contains_key(name) && !values.is_empty()),
            None => account.address = Some(format!("{} row {}", self.layout.table, account.name)),
        }
        self.layout.identified(account, key)
    }

    /// The rows with one of these values in the column.
    async fn having(&self, column: &str, values: Vec<String>) -> Result<Vec<Account>, Fault> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        let mut statement = Statement::default();
        statement.text = self
            .layout
            .select(&self.layout.is_any(column, &statement.list(&values)));
        Ok(self
            .link
            .lock()
            .await
            .run(&statement)
            .await?
            .into_iter()
            .map(|row| self.account(row))
            .collect())
    }
}

#[async_trait]
impl Connector for Table {
    fn size(&self) -> Option<usize> {
        self.size
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        match self.listing {
            Listing::Unopened => self.open_listing().await?,
            Listing::Open => {}
            Listing::Over => return Ok(None),
        }
        let rows = self
            .link
            .get_mut()
            .run(&Statement::of(format!("FETCH {PAGE} FROM listing")))
            .await?;
        if rows.is_empty() {
            self.listing = Listing::Over;
            return self
                .link
                .get_mut()
                .run(&Statement::of("COMMIT"))
                .await
                .map(|_| None);
        }
        Ok(Some(
            rows.into_iter()
                .map(|row| self.account(row))
                .filter(|account| !account.name.is_empty())
                .collect(),
        ))
    }

    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        let both = async {
            let named = self
                .having(
                    &self.layout.name,
                    accounts
                        .iter()
                        .map(|account| account.name.clone())
                        .collect(),
                )
                .await?;
            let keys = accounts
                .iter()
                .filter_map(|account| account.reusable_key.clone())
                .collect();
            Ok::<_, Fault>((
                named,
                if let Some(id) = &self.layout.id {
                    self.having(id, keys).await?
                } else {
                    Vec::new()
                },
            ))
        };
        let both = both.await;
        let find = |known: &&Account| {
            let (named, identified) = both.as_ref().map_err(Fault::clone)?;
            let mut namesakes = named.iter().filter(|row| row.name == known.name);
            match (
                identified
                    .iter()
                    .find(|row| known.uid.is_some() && row.is_same_as(known)),
                namesakes.next(),
                namesakes.next(),
            ) {
                (None, _, Some(_)) => Err(Fault::new(
                    FaultKind::Schema,
                    format!(
                        "several rows of {} are named {:?}",
                        self.layout.table, known.name
                    ),
                )),
                (same, named, _) => Ok(same.or(named).cloned()),
            }
        };
        accounts.iter().map(find).collect()
    }

    async fn search(&self, attribute: &str, values: &[String]) -> Result<Vec<Account>, Fault> {
        if self.layout.children.contains_key(attribute) {
            Ok(Vec::new())
        } else {
            self.having(attribute, values.to_vec()).await
        }
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        write::send(&mut *self.link.lock().await, &self.layout, requests).await
    }
}
