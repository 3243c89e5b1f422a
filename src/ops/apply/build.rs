//! Builds a user, role or org from its definition, keeping what a file does not decide.

use std::collections::{BTreeMap, BTreeSet};

use super::names::Names;
use crate::{
    Result,
    engine::{objects::assign, values::contributors},
    formats::{
        Located,
        definitions::{AssignmentDefinition, ObjectDefinition},
    },
    model::{
        activation::Activation,
        ids::{ContainerId, Oid},
        object::{Assignment, Grant, Kind, Object, Origin, RoleBody, UserBody},
        schema::Schema,
    },
    repo::resources::Resources,
};

/// What a definition is checked against and resolved with.
pub struct ObjectBuilder<'a> {
    pub schema: &'a Schema,
    pub resources: &'a Resources,
    pub names: &'a Names,
}

impl ObjectBuilder<'_> {
    /// `old` is the stored object that has this OID, if there is one.
    pub fn build(
        &self,
        definition: &ObjectDefinition,
        oid: Oid,
        old: Option<&Object>,
    ) -> Result<Object> {
        let place = &definition.place;
        if let Some(old) = old
            && old.kind() != definition.kind
        {
            return Err(place.error(format!("the OID {oid} belongs to the {}", old.label())));
        }

        let mut new = Object::new(definition.kind, &definition.name).with_oid(oid);
        for Located {
            value: given,
            place,
        } in &definition.items
        {
            new.set_values(&given.item, &given.values, self.schema)
                .map_err(|why| place.error(why))?;
        }
        if let Some(old) = old {
            new.version = old.version;
        }
        settle_status(&mut new, definition, old);

        if let Some(role) = new.role_mut() {
            self.fill_role(role, definition, old.and_then(Object::role))?;
        }
        if let Some(user) = new.user_mut() {
            self.fill_user(user, definition, old.and_then(Object::user))?;
        }

        new.finish()
            .map_err(|why| place.error(format!("{}: {why}", new.label())))?;
        Ok(new)
    }

    fn fill_role(
        &self,
        role: &mut RoleBody,
        definition: &ObjectDefinition,
        old: Option<&RoleBody>,
    ) -> Result<()> {
        role.includes = self.oids(Kind::Role, &definition.includes)?;
        role.parents = self.oids(Kind::Org, &definition.parents)?;

        role.grants = match (&definition.grants, old) {
            // The file's format cannot express grants, so it does not take them away.
            (None, Some(old)) => old.grants.clone(),
            _ => self.grants(definition)?,
        };
        Ok(())
    }

    fn oids(&self, kind: Kind, names: &[Located<String>]) -> Result<BTreeSet<Oid>> {
        names
            .iter()
            .map(|name| self.names.oid(kind, name))
            .collect()
    }

    fn grants(&self, definition: &ObjectDefinition) -> Result<BTreeMap<String, Grant>> {
        let mut grants = BTreeMap::new();

        for (resource, overrides) in definition.grants.iter().flatten() {
            let target = contributors::grantable_target(resource, self.resources)
                .map_err(|why| overrides.place.error(why))?;

            let mut grant = Grant::new();
            for (attribute, Located { value, place }) in &overrides.value {
                if let Err(why) = contributors::check_override(target, attribute, value) {
                    let message = format!("{} {}: {why}", definition.kind, definition.name);
                    return Err(place.error(message));
                }
                grant.insert(attribute.clone(), value.clone());
            }

            grants.insert(resource.clone(), grant);
        }

        Ok(grants)
    }

    fn fill_user(
        &self,
        user: &mut UserBody,
        definition: &ObjectDefinition,
        old: Option<&UserBody>,
    ) -> Result<()> {
        let old_assignments = old.map(|old| old.assignments.clone()).unwrap_or_default();
        user.assignments = self.assignments(definition, old_assignments)?;

        // The counter never goes back, so that no id is handed out twice.
        let old_last_id = old.map_or(0, |old| old.last_container_id);
        user.last_container_id = definition.last_assignment_id.max(old_last_id);

        user.disabled_by = match (&definition.disabled_by, old) {
            (Some(given), _) => given.clone(),
            (None, Some(old)) => old.disabled_by.clone(),
            (None, None) => BTreeSet::new(),
        };
        Ok(())
    }

    /// The file's assignments, with the ids that they had before, followed by the stored ones that
    /// a feed or an operator made. `unmatched` begins as all the stored ones.
    fn assignments(
        &self,
        definition: &ObjectDefinition,
        mut unmatched: Vec<Assignment>,
    ) -> Result<Vec<Assignment>> {
        let mut assignments = Vec::new();

        for given in &definition.assignments {
            let activation = self.activation(given)?;
            check_id_is_available(given, &unmatched)?;
            unmatched.retain(|stored| stored.id != given.id);

            let target = self.names.oid(given.kind, &given.target)?;
            assignments.push(Assignment {
                id: given.id,
                activation,
                ..Assignment::of(given.kind, target, given.origin.clone())
            });
        }

        // Unchanged assignments get their ids first, so that one whose dates were edited cannot
        // take the id of another assignment of the same role.
        for new in assignments.iter_mut().filter(|new| new.id.is_none()) {
            new.id = take_id(&mut unmatched, |stored| {
                has_same_target_and_origin(stored, new) && stored.activation == new.activation
            });
        }
        for new in assignments.iter_mut().filter(|new| new.id.is_none()) {
            new.id = take_id(&mut unmatched, |stored| {
                has_same_target_and_origin(stored, new)
            });
        }

        // What a file gave before and no longer lists is dropped.
        unmatched.retain(|stored| stored.origin != Origin::File);
        assignments.extend(unmatched);
        Ok(assignments)
    }

    fn activation(&self, given: &AssignmentDefinition) -> Result<Activation> {
        let from = given.valid_from.as_deref();
        let to = given.valid_to.as_deref();
        let interval = assign::parse_validity(from, to, self.schema)
            .map_err(|why| given.target.place.error(why))?;

        Ok(Activation {
            status: given.status,
            ..interval
        })
    }
}

/// Notes who set the administrative status, or keeps the stored one where the file gives none.
fn settle_status(new: &mut Object, definition: &ObjectDefinition, old: Option<&Object>) {
    if new.activation.status.is_some() {
        new.status_origin = Some(definition.status_origin.clone());
        return;
    }

    match old {
        // Applying an old file again must not enable somebody whom an operator has disabled since.
        Some(old) if old.status_origin != Some(Origin::File) => {
            new.activation.status = old.activation.status;
            new.status_origin = old.status_origin.clone();
        }
        _ => new.status_origin = None,
    }
}

/// A file cannot take over a feed's or an operator's assignment by giving its id.
fn check_id_is_available(given: &AssignmentDefinition, stored: &[Assignment]) -> Result<()> {
    for other in stored {
        if other.id == given.id && other.origin != given.origin && other.origin != Origin::File {
            return Err(given.target.place.error(format!(
                "this id is that of an assignment whose origin is {}",
                other.origin
            )));
        }
    }

    Ok(())
}

fn has_same_target_and_origin(stored: &Assignment, new: &Assignment) -> bool {
    stored.target == new.target && stored.origin == new.origin
}

/// Removes the first assignment that matches, and returns its id.
fn take_id(
    unmatched: &mut Vec<Assignment>,
    is_match: impl Fn(&Assignment) -> bool,
) -> Option<ContainerId> {
    let index = unmatched.iter().position(is_match)?;
    unmatched.remove(index).id
}
