//! Which roles a user holds at a given time, and when that next changes.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{
    activation::{Activation, Status},
    ids::Oid,
    object::Object,
    time::Time,
};

/// A role or org with what the last drain found for its merge overrides.
#[derive(Debug, Clone)]
pub struct DrainedRole {
    pub object: Object,
    /// By resource and attribute.
    pub contributions: BTreeMap<(String, String), Contribution>,
}

#[derive(Debug, Clone, Default)]
pub struct Contribution {
    /// From the last evaluation that worked.
    pub values: Vec<String>,
    /// The latest evaluation threw.
    pub broken: bool,
}

/// A moment at which a user's access changes by the calendar alone.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Transition {
    pub at: Time,
    pub what: String,
}

pub struct Access<'a> {
    pub enabled: bool,
    /// The roles and orgs in force, included ones too, by rising priority and then name.
    pub roles: Vec<&'a DrainedRole>,
    pub next: Option<Transition>,
}

impl<'a> Access<'a> {
    pub fn of(user: &Object, known: &'a HashMap<Oid, DrainedRole>, now: Time) -> Self {
        let mut next: Option<Transition> = None;
        let mut in_force = |activation: &Activation, subject: &dyn Fn() -> String| {
            if let Some((at, status)) = activation.next_change(now)
                && next.as_ref().is_none_or(|soonest| at < soonest.at)
            {
                let verb = if status == Status::Enabled {
                    "starts"
                } else {
                    "ends"
                };
                next = Some(Transition {
                    at,
                    what: format!("{} {verb}", subject()),
                });
            }
            activation.holds_at(now)
        };

        let enabled = in_force(&user.effective_activation(), &|| "validity".to_owned());
        let mut reached = Vec::new();
        for assignment in user.assignments() {
            if let Some(role) = known.get(&assignment.target)
                && in_force(&assignment.activation, &|| {
                    format!("assignment of {}", role.object.name)
                })
            {
                reached.push(assignment.target);
            }
        }
        let mut seen = HashSet::new();
        let mut roles = Vec::new();
        while let Some(oid) = reached.pop() {
            if let Some(role) = known.get(&oid)
                && seen.insert(oid)
                && in_force(&role.object.activation, &|| role.object.label())
            {
                reached.extend(
                    role.object
                        .role()
                        .into_iter()
                        .flat_map(|body| &body.includes),
                );
                roles.push(role);
            }
        }
        roles.sort_by_key(|role| {
            (
                role.object.role().map(|body| body.priority),
                &role.object.name,
                role.object.oid,
            )
        });
        Self {
            enabled,
            roles,
            next,
        }
    }

    /// What a deleted user has.
    pub fn none() -> Self {
        Self {
            enabled: false,
            roles: Vec::new(),
            next: None,
        }
    }

    pub fn grants(&self, resource: &str) -> bool {
        self.roles
            .iter()
            .filter_map(|role| role.object.role())
            .any(|body| body.grants.contains_key(resource))
    }
}
