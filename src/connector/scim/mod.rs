//! A SCIM 2.0 service (RFC 7643 and 7644) as a target: its users, and their memberships in its groups.

mod client;
mod document;
mod write;

use std::collections::HashMap;

use async_trait::async_trait;
use client::{Client, equals};
use document::{USER_SCHEMA, elements, field, text};
use serde_json::Value as Json;

use super::{Connector, Outcome, Request, pipelined};
use crate::model::{
    account::Account,
    operation::{Check, Fault, FaultKind},
    resource::{GROUPS, ScimConnection, Target},
    scim::Shape,
    text::suggest,
};

/// How many requests are open at once. Services limit rates, so it is fewer than for a directory.
const IN_FLIGHT: usize = 4;

/// Group names by member id.
type Memberships = HashMap<String, Vec<String>>;

pub struct Service {
    client: Client,
    target: Target,
    page_size: String,
    /// With the index of the next user to list. `None` before the first page.
    listing: Option<(Memberships, Option<usize>)>,
}

impl Service {
    pub async fn open(settings: &ScimConnection, target: &Target) -> Result<Self, Fault> {
        let service = Self {
            client: Client::new(settings)?,
            target: target.clone(),
            page_size: settings.page_size.to_string(),
            listing: None,
        };
        // Behind a wrong path every account would look deleted.
        let first = service.client.get(&["Users"], &[("count", "1")]).await?;
        let not_scim = || {
            Fault::new(
                FaultKind::Configuration,
                format!(
                    "{} does not list users as SCIM does; check url",
                    settings.url
                ),
            )
        };
        field(&first, "totalResults")
            .as_u64()
            .map(|_| service)
            .ok_or_else(|| not_scim().during(Check::Base))
    }

    fn has_groups(&self) -> bool {
        self.target.attributes.contains_key(GROUPS)
    }

    /// One page from the index `start`, and the index of the next if there is one.
    async fn page(
        &self,
        kind: &str,
        query: &[(&str, &str)],
        start: usize,
    ) -> Result<(Vec<Json>, Option<usize>), Fault> {
        let index = start.to_string();
        let answer = self
            .client
            .get(
                &[kind],
                &[query, &[("startIndex", &index), ("count", &self.page_size)]].concat(),
            )
            .await?;
        let found = elements(&answer, "Resources");
        let total = field(&answer, "totalResults")
            .as_u64()
            .map(|total| total as usize);
        let is_in_place = field(&answer, "startIndex")
            .as_u64()
            .is_none_or(|echoed| echoed as usize == start);
        match total {
            Some(total) if is_in_place && start + found.len() > total => Ok((found.to_vec(), None)),
            Some(_) if is_in_place && !found.is_empty() => {
                Ok((found.to_vec(), Some(start + found.len())))
            }
            _ => Err(Fault::new(
                FaultKind::Incomplete,
                format!("the service stopped listing {kind} at number {start}, before their end"),
            )),
        }
    }

    async fn all(&self, kind: &str, query: &[(&str, &str)]) -> Result<Vec<Json>, Fault> {
        let mut all = Vec::new();
        let mut next = Some(1);
        while let Some(start) = next {
            let (found, after) = self.page(kind, query, start).await?;
            all.extend(found);
            next = after;
        }
        Ok(all)
    }

    /// Id and name of the groups that the filter finds.
    async fn groups(&self, filter: &str) -> Result<Vec<(String, String)>, Fault> {
        let found = self
            .all(
                "Groups",
                &[("filter", filter), ("attributes", "displayName")],
            )
            .await?;
        Ok(found
            .iter()
            .filter_map(|group| text(field(group, "id")).zip(text(field(group, "displayName"))))
            .collect())
    }

    /// `User.groups` is not asked: services need not fill it.
    async fn groups_of(&self, account: &Account) -> Result<Vec<(String, String)>, Fault> {
        match account.uid.as_ref().filter(|_| self.has_groups()) {
            Some(id) => self.groups(&equals("members.value", id)).await,
            None => Ok(Vec::new()),
        }
    }

    async fn find(&self, known: &Account) -> Result<Option<Account>, Fault> {
        let mut user = None;
        if let Some(id) = &known.uid {
            match self.client.get(&["Users", id], &[]).await {
                Err(fault) if fault.kind == FaultKind::NotFound => {}
                found => user = Some(found?),
            }
        }
        if user.is_none() {
            let found = self
                .all("Users", &[("filter", &equals("userName", &known.name))])
                .await?;
            // A service that ignores the filter must not hand over somebody else.
            user = found.into_iter().find(|user| {
                text(field(user, "userName"))
                    .is_some_and(|name| name.to_lowercase() == known.name.to_lowercase())
            });
        }
        let Some(mut account) = user.map(|user| document::account(&user, &self.target)) else {
            return Ok(None);
        };
        let groups = self.groups_of(&account).await?;
        account.set_groups(groups.into_iter().map(|(_, name)| name).collect());
        Ok(Some(account))
    }
}

#[async_trait]
impl Connector for Service {
    async fn check_attributes(&self) -> Result<(), Fault> {
        let schemas = self.client.get(&["Schemas"], &[]).await?;
        let find = |among: &[Json], key: &str, name: &str| {
            let found = among.iter().find(|each| {
                field(each, key)
                    .as_str()
                    .is_some_and(|known| known.eq_ignore_ascii_case(name))
            });
            let hint = || {
                suggest(
                    name,
                    among.iter().filter_map(|each| field(each, key).as_str()),
                )
            };
            found.cloned().ok_or_else(|| {
                Fault::new(
                    FaultKind::Schema,
                    format!("the service's schemas have no {name:?}{}", hint()),
                )
            })
        };
        for (_, path) in document::paths(&self.target) {
            // The common attributes of RFC 7643 are in no schema.
            if path.attribute != "externalId" {
                let schema = find(
                    elements(&schemas, "Resources"),
                    "id",
                    path.schema.unwrap_or(USER_SCHEMA),
                )?;
                let attribute = find(elements(&schema, "attributes"), "name", path.attribute)?;
                if let Shape::Inner(inner) = path.shape {
                    find(elements(&attribute, "subAttributes"), "name", inner)?;
                }
            }
        }
        Ok(())
    }

    async fn next_page(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        if self.listing.is_none() {
            let mut memberships = HashMap::<String, Vec<String>>::new();
            for group in if self.has_groups() {
                self.all("Groups", &[("attributes", "displayName,members")])
                    .await?
            } else {
                Vec::new()
            } {
                for member in elements(&group, "members")
                    .iter()
                    .filter_map(|member| text(field(member, "value")))
                {
                    memberships
                        .entry(member)
                        .or_default()
                        .extend(text(field(&group, "displayName")));
                }
            }
            self.listing = Some((memberships, Some(1)));
        }
        let Some((memberships, Some(start))) = self.listing.take() else {
            return Ok(None);
        };
        let (users, next) = self.page("Users", &[], start).await?;
        let account = |user: &Json| {
            let mut account = document::account(user, &self.target);
            account.set_groups(
                account
                    .uid
                    .as_ref()
                    .and_then(|id| memberships.get(id))
                    .cloned()
                    .unwrap_or_default(),
            );
            account
        };
        let page = users.iter().map(account).collect();
        self.listing = Some((memberships, next));
        Ok(Some(page))
    }

    async fn read(&self, accounts: &[&Account]) -> Vec<Result<Option<Account>, Fault>> {
        pipelined(
            IN_FLIGHT,
            accounts.iter().map(|account| self.find(account)).collect(),
        )
        .await
    }

    async fn search(&self, attribute: &str, values: &[String]) -> Result<Vec<Account>, Fault> {
        let mut found = Vec::new();
        for value in values {
            let (users, _) = self
                .page("Users", &[("filter", &equals(attribute, value))], 1)
                .await?;
            found.extend(
                users
                    .iter()
                    .map(|user| document::account(user, &self.target)),
            );
        }
        Ok(found)
    }

    async fn write(&self, requests: &[Request]) -> Vec<Outcome> {
        self.send(requests).await
    }
}
