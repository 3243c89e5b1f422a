//! The part of a write that only roles and orgs have.

use std::collections::HashSet;

use super::checks::refuse_cycles;
use crate::{
    Result,
    engine::values::contributors,
    model::{changes::Change, ids::Oid, object::Object, time::Time},
    repo::{Db, shadows},
};

/// Stores what follows from the changed roles and orgs, and returns those whose holders the caller
/// must queue for a recompute.
///
/// A role is not among them if only a contributor changed: the drain queues its holders if the
/// values differ.
pub async fn save(db: &mut Db, changes: &[Change], now: Time) -> Result<HashSet<Oid>> {
    let mut roles_to_recompute = HashSet::new();
    let mut renamed_or_deleted = Vec::new();
    let mut with_new_references = Vec::new();
    let mut with_changed_grants = Vec::new();

    for change in changes {
        let oid = change.object().oid;
        if change.object().role().is_none() {
            continue;
        }
        let Some(new) = change.after() else {
            renamed_or_deleted.push(oid);
            roles_to_recompute.insert(oid);
            continue;
        };

        let old = change.before();
        if old.is_some_and(|old| old.name != new.name) {
            renamed_or_deleted.push(oid);
        }
        if old.is_none_or(|old| !has_same_effect(old, new)) {
            roles_to_recompute.insert(oid);
        }
        if gains_reference(old, new) {
            with_new_references.push(oid);
        }
        if changes_grants(old, new) {
            with_changed_grants.push(new);
        }
    }

    if !with_new_references.is_empty() {
        refuse_cycles(db, &with_new_references).await?;
    }
    if !renamed_or_deleted.is_empty() {
        shadows::invalidate_rows_giving(db, &renamed_or_deleted).await?;
    }
    roles_to_recompute.extend(contributors::save(db, &with_changed_grants, now).await?);
    Ok(roles_to_recompute)
}

/// Whether holders get the same from both states of a role, leaving its overrides aside. The name
/// counts because it breaks ties between roles of equal priority.
fn has_same_effect(old: &Object, new: &Object) -> bool {
    let (Some(old_body), Some(new_body)) = (old.role(), new.role()) else {
        return false;
    };

    old.name == new.name
        && old.activation == new.activation
        && old_body.priority == new_body.priority
        && old_body.includes == new_body.includes
        && old_body.grants.keys().eq(new_body.grants.keys())
}

/// Only a new reference can close a cycle.
fn gains_reference(old: Option<&Object>, new: &Object) -> bool {
    let was_referenced = |oid| old.is_some_and(|old| old.references().any(|target| target == oid));
    new.references().any(|oid| !was_referenced(oid))
}

fn changes_grants(old: Option<&Object>, new: &Object) -> bool {
    let Some(new_body) = new.role() else {
        return false;
    };

    match old.and_then(Object::role) {
        Some(old_body) => old_body.grants != new_body.grants,
        None => !new_body.grants.is_empty(),
    }
}
