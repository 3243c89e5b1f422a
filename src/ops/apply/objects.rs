//! Applies the users, roles and orgs.

use std::collections::HashMap;

use super::{application::Application, build::ObjectBuilder, names::Names};
use crate::{
    Error, Result,
    engine::{inspect::effect::Effect, objects::write::write, values::contributors},
    formats::{
        Located,
        definitions::{ErrorList, ObjectDefinition},
    },
    model::{
        cause::{Cause, Urgency},
        changes::Change,
        ids::Oid,
        object::{Kind, Object},
        schema::Schema,
        time::Time,
    },
    repo::{Db, objects, resources, roles},
};

/// How many users go into one statement. All share the one transaction.
const USERS_PER_WRITE: usize = 5_000;

/// Up to this many changes are taken for an edit by hand, and go ahead of an import's queue.
const MAX_URGENT_CHANGES: usize = 20;

/// `redefined_targets` are the targets whose attributes this `apply` has changed. The roles that
/// grant accounts on them are checked again, whether or not the files define those roles.
pub async fn apply(
    db: &mut Db,
    application: &mut Application<'_>,
    redefined_targets: &[Located<String>],
    schema: &Schema,
) -> Result<()> {
    let definitions = &application.definitions.objects;
    let now = application.now;
    let names = Names::resolve(db, definitions).await?;
    let resources = resources::all(db).await?;

    let target_names: Vec<&str> = redefined_targets
        .iter()
        .map(|name| name.value.as_str())
        .collect();
    let granting_roles = roles::granting(db, &target_names).await?;

    let to_lock = [names.defined_oids.as_slice(), &granting_roles].concat();
    let locked = objects::lock_whole(db, &to_lock, schema).await?;
    let stored: HashMap<Oid, Object> = locked
        .into_iter()
        .map(|object| (object.oid, object))
        .collect();

    let builder = ObjectBuilder {
        schema,
        resources: &resources,
        names: &names,
    };
    let changes = compute_changes(&builder, definitions, &stored)?;

    let locate = |error| locate_error(error, definitions, &names, redefined_targets);
    save_contributors(db, &granting_roles, &changes, &stored, now)
        .await
        .map_err(locate)?;
    let effects = write_changes(db, changes, schema, application.cause, now)
        .await
        .map_err(locate)?;

    application.applied.unchanged += definitions.len() - effects.len();
    application.applied.effects.extend(effects);
    Ok(())
}

/// Fails with the mistakes of all definitions, not only the first.
fn compute_changes(
    builder: &ObjectBuilder<'_>,
    definitions: &[ObjectDefinition],
    stored: &HashMap<Oid, Object>,
) -> Result<Vec<Change>> {
    let mut errors = ErrorList::default();
    let mut changes = Vec::new();

    for (definition, &oid) in definitions.iter().zip(&builder.names.defined_oids) {
        let old = stored.get(&oid);
        let Some(new) = errors.ok_or_push(builder.build(definition, oid, old)) else {
            continue;
        };

        if let Some(change) = Change::between(old, new) {
            changes.push(change);
        }
    }

    errors.into_result()?;
    Ok(changes)
}

/// Checks and saves the overrides of these roles. They are saved together and in their new form,
/// or one role could clash with a strategy that another is about to give up.
async fn save_contributors(
    db: &mut Db,
    role_oids: &[Oid],
    changes: &[Change],
    stored: &HashMap<Oid, Object>,
    now: Time,
) -> Result<()> {
    let changed: HashMap<Oid, &Object> = changes
        .iter()
        .map(|change| (change.object().oid, change.object()))
        .collect();
    let roles: Vec<&Object> = role_oids
        .iter()
        .filter_map(|oid| changed.get(oid).copied().or(stored.get(oid)))
        .collect();

    contributors::save(db, &roles, now).await?;
    Ok(())
}

/// Writes the roles and orgs, and then the users, who may be assigned to them.
async fn write_changes(
    db: &mut Db,
    changes: Vec<Change>,
    schema: &Schema,
    cause: &Cause,
    now: Time,
) -> Result<Vec<Effect>> {
    let mut cause = cause.clone();
    cause.urgency = if changes.len() <= MAX_URGENT_CHANGES {
        Urgency::Urgent
    } else {
        Urgency::Bulk
    };

    let (mut users, roles_and_orgs): (Vec<_>, Vec<_>) = changes
        .into_iter()
        .partition(|change| change.object().kind() == Kind::User);

    let written = write(db, roles_and_orgs, schema, &cause, now).await?;
    let mut effects: Vec<Effect> = written.iter().map(Effect::from).collect();

    // Renames go first, because a new user may take a name that one of them gives up.
    users.sort_by_key(|change| !is_rename(change));

    let mut remaining = users.into_iter().peekable();
    while remaining.peek().is_some() {
        let batch = remaining.by_ref().take(USERS_PER_WRITE).collect();
        let written = write(db, batch, schema, &cause, now).await?;
        effects.extend(written.iter().map(Effect::from));
    }

    Ok(effects)
}

fn is_rename(change: &Change) -> bool {
    change
        .before()
        .is_some_and(|old| old.name != change.object().name)
}

/// Gives an error about an object the place of that object's definition.
fn locate_error(
    error: Error,
    definitions: &[ObjectDefinition],
    names: &Names,
    redefined_targets: &[Located<String>],
) -> Error {
    let Some(subject) = error.subject() else {
        return error;
    };

    if let Some(index) = names.defined_oids.iter().rposition(|oid| *oid == subject) {
        return error.at(&definitions[index].place);
    }

    // The files do not define the object, so it is a target's new definition that it does not fit.
    match redefined_targets.first() {
        Some(target) => error.at(&target.place),
        None => error,
    }
}
