//! Decides whether an account that turned up on the target may be taken for a user's.

use std::collections::{BTreeSet, HashMap};

use crate::{
    Result,
    connector::Connector,
    engine::context::Context,
    model::{
        account::Account,
        fault::{Fault, FaultKind},
        ids::{Oid, ShadowId},
        resource::{GROUPS, Resource},
        shadow::Shadow,
        value_set::same_values,
    },
    repo::{correlation, objects, operations, shadows},
};

/// How many of the users that an account fits are named in a message.
const MAX_NAMED_USERS: usize = 5;

/// An account that was found in the place of a shadow's, and is not the one that the shadow knows.
pub struct FoundAccount<'a> {
    pub shadow: &'a Shadow,
    pub account: &'a Account,
}

/// Whose an account is, with the reason if it must be left alone.
pub enum Ownership {
    Ours,
    Foreign(String),
    /// Nothing in it says whose it is.
    Unclear(String),
}

/// For each account, whether it belongs to its shadow's owner.
pub async fn ownership(
    context: &Context,
    resource: &Resource,
    found: &[FoundAccount<'_>],
) -> Result<Vec<Ownership>> {
    if found.is_empty() {
        return Ok(Vec::new());
    }
    let db = &mut *context.store.connection().await?;

    // The users that each account correlates to.
    let candidates = correlation::candidates(db, &resource.correlate, found, |found, name| {
        found.account.values(name)
    })
    .await?;

    // The shadows that stand for any of the accounts already.
    let accounts = || found.iter().map(|found| found.account);
    let uids: Vec<&str> = accounts()
        .filter_map(|account| account.uid.as_deref())
        .collect();
    let names: Vec<&str> = accounts().map(|account| account.name.as_str()).collect();
    let holders = shadows::of_accounts(db, &resource.name, &uids, &names).await?;

    let holder_ids: Vec<ShadowId> = holders.iter().map(|holder| holder.id).collect();
    let with_open_operation = operations::shadows_with_open(db, &holder_ids).await?;

    let mut users: Vec<Oid> = candidates.iter().flatten().copied().collect();
    users.extend(holders.iter().filter_map(|holder| holder.owner));
    let user_names = objects::names(db, users).await?;

    let evidence = Evidence {
        resource,
        holders,
        with_open_operation,
        user_names,
    };
    let judged = found.iter().zip(&candidates);
    Ok(judged
        .map(|(found, candidates)| evidence.judge(found, candidates))
        .collect())
}

/// What the repository knows about a batch of found accounts.
struct Evidence<'a> {
    resource: &'a Resource,
    holders: Vec<Shadow>,
    with_open_operation: Vec<ShadowId>,
    user_names: HashMap<Oid, String>,
}

impl Evidence<'_> {
    fn judge(&self, found: &FoundAccount, candidates: &BTreeSet<Oid>) -> Ownership {
        if let Some(why) = self.held_by_another(found) {
            return Ownership::Foreign(why);
        }

        let owner = found.shadow.owner;
        let fits_owner = owner.is_some_and(|owner| candidates.contains(&owner));

        let is_ours = match candidates.len() {
            0 => {
                is_what_was_sent(found, self.resource) || correlates_as_before(found, self.resource)
            }
            1 => fits_owner,
            _ => fits_owner && is_what_was_sent(found, self.resource),
        };
        if is_ours {
            return Ownership::Ours;
        }

        self.not_ours(found, candidates)
    }

    /// Why another shadow's claim on the account stands, if one does.
    fn held_by_another(&self, found: &FoundAccount) -> Option<String> {
        for holder in &self.holders {
            if holder.id == found.shadow.id || !holder.is_shadow_of(found.account) {
                continue;
            }

            if let Some(name) = holder.owner.and_then(|owner| self.user_names.get(&owner)) {
                return Some(format!("it is linked to the user {name}"));
            }
            if holder.unlinked_by_operator {
                return Some("it was unlinked by hand".into());
            }
            if self.with_open_operation.contains(&holder.id) {
                return Some("it is a deleted user's, whose operation is still open".into());
            }
        }

        None
    }

    /// Tells an account that is plainly somebody else's from one that correlation cannot place.
    fn not_ours(&self, found: &FoundAccount, candidates: &BTreeSet<Oid>) -> Ownership {
        let attributes: Vec<&str> = self.resource.correlate.keys().map(String::as_str).collect();
        let by = attributes.join(" and ");
        if by.is_empty() {
            let why = "the resource has no \"correlate\" to tell whose it is";
            return Ownership::Unclear(why.into());
        }

        let users: Vec<&str> = candidates
            .iter()
            .filter_map(|oid| self.user_names.get(oid))
            .map(String::as_str)
            .take(MAX_NAMED_USERS)
            .collect();

        match users.as_slice() {
            [] => {
                let why = format!("its {by} matches no user");
                let lacks_value = |name: &&str| found.account.values(name).is_empty();

                if attributes.iter().any(lacks_value) {
                    Ownership::Unclear(why)
                } else {
                    Ownership::Foreign(why)
                }
            }
            [user] => Ownership::Foreign(format!("its {by} is that of the user {user}")),
            several => {
                let why = format!("its {by} matches several users: {}", several.join(", "));
                let owner = found.shadow.owner;

                if owner.is_some_and(|owner| candidates.contains(&owner)) {
                    Ownership::Unclear(why)
                } else {
                    Ownership::Foreign(why)
                }
            }
        }
    }
}

/// After a lost answer, an entry that equals the add was made by it, even if correlation cannot
/// tell.
fn is_what_was_sent(found: &FoundAccount, resource: &Resource) -> bool {
    let Some(sent) = found.shadow.unconfirmed_add() else {
        return false;
    };
    let Some(target) = resource.target() else {
        return false;
    };

    // Groups are written after the entry, and passwords cannot be read back.
    let is_comparable =
        |name: &str| name != GROUPS && !name.to_ascii_lowercase().contains("password");

    sent.attributes
        .iter()
        .filter(|(name, _)| is_comparable(name))
        .all(|(name, values)| {
            same_values(values, found.account.values(name), target.matching(name))
        })
}

/// Whether the account has the correlation values of the one that the shadow knew.
///
/// A table that is reloaded gives its rows new keys. If the owner has been deleted meanwhile, the
/// row correlates to nobody, and these values are all that is left to know it by.
fn correlates_as_before(found: &FoundAccount, resource: &Resource) -> bool {
    let known = found.shadow.last_known_account();

    known.is_some_and(|known| correlate_alike(known, found.account, resource))
}

fn correlate_alike(first: &Account, second: &Account, resource: &Resource) -> bool {
    let is_same = |name: &String| {
        let values = first.values(name);
        !values.is_empty() && values == second.values(name)
    };

    !resource.correlate.is_empty() && resource.correlate.keys().all(is_same)
}

/// For each account that was sent to be added: the one account that a rename may have made of it.
pub async fn renamed(
    connector: &dyn Connector,
    resource: &Resource,
    sent: &[Option<&Account>],
) -> Result<Vec<Option<Account>>, Fault> {
    let mut found = search_by_correlation(connector, resource, sent).await?;
    found.retain(|account| {
        resource
            .target()
            .is_some_and(|target| !target.protects(account))
    });

    let only_match = |sent: &Account| {
        let matches: Vec<&Account> = found
            .iter()
            .filter(|account| correlate_alike(sent, account, resource))
            .collect();

        match matches.as_slice() {
            &[only] => Some(only.clone()),
            _ => None,
        }
    };

    Ok(sent.iter().map(|sent| sent.and_then(only_match)).collect())
}

/// Searches by the first attribute of `correlate`.
async fn search_by_correlation(
    connector: &dyn Connector,
    resource: &Resource,
    sent: &[Option<&Account>],
) -> Result<Vec<Account>, Fault> {
    let Some(attribute) = resource.correlate.keys().next() else {
        return Ok(Vec::new());
    };

    let values: Vec<String> = sent
        .iter()
        .flatten()
        .filter_map(|account| account.values(attribute).first().cloned())
        .collect();
    if values.is_empty() {
        return Ok(Vec::new());
    }

    match connector.search(attribute, &values).await {
        // A target that refuses such a search must still get its accounts.
        Err(fault) if fault.kind != FaultKind::Communication => Ok(Vec::new()),
        result => result,
    }
}

/// For each user who is about to get an account: the name of an existing one that may be theirs.
pub async fn correlated_unowned_accounts(
    context: &Context,
    resource: &Resource,
    owners: &[Oid],
) -> Result<HashMap<Oid, String>> {
    if owners.is_empty() {
        return Ok(HashMap::new());
    }

    let db = &mut *context.store.connection().await?;
    shadows::unowned_accounts_of(db, &resource.name, owners).await
}
