//! A CSV file as a source.

use async_trait::async_trait;

use super::{interface::Connector, requirements::Requirements};
use crate::{
    Error,
    formats::{
        csv::{MAX_FILE_BYTES, Row, Table},
        decode::{self, OpenFile},
    },
    model::{
        account::Account,
        connection::CsvConnection,
        fault::{ConnectionStep, Fault, FaultKind},
    },
};

const PAGE_SIZE: usize = 500;

pub fn requirements(settings: &CsvConnection) -> Requirements<'_> {
    Requirements {
        file: Some(&settings.path),
        ..Requirements::default()
    }
}

pub struct CsvConnector {
    table: Table,
    /// Tells whether the file has changed since it was read.
    reading: OpenFile,
}

impl CsvConnector {
    /// Reads and checks the whole file, so that a fault on its last line stops the import before
    /// its first line is used.
    pub async fn open(
        settings: &CsvConnection,
        required_columns: Vec<String>,
    ) -> Result<Self, Fault> {
        let settings = settings.clone();
        let task = tokio::task::spawn_blocking(move || Self::load(&settings, &required_columns));

        let loaded = task.await.map_err(Error::unavailable).flatten();
        loaded.map_err(fault_of)
    }

    fn load(settings: &CsvConnection, required_columns: &[String]) -> crate::Result<Self> {
        let (bytes, reading) = decode::read_file(&settings.path, MAX_FILE_BYTES)?;
        let file_name = settings.path.display().to_string();

        let encoding = match &settings.encoding {
            Some(label) => Some(decode::encoding_for_label(label).map_err(Error::invalid)?),
            None => None,
        };
        let text = decode::to_text(&file_name, bytes, encoding, |likely| {
            format!(
                "it may be {likely}; if so, set encoding = \"{likely}\" in [resource.connection]"
            )
        })?;

        let required: Vec<&str> = required_columns.iter().map(String::as_str).collect();
        let delimiter = settings
            .delimiter
            .and_then(|delimiter| u8::try_from(delimiter).ok());
        let table = Table::open(&file_name, text, &settings.key, &required, delimiter)?;

        Ok(Self { table, reading })
    }
}

#[async_trait]
impl Connector for CsvConnector {
    fn listing_size(&self) -> Option<usize> {
        Some(self.table.row_count)
    }

    fn unterminated_last_row(&self) -> Option<Account> {
        self.table.unterminated_row.clone().map(account_of)
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        let mut page = Vec::new();
        while page.len() < PAGE_SIZE
            && let Some(row) = self.table.next_row().map_err(fault_of)?
        {
            page.push(account_of(row));
        }

        if page.is_empty() {
            return Ok(None);
        }
        Ok(Some(page))
    }

    async fn confirm_listing(&self) -> Result<(), Fault> {
        // If the file is very new, its writer may only have paused.
        tokio::time::sleep(self.reading.time_until_settled()).await;
        self.reading.check_unchanged().map_err(fault_of)
    }
}

fn account_of(row: Row) -> Account {
    Account {
        name: row.key,
        address: Some(row.place.to_string()),
        attributes: row.columns,
        ..Account::default()
    }
}

/// A refusal is about what the file holds. Any other error is about reading it.
fn fault_of(error: Error) -> Fault {
    if error.is_refusal() {
        Fault::new(FaultKind::Schema, error).during(ConnectionStep::Attributes)
    } else {
        Fault::new(FaultKind::Configuration, error).during(ConnectionStep::Files)
    }
}
