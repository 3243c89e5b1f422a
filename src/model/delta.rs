//! Deltas: changes to an object that apply to whatever it holds at the time.

use std::{collections::BTreeSet, slice};

use super::{
    activation::{Activation, Status},
    ids::{ContainerId, Oid},
    item::Item,
    object::{Assignment, Body, Kind, Object, Origin},
    schema::{Schema, Value, check_item_name},
    text::{MAX_INDEXED, check_value, compose_accents, parse_keyword},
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
    /// The extension item whose present values must be loaded before this delta is applied.
    pub(crate) fn extension_to_load(&self) -> Option<&str> {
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
        self.apply_without_finishing(deltas, schema)?;
        self.finish()
    }

    /// Applies the deltas without the final check of the whole object.
    ///
    /// It is for deltas that come in several lots. The caller makes that check after the last.
    pub(crate) fn apply_without_finishing(
        &mut self,
        deltas: &[Delta],
        schema: &Schema,
    ) -> Result<(), String> {
        for delta in deltas {
            match delta {
                Delta::Add(item, values) => self.add_values(item, values, schema)?,
                Delta::Delete(item, values) => self.delete_values(item, values, schema)?,
                Delta::Replace(item, values) => self.set_values(item, values, schema)?,
                Delta::AddAssignment(new) => self.add_assignment(new)?,
                Delta::DeleteAssignment(id) => self.delete_assignment(*id)?,
                Delta::ReplaceAssignments(all) => self.assignments_mut()?.clone_from(all),
                Delta::ReplaceAssignmentActivation(id, activation) => {
                    self.assignment_mut(*id)?.activation = *activation;
                }
            }
        }

        Ok(())
    }

    fn add_values(&mut self, item: &Item, added: &[Value], schema: &Schema) -> Result<(), String> {
        let mut values = self.values(item);
        values.extend_from_slice(added);

        self.set_values(item, &values, schema)
    }

    fn delete_values(
        &mut self,
        item: &Item,
        deleted: &[Value],
        schema: &Schema,
    ) -> Result<(), String> {
        let mut kept = self.values(item);

        // They are converted one by one, because a single-valued item would refuse several.
        for value in deleted {
            let typed = conform(item, slice::from_ref(value), schema)?;
            kept.retain(|value| !typed.contains(value));
        }

        self.set_values(item, &kept, schema)
    }

    fn add_assignment(&mut self, new: &Assignment) -> Result<(), String> {
        let assignments = self.assignments_mut()?;

        // The ids are compared only if the new assignment brings one.
        let equals_new = |old: &Assignment| {
            let id = new.id.or(old.id);
            *old == Assignment { id, ..new.clone() }
        };
        if !assignments.iter().any(equals_new) {
            assignments.push(new.clone());
        }

        Ok(())
    }

    fn delete_assignment(&mut self, id: ContainerId) -> Result<(), String> {
        let assignments = self.assignments_mut()?;
        assignments.retain(|assignment| assignment.id != Some(id));
        Ok(())
    }

    fn assignment_mut(&mut self, id: ContainerId) -> Result<&mut Assignment, String> {
        self.assignments_mut()?
            .iter_mut()
            .find(|assignment| assignment.id == Some(id))
            .ok_or_else(|| format!("it has no assignment with the id {id}"))
    }

    fn assignments_mut(&mut self) -> Result<&mut Vec<Assignment>, String> {
        match self.user_mut() {
            Some(user) => Ok(&mut user.assignments),
            None => Err("only users have assignments".into()),
        }
    }

    /// Replaces an item's values. A status that is set in this way counts as an operator's.
    pub(crate) fn set_values(
        &mut self,
        item: &Item,
        values: &[Value],
        schema: &Schema,
    ) -> Result<(), String> {
        let values = conform(item, values, schema)?;
        let text = values.first().map(Value::to_string);
        let time = values.first().and_then(Value::as_time);

        match (item, &mut self.body) {
            (Item::Name, _) => self.name = compose_accents(&text.unwrap_or_default()),
            (Item::Description, _) => self.description = text,
            (Item::ValidFrom, _) => self.activation.valid_from = time,
            (Item::ValidTo, _) => self.activation.valid_to = time,
            (Item::AdministrativeStatus, _) => {
                let status = text.as_deref().map(parse_keyword).transpose()?;
                self.set_status_by_hand(status);
            }
            (Item::Extension(name), _) => {
                self.extension.insert(name.clone(), values);
            }

            (Item::GivenName, Body::User(user)) => user.given_name = text,
            (Item::FamilyName, Body::User(user)) => user.family_name = text,
            (Item::EmployeeNumber, Body::User(user)) => user.employee_number = text,
            (Item::Email, Body::User(user)) => user.email = text,

            (Item::Priority, Body::Role(role) | Body::Org(role)) => {
                role.priority = text.and_then(|number| number.parse().ok()).unwrap_or(0);
            }
            (Item::Includes, Body::Role(role) | Body::Org(role)) => role.includes = oids(&values),
            (Item::Parents, Body::Org(org)) => org.parents = oids(&values),

            _ => {
                let kind = self.kind();
                let article = if kind == Kind::Org { "an" } else { "a" };
                return Err(format!("{article} {kind} has no {item}"));
            }
        }

        Ok(())
    }

    fn set_status_by_hand(&mut self, status: Option<Status>) {
        self.activation.status = status;
        self.status_origin = status.is_some().then_some(Origin::Manual);

        // An operator's word overrules the feeds that have disabled the user.
        if status == Some(Status::Enabled)
            && let Some(user) = self.user_mut()
        {
            user.disabled_by.clear();
        }
    }

    /// Makes the assignments of this origin and kind name exactly these targets.
    ///
    /// Those that stay keep their ids and dates. Assignments of other origins are not touched.
    pub(crate) fn assign_exactly(&mut self, origin: &Origin, kind: Kind, targets: &[Oid]) {
        let Some(user) = self.user_mut() else {
            return;
        };
        let assignments = &mut user.assignments;
        let is_ours = |held: &Assignment| held.origin == *origin && held.kind == kind;

        assignments.retain(|held| !is_ours(held) || targets.contains(&held.target));

        for &target in targets {
            let is_assigned = assignments
                .iter()
                .any(|held| is_ours(held) && held.target == target);
            if !is_assigned {
                assignments.push(Assignment::of(kind, target, origin.clone()));
            }
        }
    }
}

fn oids(references: &[Value]) -> BTreeSet<Oid> {
    references
        .iter()
        .filter_map(|value| value.to_string().parse().ok())
        .collect()
}

/// Converts the values to the item's type and checks its limits. Empty text counts as no value.
fn conform(item: &Item, values: &[Value], schema: &Schema) -> Result<Vec<Value>, String> {
    let empty = Value::from("");
    let values: Vec<Value> = values
        .iter()
        .filter(|value| **value != empty)
        .cloned()
        .collect();

    let typed = match item {
        Item::Extension(name) => conform_to_extension(name, &values, schema),
        _ => conform_to_fixed_item(item, &values, schema),
    };
    typed.map_err(|why| format!("{item}: {why}"))
}

fn conform_to_extension(
    name: &str,
    values: &[Value],
    schema: &Schema,
) -> Result<Vec<Value>, String> {
    check_item_name(name)?;
    schema.declaration(name).conform(values, schema.zone())
}

fn conform_to_fixed_item(
    item: &Item,
    values: &[Value],
    schema: &Schema,
) -> Result<Vec<Value>, String> {
    let value_type = item.fixed_type();

    let mut typed = Vec::new();
    for value in values {
        check_value(&value.to_string(), MAX_INDEXED)?;
        typed.push(value_type.coerce(value, schema.zone(), item.day_edge())?);
    }
    typed.dedup();

    let is_multi_valued = matches!(item, Item::Includes | Item::Parents);
    if typed.len() > 1 && !is_multi_valued {
        return Err(format!("it takes one value, not {}", typed.len()));
    }

    Ok(typed)
}
