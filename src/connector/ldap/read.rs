//! Reads accounts: one at a time, by a search, or all of them in pages.

use ldap3::{SearchEntry, ldap_escape};

use super::{
    active_directory::{ENTRY_UUID, OBJECT_GUID, uid_filter, uid_of},
    directory::Directory,
    entry::{storable, text_in_binary},
    groups::GroupsByMember,
    session::Cookie,
};
use crate::model::{
    account::Account,
    dn,
    fault::Fault,
    resource::GROUPS,
    text::{MAX_NAME, shorten},
};

/// A listing of all accounts that is under way.
pub struct Listing {
    /// Read once at the start, which saves a search for each account.
    memberships: GroupsByMember,
    /// `None` after the last page.
    next: Option<Cookie>,
}

impl Listing {
    pub async fn start(directory: &Directory) -> Result<Self, Fault> {
        Ok(Self {
            memberships: directory.all_memberships().await?,
            next: Some(Cookie::new()),
        })
    }

    pub async fn next_page(
        &mut self,
        directory: &Directory,
    ) -> Result<Option<Vec<Account>>, Fault> {
        let Some(cookie) = self.next.take() else {
            return Ok(None);
        };

        let base = &directory.settings.base_dn;
        let filter = directory.account_filter();
        let attributes = directory.wanted_attributes();
        let page = directory
            .session
            .page(base, &filter, &attributes, cookie)
            .await?;
        self.next = page.next;

        let mut accounts = Vec::with_capacity(page.entries.len());
        for entry in page.entries {
            let groups = self.memberships.remove(&dn::normalise(&entry.dn));
            let mut account = directory.account_of(entry);
            account.set_groups(groups.unwrap_or_default());
            accounts.push(account);
        }
        Ok(Some(accounts))
    }
}

impl Directory {
    /// Reads an account with its groups, wherever it has moved to.
    pub async fn find(&self, known: &Account) -> Result<Option<Account>, Fault> {
        let known_address = self.address(known);
        let Some(mut account) = self.find_without_groups(known, &known_address).await? else {
            return Ok(None);
        };

        let address = self.address(&account);
        let mut groups = self.groups_of(&address).await?;

        // After a rename, groups may still list the account under a DN that it had before.
        for old_address in known.stale_addresses.iter().chain([&known_address]) {
            if dn::normalise(old_address) == dn::normalise(&address) {
                continue;
            }

            let stale_groups = self.groups_of_missing_entry(old_address).await?;
            if !stale_groups.is_empty() {
                groups.extend(stale_groups);
                account.stale_addresses.insert(old_address.clone());
            }
        }

        let names = groups.iter().filter_map(|group| self.group_name(group));
        account.set_groups(names.collect());
        Ok(Some(account))
    }

    /// The account that has the known uid, or else whichever account is at the address.
    async fn find_without_groups(
        &self,
        known: &Account,
        address: &str,
    ) -> Result<Option<Account>, Fault> {
        let attributes = self.wanted_attributes();
        let entry = self.session.entry(address, &attributes).await?;
        let at_address = entry.map(|entry| self.account_of(entry));

        let Some(uid) = &known.uid else {
            return Ok(at_address);
        };
        if at_address
            .as_ref()
            .is_some_and(|account| account.uid == known.uid)
        {
            return Ok(at_address);
        }

        match self.entry_with_uid(uid, &attributes).await? {
            Some(moved) => Ok(Some(self.account_of(moved))),
            None => Ok(at_address),
        }
    }

    async fn entry_with_uid(
        &self,
        uid: &str,
        attributes: &[&str],
    ) -> Result<Option<SearchEntry>, Fault> {
        let filter = uid_filter(uid);
        let base = &self.settings.base_dn;
        let mut entries = self.session.search(base, &filter, attributes).await?;

        // An account that was moved out of the base can still log in, so it must still be found
        // and disabled.
        if entries.is_empty()
            && let Some(suffix) = &self.suffix
        {
            entries = self
                .session
                .search_if_visible(suffix, &filter, attributes)
                .await?;
        }

        Ok(entries.pop())
    }

    /// The accounts with one of these values. It is one search for all values, because the
    /// attribute may have no index.
    pub async fn accounts_with(
        &self,
        attribute: &str,
        values: &[String],
    ) -> Result<Vec<Account>, Fault> {
        let alternatives: String = values
            .iter()
            .map(|value| format!("({attribute}={})", ldap_escape(value)))
            .collect();
        let filter = format!("(&{}(|{alternatives}))", self.account_filter());

        let base = &self.settings.base_dn;
        let attributes = self.wanted_attributes();
        let entries = self.session.search(base, &filter, &attributes).await?;

        Ok(entries
            .into_iter()
            .map(|entry| self.account_of(entry))
            .collect())
    }

    /// Matches on the first object class alone. The others may be classes that only idtop adds, so
    /// accounts that were made elsewhere need not have them.
    fn account_filter(&self) -> String {
        let class = self
            .settings
            .object_classes
            .iter()
            .find(|class| !class.eq_ignore_ascii_case("top"));
        format!("(objectClass={})", class.map_or("*", String::as_str))
    }

    /// The mapped attributes that are stored on the account's own entry.
    fn entry_attributes(&self) -> impl Iterator<Item = &str> {
        let names = self.target.attributes.keys().map(String::as_str);
        names.filter(|name| *name != GROUPS)
    }

    fn wanted_attributes(&self) -> Vec<&str> {
        self.entry_attributes()
            .chain([ENTRY_UUID, OBJECT_GUID])
            .collect()
    }

    fn account_of(&self, entry: SearchEntry) -> Account {
        let mut account = Account {
            uid: uid_of(&entry),
            address: Some(entry.dn.clone()),
            ..Account::default()
        };

        let returned = entry
            .attrs
            .into_iter()
            .chain(text_in_binary(&entry.bin_attrs));
        for (returned_name, values) in returned {
            let mapped_name = self
                .entry_attributes()
                .find(|name| name.eq_ignore_ascii_case(&returned_name));
            let Some(name) = mapped_name else {
                continue;
            };

            let values = storable(values);
            if !values.is_empty() {
                account.attributes.insert(name.to_owned(), values);
            }
        }

        let name = self.name_of(&account, entry.dn);
        account.name = shorten(&name.replace('\0', ""), MAX_NAME);
        account
    }

    /// The identifier may have several values, so the one in the DN comes first. An entry without
    /// any is named by its whole DN.
    fn name_of(&self, account: &Account, address: String) -> String {
        let identifier = &self.target.identifier;

        let naming_pair = dn::parse(dn::first_level_prefix(&address))
            .and_then(|levels| levels.into_iter().next()?.into_iter().next());
        if let Some((attribute, value)) = naming_pair
            && attribute.eq_ignore_ascii_case(identifier)
        {
            return value;
        }

        account
            .values(identifier)
            .first()
            .cloned()
            .unwrap_or(address)
    }
}
