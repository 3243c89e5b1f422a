//! Keeps the override rows in step with the roles, and raises the dirty states that follow.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::{
    Error, Result,
    model::{
        dn,
        ids::Oid,
        mapping::{Matching, Override, Source, Strategy},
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
    script::{self, Sees},
};

/// The target that a role may grant under this name.
pub fn grantable<'a>(resource: &str, known: &'a Resources) -> Result<&'a Target, String> {
    let found = known
        .get(resource)
        .ok_or_else(|| resources::missing(resource, known).to_string())?;
    Resource::target(found)
        .ok_or_else(|| format!("{resource} is a source; only a target has accounts to grant"))
}

/// Checks an override against its attribute, and returns the strategy that it ends up with.
pub fn check_override(target: &Target, name: &str, given: &Override) -> Result<Strategy, String> {
    let Some(attribute) = target.attributes.get(name) else {
        return Err(format!(
            "the resource's [resource.attributes] has no {name:?}{}",
            suggest(name, target.attributes.keys())
        ));
    };
    if name == target.identifier {
        return Err(format!(
            "{name} names the account, so a role cannot give it"
        ));
    }
    if let (Matching::Dn, Source::Value(values)) = (attribute.matching, &given.source)
        && let Some(wrong) = values.iter().find(|value| dn::parse(value).is_none())
    {
        return Err(format!("{name}: {wrong:?} is not a DN"));
    }
    let strategy = given.strategy_on(attribute);
    if !strategy.merges() || given.disabled {
        return Ok(strategy);
    }
    if attribute.single_valued {
        return Err(format!("{name} is single-valued, so it cannot be merged"));
    }
    if attribute.source.is_some() && !attribute.strategy.yields() && attribute.strategy != strategy
    {
        return Err(format!(
            "{name}: {strategy} clashes with the resource's own mapping, which is {}",
            attribute.strategy
        ));
    }
    match &given.source {
        Source::From(_) => Err(
            "a merge cannot use \"from\": values that depend on the user could never be revoked"
                .into(),
        ),
        Source::Script(source) => {
            script::check(source, Sees::Nothing).map_err(|error| error.to_string())
        }
        Source::Value(values) => values
            .iter()
            .try_for_each(|value| check_value(value, MAX_INDEXED)),
    }
    .map(|()| strategy)
    .map_err(|why| format!("{name}: {why}"))
}

/// Stores what these roles grant. Returns those with a change that no drain will pass on to their holders.
pub async fn save(db: &mut Db, changed: &[&Object], now: Time) -> Result<HashSet<Oid>> {
    if changed.is_empty() {
        return Ok(HashSet::new());
    }
    let known = resources::hold_all(db).await?;
    let mut wanted = Vec::new();
    for role in changed {
        wanted.extend(
            rows(role, &known)
                .map_err(|why| Error::invalid(why).at(role.label()).about(role.oid))?,
        );
    }
    roles::save_grants(db, changed).await?;

    let key = |row: &OverrideRow| (row.role, row.resource.clone(), row.attribute.clone());
    let stored =
        overrides::lock_of_roles(db, &changed.iter().map(|role| role.oid).collect::<Vec<_>>())
            .await?;
    let mut stored: HashMap<_, _> = stored
        .into_iter()
        .map(|StoredOverride { id, row }| (key(&row), (id, row)))
        .collect();
    wanted.retain(|row| {
        let same = stored.get(&key(row)).is_some_and(|(_, old)| old == row);
        !(same && stored.remove(&key(row)).is_some())
    });
    let mut reaching = HashSet::new();
    let mut raised = Vec::new();
    for StoredOverride { id, row: new } in overrides::save(db, &wanted).await? {
        let old = stored.remove(&key(&new)).map(|(_, old)| old);
        if new.contributes() || old.as_ref().is_some_and(OverrideRow::contributes) {
            raised.push(id);
        }
        let only_merges = |row: &OverrideRow| row.disabled || row.strategy == Strategy::Merge;
        let same_way = old.as_ref().is_some_and(|old| {
            old.contributes() && new.contributes() && old.strategy == new.strategy
        });
        let always_merged = only_merges(&new) && old.as_ref().is_none_or(only_merges);
        if !same_way && !always_merged {
            reaching.insert(new.role);
        }
    }
    reaching.extend(stored.values().map(|(_, gone)| gone.role));
    if !stored.is_empty() {
        overrides::delete(db, &stored.values().map(|(id, _)| *id).collect::<Vec<_>>()).await?;
    }
    dirty::raise(db, &raised, now).await?;
    refuse_clashes(db, &wanted).await?;
    Ok(reaching)
}

/// Releases the links of roles that are about to be deleted.
pub async fn release(db: &mut Db, gone: &[Oid]) -> Result<()> {
    if gone.is_empty() {
        return Ok(());
    }
    let ids: Vec<_> = overrides::lock_of_roles(db, gone)
        .await?
        .into_iter()
        .map(|stored| stored.id)
        .collect();
    overrides::delete(db, &ids).await
}

fn rows(role: &Object, known: &Resources) -> Result<Vec<OverrideRow>, String> {
    let mut rows = Vec::new();
    for (resource, grant) in role.role().into_iter().flat_map(|body| &body.grants) {
        let target = grantable(resource, known)?;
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

async fn refuse_clashes(db: &mut Db, saved: &[OverrideRow]) -> Result<()> {
    let firm = || {
        saved
            .iter()
            .filter(|row| !row.disabled && !row.strategy.yields())
    };
    let attributes: BTreeSet<(&str, &str)> = firm()
        .map(|row| (row.resource.as_str(), row.attribute.as_str()))
        .collect();
    for (resource, attribute) in attributes {
        let in_use = overrides::hold_strategies(db, resource, attribute).await?;
        let clash = firm()
            .filter(|row| (row.resource.as_str(), row.attribute.as_str()) == (resource, attribute))
            .find_map(|row| {
                in_use
                    .iter()
                    .find(|other| other.strategy != row.strategy)
                    .map(|other| (row, *other))
            });
        if let Some((
            row,
            StrategyUse {
                strategy: other_strategy,
                role: other,
            },
        )) = clash
        {
            let names = objects::names(db, [row.role, other]).await?;
            let name = |oid| names.get(&oid).map_or("", String::as_str);
            return Err(Error::invalid(format!(
                "the strategies for {resource}/{attribute} clash: {:?} uses {} and {:?} uses {other_strategy}",
                name(row.role),
                row.strategy,
                name(other),
            ))
            .about(row.role));
        }
    }
    Ok(())
}
