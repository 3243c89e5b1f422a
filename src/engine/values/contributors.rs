//! Keeps the override rows in step with the roles, and raises the dirty states that follow.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::{
    Error, Result,
    model::{
        dn,
        ids::{Oid, OverrideId},
        mapping::{Matching, Override, Source, Strategy, UserSource},
        object::Object,
        resource::{Resource, Target},
        text::{MAX_INDEXED, check_value, suggest},
        time::Time,
    },
    repo::{
        Db, dirty, objects,
        overrides::{self, OverrideRow, StoredOverride, StrategyUse},
        resources::{self, Resources},
        roles,
    },
    script::{self, InputKind},
};

/// The target that a role may grant under this name.
pub fn grantable_target<'a>(resource: &str, known: &'a Resources) -> Result<&'a Target, String> {
    let Some(found) = known.get(resource) else {
        return Err(resources::not_found(resource, known).to_string());
    };

    Resource::target(found)
        .ok_or_else(|| format!("{resource} is a source; only a target has accounts to grant"))
}

/// Checks an override of the attribute `name`, and returns the strategy that applies to it.
pub fn check_override(target: &Target, name: &str, given: &Override) -> Result<Strategy, String> {
    let Some(attribute) = target.attributes.get(name) else {
        let suggestion = suggest(name, target.attributes.keys());
        return Err(format!(
            "the resource's [resource.attributes] has no {name:?}{suggestion}"
        ));
    };
    if name == target.identifier {
        return Err(format!(
            "{name} names the account, so a role cannot give it"
        ));
    }
    if attribute.matching == Matching::Dn
        && let Source::Value(values) = &given.source
        && let Some(wrong) = values.iter().find(|value| dn::parse(value).is_none())
    {
        return Err(format!("{name}: {wrong:?} is not a DN"));
    }

    // The remaining checks are for contributors only.
    let strategy = given.strategy_on(attribute);
    if !strategy.merges() || given.disabled {
        return Ok(strategy);
    }

    if attribute.single_valued {
        return Err(format!("{name} is single-valued, so it cannot be merged"));
    }
    let has_own_mapping = attribute.source.is_some();
    if has_own_mapping && !attribute.strategy.yields() && attribute.strategy != strategy {
        return Err(format!(
            "{name}: {strategy} clashes with the resource's own mapping, which is {}",
            attribute.strategy
        ));
    }
    check_contributor_source(&given.source).map_err(|why| format!("{name}: {why}"))?;

    Ok(strategy)
}

/// A contributor must give the same values to everybody, and each must fit the link table's index.
fn check_contributor_source(source: &UserSource) -> Result<(), String> {
    match source {
        Source::From(_) => Err(
            "a merge cannot use \"from\": values that depend on the user could never be revoked"
                .into(),
        ),
        Source::Script(script) => {
            script::check(script, InputKind::Nothing).map_err(|error| error.to_string())
        }
        Source::Value(values) => {
            for value in values {
                check_value(value, MAX_INDEXED)?;
            }
            Ok(())
        }
    }
}

/// What identifies an override: a role has at most one for each attribute of a resource.
#[derive(PartialEq, Eq, Hash)]
struct OverrideKey {
    role: Oid,
    resource: String,
    attribute: String,
}

impl OverrideKey {
    fn of(row: &OverrideRow) -> Self {
        Self {
            role: row.role,
            resource: row.resource.clone(),
            attribute: row.attribute.clone(),
        }
    }
}

/// Stores what these roles grant.
///
/// Returns the roles whose holders the caller must queue for a recompute, because no drain will
/// pass the change on to them.
pub async fn save(db: &mut Db, changed_roles: &[&Object], now: Time) -> Result<HashSet<Oid>> {
    if changed_roles.is_empty() {
        return Ok(HashSet::new());
    }

    let known = resources::hold_all(db).await?;
    let mut wanted = Vec::new();
    for role in changed_roles {
        let rows = override_rows(role, &known)
            .map_err(|why| Error::invalid(why).at(role.label()).with_subject(role.oid))?;
        wanted.extend(rows);
    }
    roles::save_grants(db, changed_roles).await?;

    // A stored row leaves this map when a wanted row is matched with it.
    let mut unmatched = lock_overrides(db, changed_roles).await?;
    let mut changed_rows = Vec::new();
    for row in wanted {
        let key = OverrideKey::of(&row);
        if unmatched.get(&key).is_some_and(|old| old.row == row) {
            unmatched.remove(&key);
        } else {
            changed_rows.push(row);
        }
    }

    let mut roles_to_recompute = HashSet::new();
    let mut dirty_contributors = Vec::new();
    for StoredOverride { id, row: new } in overrides::save(db, &changed_rows).await? {
        let replaced = unmatched.remove(&OverrideKey::of(&new));
        let old = replaced.as_ref().map(|stored| &stored.row);

        if new.contributes() || old.is_some_and(OverrideRow::contributes) {
            dirty_contributors.push(id);
        }
        if !is_passed_on_by_drain(old, &new) {
            roles_to_recompute.insert(new.role);
        }
    }

    // What is still unmatched has been removed from its role.
    let mut removed = Vec::new();
    for stored in unmatched.values() {
        roles_to_recompute.insert(stored.row.role);
        removed.push(stored.id);
    }
    if !removed.is_empty() {
        overrides::delete(db, &removed).await?;
    }

    dirty::raise(db, &dirty_contributors, now).await?;
    refuse_clashes(db, &changed_rows).await?;
    Ok(roles_to_recompute)
}

/// Releases the links of roles that are about to be deleted.
pub async fn release(db: &mut Db, deleted_roles: &[Oid]) -> Result<()> {
    if deleted_roles.is_empty() {
        return Ok(());
    }

    let stored = overrides::lock_of_roles(db, deleted_roles).await?;
    let ids: Vec<OverrideId> = stored.iter().map(|stored| stored.id).collect();
    overrides::delete(db, &ids).await
}

/// Checks the role's overrides, and returns a row for each.
fn override_rows(role: &Object, known: &Resources) -> Result<Vec<OverrideRow>, String> {
    let Some(body) = role.role() else {
        return Ok(Vec::new());
    };

    let mut rows = Vec::new();
    for (resource, grant) in &body.grants {
        let target = grantable_target(resource, known)?;
        for (attribute, given) in grant {
            rows.push(OverrideRow {
                role: role.oid,
                resource: resource.clone(),
                attribute: attribute.clone(),
                strategy: check_override(target, attribute, given)?,
                disabled: given.disabled,
                source: given.source.clone(),
            });
        }
    }
    Ok(rows)
}

async fn lock_overrides(
    db: &mut Db,
    roles: &[&Object],
) -> Result<HashMap<OverrideKey, StoredOverride>> {
    let oids: Vec<Oid> = roles.iter().map(|role| role.oid).collect();
    let stored = overrides::lock_of_roles(db, &oids).await?;

    Ok(stored
        .into_iter()
        .map(|stored| (OverrideKey::of(&stored.row), stored))
        .collect())
}

/// Whether the change can affect holders only through the contributor's links. The drain queues
/// the holders when links change, but it does not notice a change of strategy.
fn is_passed_on_by_drain(old: Option<&OverrideRow>, new: &OverrideRow) -> bool {
    let contributes_in_same_way = old
        .is_some_and(|old| old.contributes() && new.contributes() && old.strategy == new.strategy);

    let at_most_merges = |row: &OverrideRow| row.disabled || row.strategy == Strategy::Merge;
    let only_ever_merges = at_most_merges(new) && old.is_none_or(at_most_merges);

    contributes_in_same_way || only_ever_merges
}

/// Refuses a saved row whose strategy differs from another role's on the same attribute, unless
/// one of the two yields.
async fn refuse_clashes(db: &mut Db, saved: &[OverrideRow]) -> Result<()> {
    let unyielding: Vec<&OverrideRow> = saved
        .iter()
        .filter(|row| !row.disabled && !row.strategy.yields())
        .collect();

    // The set is sorted, so that every transaction locks the attributes in the same order.
    let attributes: BTreeSet<(&str, &str)> = unyielding
        .iter()
        .map(|row| (row.resource.as_str(), row.attribute.as_str()))
        .collect();

    for (resource, attribute) in attributes {
        let in_use = overrides::hold_strategies(db, resource, attribute).await?;
        for row in &unyielding {
            if row.resource == resource
                && row.attribute == attribute
                && let Some(other) = in_use.iter().find(|other| other.strategy != row.strategy)
            {
                let message = describe_clash(db, row, other).await?;
                return Err(Error::invalid(message).with_subject(row.role));
            }
        }
    }
    Ok(())
}

async fn describe_clash(db: &mut Db, row: &OverrideRow, other: &StrategyUse) -> Result<String> {
    let names = objects::names(db, [row.role, other.role]).await?;
    let name_of = |oid| names.get(&oid).map_or("", String::as_str);

    Ok(format!(
        "the strategies for {}/{} clash: {:?} uses {} and {:?} uses {}",
        row.resource,
        row.attribute,
        name_of(row.role),
        row.strategy,
        name_of(other.role),
        other.strategy,
    ))
}
