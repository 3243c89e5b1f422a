//! The parts of `apply` that only files from midPoint need.

use std::collections::{BTreeMap, HashMap};

use super::Effect;
use crate::{
    Error, Result,
    formats::{
        Located, Place,
        definitions::{Definitions, ObjectDefinition},
        midpoint::Omission,
    },
    model::{
        ids::Oid,
        resource::Resource,
        task::{Activity, Task, Unsupported},
        text::{fold_case, suggest},
    },
    repo::{Db, objects, resources::Resources},
};

/// The resources that the files define or tune, as they are to be. A resource keeps its OID.
pub fn tuned(definitions: &Definitions, known: &Resources) -> Result<Vec<Located<Resource>>> {
    let mut all = definitions.resources.clone();
    for Located {
        value: resource, ..
    } in &mut all
    {
        resource.oid = resource.oid.or_else(|| known.get(&resource.name)?.oid);
    }
    for Located {
        value: tuning,
        place,
    } in &definitions.tunings
    {
        let candidates = || {
            all.iter()
                .map(|defined| &defined.value)
                .chain(known.values())
        };
        let by_oid = candidates().find(|each| each.oid.is_some() && each.oid == tuning.oid);
        let by_name = || {
            candidates()
                .find(|each| tuning.name.as_deref().map(fold_case) == Some(fold_case(&each.name)))
        };
        let Some(found) = by_oid.or_else(by_name) else {
            let called = tuning
                .name
                .clone()
                .or(tuning.oid.map(|oid| oid.to_string()))
                .unwrap_or_default();
            let hint = suggest(
                &called,
                candidates()
                    .map(|each| &each.name)
                    .collect::<std::collections::BTreeSet<_>>(),
            );
            return Err(place.error(format!(
                "there is no resource {called:?} to tune; define it in TOML with this name or oid{hint}"
            )));
        };
        let new = Resource {
            oid: tuning.oid.or(found.oid),
            consistency: tuning.applied_to(&found.consistency),
            ..found.clone()
        };
        match all
            .iter_mut()
            .find(|defined| defined.value.name == new.name)
        {
            Some(defined) => defined.value = new,
            None => all.push(place.holding(new)),
        }
    }
    for Located {
        value: resource,
        place,
    } in &all
    {
        let others = all.iter().map(|defined| &defined.value).chain(
            known
                .values()
                .filter(|old| all.iter().all(|new| new.value.name != old.name)),
        );
        if let Some(other) = others.into_iter().find(|other| {
            other.oid.is_some() && other.oid == resource.oid && other.name != resource.name
        }) {
            return Err(place.error(format!("the resource {} has this oid too", other.name)));
        }
    }
    Ok(all)
}

/// Keeps a task whose `key` names what does not exist here, so that it can be seen and never runs.
pub fn set_aside(task: &mut Task, key: &str, error: &Error) {
    let reason = match task.activity.resource().filter(|_| key == "resource") {
        Some(resource) => format!(
            "its resource {resource} is unknown; define one with that oid or name, and apply this file again"
        ),
        None => format!(
            "its {key} cannot be used: {}",
            error.to_string().lines().next().unwrap_or_default()
        ),
    };
    let query = task.activity.query().map(str::to_owned);
    (task.activity, task.suspended) = (
        Activity::Unsupported(Unsupported {
            reason,
            query,
            script: None,
        }),
        true,
    );
}

/// A line for each thing that one kind of object in one file loses, however many objects lose it.
pub fn omitted(omissions: &[Omission]) -> Vec<Effect> {
    let mut groups = Vec::<(&Omission, usize)>::new();
    let mut positions = HashMap::new();
    for each in omissions {
        let position = *positions
            .entry((&each.place.file, each.object.split(' ').next(), &each.what))
            .or_insert(groups.len());
        match groups.get_mut(position) {
            Some((_, more)) => *more += 1,
            None => groups.push((each, 0)),
        }
    }
    let effect = |(first, more): (&Omission, usize)| {
        let more = if more > 0 {
            format!(", and {more} more like it")
        } else {
            String::new()
        };
        Effect::new(
            "omit",
            &first.object,
            format!("{} ({}{more})", first.what, first.place),
        )
    };
    groups.into_iter().map(effect).collect()
}

/// A line for each OID that an XML file refers to and no object has. Such a reference is kept, and gives nothing.
pub async fn dangling(db: &mut Db, definitions: &Definitions) -> Result<Vec<Effect>> {
    let mut referred = BTreeMap::new();
    for object in definitions
        .objects
        .iter()
        .filter(|object| object.grants.is_none())
    {
        let targets = object
            .assignments
            .iter()
            .map(|held| &held.target)
            .chain(&object.includes)
            .chain(&object.parents);
        for (oid, target) in
            targets.filter_map(|target| Some((target.value.parse::<Oid>().ok()?, target)))
        {
            referred.entry(oid).or_insert((object, &target.place));
        }
    }
    let known = objects::names(db, referred.keys().copied().collect::<Vec<_>>()).await?;
    referred.retain(|oid, _| !known.contains_key(oid));
    let effect = |(oid, (object, place)): (Oid, (&ObjectDefinition, &Place))| {
        Effect::new(
            "dangle",
            format!("{} {}", object.kind, object.name),
            format!("nothing has the OID {oid} yet ({place})"),
        )
    };
    Ok(referred.into_iter().map(effect).collect())
}
