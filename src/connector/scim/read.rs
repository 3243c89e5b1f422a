//! Reads users as accounts: one at a time, by a search, or all of them in pages.

use std::collections::HashMap;

use serde_json::Value as Json;

use super::{
    document::{account_of, elements, equals, text_field},
    service::{FIRST_INDEX, Service},
};
use crate::model::{
    account::Account,
    fault::{Fault, FaultKind},
};

/// Group names by member id.
type GroupsByMember = HashMap<String, Vec<String>>;

/// A listing of all accounts that is under way.
pub struct Listing {
    /// Read once at the start, which saves a query for each account.
    memberships: GroupsByMember,
    /// The index of the next user. `None` after the last page.
    next: Option<usize>,
}

impl Listing {
    pub async fn start(service: &Service) -> Result<Self, Fault> {
        Ok(Self {
            memberships: service.all_memberships().await?,
            next: Some(FIRST_INDEX),
        })
    }

    pub async fn next_page(&mut self, service: &Service) -> Result<Option<Vec<Account>>, Fault> {
        let Some(start) = self.next else {
            return Ok(None);
        };

        let page = service.page("Users", &[], start).await?;
        self.next = page.next;

        let mut accounts = Vec::with_capacity(page.resources.len());
        for user in &page.resources {
            let mut account = account_of(user, &service.target);
            if let Some(id) = &account.uid
                && let Some(groups) = self.memberships.get(id)
            {
                account.set_groups(groups.clone());
            }
            accounts.push(account);
        }
        Ok(Some(accounts))
    }
}

impl Service {
    /// Reads an account with its groups.
    pub async fn find(&self, known: &Account) -> Result<Option<Account>, Fault> {
        let Some(user) = self.find_user(known).await? else {
            return Ok(None);
        };
        let mut account = account_of(&user, &self.target);

        let groups = self.groups_of(&account).await?;
        account.set_groups(groups.into_iter().map(|group| group.name).collect());
        Ok(Some(account))
    }

    /// The user with the known id, or else whichever user has the name.
    async fn find_user(&self, known: &Account) -> Result<Option<Json>, Fault> {
        if let Some(id) = &known.uid {
            match self.client.get(&["Users", id], &[]).await {
                Ok(user) => return Ok(Some(user)),
                Err(fault) if fault.kind == FaultKind::NotFound => {}
                Err(fault) => return Err(fault),
            }
        }

        let filter = equals("userName", &known.name);
        let users = self.all_pages("Users", &[("filter", &filter)]).await?;

        // A service may ignore the filter, and then returns other people too.
        let has_name = |user: &Json| {
            text_field(user, "userName")
                .is_some_and(|name| name.to_lowercase() == known.name.to_lowercase())
        };
        Ok(users.into_iter().find(has_name))
    }

    /// The accounts with one of these values. Only the first page is read for each value.
    pub async fn accounts_with(
        &self,
        attribute: &str,
        values: &[String],
    ) -> Result<Vec<Account>, Fault> {
        let mut accounts = Vec::new();

        for value in values {
            let filter = equals(attribute, value);
            let page = self
                .page("Users", &[("filter", &filter)], FIRST_INDEX)
                .await?;
            for user in &page.resources {
                accounts.push(account_of(user, &self.target));
            }
        }

        Ok(accounts)
    }

    async fn all_memberships(&self) -> Result<GroupsByMember, Fault> {
        let mut memberships = GroupsByMember::new();
        if !self.has_groups() {
            return Ok(memberships);
        }

        let query = [("attributes", "displayName,members")];
        for group in self.all_pages("Groups", &query).await? {
            let Some(name) = text_field(&group, "displayName") else {
                continue;
            };
            for member in elements(&group, "members") {
                if let Some(id) = text_field(member, "value") {
                    memberships.entry(id).or_default().push(name.clone());
                }
            }
        }

        Ok(memberships)
    }
}
