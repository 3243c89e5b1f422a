//! Decides whether an account that turned up on the target may be taken for a user's.

use super::Context;
use crate::{
    Result,
    model::{
        account::{Account, same_values},
        resource::{GROUPS, Resource},
        shadow::{Doubt, Shadow},
    },
    repo::{correlation, objects, operations, shadows},
};

/// For each pair: `Ok` if the account is the shadow's owner's, or else why it must be left alone.
pub async fn ownership(
    context: &Context,
    resource: &Resource,
    found: &[(&Shadow, &Account)],
) -> Result<Vec<Result<(), String>>> {
    if found.is_empty() {
        return Ok(Vec::new());
    }
    let db = &mut *context.store.connection().await?;
    let candidates =
        correlation::candidates(db, &resource.correlate, found, |(_, account), name| account.values(name))
            .await?;
    let uids: Vec<&str> = found.iter().filter_map(|(_, account)| account.uid.as_deref()).collect();
    let names: Vec<&str> = found.iter().map(|(_, account)| account.name.as_str()).collect();
    let holders = shadows::of_accounts(db, &resource.name, &uids, &names).await?;
    let busy = operations::any_open(db, &holders.iter().map(|holder| holder.id).collect::<Vec<_>>()).await?;
    let people: Vec<_> = candidates
        .iter()
        .flatten()
        .copied()
        .chain(holders.iter().filter_map(|holder| holder.owner))
        .collect();
    let people = objects::names(db, people).await?;

    let verdicts = found.iter().zip(&candidates).map(|((shadow, account), candidates)| {
        for holder in holders.iter().filter(|holder| holder.id != shadow.id && holder.is_of(account)) {
            match holder.owner.and_then(|owner| people.get(&owner)) {
                Some(name) => return Err(format!("it is linked to the user {name}")),
                None if holder.kept_apart => return Err("it was unlinked by hand".into()),
                None if busy.contains(&holder.id) => {
                    return Err("it is a deleted user's, whose operation is still open".into());
                }
                None => {}
            }
        }
        let fits = shadow.owner.is_some_and(|owner| candidates.contains(&owner));
        if (fits && candidates.len() == 1)
            || ((fits || candidates.is_empty()) && is_what_was_sent(shadow, account, resource))
        {
            return Ok(());
        }
        let names: Vec<&str> =
            candidates.iter().filter_map(|oid| people.get(oid)).map(String::as_str).take(5).collect();
        let by: Vec<&str> = resource.correlate.keys().map(String::as_str).collect();
        Err(match (names.as_slice(), by.join(" and ")) {
            (_, by) if by.is_empty() => "the resource has no \"correlate\" to tell whose it is".into(),
            ([], by) => format!("its {by} matches no user"),
            ([one], by) => format!("its {by} is that of the user {one}"),
            (several, by) => format!("its {by} matches several users: {}", several.join(", ")),
        })
    });
    Ok(verdicts.collect())
}

/// After a lost answer, an entry that equals the add is that add's work, even where correlation cannot say.
fn is_what_was_sent(shadow: &Shadow, found: &Account, resource: &Resource) -> bool {
    let (Some(Doubt::Created(sent)), Some(target)) = (&shadow.doubt, resource.target()) else { return false };
    // Groups are written after the entry, and passwords do not read back.
    let comparable = |name: &str| name != GROUPS && !name.to_ascii_lowercase().contains("password");
    let mut attributes = sent.attributes.iter().filter(|(name, _)| comparable(name));
    attributes.all(|(name, values)| same_values(values, found.values(name), target.matching(name)))
}
