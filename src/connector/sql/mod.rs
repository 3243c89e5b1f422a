//! A PostgreSQL table as a target or a source. Identifiers are quoted, and every value is bound.

mod accounts;
mod layout;
mod read;
mod session;
mod statement;
mod write;

use std::path::PathBuf;

use async_trait::async_trait;
use tokio::sync::Mutex;
use url::form_urlencoded;

use super::{
    interface::{Connector, Outcome, Request},
    requirements::{Requirements, Transport},
    sql::{layout::Layout, read::Listing, session::Session},
};
use crate::model::{
    account::Account,
    connection::SqlConnection,
    fault::Fault,
    resource::{Flow, Resource},
};

pub fn requirements(settings: &SqlConnection) -> Requirements<'_> {
    let url = &settings.url;
    let transport = if url.contains("sslmode=require") || url.contains("sslmode=verify") {
        Transport::Tls
    } else {
        Transport::Plain
    };

    Requirements {
        secret: settings.password.as_ref(),
        file: None,
        driver_files: tls_files_in(url),
        // Without a password, the driver falls back on `PGPASSWORD` or `.pgpass`.
        uses_process_credentials: settings.password.is_none(),
        transport,
    }
}

/// The certificates and keys that parameters such as `sslrootcert` name.
fn tls_files_in(url: &str) -> Vec<PathBuf> {
    let Some((_, query)) = url.split_once('?') else {
        return Vec::new();
    };

    form_urlencoded::parse(query.as_bytes())
        .filter(|(key, _)| key.starts_with("ssl") && !key.ends_with("mode"))
        .map(|(_, path)| PathBuf::from(path.into_owned()))
        .collect()
}

pub struct SqlConnector {
    session: Mutex<Session>,
    layout: Layout,
    /// How many rows a source has. A target's rows are not counted.
    row_count: Option<usize>,
    listing: Listing,
}

impl SqlConnector {
    /// `required_columns` are those that a source's mappings name.
    pub async fn open(
        settings: &SqlConnection,
        resource: &Resource,
        required_columns: &[String],
    ) -> Result<Self, Fault> {
        let mut session = Session::open(settings).await?;
        let layout = Layout::read(&mut session, settings, resource, required_columns).await?;

        // A source's keys are checked in the same snapshot that is then listed.
        let mut listing = Listing::Unopened;
        let mut row_count = None;
        if matches!(resource.flow, Flow::Source(_)) {
            listing.open(&mut session, &layout).await?;
            row_count = Some(read::check_keys(&mut session, &layout).await?);
        }

        Ok(Self {
            session: Mutex::new(session),
            layout,
            row_count,
            listing,
        })
    }
}

#[async_trait]
impl Connector for SqlConnector {
    fn listing_size(&self) -> Option<usize> {
        self.row_count
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        self.listing
            .next_page(self.session.get_mut(), &self.layout)
            .await
    }

    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        let mut session = self.session.lock().await;
        read::find_all(&mut session, &self.layout, accounts).await
    }

    async fn search(&self, attribute: &str, values: &[String]) -> Result<Vec<Account>, Fault> {
        // Child tables are not searched.
        if self.layout.children.contains_key(attribute) {
            return Ok(Vec::new());
        }

        let mut session = self.session.lock().await;
        read::accounts_with(&mut session, &self.layout, attribute, values).await
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        let mut session = self.session.lock().await;
        write::write_batch(&mut session, &self.layout, requests).await
    }
}
