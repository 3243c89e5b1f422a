//! Finding one account, and listing all.

use std::collections::HashMap;

use ldap3::{SearchEntry, ldap_escape};

use super::{
    Directory,
    active_directory::{UIDS, uid, uid_filter},
    session::Cookie,
};
use crate::model::{
    account::Account,
    dn,
    operation::Fault,
    resource::GROUPS,
    text::{MAX_NAME, shorten},
};

pub struct Listing {
    /// Group names by normalised member DN.
    memberships: HashMap<String, Vec<String>>,
    cookie: Cookie,
}

impl Directory {
    pub(super) async fn find(&self, known: &Account) -> Result<Option<Account>, Fault> {
        let address = self.address(known);
        let attributes = self.wanted_attributes();
        let mut found = self
            .session
            .entry(&address, &attributes)
            .await?
            .map(|entry| self.account(entry));
        if let Some(uid) = known
            .uid
            .as_ref()
            .filter(|_| found.as_ref().is_none_or(|found| found.uid != known.uid))
        {
            let filter = uid_filter(uid);
            let mut moved = self
                .session
                .search(&self.settings.base_dn, &filter, &attributes)
                .await?
                .pop();
            // Moved out of the base, it still logs in, and so it is still ours to disable.
            if let Some(suffix) = self.suffix.as_ref().filter(|_| moved.is_none()) {
                moved = self
                    .session
                    .search_if_visible(suffix, &filter, &attributes)
                    .await?
                    .pop();
            }
            found = moved.map(|entry| self.account(entry)).or(found);
        }
        let Some(mut account) = found else {
            return Ok(None);
        };
        let now_at = self.address(&account);
        let mut groups = self.groups_listing(&now_at).await?;
        let earlier = known.stale_addresses.iter().chain([&address]);
        for old in earlier.filter(|old| dn::normalise(old) != dn::normalise(&now_at)) {
            let stranded = self.groups_stranded_at(old).await?;
            if !stranded.is_empty() {
                groups.extend(stranded);
                account.stale_addresses.insert(old.clone());
            }
        }
        account.set_groups(
            groups
                .iter()
                .filter_map(|group| self.group_name(group))
                .collect(),
        );
        Ok(Some(account))
    }

    /// In one search, since the attribute may have no index.
    pub(super) async fn having(
        &self,
        attribute: &str,
        values: &[String],
    ) -> Result<Vec<Account>, Fault> {
        let any: String = values
            .iter()
            .map(|value| format!("({attribute}={})", ldap_escape(value)))
            .collect();
        let filter = format!("(&{}(|{any}))", self.is_account());
        let found = self
            .session
            .search(&self.settings.base_dn, &filter, &self.wanted_attributes())
            .await?;
        Ok(found.into_iter().map(|entry| self.account(entry)).collect())
    }

    /// A filter. The first class says what an account is; the others may be ones that only idtop adds.
    fn is_account(&self) -> String {
        let class = self
            .settings
            .object_classes
            .iter()
            .find(|class| !class.eq_ignore_ascii_case("top"));
        format!("(objectClass={})", class.map_or("*", String::as_str))
    }

    pub(super) async fn list(&mut self) -> Result<Option<Vec<Account>>, Fault> {
        let mut listing = match self.listing.take() {
            Some(listing) => listing,
            None => Listing {
                memberships: self.all_memberships().await?,
                cookie: Some(Vec::new()),
            },
        };
        let Some(cookie) = listing.cookie.take() else {
            return Ok(None);
        };
        let filter = self.is_account();
        let (entries, cookie) = self
            .session
            .page(
                &self.settings.base_dn,
                &filter,
                &self.wanted_attributes(),
                cookie,
            )
            .await?;
        let page = entries.into_iter().map(|entry| {
            let groups = listing
                .memberships
                .remove(&dn::normalise(&entry.dn))
                .unwrap_or_default();
            let mut account = self.account(entry);
            account.set_groups(groups);
            account
        });
        let page = page.collect();
        self.listing = Some(Listing { cookie, ..listing });
        Ok(Some(page))
    }

    fn wanted_attributes(&self) -> Vec<&str> {
        self.target
            .attributes
            .keys()
            .map(String::as_str)
            .filter(|name| *name != GROUPS)
            .chain(UIDS)
            .collect()
    }

    fn account(&self, mut entry: SearchEntry) -> Account {
        let mut account = Account {
            uid: uid(&entry),
            address: Some(entry.dn.clone()),
            ..Account::default()
        };
        let mapped = || self.target.attributes.keys().filter(|name| *name != GROUPS);
        for (found, values) in entry.attrs.drain().chain(text_of_binary(&entry.bin_attrs)) {
            if let Some(name) = mapped().find(|name| name.eq_ignore_ascii_case(&found)) {
                let values = storable(values);
                account
                    .attributes
                    .extend((!values.is_empty()).then(|| (name.clone(), values)));
            }
        }
        let named_by = dn::parse(dn::first_level(&entry.dn))
            .and_then(|levels| levels.into_iter().next()?.into_iter().next());
        let name = match named_by {
            Some((attribute, value)) if attribute.eq_ignore_ascii_case(&self.target.identifier) => {
                value
            }
            _ => account
                .values(&self.target.identifier)
                .first()
                .cloned()
                .unwrap_or(entry.dn),
        };
        account.name = shorten(&name.replace('\0', ""), MAX_NAME);
        account
    }
}

/// An attribute's values that are text, sorted. The server spells the name as its schema does.
pub fn values(entry: &SearchEntry, name: &str) -> Vec<String> {
    let text = entry
        .attrs
        .iter()
        .filter(|(found, _)| found.eq_ignore_ascii_case(name))
        .flat_map(|(_, values)| values.clone());
    let mixed = text_of_binary(&entry.bin_attrs)
        .filter(|(found, _)| found.eq_ignore_ascii_case(name))
        .flat_map(|(_, values)| values);
    storable(text.chain(mixed).collect())
}

/// One binary value makes the driver take the whole attribute for binary.
fn text_of_binary(
    attributes: &HashMap<String, Vec<Vec<u8>>>,
) -> impl Iterator<Item = (String, Vec<String>)> {
    let text = |values: &[Vec<u8>]| {
        values
            .iter()
            .filter_map(|value| String::from_utf8(value.clone()).ok())
            .collect()
    };
    attributes
        .iter()
        .map(move |(name, values)| (name.clone(), text(values)))
}

fn storable(mut values: Vec<String>) -> Vec<String> {
    values.retain(|value| !value.contains('\0'));
    values.sort();
    values
}
