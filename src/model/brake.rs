//! When a change is too large to go ahead without a person.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{
    changes::Change,
    object::{Kind, Object},
    time::{Period, Time},
};

/// One resource's limits. A run is held when it harms more than `count` and more than `percent`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Brake {
    pub count: i32,
    pub percent: i32,
    pub deletes: Option<DeleteCap>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeleteCap {
    pub most: i32,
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
    pub fn trips(&self, harmed: usize, population: i64) -> bool {
        let harmed = harmed as i64;
        harmed > self.count.into()
            && harmed * 100 > i64::from(self.percent) * population.max(harmed)
    }
}

keywords! {
    pub enum Harm {
        Disable,
        Delete,
        StripRoles,
    }
}

impl Harm {
    /// What the change does to its user now. An end that lies more than a day ahead is no harm: that will be an
    /// expiry. A nearer one may be the date of the export in the wrong column.
    pub fn of(change: &Change, now: Time) -> Option<Self> {
        let old = change.before().filter(|old| old.kind() == Kind::User)?;
        let Some(new) = change.after() else {
            return Some(Self::Delete);
        };
        let holds = |user: &Object, kinds: &[Kind]| {
            user.assignments()
                .iter()
                .any(|held| kinds.contains(&held.kind) && held.activation.holds_at(now))
        };
        let tomorrow = now + chrono::TimeDelta::days(1);
        if old.is_enabled_at(now)
            && (!new.is_enabled_at(now)
                || (old.is_enabled_at(tomorrow) && !new.is_enabled_at(tomorrow)))
        {
            return Some(Self::Disable);
        }
        let loses_all = |kinds: &[Kind]| holds(old, kinds) && !holds(new, kinds);
        (loses_all(&[Kind::Role]) || loses_all(&[Kind::Role, Kind::Org]))
            .then_some(Self::StripRoles)
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Disable => "disable",
            Self::Delete => "delete",
            Self::StripRoles => "strip all roles from",
        }
    }
}

/// One user or account that a run would harm, counted against one resource.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Casualty {
    /// `None` for a user who is on no resource.
    pub resource: Option<String>,
    /// Tells it apart from one try of the run to the next.
    pub victim: String,
    pub object: String,
    pub harm: Harm,
}

/// A resource's limits, and what they are measured against.
pub struct Measure {
    pub brake: Brake,
    pub population: i64,
    pub noun: &'static str,
}

/// Why the run must be held, if it must.
pub fn judge<'a>(
    casualties: impl Iterator<Item = &'a Casualty>,
    measures: &BTreeMap<Option<String>, Measure>,
) -> Option<String> {
    let mut by_resource = BTreeMap::<_, (BTreeSet<&str>, BTreeSet<Harm>)>::new();
    for casualty in casualties {
        let (victims, harms) = by_resource.entry(&casualty.resource).or_default();
        victims.insert(&casualty.victim);
        harms.insert(casualty.harm);
    }
    let excess =
        |(resource, (victims, harms)): (&Option<String>, (BTreeSet<&str>, BTreeSet<Harm>))| {
            let Measure {
                brake,
                population,
                noun,
            } = measures
                .get(resource)
                .filter(|each| each.brake.trips(victims.len(), each.population))?;
            let verbs = harms
                .iter()
                .map(|harm| harm.words())
                .collect::<Vec<_>>()
                .join(" or ");
            let place = resource
                .as_ref()
                .map(|name| format!(" of {name}"))
                .unwrap_or_default();
            let (harmed, Brake { count, percent, .. }) = (victims.len() as i64, brake);
            Some(format!(
                "{verbs} {harmed} of the {} {noun}{place} (limit: {count} and {percent}%)",
                harmed.max(*population)
            ))
        };
    let reasons: Vec<String> = by_resource.into_iter().filter_map(excess).collect();
    (!reasons.is_empty()).then(|| format!("it would {}", reasons.join(", and ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_limits_must_be_passed() {
        let usual = Brake::default();
        let trips = [(10, 10), (11, 110), (11, 109), (100, 1_000), (101, 1_000)]
            .map(|(harmed, of)| usual.trips(harmed, of));
        assert_eq!(trips, [false, false, true, false, true]);
        assert!(
            !Brake {
                percent: 100,
                ..usual
            }
            .trips(500, 400)
        );
    }
}
