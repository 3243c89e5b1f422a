//! The one way an object changes: document, search tables, audit and recompute request in one transaction.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::{
    Error, Result,
    engine::values::contributors,
    model::{
        cause::{AuditRecord, Cause},
        changes::Change,
        ids::{Oid, Version},
        object::{Kind, Object},
        schema::Schema,
        text::fold_case,
        time::Time,
    },
    repo::{
        Db, audit, objects,
        requests::{self, HolderRequest, Request},
        roles, shadows,
    },
};

/// A stored change, with its new version, and the change in words.
pub struct Written {
    pub change: Change,
    pub description: String,
}

/// Checks and stores a batch, all or nothing. The caller holds the schema and the locks of the objects.
pub async fn write(
    db: &mut Db,
    mut changes: Vec<Change>,
    schema: &Schema,
    cause: &Cause,
    now: Time,
) -> Result<Vec<Written>> {
    if changes.is_empty() {
        return Ok(Vec::new());
    }
    if let Some((_, error)) = name_clashes(db, &changes).await?.into_iter().next() {
        return Err(error);
    }
    let known = known_objects(db, &changes).await?;
    for change in &mut changes {
        check_references(change, &known)?;
        match change {
            Change::Created(new) => new.version = Version(1),
            Change::Modified { old, new } => new.version = old.version.next(),
            Change::Deleted(_) => {}
        }
    }
    let deleted = |kind: fn(Kind) -> bool| {
        changes
            .iter()
            .filter(move |change| change.after().is_none() && kind(change.object().kind()))
            .map(Change::object)
    };
    let gone_users: Vec<&Object> = deleted(|kind| kind == Kind::User).collect();
    if !gone_users.is_empty() {
        shadows::save_former_owner(db, &gone_users).await?;
    }
    contributors::release(
        db,
        &deleted(|kind| kind != Kind::User)
            .map(Object::oid)
            .collect::<Vec<_>>(),
    )
    .await?;
    objects::save(db, &changes, schema).await?;
    let reaching_holders = write_roles(db, &changes, now).await?;

    let names = known
        .into_iter()
        .map(|(oid, identity)| (oid, identity.name))
        .collect();
    let mut records = Vec::new();
    let mut for_users = Vec::new();
    let mut for_holders = Vec::new();
    let mut written = Vec::new();
    for change in changes {
        let object = change.object();
        let description = change.describe(&names);
        records.push(AuditRecord::new(
            change.action(),
            object.label(),
            &description,
            cause,
        ));
        if object.kind() == Kind::User {
            let shuts_out = change.before().is_some_and(|old| old.is_enabled_at(now))
                && !change.after().is_some_and(|new| new.is_enabled_at(now));
            let cause = cause.detailed(&description);
            for_users.push(Request {
                owner: object.oid,
                cause: if shuts_out { cause.urgent() } else { cause },
            });
        } else if reaching_holders.contains(&object.oid) {
            let what = if change.after().is_some() {
                format!("{}: {description}", object.label())
            } else {
                description.clone()
            };
            for_holders.push(HolderRequest::of_role(object.oid, cause.detailed(&what)));
        }
        written.push(Written {
            change,
            description,
        });
    }
    audit::add(db, &records, now).await?;
    requests::add(db, &for_users).await?;
    requests::add_for_holders(db, &for_holders).await?;
    Ok(written)
}

/// The changes, by position, that would give an object a name that another has.
pub async fn name_clashes(db: &mut Db, changes: &[Change]) -> Result<BTreeMap<usize, Error>> {
    let key = |object: &Object| fold_case(&object.name);
    let takes_name = |change: &Change| {
        change
            .after()
            .is_some_and(|new| change.before().is_none_or(|old| key(old) != key(new)))
    };
    let leaving: HashSet<Oid> = changes
        .iter()
        .filter(|change| takes_name(change) || change.after().is_none())
        .map(|change| change.object().oid)
        .collect();
    let mut clashes = BTreeMap::new();
    for kind in [Kind::User, Kind::Role, Kind::Org] {
        let takers: Vec<_> = changes
            .iter()
            .enumerate()
            .filter(|(_, change)| change.object().kind() == kind && takes_name(change))
            .collect();
        let names: Vec<&str> = takers
            .iter()
            .map(|(_, change)| change.object().name())
            .collect();
        let stored = objects::named(db, kind, &names).await?;
        let mut taken: HashSet<String> = stored
            .into_iter()
            .filter(|(_, oid)| !leaving.contains(oid))
            .map(|(name, _)| name)
            .collect();
        for (position, change) in takers {
            let object = change.object();
            if !taken.insert(key(object)) {
                let error =
                    Error::conflict(format!("another {kind} has the name {:?}", object.name));
                clashes.insert(position, error.about(object.oid));
            }
        }
    }
    Ok(clashes)
}

/// Kind and name of what the changes refer to. Refuses a new object whose OID is taken.
async fn known_objects(db: &mut Db, changes: &[Change]) -> Result<HashMap<Oid, objects::Identity>> {
    let created = || {
        changes
            .iter()
            .filter(|change| change.before().is_none())
            .map(|change| change.object().oid)
    };
    let referred = changes
        .iter()
        .flat_map(|change| change.before().into_iter().chain(change.after()))
        .flat_map(Object::references);
    let mut known = objects::identities(db, referred.chain(created()).collect::<Vec<_>>()).await?;
    if let Some((oid, objects::Identity { kind, name })) =
        created().find_map(|oid| known.get_key_value(&oid))
    {
        return Err(
            Error::conflict(format!("the OID {oid} belongs to the {kind} {name:?}")).about(*oid),
        );
    }
    known.extend(changes.iter().map(Change::object).map(|object| {
        (
            object.oid,
            objects::Identity {
                kind: object.kind(),
                name: object.name.clone(),
            },
        )
    }));
    Ok(known)
}

/// A reference may dangle, but it may not name an object of the wrong kind.
fn check_references(change: &Change, known: &HashMap<Oid, objects::Identity>) -> Result<()> {
    let Some(object) = change.after() else {
        return Ok(());
    };
    let assigned = object
        .assignments()
        .iter()
        .map(|held| (held.target, held.kind));
    let linked = object.role().into_iter().flat_map(|role| {
        role.includes
            .iter()
            .map(|oid| (*oid, Kind::Role))
            .chain(role.parents.iter().map(|oid| (*oid, Kind::Org)))
    });
    for (oid, expected) in assigned.chain(linked) {
        if let Some(objects::Identity { kind, name }) =
            known.get(&oid).filter(|identity| identity.kind != expected)
        {
            let message = format!(
                "{}: {oid} is the {kind} {name:?}, where the OID of a {expected} is needed",
                object.label()
            );
            return Err(Error::invalid(message.replace("a org", "an org")).about(object.oid));
        }
    }
    Ok(())
}

/// The part that only roles and orgs have. Returns those whose holders must be recomputed now.
///
/// A change of a contributor alone is not among them: the drain queues the holders if the values differ.
async fn write_roles(db: &mut Db, changes: &[Change], now: Time) -> Result<HashSet<Oid>> {
    let mut reaching = HashSet::new();
    let mut linking = Vec::new();
    let mut granting = Vec::new();
    let mut unnamed = Vec::new();
    for change in changes {
        let object = change.object();
        let old = change.before();
        let Some(body) = object.role() else { continue };
        let old_body = old.and_then(Object::role);
        let Some(new) = change.after() else {
            unnamed.push(object.oid);
            reaching.insert(object.oid);
            continue;
        };
        if old.is_some_and(|old| old.name != new.name) {
            unnamed.push(new.oid);
        }
        let same_effect = old.zip(old_body).is_some_and(|(old, old_body)| {
            (
                &old.name,
                old.activation,
                old_body.priority,
                &old_body.includes,
            ) == (&new.name, new.activation, body.priority, &body.includes)
                && old_body.grants.keys().eq(body.grants.keys())
        });
        reaching.extend((!same_effect).then_some(new.oid));
        if new
            .references()
            .any(|oid| old.is_none_or(|old| !old.references().any(|had| had == oid)))
        {
            linking.push(new.oid);
        }
        if old_body.map_or(!body.grants.is_empty(), |old| old.grants != body.grants) {
            granting.push(new);
        }
    }
    if !linking.is_empty() {
        refuse_cycles(db, &linking).await?;
    }
    if !unnamed.is_empty() {
        shadows::forget_rows_giving(db, &unnamed).await?;
    }
    reaching.extend(contributors::save(db, &granting, now).await?);
    Ok(reaching)
}

async fn refuse_cycles(db: &mut Db, changed: &[Oid]) -> Result<()> {
    let links = roles::hold_links_from(db, changed).await?;
    let edges: Vec<_> = links.iter().map(|link| (link.owner, link.target)).collect();
    let Some(mut cycle) = crate::model::graph::find_cycle(&edges) else {
        return Ok(());
    };
    let start = cycle
        .iter()
        .position(|oid| changed.contains(oid))
        .unwrap_or(0);
    cycle.rotate_left(start);
    cycle.push(cycle[0]);
    let names = objects::names(db, cycle.clone()).await?;
    let path: Vec<&str> = cycle
        .iter()
        .filter_map(|oid| names.get(oid))
        .map(String::as_str)
        .collect();
    Err(Error::invalid(format!("this would make a cycle: {}", path.join(" → "))).about(cycle[0]))
}
