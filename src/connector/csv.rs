//! A CSV file as a source.

use async_trait::async_trait;

use super::Connector;
use crate::{
    Error,
    formats::{
        csv::{MAX_FILE, Row, Table},
        decode,
    },
    model::{
        account::Account,
        operation::{Check, Fault, FaultKind},
        resource::CsvConnection,
    },
};

const PAGE: usize = 500;

pub struct CsvFile(Table, decode::Reading);

impl CsvFile {
    /// Reads and checks the whole file, so that a fault on its last line stops the import before its first.
    pub async fn open(settings: &CsvConnection, required: Vec<String>) -> Result<Self, Fault> {
        let settings = settings.clone();
        let table = tokio::task::spawn_blocking(move || read(&settings, &required)).await;
        table.map_err(Error::unavailable).flatten().map_err(fault)
    }
}

fn read(settings: &CsvConnection, required: &[String]) -> crate::Result<CsvFile> {
    let (bytes, reading) = decode::read(&settings.path, MAX_FILE)?;
    let file = settings.path.display().to_string();
    let declared = settings
        .encoding
        .as_deref()
        .map(decode::encoding)
        .transpose()
        .map_err(Error::invalid)?;
    let text = decode::text(&file, bytes, declared, |likely| {
        format!("it may be {likely}; if so, set encoding = \"{likely}\" in [resource.connection]")
    })?;
    let required: Vec<&str> = required.iter().map(String::as_str).collect();
    Table::open(
        &file,
        text,
        &settings.key,
        &required,
        settings.delimiter.and_then(|c| u8::try_from(c).ok()),
    )
    .map(|table| CsvFile(table, reading))
}

fn account(row: Row) -> Account {
    Account {
        name: row.key,
        address: Some(row.place.to_string()),
        attributes: row.columns,
        ..Account::default()
    }
}

fn fault(error: Error) -> Fault {
    let (kind, check) = if error.is_refusal() {
        (FaultKind::Schema, Check::Attributes)
    } else {
        (FaultKind::Configuration, Check::Files)
    };
    Fault::new(kind, error).during(check)
}

#[async_trait]
impl Connector for CsvFile {
    fn size(&self) -> Option<usize> {
        Some(self.0.rows)
    }

    fn doubtful_end(&self) -> Option<Account> {
        self.0.unterminated.clone().map(account)
    }

    async fn confirm_listing(&self) -> Result<(), Fault> {
        tokio::time::sleep(self.1.unsettled_for()).await;
        self.1.check().map_err(fault)
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        let mut page = Vec::new();
        while page.len() < PAGE
            && let Some(row) = self.0.next_row().map_err(fault)?
        {
            page.push(account(row));
        }
        Ok((!page.is_empty()).then_some(page))
    }
}
