//! What differs between two states of an object, in words for the audit and for causes.

use std::collections::{BTreeSet, HashMap};

use super::{
    activation::Activation,
    ids::Oid,
    item::Item,
    object::{Assignment, Object},
    schema::Value,
    text::shorten,
    time::format_time,
};

/// How many characters of an item's values a description shows.
const MAX_SHOWN_LENGTH: usize = 80;

/// The names of roles and orgs, by OID.
type Names = HashMap<Oid, String>;

/// An object before and after a change.
#[derive(Debug, Clone)]
pub enum Change {
    Created(Object),
    Modified { old: Box<Object>, new: Object },
    Deleted(Object),
}

impl Change {
    /// The change from `old` to `new`, if there is any.
    pub fn between(old: Option<&Object>, new: Object) -> Option<Self> {
        let Some(old) = old else {
            return Some(Self::Created(new));
        };

        // An extension item without values is being removed. That is no change if it was not there.
        let mut compared = new.clone();
        compared
            .extension
            .retain(|item, values| !values.is_empty() || old.extension.contains_key(item));
        if compared == *old {
            return None;
        }

        Some(Self::Modified {
            old: Box::new(old.clone()),
            new,
        })
    }

    /// The object's latest state: after the change, or before it if the object was deleted.
    pub fn object(&self) -> &Object {
        match self {
            Self::Created(new) | Self::Modified { new, .. } => new,
            Self::Deleted(old) => old,
        }
    }

    pub fn before(&self) -> Option<&Object> {
        match self {
            Self::Created(_) => None,
            Self::Modified { old, .. } => Some(old),
            Self::Deleted(old) => Some(old),
        }
    }

    pub fn after(&self) -> Option<&Object> {
        match self {
            Self::Created(new) | Self::Modified { new, .. } => Some(new),
            Self::Deleted(_) => None,
        }
    }

    /// The word for it in the audit.
    pub fn action(&self) -> &'static str {
        match self {
            Self::Created(_) => "create",
            Self::Modified { .. } => "modify",
            Self::Deleted(_) => "delete",
        }
    }

    /// The change in words, as in `department Legal → Sales, + role crm`.
    ///
    /// A role or org that is not in `names` is shown by its OID.
    pub fn describe(&self, names: &Names) -> String {
        match self {
            Self::Created(new) => describe_creation(new, names),
            Self::Modified { old, new } => describe_modification(old, new, names),
            Self::Deleted(old) => format!("{} deleted", old.label()),
        }
    }
}

fn describe_creation(new: &Object, names: &Names) -> String {
    let mut phrases = vec![format!("new {}", new.kind())];
    for assignment in new.assignments() {
        phrases.push(describe_assignment('+', assignment, names));
    }

    phrases.join(", ")
}

fn describe_modification(old: &Object, new: &Object, names: &Names) -> String {
    let mut phrases = changed_items(old, new, names);
    phrases.extend(changed_feeds(old, new));
    phrases.extend(changed_assignments(old, new, names));
    phrases.extend(changed_grants(old, new));

    if phrases.is_empty() {
        return "saved again".to_owned();
    }
    phrases.join(", ")
}

/// A phrase such as `department Legal → Sales` for each item that differs.
fn changed_items(old: &Object, new: &Object, names: &Names) -> Vec<String> {
    let extension_names: BTreeSet<_> = old.extension.keys().chain(new.extension.keys()).collect();
    let extension_items = extension_names
        .into_iter()
        .map(|name| (name.as_str(), Item::Extension(name.clone())));

    let mut phrases = Vec::new();
    for (label, item) in Item::FIXED.into_iter().chain(extension_items) {
        let before = old.values(&item);
        let after = new.values(&item);
        if before == after {
            continue;
        }

        let before = describe_values(&before, names);
        let after = describe_values(&after, names);
        phrases.push(format!("{label} {before} → {after}"));
    }

    phrases
}

/// A phrase for each feed that has stopped listing the user, or lists the user again.
fn changed_feeds(old: &Object, new: &Object) -> Vec<String> {
    let (Some(old), Some(new)) = (old.user(), new.user()) else {
        return Vec::new();
    };

    let mut phrases = Vec::new();
    for feed in new.disabled_by.difference(&old.disabled_by) {
        phrases.push(format!("no longer in {feed}"));
    }
    for feed in old.disabled_by.difference(&new.disabled_by) {
        phrases.push(format!("back in {feed}"));
    }

    phrases
}

/// A phrase for each assignment that came or went. One that was edited shows as both.
fn changed_assignments(old: &Object, new: &Object, names: &Names) -> Vec<String> {
    let before = old.assignments();
    let after = new.assignments();

    let mut phrases = Vec::new();
    for assignment in after {
        if !before.contains(assignment) {
            phrases.push(describe_assignment('+', assignment, names));
        }
    }
    for assignment in before {
        if !after.contains(assignment) {
            phrases.push(describe_assignment('−', assignment, names));
        }
    }

    phrases
}

/// A phrase for each resource on which a role or org grants something else than before.
fn changed_grants(old: &Object, new: &Object) -> Vec<String> {
    let (Some(old), Some(new)) = (old.role(), new.role()) else {
        return Vec::new();
    };

    let resources: BTreeSet<_> = old.grants.keys().chain(new.grants.keys()).collect();
    resources
        .into_iter()
        .filter(|name| old.grants.get(*name) != new.grants.get(*name))
        .map(|name| format!("grants on {name}"))
        .collect()
}

/// As in `+ role crm until 2030-01-31T16:00:00Z`.
fn describe_assignment(sign: char, assignment: &Assignment, names: &Names) -> String {
    let kind = assignment.kind;
    let name = name_of(assignment.target, names);
    let validity = describe_activation(&assignment.activation);

    format!("{sign} {kind} {name}{validity}")
}

/// An item's values on one short line, with names in place of OIDs.
fn describe_values(values: &[Value], names: &Names) -> String {
    let mut shown = Vec::new();
    for value in values {
        let text = value.to_string();
        match text.parse::<Oid>() {
            Ok(oid) => shown.push(name_of(oid, names)),
            Err(_) => shown.push(text),
        }
    }

    let line = shown.join(" ");
    if line.is_empty() {
        return "(none)".to_owned();
    }
    shorten(&line, MAX_SHOWN_LENGTH)
}

fn name_of(oid: Oid, names: &Names) -> String {
    names.get(&oid).cloned().unwrap_or_else(|| oid.to_string())
}

/// An activation as the end of a phrase, with a leading space: ` until 2030-01-31T16:00:00Z`.
///
/// It is empty if the activation has neither dates nor a status.
pub fn describe_activation(activation: &Activation) -> String {
    let mut text = String::new();

    if let Some(from) = activation.valid_from {
        text += &format!(" from {}", format_time(from));
    }
    if let Some(to) = activation.valid_to {
        text += &format!(" until {}", format_time(to));
    }
    if let Some(status) = activation.status {
        text += &format!(" ({status})");
    }

    text
}
