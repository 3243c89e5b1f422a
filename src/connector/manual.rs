//! A target that a person keeps by hand. If it has an export, that stands in for reading it.

use std::collections::BTreeMap;

use async_trait::async_trait;

use super::{Connector, Outcome, Request, csv::CsvFile};
use crate::model::{
    account::Account,
    operation::{Fault, FaultKind},
    resource::{ManualConnection, Target},
    text::column_key,
};

/// Separates the values of one attribute in a cell of the export.
const SEPARATOR: char = '|';

pub struct Person {
    /// By name.
    export: Option<BTreeMap<String, Account>>,
    listed: usize,
}

impl Person {
    pub async fn open(settings: &ManualConnection, target: &Target) -> Result<Self, Fault> {
        let Some(export) = &settings.export else {
            return Ok(Self {
                export: None,
                listed: 0,
            });
        };
        let mut file = CsvFile::open(export, target.attributes.keys().cloned().collect()).await?;
        let mut accounts = BTreeMap::new();
        while let Some(rows) = file.next_page().await? {
            for row in rows {
                let attributes = target.attributes.iter().filter_map(|(name, attribute)| {
                    let (_, cell) = row
                        .attributes
                        .iter()
                        .find(|(heading, _)| column_key(heading) == column_key(name))?;
                    let parts = cell
                        .first()?
                        .split(|c| c == SEPARATOR && !attribute.single_valued);
                    Some((
                        name.clone(),
                        parts
                            .map(|part| part.trim().to_owned())
                            .filter(|part| !part.is_empty())
                            .collect(),
                    ))
                });
                accounts.insert(
                    row.name.clone(),
                    Account {
                        attributes: attributes.collect(),
                        ..Account::named(&row.name)
                    },
                );
            }
        }
        Ok(Self {
            export: Some(accounts),
            listed: 0,
        })
    }
}

#[async_trait]
impl Connector for Person {
    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        let unlisted = || {
            Fault::new(
                FaultKind::Configuration,
                "a manual target can be listed only from an \"export\" in [resource.connection]",
            )
        };
        let page: Vec<Account> = self
            .export
            .as_ref()
            .ok_or_else(unlisted)?
            .values()
            .skip(self.listed)
            .take(500)
            .cloned()
            .collect();
        self.listed += page.len();
        Ok((!page.is_empty()).then_some(page))
    }

    /// Without an export, an account is as the person last said.
    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        let find = |known: &Account| {
            self.export
                .as_ref()
                .map_or(Some(known), |export| export.get(&known.name))
                .cloned()
        };
        accounts.iter().map(|known| Ok(find(known))).collect()
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        let outcome = |request: &Request| match request {
            Request::Forget(_) => Outcome::Done(None),
            Request::Modify(account, delta) if delta.is_empty() => {
                Outcome::Done(Some(account.clone()))
            }
            Request::Add(account)
                if self
                    .export
                    .as_ref()
                    .is_some_and(|export| export.contains_key(&account.name)) =>
            {
                Outcome::Refused(Fault::new(
                    FaultKind::AlreadyExists,
                    format!("the export lists {} already", account.name),
                ))
            }
            _ => Outcome::Held,
        };
        requests.iter().map(outcome).collect()
    }
}
