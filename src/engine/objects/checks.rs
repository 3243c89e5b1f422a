//! Checks a batch of changes against the other objects: names, OIDs, references and cycles.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::{
    Error, Result,
    model::{
        changes::Change,
        graph::find_cycle,
        ids::Oid,
        object::{Kind, Object},
        text::fold_case,
    },
    repo::{
        Db,
        objects::{self, Identity},
        roles,
    },
};

/// The changes, by position, that would give an object a name that another of its kind has.
pub async fn name_clashes(db: &mut Db, changes: &[Change]) -> Result<BTreeMap<usize, Error>> {
    // A name that one change gives up is free for another change of the same batch.
    let giving_up_name: HashSet<Oid> = changes
        .iter()
        .filter(|change| takes_new_name(change) || change.after().is_none())
        .map(|change| change.object().oid)
        .collect();

    let mut clashes = BTreeMap::new();
    for kind in [Kind::User, Kind::Role, Kind::Org] {
        let newly_named: Vec<(usize, &Object)> = changes
            .iter()
            .enumerate()
            .filter(|(_, change)| change.object().kind() == kind && takes_new_name(change))
            .map(|(position, change)| (position, change.object()))
            .collect();

        let names: Vec<&str> = newly_named
            .iter()
            .map(|(_, object)| object.name())
            .collect();
        let stored = objects::oids_by_name(db, kind, &names).await?;
        let mut taken: HashSet<String> = stored
            .into_iter()
            .filter(|(_, oid)| !giving_up_name.contains(oid))
            .map(|(name, _)| name)
            .collect();

        for (position, object) in newly_named {
            let was_free = taken.insert(fold_case(&object.name));
            if !was_free {
                let message = format!("another {kind} has the name {:?}", object.name);
                clashes.insert(position, Error::conflict(message).with_subject(object.oid));
            }
        }
    }
    Ok(clashes)
}

fn takes_new_name(change: &Change) -> bool {
    match change {
        Change::Created(_) => true,
        Change::Modified { old, new } => fold_case(&old.name) != fold_case(&new.name),
        Change::Deleted(_) => false,
    }
}

/// The kind and name of each changed object, and of all that they refer to. Refuses a new object
/// whose OID is taken.
pub async fn known_objects(db: &mut Db, changes: &[Change]) -> Result<HashMap<Oid, Identity>> {
    let mut created = Vec::new();
    let mut to_look_up = Vec::new();
    for change in changes {
        match change.before() {
            Some(old) => to_look_up.extend(old.references()),
            None => created.push(change.object().oid),
        }
        if let Some(new) = change.after() {
            to_look_up.extend(new.references());
        }
    }
    to_look_up.extend(&created);
    let mut known = objects::identities(db, to_look_up).await?;

    for oid in created {
        if let Some(Identity { kind, name }) = known.get(&oid) {
            let message = format!("the OID {oid} belongs to the {kind} {name:?}");
            return Err(Error::conflict(message).with_subject(oid));
        }
    }

    for object in changes.iter().map(Change::object) {
        let identity = Identity {
            kind: object.kind(),
            name: object.name.clone(),
        };
        known.insert(object.oid, identity);
    }
    Ok(known)
}

/// A reference may dangle, but it may not name an object of the wrong kind.
pub fn check_references(change: &Change, known: &HashMap<Oid, Identity>) -> Result<()> {
    let Some(object) = change.after() else {
        return Ok(());
    };

    for assignment in object.assignments() {
        check_reference(object, assignment.target, assignment.kind, known)?;
    }
    if let Some(role) = object.role() {
        for included in &role.includes {
            check_reference(object, *included, Kind::Role, known)?;
        }
        for parent in &role.parents {
            check_reference(object, *parent, Kind::Org, known)?;
        }
    }
    Ok(())
}

fn check_reference(
    object: &Object,
    oid: Oid,
    expected: Kind,
    known: &HashMap<Oid, Identity>,
) -> Result<()> {
    if let Some(Identity { kind, name }) = known.get(&oid)
        && *kind != expected
    {
        let message = format!(
            "{}: {oid} is the {kind} {name:?}, where the OID of a {expected} is needed",
            object.label()
        );
        return Err(Error::invalid(message.replace("a org", "an org")).with_subject(object.oid));
    }
    Ok(())
}

/// Refuses a cycle of includes or parents that can be reached from the `changed` roles and orgs,
/// which must have been stored already.
pub async fn refuse_cycles(db: &mut Db, changed: &[Oid]) -> Result<()> {
    let links = roles::hold_links_from(db, changed).await?;
    let edges: Vec<_> = links.iter().map(|link| (link.owner, link.target)).collect();
    let Some(mut cycle) = find_cycle(&edges) else {
        return Ok(());
    };

    // The message starts and ends the cycle at a changed object, since that is the one to correct.
    if let Some(position) = cycle.iter().position(|oid| changed.contains(oid)) {
        cycle.rotate_left(position);
    }
    let start = cycle[0];
    cycle.push(start);

    let names = objects::names(db, cycle.clone()).await?;
    let path: Vec<&str> = cycle
        .iter()
        .filter_map(|oid| names.get(oid))
        .map(String::as_str)
        .collect();
    let message = format!("this would make a cycle: {}", path.join(" → "));
    Err(Error::invalid(message).with_subject(start))
}
