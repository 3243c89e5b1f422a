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
        let mut compared = new.clone();
        compared
            .extension
            .retain(|item, values| !values.is_empty() || old.extension.contains_key(item));
        (compared != *old).then(|| Self::Modified {
            old: Box::new(old.clone()),
            new,
        })
    }

    pub fn object(&self) -> &Object {
        let (Self::Created(object) | Self::Modified { new: object, .. } | Self::Deleted(object)) =
            self;
        object
    }

    pub fn before(&self) -> Option<&Object> {
        match self {
            Self::Created(_) => None,
            Self::Modified { old, .. } => Some(old),
            Self::Deleted(old) => Some(old),
        }
    }

    pub fn after(&self) -> Option<&Object> {
        if matches!(self, Self::Deleted(_)) {
            None
        } else {
            Some(self.object())
        }
    }

    pub fn action(&self) -> &'static str {
        match self {
            Self::Created(_) => "create",
            Self::Modified { .. } => "modify",
            Self::Deleted(_) => "delete",
        }
    }

    /// As in `department Legal → Sales, + role crm`. `names` holds those of the roles and orgs it mentions.
    pub fn describe(&self, names: &HashMap<Oid, String>) -> String {
        let name = |oid: Oid| names.get(&oid).cloned().unwrap_or_else(|| oid.to_string());
        let held = |sign: char, held: &Assignment| {
            format!(
                "{sign} {} {}{}",
                held.kind,
                name(held.target),
                interval(&held.activation)
            )
        };
        let (old, new) = match self {
            Self::Deleted(old) => return format!("{} deleted", old.label()),
            Self::Created(new) => {
                let given = new
                    .assignments()
                    .iter()
                    .map(|assignment| held('+', assignment));
                return [format!("new {}", new.kind())]
                    .into_iter()
                    .chain(given)
                    .collect::<Vec<_>>()
                    .join(", ");
            }
            Self::Modified { old, new } => (old, new),
        };
        let mut parts = Vec::new();
        let extensions: BTreeSet<_> = old.extension.keys().chain(new.extension.keys()).collect();
        let extensions = extensions
            .into_iter()
            .map(|name| (name.as_str(), Item::Extension(name.clone())));
        for (label, item) in Item::FIXED.into_iter().chain(extensions) {
            let show = |values: Vec<Value>| {
                let one = |value: &Value| {
                    value
                        .to_string()
                        .parse()
                        .map_or_else(|_| value.to_string(), name)
                };
                let all = values.iter().map(one).collect::<Vec<_>>().join(" ");
                if all.is_empty() {
                    "(none)".to_owned()
                } else {
                    shorten(&all, 80)
                }
            };
            let before = old.values(&item);
            let after = new.values(&item);
            if before != after {
                parts.push(format!("{label} {} → {}", show(before), show(after)));
            }
        }
        if let (Some(old), Some(new)) = (old.user(), new.user()) {
            parts.extend(
                new.disabled_by
                    .difference(&old.disabled_by)
                    .map(|feed| format!("no longer in {feed}")),
            );
            parts.extend(
                old.disabled_by
                    .difference(&new.disabled_by)
                    .map(|feed| format!("back in {feed}")),
            );
        }
        let before = old.assignments();
        let after = new.assignments();
        parts.extend(
            after
                .iter()
                .filter(|a| !before.contains(a))
                .map(|a| held('+', a)),
        );
        parts.extend(
            before
                .iter()
                .filter(|a| !after.contains(a))
                .map(|a| held('−', a)),
        );
        if let (Some(old), Some(new)) = (old.role(), new.role()) {
            let resources: BTreeSet<_> = old.grants.keys().chain(new.grants.keys()).collect();
            let changed = resources
                .into_iter()
                .filter(|name| old.grants.get(*name) != new.grants.get(*name));
            parts.extend(changed.map(|name| format!("grants on {name}")));
        }
        if parts.is_empty() {
            "saved again".to_owned()
        } else {
            parts.join(", ")
        }
    }
}

/// As in ` until 2030-01-31T16:00:00Z`; empty for one that always holds.
pub fn interval(activation: &Activation) -> String {
    let from = activation
        .valid_from
        .map(|time| format!(" from {}", format_time(time)));
    let to = activation
        .valid_to
        .map(|time| format!(" until {}", format_time(time)));
    let status = activation.status.map(|status| format!(" ({status})"));
    [from, to, status].into_iter().flatten().collect()
}
