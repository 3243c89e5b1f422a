//! Finds the users and accounts that a page of a dry run would harm.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::page::Page;
use crate::{
    Result,
    engine::recompute::Plan,
    model::{
        brake::{Harm, HarmedObject},
        ids::Oid,
        operation_kind::OperationKind,
        time::Time,
    },
    repo::{
        Db,
        brake::{self, Presence},
    },
};

struct HarmedUser {
    label: String,
    harm: Harm,
}

/// `plan` is what would follow from the page, planned at `now`. `run_resource` is the resource that
/// the run imports or reconciles, if it has one.
pub async fn harmed_by(
    db: &mut Db,
    page: &Page,
    plan: &Plan,
    run_resource: Option<&str>,
    now: Time,
) -> Result<Vec<HarmedObject>> {
    let mut harmed_users = BTreeMap::new();
    for written in &page.written {
        if let Some(harm) = Harm::of(&written.change, now) {
            let user = written.change.object();
            let label = user.label();
            harmed_users.insert(user.oid, HarmedUser { label, harm });
        }
    }
    let mut harmed = count_against_resources(db, &harmed_users, run_resource).await?;

    // A user whose change is no harm in itself may still lose an account through it.
    let movers: HashSet<Oid> = page
        .written
        .iter()
        .map(|written| written.change.object().oid)
        .filter(|oid| !harmed_users.contains_key(oid))
        .collect();
    harmed.extend(harmed_accounts(page, plan, &movers, now));

    Ok(harmed)
}

/// A run on one resource counts its users against that resource. Any other run, such as a bulk
/// action, counts a user against every resource on which the user has a row or an account.
async fn count_against_resources(
    db: &mut Db,
    users: &BTreeMap<Oid, HarmedUser>,
    run_resource: Option<&str>,
) -> Result<Vec<HarmedObject>> {
    let mut resources_by_user = HashMap::<Oid, Vec<Option<String>>>::new();
    if run_resource.is_none() && !users.is_empty() {
        let oids: Vec<Oid> = users.keys().copied().collect();
        for Presence { owner, resource } in brake::presences(db, &oids).await? {
            let resources = resources_by_user.entry(owner).or_default();
            resources.push(Some(resource));
        }
    }

    let mut harmed = Vec::new();
    for (oid, user) in users {
        let resources = match resources_by_user.remove(oid) {
            Some(resources) => resources,
            None => vec![run_resource.map(str::to_owned)],
        };
        for resource in resources {
            harmed.push(HarmedObject {
                resource,
                key: oid.to_string(),
                label: user.label.clone(),
                harm: user.harm,
            });
        }
    }
    Ok(harmed)
}

/// The accounts that the movers would lose, and those that the page itself would delete.
fn harmed_accounts(
    page: &Page,
    plan: &Plan,
    movers: &HashSet<Oid>,
    now: Time,
) -> Vec<HarmedObject> {
    let is_mover = |owner: Option<Oid>| owner.is_some_and(|owner| movers.contains(&owner));
    let mut harmed = Vec::new();

    let new_operations = plan
        .operations
        .iter()
        .filter(|operation| operation.id.is_none() && is_mover(operation.owner));
    for operation in new_operations.chain(&page.planned) {
        // A new operation that asks for a replan locks an account ahead of its delete.
        if operation.kind == OperationKind::Delete || operation.replan_cause.is_some() {
            harmed.push(harmed_account(
                &operation.resource,
                &operation.account,
                Harm::Delete,
            ));
        }
    }

    // Some targets disable an account that no role grants, rather than delete it.
    for shadow in &plan.shadows {
        if is_mover(shadow.owner) && shadow.unassigned_at == Some(now) {
            harmed.push(harmed_account(
                &shadow.resource,
                &shadow.name,
                Harm::Disable,
            ));
        }
    }

    harmed
}

fn harmed_account(resource: &str, name: &str, harm: Harm) -> HarmedObject {
    let label = format!("account {resource}/{name}");
    HarmedObject {
        resource: Some(resource.to_owned()),
        key: label.clone(),
        label,
        harm,
    }
}
