//! Reads memberships. They are stored on the groups, but the engine sees them as an attribute of
//! the account.

use std::collections::HashMap;

use ldap3::{SearchEntry, ldap_escape};

use super::{
    active_directory::all_values,
    directory::Directory,
    session::{Cookie, NO_ATTRIBUTES},
};
use crate::model::{dn, fault::Fault};

/// Group names by normalised member DN.
pub type GroupsByMember = HashMap<String, Vec<String>>;

impl Directory {
    pub fn group_address(&self, name: &str) -> String {
        let base = match &self.settings.groups {
            Some(groups) => groups.base_dn.as_str(),
            None => "",
        };
        format!("cn={},{base}", dn::escape(name))
    }

    /// The value that stands for a group in an account's `groups`. A group that is not directly
    /// under the base has none, so no merge touches it.
    pub fn group_name(&self, address: &str) -> Option<String> {
        let first_level = dn::parse(address)?.into_iter().next()?;
        let (_, name) = first_level.into_iter().next()?;

        let expected_address = self.group_address(&name);
        if dn::normalise(&expected_address) != dn::normalise(address) || name.contains('\0') {
            return None;
        }
        Some(name)
    }

    /// The DNs of the groups that list this DN as a member.
    pub async fn groups_of(&self, member: &str) -> Result<Vec<String>, Fault> {
        let Some(groups) = &self.settings.groups else {
            return Ok(Vec::new());
        };

        let filter = format!("({}={})", groups.member_attribute, ldap_escape(member));
        let entries = self
            .session
            .search(&groups.base_dn, &filter, NO_ATTRIBUTES)
            .await?;
        Ok(entries.into_iter().map(|entry| entry.dn).collect())
    }

    /// Like `groups_of`, for a DN that an account used to have. If an entry has that DN, the
    /// memberships are that entry's, and none is returned.
    pub async fn groups_of_missing_entry(&self, member: &str) -> Result<Vec<String>, Fault> {
        if self.settings.groups.is_none() {
            return Ok(Vec::new());
        }
        if self.session.entry(member, NO_ATTRIBUTES).await?.is_some() {
            return Ok(Vec::new());
        }

        self.groups_of(member).await
    }

    pub async fn all_memberships(&self) -> Result<GroupsByMember, Fault> {
        let mut memberships = GroupsByMember::new();
        let Some(groups) = &self.settings.groups else {
            return Ok(memberships);
        };

        let attribute = groups.member_attribute.as_str();
        let filter = format!("({attribute}=*)");

        let mut next = Some(Cookie::new());
        while let Some(cookie) = next {
            let page = self
                .session
                .page(&groups.base_dn, &filter, &[attribute], cookie)
                .await?;
            next = page.next;

            for group in &page.entries {
                let Some(name) = self.group_name(&group.dn) else {
                    continue;
                };
                for member in self.members_of(group, attribute).await? {
                    let names = memberships.entry(dn::normalise(&member)).or_default();
                    names.push(name.clone());
                }
            }
        }

        Ok(memberships)
    }

    async fn members_of(&self, group: &SearchEntry, attribute: &str) -> Result<Vec<String>, Fault> {
        let fetch_range =
            |range: String| async move { self.session.entry(&group.dn, &[&range]).await };
        all_values(group, attribute, fetch_range).await
    }
}
