//! Changes to an object, said relative to whatever it holds when they are applied.

use super::{
    activation::{Activation, Status},
    ids::{ContainerId, Oid},
    item::Item,
    object::{Assignment, Body, Kind, Object, Origin},
    schema::{Schema, Value, check_item_name},
    text::{MAX_INDEXED, check_value, composed, keyword},
};

/// One change to an object. Values are converted to the item's type, or the change is refused.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delta {
    /// Adds the values that the item does not have yet.
    Add(Item, Vec<Value>),
    /// Removes these values, where the item has them.
    Delete(Item, Vec<Value>),
    /// Leaves exactly these values.
    Replace(Item, Vec<Value>),
    /// Adds an assignment, unless the user has an equal one.
    AddAssignment(Assignment),
    /// Removes the assignment with this id, if there is one.
    DeleteAssignment(ContainerId),
    /// Leaves exactly these assignments.
    ReplaceAssignments(Vec<Assignment>),
    /// Changes when one assignment is in force.
    ReplaceAssignmentActivation(ContainerId, Activation),
}

impl Delta {
    /// The extension item whose present values this delta needs.
    pub(crate) fn reads(&self) -> Option<&str> {
        match self {
            Self::Add(Item::Extension(name), _) | Self::Delete(Item::Extension(name), _) => {
                Some(name)
            }
            _ => None,
        }
    }
}

impl Object {
    /// Applies the deltas in order. After an error the object is half changed and must be dropped.
    pub(crate) fn apply(&mut self, deltas: &[Delta], schema: &Schema) -> Result<(), String> {
        self.apply_each(deltas, schema)?;
        self.finish()
    }

    /// `apply` without `finish`, for deltas that come in several lots.
    pub(crate) fn apply_each(&mut self, deltas: &[Delta], schema: &Schema) -> Result<(), String> {
        for delta in deltas {
            match delta {
                Delta::Replace(item, values) => self.set(item, values, schema)?,
                Delta::Add(item, values) => {
                    self.set(item, &[self.values(item), values.clone()].concat(), schema)?
                }
                Delta::Delete(item, values) => {
                    let mut kept = self.values(item);
                    for value in values {
                        let gone = conform(item, std::slice::from_ref(value), schema)?;
                        kept.retain(|value| !gone.contains(value));
                    }
                    self.set(item, &kept, schema)?;
                }
                Delta::AddAssignment(new) => {
                    let held = self.assignments_mut()?;
                    if !held.iter().any(|old| {
                        *old == Assignment {
                            id: new.id.or(old.id),
                            ..new.clone()
                        }
                    }) {
                        held.push(new.clone());
                    }
                }
                Delta::DeleteAssignment(id) => {
                    self.assignments_mut()?.retain(|held| held.id != Some(*id))
                }
                Delta::ReplaceAssignments(all) => self.assignments_mut()?.clone_from(all),
                Delta::ReplaceAssignmentActivation(id, activation) => {
                    let found = self
                        .assignments_mut()?
                        .iter_mut()
                        .find(|held| held.id == Some(*id));
                    found
                        .ok_or_else(|| format!("it has no assignment with the id {id}"))?
                        .activation = *activation;
                }
            }
        }
        Ok(())
    }

    fn assignments_mut(&mut self) -> Result<&mut Vec<Assignment>, String> {
        self.user_mut()
            .map(|user| &mut user.assignments)
            .ok_or_else(|| "only users have assignments".into())
    }

    /// Replaces an item's values, as an operator does.
    pub(crate) fn set(
        &mut self,
        item: &Item,
        values: &[Value],
        schema: &Schema,
    ) -> Result<(), String> {
        let values = conform(item, values, schema)?;
        let text = values.first().map(Value::to_string);
        let time = values.first().and_then(Value::as_time);
        let oids = || {
            values
                .iter()
                .filter_map(|value| value.to_string().parse::<Oid>().ok())
                .collect()
        };
        let kind = self.kind();
        match (item, &mut self.body) {
            (Item::Name, _) => self.name = composed(&text.unwrap_or_default()),
            (Item::Description, _) => self.description = text,
            (Item::ValidFrom, _) => self.activation.valid_from = time,
            (Item::ValidTo, _) => self.activation.valid_to = time,
            (Item::AdministrativeStatus, body) => {
                self.activation.status = text.as_deref().map(keyword).transpose()?;
                self.status_origin = self.activation.status.map(|_| Origin::Manual);
                if let (Body::User(user), Some(Status::Enabled)) = (body, self.activation.status) {
                    user.disabled_by.clear();
                }
            }
            (Item::Extension(name), _) => drop(self.extension.insert(name.clone(), values)),
            (Item::GivenName, Body::User(user)) => user.given_name = text,
            (Item::FamilyName, Body::User(user)) => user.family_name = text,
            (Item::EmployeeNumber, Body::User(user)) => user.employee_number = text,
            (Item::Email, Body::User(user)) => user.email = text,
            (Item::Priority, Body::Role(role) | Body::Org(role)) => {
                role.priority = text.and_then(|number| number.parse().ok()).unwrap_or(0);
            }
            (Item::Includes, Body::Role(role) | Body::Org(role)) => role.includes = oids(),
            (Item::Parents, Body::Org(org)) => org.parents = oids(),
            _ => {
                return Err(format!(
                    "{} {kind} has no {item}",
                    if kind == Kind::Org { "an" } else { "a" }
                ));
            }
        }
        Ok(())
    }

    /// Leaves `origin` with assignments of exactly these targets of one kind. Those that stay keep their ids.
    pub(crate) fn assign_exactly(&mut self, origin: &Origin, kind: Kind, targets: &[Oid]) {
        let Some(user) = self.user_mut() else { return };
        let ours = |held: &Assignment| held.origin == *origin && held.kind == kind;
        user.assignments
            .retain(|held| !ours(held) || targets.contains(&held.target));
        for &target in targets {
            if !user
                .assignments
                .iter()
                .any(|held| ours(held) && held.target == target)
            {
                user.assignments
                    .push(Assignment::of(kind, target, origin.clone()));
            }
        }
    }
}

/// The values in the item's type. Empty text is no value.
fn conform(item: &Item, values: &[Value], schema: &Schema) -> Result<Vec<Value>, String> {
    let values: Vec<Value> = values
        .iter()
        .filter(|value| **value != Value::from(""))
        .cloned()
        .collect();
    let typed = || {
        if let Item::Extension(name) = item {
            check_item_name(name)?;
            return schema.declaration(name).conform(&values, schema.zone());
        }
        let mut typed = Vec::new();
        for value in &values {
            check_value(&value.to_string(), MAX_INDEXED)?;
            typed.push(
                item.fixed_type()
                    .coerce(value, schema.zone(), item.day_edge())?,
            );
        }
        typed.dedup();
        if typed.len() > 1 && !matches!(item, Item::Includes | Item::Parents) {
            return Err(format!("it takes one value, not {}", typed.len()));
        }
        Ok(typed)
    };
    typed().map_err(|why: String| format!("{item}: {why}"))
}
