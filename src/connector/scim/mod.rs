//! A SCIM 2.0 service (RFC 7643 and 7644) as a target: its users, and their groups.

mod client;
mod document;
mod read;
mod schema;
mod service;
mod users;
mod write;

use async_trait::async_trait;

use super::{
    batch::pipelined,
    interface::{Connector, Outcome, Request},
    requirements::{Requirements, Transport},
    scim::{
        read::Listing,
        service::{IN_FLIGHT, Service},
    },
};
use crate::model::{account::Account, connection::ScimConnection, fault::Fault, resource::Target};

pub fn requirements(settings: &ScimConnection) -> Requirements<'_> {
    let transport = if settings.url.starts_with("https:") {
        Transport::Tls
    } else {
        Transport::Plain
    };

    Requirements {
        secret: Some(&settings.token),
        file: settings.ca_file.as_deref(),
        transport,
        ..Requirements::default()
    }
}

pub struct ScimConnector {
    service: Service,
    /// `None` unless a listing is under way.
    listing: Option<Listing>,
}

impl ScimConnector {
    pub async fn open(settings: &ScimConnection, target: &Target) -> Result<Self, Fault> {
        Ok(Self {
            service: Service::open(settings, target).await?,
            listing: None,
        })
    }
}

#[async_trait]
impl Connector for ScimConnector {
    async fn check_attributes(&self) -> Result<(), Fault> {
        self.service.check_schemas().await
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        let mut listing = match self.listing.take() {
            Some(listing) => listing,
            None => Listing::start(&self.service).await?,
        };

        let page = listing.next_page(&self.service).await?;
        if page.is_some() {
            self.listing = Some(listing);
        }
        Ok(page)
    }

    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        let lookups = accounts.iter().map(|known| self.service.find(known));
        pipelined(IN_FLIGHT, lookups.collect()).await
    }

    async fn search(&self, attribute: &str, values: &[String]) -> Result<Vec<Account>, Fault> {
        self.service.accounts_with(attribute, values).await
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        self.service.write_batch(requests).await
    }
}
