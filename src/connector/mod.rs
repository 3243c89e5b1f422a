//! The ways to reach a resource, behind one trait. A new connector is a module here and a `Connection`.

mod confinement;
mod csv;
mod ldap;
mod manual;
mod scim;
mod secret;
mod sql;
mod tls;

use async_trait::async_trait;
use futures_util::{StreamExt, stream};

use crate::model::{
    account::{Account, AccountDelta},
    mapping::Source,
    operation::{Check, Fault, FaultKind},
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
    /// A person has to do it.
    Held,
}

/// How far a request that takes several calls has come.
#[derive(Default)]
struct Progress {
    account: Option<Account>,
    /// Something was sent that changed the target, or may have.
    touched: bool,
    fault: Option<Fault>,
}

impl Progress {
    /// A lost link wins over other faults, because it is the one that earns a retry.
    fn note(&mut self, result: Result<(), Fault>) {
        if let Err(fault) = result
            && (self.fault.is_none() || fault.kind == FaultKind::Communication)
        {
            self.fault = Some(fault);
        }
    }
}

impl From<Progress> for Outcome {
    fn from(progress: Progress) -> Self {
        match progress.fault {
            None => Self::Done(progress.account),
            Some(fault) if progress.touched => Self::Uncertain(fault),
            Some(fault) => Self::Refused(fault),
        }
    }
}

/// Runs this many of the futures side by side, and keeps their order.
async fn pipelined<F: Future>(at_once: usize, futures: Vec<F>) -> Vec<F::Output> {
    stream::iter(futures).buffered(at_once).collect().await
}

/// A delta for each attribute, so that one value that a target refuses does not keep a leaver in.
fn in_parts(delta: &AccountDelta) -> Vec<AccountDelta> {
    delta
        .0
        .clone()
        .into_iter()
        .map(|part| AccountDelta([part].into()))
        .collect()
}

/// An open connection. `read` and `write` take batches and answer in the same order.
#[async_trait]
pub trait Connector: Send + Sync {
    /// Whether the resource has the mapped attributes, as far as opening it has not shown that.
    async fn check_attributes(&self) -> Result<(), Fault> {
        Ok(())
    }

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

    /// Whether what was listed has stood still since. It may wait a moment to see.
    async fn confirm_listing(&self) -> Result<(), Fault> {
        Ok(())
    }

    /// Finds each account by its uid, or else whichever account now has its address or name.
    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        accounts.iter().map(|_| Err(only_lists())).collect()
    }

    /// The accounts with one of these values in a mapped attribute, as far as the resource can search. There may be
    /// others among them, and their groups may be missing.
    async fn search(&self, _attribute: &str, _values: &[String]) -> Result<Vec<Account>, Fault> {
        Ok(Vec::new())
    }

    /// Sending a request again must be harmless.
    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        requests
            .iter()
            .map(|_| Outcome::Refused(only_lists()))
            .collect()
    }
}

fn only_lists() -> Fault {
    Fault::new(
        FaultKind::Configuration,
        "this resource is a source; it can only be listed",
    )
}

pub async fn connect(resource: &Resource) -> Result<Box<dyn Connector>, Fault> {
    if let Some(why) = confinement::forbids(resource) {
        return Err(Fault::new(FaultKind::Configuration, why).during(Check::Files));
    }
    Ok(match (&resource.connection, &resource.flow) {
        (Connection::Csv(settings), Flow::Source(_)) => {
            Box::new(csv::CsvFile::open(settings, columns(resource)).await?)
        }
        (Connection::Sql(settings), _) => {
            Box::new(sql::Table::open(settings, resource, &columns(resource)).await?)
        }
        (Connection::Ldap(settings), Flow::Target(target)) => {
            Box::new(ldap::Directory::open(settings, target).await?)
        }
        (Connection::Scim(settings), Flow::Target(target)) => {
            Box::new(scim::Service::open(settings, target).await?)
        }
        (Connection::Manual(settings), Flow::Target(target)) => {
            Box::new(manual::Person::open(settings, target).await?)
        }
        _ => {
            return Err(Fault::new(
                FaultKind::Configuration,
                "this connector cannot carry data in this direction",
            ));
        }
    })
}

/// The columns that a source's mappings and correlation name.
fn columns(resource: &Resource) -> Vec<String> {
    let Flow::Source(feed) = &resource.flow else {
        return Vec::new();
    };
    let mapped = feed.items.values().chain(&feed.roles).chain(&feed.orgs);
    let mapped = mapped.filter_map(|inbound| {
        if let Source::From(column) = &inbound.source {
            Some(column)
        } else {
            None
        }
    });
    mapped.chain(resource.correlate.keys()).cloned().collect()
}

/// One step of a test, and why it failed if it did.
pub struct Checked {
    pub check: Check,
    pub fault: Option<Fault>,
}

/// The steps that apply to the resource, up to the first that fails.
pub async fn diagnose(resource: &Resource) -> Vec<Checked> {
    use Check::*;
    let tried = async {
        lacks(resource).map_or(Ok(()), |why| {
            Err(Fault::new(FaultKind::Configuration, why).during(Files))
        })?;
        connect(resource)
            .await?
            .check_attributes()
            .await
            .map_err(|fault| Fault {
                check: Attributes,
                ..fault
            })
    };
    let fault = tried.await.err();
    let (is_remote, is_encrypted) = match &resource.connection {
        Connection::Ldap(ldap) => (true, ldap.start_tls || ldap.url.starts_with("ldaps:")),
        Connection::Scim(scim) => (true, scim.url.starts_with("https:")),
        Connection::Sql(sql) => (
            true,
            sql.url.contains("sslmode=require") || sql.url.contains("sslmode=verify"),
        ),
        Connection::Csv(_) | Connection::Manual(_) => (false, false),
    };
    let applies = |check: &Check| {
        matches!(check, Files | Attributes) || (is_remote && (*check != Tls || is_encrypted))
    };
    let passed = [Files, Address, Tls, Login, Base, Attributes]
        .into_iter()
        .filter(applies)
        .filter(|check| fault.as_ref().is_none_or(|fault| *check < fault.check));
    let mut steps: Vec<Checked> = passed.map(|check| Checked { check, fault: None }).collect();
    steps.extend(fault.map(|fault| Checked {
        check: fault.check,
        fault: Some(fault),
    }));
    steps
}

/// The secret or file that this process would need for the resource and does not have.
pub fn lacks(resource: &Resource) -> Option<String> {
    if let Some(why) = confinement::forbids(resource) {
        return Some(why);
    }
    // A pipe is not opened here: that would wait for its writer and use up what it writes.
    let unreadable = |path: &std::path::Path| {
        let opened = path.metadata().and_then(|found| {
            if found.is_file() {
                std::fs::File::open(path).map(drop)
            } else {
                Ok(())
            }
        });
        opened
            .err()
            .map(|error| crate::Error::file("read", path, error).to_string())
    };
    match &resource.connection {
        Connection::Csv(csv) => unreadable(&csv.path),
        Connection::Manual(manual) => unreadable(&manual.export.as_ref()?.path),
        Connection::Sql(sql) => secret::resolve(sql.password.as_ref()?).err(),
        Connection::Scim(scim) => secret::resolve(&scim.token)
            .err()
            .or_else(|| unreadable(scim.ca_file.as_ref()?)),
        Connection::Ldap(ldap) => secret::resolve(&ldap.password)
            .err()
            .or_else(|| unreadable(ldap.ca_file.as_ref()?)),
    }
}
