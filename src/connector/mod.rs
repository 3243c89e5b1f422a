//! The ways to reach a resource, behind one trait. A new connector is a module here and a `Connection`.

mod csv;
mod ldap;
mod secret;

use async_trait::async_trait;

use crate::model::{
    account::{Account, AccountDelta},
    operation::{Fault, FaultKind},
    resource::{Connection, Flow, Resource},
};

/// One change to send. An account in it is as `read` last returned it.
#[derive(Debug)]
pub enum Request {
    Add(Account),
    Modify(Account, AccountDelta),
    Delete(Account),
    /// The account is gone. Remove what still refers to it, so that a namesake inherits nothing.
    Forget(Account),
}

#[derive(Debug)]
pub enum Outcome {
    /// With the account as it is now, unless it is gone.
    Done(Option<Account>),
    /// Nothing was changed.
    Refused(Fault),
    /// All, part or none of it may have landed.
    Uncertain(Fault),
}

/// An open connection. `read` and `write` take batches and answer in the same order.
#[async_trait]
pub trait Connector: Send + Sync {
    /// How many accounts the listing has, if that is known beforehand.
    fn size(&self) -> Option<usize> {
        None
    }

    /// The last account, if the listing ends in a way that leaves open whether it is whole.
    fn doubtful_end(&self) -> Option<Account> {
        None
    }

    /// The next accounts. `None` means that the listing was complete; one that was cut short is an error.
    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault>;

    /// Finds each account by its uid, or else whichever account now has its address or name.
    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        accounts.iter().map(|_| Err(only_lists())).collect()
    }

    /// Sending a request again must be harmless.
    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        requests.iter().map(|_| Outcome::Refused(only_lists())).collect()
    }
}

fn only_lists() -> Fault {
    Fault::new(FaultKind::Configuration, "this resource is a source; it can only be listed")
}

pub async fn connect(resource: &Resource) -> Result<Box<dyn Connector>, Fault> {
    match (&resource.connection, &resource.flow) {
        (Connection::Csv(settings), Flow::Source(feed)) => {
            Ok(Box::new(csv::CsvFile::open(settings, feed, resource.correlate.keys()).await?))
        }
        (Connection::Ldap(settings), Flow::Target(target)) => {
            Ok(Box::new(ldap::Directory::open(settings, target).await?))
        }
        _ => Err(Fault::new(FaultKind::Configuration, "this connector cannot carry data in this direction")),
    }
}

/// The secret or file that this process would need for the resource and does not have.
pub fn lacks(resource: &Resource) -> Option<String> {
    // A pipe is not opened here: that would wait for its writer and use up what it writes.
    let unreadable = |path: &std::path::Path| {
        let opened = path
            .metadata()
            .and_then(|found| if found.is_file() { std::fs::File::open(path).map(drop) } else { Ok(()) });
        opened.err().map(|error| crate::Error::file("read", path, error).to_string())
    };
    match &resource.connection {
        Connection::Csv(csv) => unreadable(&csv.path),
        Connection::Ldap(ldap) => {
            secret::resolve(&ldap.password).err().or_else(|| unreadable(ldap.ca_file.as_ref()?))
        }
    }
}
