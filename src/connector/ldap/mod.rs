//! An LDAP directory as a target: people under one base, and their memberships in groups under another.

mod active_directory;
mod groups;
mod read;
mod schema;
mod session;
mod write;

use async_trait::async_trait;

use super::{Connector, Outcome, Request};
use crate::model::{
    account::Account,
    dn,
    operation::Fault,
    resource::{LdapConnection, Target},
};

pub struct Directory {
    session: session::Session,
    settings: LdapConnection,
    target: Target,
    /// The top of the tree that holds the base, if the server tells.
    suffix: Option<String>,
    listing: Option<read::Listing>,
}

impl Directory {
    pub async fn open(settings: &LdapConnection, target: &Target) -> Result<Self, Fault> {
        let session = session::Session::open(settings).await?;
        // Under a base that is missing or hidden, every account would look deleted.
        session.require(&settings.base_dn, "base_dn").await?;
        if let Some(groups) = &settings.groups {
            session
                .require(&groups.base_dn, "the groups' base_dn")
                .await?;
        }
        let root = session.entry("", &["namingContexts"]).await.ok().flatten();
        let base = dn::normalise(&settings.base_dn);
        let suffix = root
            .iter()
            .flat_map(|root| read::values(root, "namingContexts"))
            .find(|top| base.ends_with(&format!(",{}", dn::normalise(top))));
        Ok(Self {
            session,
            settings: settings.clone(),
            target: target.clone(),
            suffix,
            listing: None,
        })
    }

    /// Where the account is, or where a new one of its name goes.
    fn address(&self, account: &Account) -> String {
        let new = || {
            format!(
                "{}={},{}",
                self.target.identifier,
                dn::escape(&account.name),
                self.settings.base_dn
            )
        };
        account.address.clone().unwrap_or_else(new)
    }

    /// One connection carries them all.
    async fn pipelined<F: Future>(&self, futures: Vec<F>) -> Vec<F::Output> {
        super::pipelined(self.settings.in_flight as usize, futures).await
    }
}

#[async_trait]
impl Connector for Directory {
    async fn check_attributes(&self) -> Result<(), Fault> {
        self.check_schema().await
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        self.list().await
    }

    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        self.pipelined(accounts.iter().map(|account| self.find(account)).collect())
            .await
    }

    async fn search(&self, attribute: &str, values: &[String]) -> Result<Vec<Account>, Fault> {
        self.having(attribute, values).await
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        self.send(requests).await
    }
}
