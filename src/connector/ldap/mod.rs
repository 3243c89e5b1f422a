//! An LDAP directory as a target: people under one base, and their groups under another.

mod accounts;
mod active_directory;
mod directory;
mod entry;
mod fault;
mod groups;
mod members;
mod read;
mod schema;
mod session;
mod write;

use async_trait::async_trait;

use super::{
    interface::{Connector, Outcome, Request},
    ldap::{directory::Directory, read::Listing},
    requirements::{Requirements, Transport},
};
use crate::model::{account::Account, connection::LdapConnection, fault::Fault, resource::Target};

pub fn requirements(settings: &LdapConnection) -> Requirements<'_> {
    let transport = if session::uses_tls(settings) {
        Transport::Tls
    } else {
        Transport::Plain
    };

    Requirements {
        secret: Some(&settings.password),
        file: settings.ca_file.as_deref(),
        transport,
        ..Requirements::default()
    }
}

pub struct LdapConnector {
    directory: Directory,
    /// `None` unless a listing is under way.
    listing: Option<Listing>,
}

impl LdapConnector {
    pub async fn open(settings: &LdapConnection, target: &Target) -> Result<Self, Fault> {
        Ok(Self {
            directory: Directory::open(settings, target).await?,
            listing: None,
        })
    }
}

#[async_trait]
impl Connector for LdapConnector {
    async fn check_attributes(&self) -> Result<(), Fault> {
        self.directory.check_schema().await
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        let mut listing = match self.listing.take() {
            Some(listing) => listing,
            None => Listing::start(&self.directory).await?,
        };

        let page = listing.next_page(&self.directory).await?;
        if page.is_some() {
            self.listing = Some(listing);
        }
        Ok(page)
    }

    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        let lookups = accounts.iter().map(|known| self.directory.find(known));
        self.directory.pipelined(lookups.collect()).await
    }

    async fn search(&self, attribute: &str, values: &[String]) -> Result<Vec<Account>, Fault> {
        self.directory.accounts_with(attribute, values).await
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        self.directory.write_batch(requests).await
    }
}
