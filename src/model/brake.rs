//! The brake: when a run would harm too many users or accounts to go ahead without approval.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{
    changes::Change,
    object::{Kind, Object},
    time::{Period, Time},
};

/// One resource's limits. A run is held when it passes both `count` and `percent`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Brake {
    /// How many users or accounts a run may always harm.
    pub count: i32,
    /// The share of the resource that a run may always harm. At 100 the brake is off.
    pub percent: i32,
    pub deletes: Option<DeleteCap>,
}

/// A limit on a target's deletes, whatever asks for them. Those over it are postponed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeleteCap {
    /// How many accounts may be deleted within any period of the length `per`.
    #[serde(rename = "most")]
    pub max_deletes: i32,
    pub per: Period,
}

impl Default for Brake {
    fn default() -> Self {
        Self {
            count: 10,
            percent: 10,
            deletes: None,
        }
    }
}

impl Brake {
    /// Whether harming this many of the population passes both limits.
    pub fn is_exceeded_by(&self, harmed: usize, population: i64) -> bool {
        let harmed = harmed as i64;
        // The population leaves out disabled users, so it can be the smaller number.
        let population = population.max(harmed);

        harmed > i64::from(self.count) && harmed * 100 > i64::from(self.percent) * population
    }
}

keywords! {
    /// The kinds of change that the brake counts.
    pub enum Harm {
        Disable,
        Delete,
        /// The user is left without any role in force.
        StripRoles,
    }
}

impl Harm {
    /// The harm that a change does to a user, if any. Changes to roles and orgs are not counted.
    pub fn of(change: &Change, now: Time) -> Option<Self> {
        let old = change.before()?;
        if old.kind() != Kind::User {
            return None;
        }
        let Some(new) = change.after() else {
            return Some(Self::Delete);
        };

        // An end that is more than a day ahead is an ordinary expiry. A nearer one counts, because
        // it may be the date of the export in the wrong column.
        let tomorrow = now + TimeDelta::days(1);
        let disables_at = |time| old.is_enabled_at(time) && !new.is_enabled_at(time);
        if old.is_enabled_at(now) && (disables_at(now) || disables_at(tomorrow)) {
            return Some(Self::Disable);
        }

        // Orgs grant as roles do, so a user who has only orgs is harmed by losing all of those.
        let loses_all = |kinds| holds_any(old, kinds, now) && !holds_any(new, kinds, now);
        if loses_all(&[Kind::Role]) || loses_all(&[Kind::Role, Kind::Org]) {
            return Some(Self::StripRoles);
        }

        None
    }

    /// The verb for a sentence such as `it would disable 40 of the 100 users`.
    pub fn verb(self) -> &'static str {
        match self {
            Self::Disable => "disable",
            Self::Delete => "delete",
            Self::StripRoles => "strip all roles from",
        }
    }
}

/// Whether the user has an assignment of one of these kinds in force.
fn holds_any(user: &Object, kinds: &[Kind], now: Time) -> bool {
    user.assignments()
        .iter()
        .any(|assignment| kinds.contains(&assignment.kind) && assignment.activation.holds_at(now))
}

/// One user or account that a run would harm, counted against one resource.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct HarmedObject {
    /// The resource whose limits it counts against. `None` for a user who is on no resource.
    pub resource: Option<String>,
    /// The user's OID or the account's label. By this key an approval is recognised when the run is
    /// tried again.
    #[serde(rename = "victim")]
    pub key: String,
    /// How it is shown, as in `user tcornish`.
    #[serde(rename = "object")]
    pub label: String,
    pub harm: Harm,
}

/// A resource's limits, and the size that they are measured against.
pub struct Threshold {
    pub brake: Brake,
    /// How many users or accounts the resource had before the run, without the disabled ones.
    pub population: i64,
    /// What the population consists of: `users` or `accounts`.
    pub noun: &'static str,
}

/// Why the run must be held, if it must.
///
/// `thresholds` is keyed by resource. The key `None` is for the users who are on no resource.
pub fn reason_to_hold<'a>(
    harmed_objects: impl Iterator<Item = &'a HarmedObject>,
    thresholds: &BTreeMap<Option<String>, Threshold>,
) -> Option<String> {
    let mut by_resource = BTreeMap::<&Option<String>, HarmOnResource>::new();
    for harmed in harmed_objects {
        let harm = by_resource.entry(&harmed.resource).or_default();
        harm.keys.insert(&harmed.key);
        harm.kinds.insert(harmed.harm);
    }

    let mut reasons = Vec::new();
    for (resource, harm) in by_resource {
        if let Some(threshold) = thresholds.get(resource)
            && threshold
                .brake
                .is_exceeded_by(harm.keys.len(), threshold.population)
        {
            reasons.push(harm.describe(resource.as_deref(), threshold));
        }
    }

    if reasons.is_empty() {
        return None;
    }
    Some(format!("it would {}", reasons.join(", and ")))
}

/// All the harm that counts against one resource.
#[derive(Default)]
struct HarmOnResource<'a> {
    /// A user or account that is harmed in several ways counts once.
    keys: BTreeSet<&'a str>,
    kinds: BTreeSet<Harm>,
}

impl HarmOnResource<'_> {
    /// As in `disable or delete 40 of the 100 users of hr (limit: 10 and 10%)`.
    fn describe(&self, resource: Option<&str>, threshold: &Threshold) -> String {
        let verbs: Vec<&str> = self.kinds.iter().map(|harm| harm.verb()).collect();
        let verbs = verbs.join(" or ");

        let harmed = self.keys.len() as i64;
        let population = threshold.population.max(harmed);
        let noun = threshold.noun;
        let place = match resource {
            Some(name) => format!(" of {name}"),
            None => String::new(),
        };

        let Brake { count, percent, .. } = threshold.brake;
        format!(
            "{verbs} {harmed} of the {population} {noun}{place} (limit: {count} and {percent}%)"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_limits_must_be_passed() {
        let usual = Brake::default();
        assert!(!usual.is_exceeded_by(10, 10));
        assert!(!usual.is_exceeded_by(11, 110));
        assert!(usual.is_exceeded_by(11, 109));
        assert!(!usual.is_exceeded_by(100, 1_000));
        assert!(usual.is_exceeded_by(101, 1_000));

        let switched_off = Brake {
            percent: 100,
            ..usual
        };
        assert!(!switched_off.is_exceeded_by(500, 400));
    }
}
