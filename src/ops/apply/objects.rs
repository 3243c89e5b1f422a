//! Turns the users, roles and orgs of definition files into changes.

use std::collections::{BTreeSet, HashMap, HashSet};

use crate::{
    Error, Result,
    engine::{
        inspect::effect::Effect,
        objects::{assign, write::write},
        values::contributors,
    },
    formats::{
        Located,
        definitions::{Complaints, ObjectDefinition},
    },
    model::{
        activation::Activation,
        cause::{Cause, Urgency},
        changes::Change,
        ids::Oid,
        object::{Assignment, Grant, Kind, Object, Origin},
        schema::Schema,
        text::{fold_case, suggest},
        time::Time,
    },
    repo::{
        Db, objects,
        resources::{self, Resources},
        roles,
    },
};

/// How many users go into one statement. All share the one transaction.
const CHUNK: usize = 5_000;
/// So few changes are somebody's hand at work, and pass the queue of an import.
const FEW: usize = 20;

/// `redefined` are the targets whose attributes this `apply` has changed.
pub async fn apply(
    db: &mut Db,
    definitions: &[ObjectDefinition],
    redefined: &[Located<String>],
    schema: &Schema,
    cause: &Cause,
    now: Time,
) -> Result<Vec<Effect>> {
    let resolver = Resolver::of(db, definitions, schema).await?;
    let granting = roles::granting(
        db,
        &redefined
            .iter()
            .map(|name| name.value.as_str())
            .collect::<Vec<_>>(),
    )
    .await?;
    let stored =
        objects::lock_whole(db, &[resolver.oids.as_slice(), &granting].concat(), schema).await?;
    let stored: HashMap<Oid, Object> = stored
        .into_iter()
        .map(|object| (object.oid, object))
        .collect();

    let mut complaints = Complaints::default();
    let mut changes = Vec::new();
    for (definition, oid) in definitions.iter().zip(&resolver.oids) {
        let old = stored.get(oid);
        changes.extend(
            complaints
                .note(resolver.build(definition, *oid, old))
                .and_then(|new| Change::between(old, new)),
        );
    }
    complaints.into_result()?;

    let places: HashMap<Oid, _> = resolver
        .oids
        .iter()
        .copied()
        .zip(definitions.iter().map(|each| &each.place))
        .collect();
    let locate = |error: Error| match error.subject().map(|oid| {
        places
            .get(&oid)
            .copied()
            .or(redefined.first().map(|name| &name.place))
    }) {
        Some(Some(place)) => error.at(place),
        _ => error,
    };
    // All at once and in their new form, or a role would clash with what another is about to stop being.
    let changed: HashMap<Oid, &Object> = changes
        .iter()
        .map(|change| (change.object().oid, change.object()))
        .collect();
    let regranting: Vec<&Object> = granting
        .iter()
        .filter_map(|oid| changed.get(oid).copied().or(stored.get(oid)))
        .collect();
    contributors::save(db, &regranting, now)
        .await
        .map_err(locate)?;

    let cause = Cause {
        urgency: if changes.len() <= FEW {
            Urgency::Urgent
        } else {
            Urgency::Bulk
        },
        ..cause.clone()
    };
    let (mut users, others): (Vec<_>, Vec<_>) = changes
        .into_iter()
        .partition(|change| change.object().kind() == Kind::User);
    let mut effects: Vec<Effect> = write(db, others, schema, &cause, now)
        .await
        .map_err(locate)?
        .iter()
        .map(Effect::from)
        .collect();
    // Renames first: a new user may take a name that one of them gives up.
    users.sort_by_key(|change| {
        change
            .before()
            .is_none_or(|old| old.name == change.object().name)
    });
    let mut users = users.into_iter().peekable();
    while users.peek().is_some() {
        let written = write(
            db,
            users.by_ref().take(CHUNK).collect(),
            schema,
            &cause,
            now,
        )
        .await
        .map_err(locate)?;
        effects.extend(written.iter().map(Effect::from));
    }
    Ok(effects)
}

/// Knows the OID behind every name, as things will be once the files are applied.
struct Resolver<'a> {
    schema: &'a Schema,
    resources: Resources,
    /// Of the definitions, in their order.
    oids: Vec<Oid>,
    /// By kind and folded name: the OID, or a hint at what was meant.
    names: HashMap<(Kind, String), Result<Oid, String>>,
}

impl<'a> Resolver<'a> {
    async fn of(db: &mut Db, definitions: &[ObjectDefinition], schema: &'a Schema) -> Result<Self> {
        let mut wanted: BTreeSet<(Kind, &str)> = definitions
            .iter()
            .map(|each| (each.kind, each.name.as_str()))
            .collect();
        for each in definitions {
            wanted.extend(
                each.includes
                    .iter()
                    .map(|name| (Kind::Role, name.value.as_str())),
            );
            wanted.extend(
                each.parents
                    .iter()
                    .map(|name| (Kind::Org, name.value.as_str())),
            );
            wanted.extend(
                each.assignments
                    .iter()
                    .map(|held| (held.kind, held.target.value.as_str())),
            );
        }
        // An object that a file names by its OID has that file's name, and no longer its stored one.
        let pinned: HashSet<Oid> = definitions.iter().filter_map(|each| each.oid).collect();
        let mut names = HashMap::new();
        for kind in [Kind::User, Kind::Role, Kind::Org] {
            let of_kind: Vec<&str> = wanted
                .iter()
                .filter(|(of, _)| *of == kind)
                .map(|(_, name)| *name)
                .collect();
            let stored = objects::named(db, kind, &of_kind)
                .await?
                .into_iter()
                .filter(|(_, oid)| !pinned.contains(oid));
            names.extend(stored.map(|(name, oid)| ((kind, name), Ok(oid))));
        }
        let mut oids = Vec::new();
        for each in definitions {
            let key = (each.kind, fold_case(&each.name));
            let oid = each
                .oid
                .or_else(|| names.get(&key).cloned()?.ok())
                .unwrap_or_else(Oid::generate);
            names.insert(key, Ok(oid));
            oids.push(oid);
        }
        let mut hints = 0;
        for (kind, name) in wanted {
            if names.contains_key(&(kind, fold_case(name))) {
                continue;
            }
            // An OID is a soft reference, and may name what does not exist.
            let mut found = name.parse::<Oid>().map_err(|_| String::new());
            if found.is_err() && hints < FEW {
                hints += 1;
                let defined = definitions
                    .iter()
                    .filter(|each| each.kind == kind)
                    .map(|each| each.name.clone());
                found = Err(suggest(
                    name,
                    objects::names_near(db, kind, name)
                        .await?
                        .into_iter()
                        .chain(defined)
                        .collect::<BTreeSet<_>>(),
                ));
            }
            names.insert((kind, fold_case(name)), found);
        }
        Ok(Self {
            schema,
            resources: resources::all(db).await?,
            oids,
            names,
        })
    }

    fn oid(&self, kind: Kind, name: &Located<String>) -> Result<Oid> {
        let found = self
            .names
            .get(&(kind, fold_case(&name.value)))
            .cloned()
            .unwrap_or(Err(String::new()));
        found.map_err(|hint| {
            name.place
                .error(format!("there is no {kind} {:?}{hint}", name.value))
        })
    }

    fn build(
        &self,
        definition: &ObjectDefinition,
        oid: Oid,
        old: Option<&Object>,
    ) -> Result<Object> {
        if let Some(other) = old.filter(|old| old.kind() != definition.kind) {
            return Err(definition
                .place
                .error(format!("the OID {oid} belongs to the {}", other.label())));
        }
        let mut new = Object::new(definition.kind, &definition.name).with_oid(oid);
        for Located {
            value: (item, values),
            place,
        } in &definition.items
        {
            new.set(item, values, self.schema)
                .map_err(|why| place.error(why))?;
        }
        new.status_origin = new
            .activation
            .status
            .map(|_| definition.status_origin.clone());
        if let Some(old) = old {
            new.version = old.version;
            // Applying an old file again must not enable somebody whom an operator has disabled since.
            if new.activation.status.is_none() && old.status_origin != Some(Origin::File) {
                (new.activation.status, new.status_origin) =
                    (old.activation.status, old.status_origin.clone());
            }
        }
        if let Some(role) = new.role_mut() {
            role.includes = definition
                .includes
                .iter()
                .map(|name| self.oid(Kind::Role, name))
                .collect::<Result<_>>()?;
            role.parents = definition
                .parents
                .iter()
                .map(|name| self.oid(Kind::Org, name))
                .collect::<Result<_>>()?;
            role.grants = match (&definition.grants, old.and_then(Object::role)) {
                (None, Some(old)) => old.grants.clone(),
                _ => self.grants(definition)?.into_iter().collect(),
            };
        }
        if let Some(user) = new.user_mut() {
            let before = old.and_then(Object::user);
            user.assignments =
                self.assignments(definition, old.map_or(&[], Object::assignments))?;
            user.last_container_id = definition
                .last_assignment_id
                .max(before.map_or(0, |user| user.last_container_id));
            user.disabled_by = definition
                .disabled_by
                .clone()
                .or(before.map(|user| user.disabled_by.clone()))
                .unwrap_or_default();
        }
        new.finish()
            .map_err(|why| definition.place.error(format!("{}: {why}", new.label())))?;
        Ok(new)
    }

    fn grants(&self, definition: &ObjectDefinition) -> Result<Vec<(String, Grant)>> {
        let mut grants = Vec::new();
        for (resource, overrides) in definition.grants.iter().flatten() {
            let target = contributors::grantable(resource, &self.resources)
                .map_err(|why| overrides.place.error(why))?;
            let mut grant = Grant::new();
            for (attribute, Located { value, place }) in &overrides.value {
                let checked = contributors::check_override(target, attribute, value);
                checked.map_err(|why| {
                    place.error(format!("{} {}: {why}", definition.kind, definition.name))
                })?;
                grant.insert(attribute.clone(), value.clone());
            }
            grants.push((resource.clone(), grant));
        }
        Ok(grants)
    }

    /// The file's assignments, with the ids they had before, and those that a feed or an operator made.
    fn assignments(
        &self,
        definition: &ObjectDefinition,
        old: &[Assignment],
    ) -> Result<Vec<Assignment>> {
        let mut left = old.to_vec();
        let mut listed = Vec::new();
        for given in &definition.assignments {
            let place = &given.target.place;
            let interval = assign::interval(
                given.valid_from.as_deref(),
                given.valid_to.as_deref(),
                self.schema,
            );
            let activation = Activation {
                status: given.status,
                ..interval.map_err(|why| place.error(why))?
            };
            if let Some(other) = left.iter().find(|held| {
                held.id == given.id && held.origin != given.origin && held.origin != Origin::File
            }) {
                return Err(place.error(format!(
                    "this id is that of an assignment whose origin is {}",
                    other.origin
                )));
            }
            left.retain(|held| held.id != given.id);
            let assignment = Assignment::of(
                given.kind,
                self.oid(given.kind, &given.target)?,
                given.origin.clone(),
            );
            listed.push(Assignment {
                id: given.id,
                activation,
                ..assignment
            });
        }
        for exactly in [true, false] {
            for new in listed.iter_mut().filter(|new| new.id.is_none()) {
                let same = |held: &Assignment| {
                    (held.target, &held.origin) == (new.target, &new.origin)
                        && (!exactly || held.activation == new.activation)
                };
                new.id = left.iter().position(same).and_then(|at| left.remove(at).id);
            }
        }
        listed.extend(left.into_iter().filter(|held| held.origin != Origin::File));
        Ok(listed)
    }
}
