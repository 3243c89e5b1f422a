//! Decides whether an account that turned up on the target may be taken for a user's.

use std::collections::HashMap;

use crate::{
    Result,
    connector::Connector,
    engine::context::Context,
    model::{
        account::{Account, same_values},
        ids::Oid,
        operation::{Fault, FaultKind},
        resource::{GROUPS, Resource},
        shadow::Shadow,
    },
    repo::{correlation, objects, operations, shadows},
};

/// Whose an account is, with the reason if it must be left alone.
pub enum Ownership {
    Ours,
    Foreign(String),
    /// Nothing in it says whose it is.
    Unclear(String),
}

/// For each pair, whether the account is the shadow's owner's.
pub async fn ownership(
    context: &Context,
    resource: &Resource,
    found: &[(&Shadow, &Account)],
) -> Result<Vec<Ownership>> {
    if found.is_empty() {
        return Ok(Vec::new());
    }
    let db = &mut *context.store.connection().await?;
    let candidates =
        correlation::candidates(db, &resource.correlate, found, |(_, account), name| {
            account.values(name)
        })
        .await?;
    let uids: Vec<&str> = found
        .iter()
        .filter_map(|(_, account)| account.uid.as_deref())
        .collect();
    let names: Vec<&str> = found
        .iter()
        .map(|(_, account)| account.name.as_str())
        .collect();
    let holders = shadows::of_accounts(db, &resource.name, &uids, &names).await?;
    let busy = operations::any_open(
        db,
        &holders.iter().map(|holder| holder.id).collect::<Vec<_>>(),
    )
    .await?;
    let people: Vec<_> = candidates
        .iter()
        .flatten()
        .copied()
        .chain(holders.iter().filter_map(|holder| holder.owner))
        .collect();
    let people = objects::names(db, people).await?;

    let verdicts = found
        .iter()
        .zip(&candidates)
        .map(|((shadow, account), candidates)| {
            for holder in holders
                .iter()
                .filter(|holder| holder.id != shadow.id && holder.is_of(account))
            {
                match holder.owner.and_then(|owner| people.get(&owner)) {
                    Some(name) => {
                        return Ownership::Foreign(format!("it is linked to the user {name}"));
                    }
                    None if holder.kept_apart => {
                        return Ownership::Foreign("it was unlinked by hand".into());
                    }
                    None if busy.contains(&holder.id) => {
                        return Ownership::Foreign(
                            "it is a deleted user's, whose operation is still open".into(),
                        );
                    }
                    None => {}
                }
            }
            let fits = shadow
                .owner
                .is_some_and(|owner| candidates.contains(&owner));
            if (fits && candidates.len() == 1)
                || ((fits || candidates.is_empty()) && is_what_was_sent(shadow, account, resource))
                || (candidates.is_empty() && identifies_as_before(shadow, account, resource))
            {
                return Ownership::Ours;
            }
            let names: Vec<&str> = candidates
                .iter()
                .filter_map(|oid| people.get(oid))
                .map(String::as_str)
                .take(5)
                .collect();
            let by: Vec<&str> = resource.correlate.keys().map(String::as_str).collect();
            match (names.as_slice(), by.join(" and ")) {
                (_, by) if by.is_empty() => Ownership::Unclear(
                    "the resource has no \"correlate\" to tell whose it is".into(),
                ),
                ([], by)
                    if resource
                        .correlate
                        .keys()
                        .any(|name| account.values(name).is_empty()) =>
                {
                    Ownership::Unclear(format!("its {by} matches no user"))
                }
                ([], by) => Ownership::Foreign(format!("its {by} matches no user")),
                ([one], by) => Ownership::Foreign(format!("its {by} is that of the user {one}")),
                (several, by) if fits => Ownership::Unclear(format!(
                    "its {by} matches several users: {}",
                    several.join(", ")
                )),
                (several, by) => Ownership::Foreign(format!(
                    "its {by} matches several users: {}",
                    several.join(", ")
                )),
            }
        });
    Ok(verdicts.collect())
}

/// After a lost answer, an entry that equals the add is that add's work, even where correlation cannot say.
fn is_what_was_sent(shadow: &Shadow, found: &Account, resource: &Resource) -> bool {
    let (Some(sent), Some(target)) = (shadow.sent(), resource.target()) else {
        return false;
    };
    // Groups are written after the entry, and passwords do not read back.
    let comparable = |name: &str| name != GROUPS && !name.to_ascii_lowercase().contains("password");
    let mut attributes = sent.attributes.iter().filter(|(name, _)| comparable(name));
    attributes.all(|(name, values)| same_values(values, found.values(name), target.matching(name)))
}

/// A table that is reloaded gives its rows new keys. The owner may be deleted by now, and so correlate no more.
fn identifies_as_before(shadow: &Shadow, found: &Account, resource: &Resource) -> bool {
    shadow
        .account
        .as_ref()
        .or(shadow.sent())
        .is_some_and(|known| correlate_alike(known, found, resource))
}

fn correlate_alike(one: &Account, other: &Account, resource: &Resource) -> bool {
    let same =
        |name: &String| !one.values(name).is_empty() && one.values(name) == other.values(name);
    !resource.correlate.is_empty() && resource.correlate.keys().all(same)
}

/// For each add that got no answer and is not under its name: the one account that it may have become by a rename.
pub async fn renamed(
    connector: &dyn Connector,
    resource: &Resource,
    sent: &[Option<&Account>],
) -> Result<Vec<Option<Account>>, Fault> {
    let mut found = Vec::new();
    if let Some(attribute) = resource.correlate.keys().next() {
        let values: Vec<String> = sent
            .iter()
            .flatten()
            .filter_map(|account| account.values(attribute).first().cloned())
            .collect();
        if !values.is_empty() {
            // A target that refuses such a search must still get its accounts.
            let passes = |fault: Fault| {
                if fault.kind == FaultKind::Communication {
                    Err(fault)
                } else {
                    Ok(Vec::new())
                }
            };
            found = connector.search(attribute, &values).await.or_else(passes)?;
        }
    }
    found.retain(|account| {
        resource
            .target()
            .is_some_and(|target| !target.protects(account))
    });
    let only_fit = |sent: &Option<&Account>| {
        let mut fitting = found
            .iter()
            .filter(|account| sent.is_some_and(|sent| correlate_alike(sent, account, resource)));
        fitting.next().filter(|_| fitting.next().is_none()).cloned()
    };
    Ok(sent.iter().map(only_fit).collect())
}

/// For each of the users who is about to get an account: one that is there already and may be theirs.
pub async fn correlated_unowned_accounts(
    context: &Context,
    resource: &Resource,
    owners: &[Oid],
) -> Result<HashMap<Oid, String>> {
    if owners.is_empty() {
        return Ok(HashMap::new());
    }
    shadows::fitting(
        &mut *context.store.connection().await?,
        &resource.name,
        owners,
    )
    .await
}
