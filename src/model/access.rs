//! Which roles a user holds at a given time, and when that next changes.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{
    activation::{Activation, Status},
    ids::Oid,
    object::Object,
    time::Time,
};

/// A role or org, together with the values that it gives to merge attributes.
///
/// Those values are not computed for each user. The drain evaluates them once and stores them.
#[derive(Debug, Clone)]
pub struct EvaluatedRole {
    pub object: Object,
    /// The keys are a resource's name and an attribute's name.
    pub contributions: BTreeMap<(String, String), Contribution>,
}

/// What one role gives to one merge attribute.
#[derive(Debug, Clone, Default)]
pub struct Contribution {
    /// The result of the last evaluation that worked.
    pub values: Vec<String>,
    /// Whether the script threw in the latest evaluation, so that `values` may be out of date.
    pub broken: bool,
}

/// A moment at which a user's access changes only because time passes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Transition {
    pub at: Time,
    /// What happens then, as in `assignment of vpn ends`.
    pub what: String,
}

/// What one user holds at one moment.
pub struct Access<'a> {
    /// Whether the user is enabled. A disabled user still holds roles and so keeps accounts, but
    /// loses the merge values that the roles give, such as groups.
    pub enabled: bool,
    /// The roles and orgs in force, included ones too, by rising priority and then name.
    pub roles: Vec<&'a EvaluatedRole>,
    /// The next start or end of the user's validity, of an assignment or of a role.
    pub next_transition: Option<Transition>,
}

impl<'a> Access<'a> {
    /// Follows the user's assignments and the roles that those include.
    ///
    /// A reference to a role that is not in `known` gives nothing.
    pub fn of(user: &Object, known: &'a HashMap<Oid, EvaluatedRole>, now: Time) -> Self {
        let mut next = NextTransition { now, soonest: None };

        let activation = user.effective_activation();
        next.consider(&activation, || "validity".to_owned());
        let enabled = activation.holds_at(now);

        let mut to_visit = Vec::new();
        for assignment in user.assignments() {
            let Some(role) = known.get(&assignment.target) else {
                continue;
            };

            next.consider(&assignment.activation, || {
                format!("assignment of {}", role.object.name)
            });
            if assignment.activation.holds_at(now) {
                to_visit.push(assignment.target);
            }
        }

        let mut visited = HashSet::new();
        let mut roles = Vec::new();
        while let Some(oid) = to_visit.pop() {
            let Some(role) = known.get(&oid) else {
                continue;
            };
            if !visited.insert(oid) {
                continue;
            }

            // A role that is not in force gives nothing, nor do the roles that it includes.
            next.consider(&role.object.activation, || role.object.label());
            if !role.object.activation.holds_at(now) {
                continue;
            }

            if let Some(body) = role.object.role() {
                to_visit.extend(&body.includes);
            }
            roles.push(role);
        }

        roles.sort_by_key(|role| {
            let priority = role.object.role().map(|body| body.priority);
            (priority, &role.object.name, role.object.oid)
        });

        Self {
            enabled,
            roles,
            next_transition: next.soonest,
        }
    }

    /// The access of a deleted user.
    pub fn none() -> Self {
        Self {
            enabled: false,
            roles: Vec::new(),
            next_transition: None,
        }
    }

    /// Whether any of the roles gives an account on this resource.
    pub fn grants_account_on(&self, resource: &str) -> bool {
        self.roles
            .iter()
            .filter_map(|role| role.object.role())
            .any(|body| body.grants.contains_key(resource))
    }
}

/// Finds the soonest change among the activations that it is shown.
struct NextTransition {
    now: Time,
    soonest: Option<Transition>,
}

impl NextTransition {
    /// `subject` names what the activation belongs to. It is a closure because few need the text.
    fn consider(&mut self, activation: &Activation, subject: impl FnOnce() -> String) {
        let Some((at, status)) = activation.next_change(self.now) else {
            return;
        };
        if self.soonest.as_ref().is_some_and(|known| known.at <= at) {
            return;
        }

        let verb = match status {
            Status::Enabled => "starts",
            Status::Disabled => "ends",
        };
        let what = format!("{} {verb}", subject());
        self.soonest = Some(Transition { at, what });
    }
}
