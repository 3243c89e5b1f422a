//! Tasks: what they do and when.

use std::str::FromStr;

use chrono::SubsecRound;
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{
    ids::{OperationId, RunId, ShadowId},
    item::Item,
    time::{DayEdge, Period, Time, parse_time},
};

pub const VALIDITY_SCAN: &str = "validity scan";
pub const SHADOW_REFRESH: &str = "shadow refresh";
pub const DRAIN: &str = "drain";
pub const REINDEX: &str = "reindex";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub name: String,
    pub description: Option<String>,
    pub activity: Activity,
    /// Without one, it runs only when asked.
    pub schedule: Option<Schedule>,
    #[serde(default)]
    pub suspended: bool,
    pub bucket_size: Option<i32>,
}

impl Task {
    pub fn next_run_after(&self, now: Time, zone: Tz) -> Option<Time> {
        self.schedule
            .as_ref()
            .filter(|_| !self.suspended)?
            .next_after(now, zone)
            .ok()
            .flatten()
    }

    pub fn job(&self) -> Job {
        Job {
            bucket_size: self.bucket_size,
            ..Job::new(&self.name, self.activity.clone())
        }
    }
}

/// What one run is to do. A command's job has a name and no task behind it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    pub task: String,
    pub activity: Activity,
    pub bucket_size: Option<i32>,
    /// Takes only the failed items of this run.
    pub retry_of: Option<RunId>,
}

impl Job {
    pub fn new(task: &str, activity: Activity) -> Self {
        Self {
            task: task.to_owned(),
            activity,
            bucket_size: None,
            retry_of: None,
        }
    }

    pub fn reconcile(resource: &str) -> Self {
        Self::new(
            &format!("reconcile {resource}"),
            Activity::Reconcile {
                resource: resource.to_owned(),
            },
        )
    }

    pub fn repair(user: &str) -> Self {
        Self::new(
            &format!("repair {user}"),
            Activity::Repair {
                user: user.to_owned(),
            },
        )
    }

    /// How many objects one node takes at a time.
    pub fn bucket_size(&self) -> usize {
        self.bucket_size.unwrap_or(2_000).max(1) as usize
    }

    /// Runs in one lane never overlap.
    pub fn lane(&self) -> String {
        match &self.activity {
            // Two imports of one file would race, whatever their tasks are called.
            Activity::Reconcile { resource } => format!("resource {resource}"),
            // Commands of these kinds share a name and nothing else.
            Activity::Bulk { .. } | Activity::Recompute { .. } | Activity::Retry { .. }
                if self.task == <&str>::from(&self.activity) =>
            {
                format!(
                    "command {}",
                    super::text::digest(&serde_json::json!(self.activity).to_string())
                )
            }
            _ => format!("task {}", self.task),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(tag = "name", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Activity {
    ValidityScan(Scan),
    ShadowRefresh,
    Drain(Drain),
    Recompute {
        query: Option<String>,
    },
    Reconcile {
        resource: String,
    },
    Bulk {
        query: String,
        action: BulkAction,
    },
    Initialise,
    Reindex,
    CleanUp,
    /// What an imported task does cannot be done here. It never runs.
    Unsupported(Unsupported),
    /// Tries these operations now; all postponed and failed ones if none is named.
    Retry {
        operations: Vec<OperationId>,
    },
    /// Deals with one account that a read did not find.
    Discover {
        shadow: ShadowId,
    },
    /// Reads a user's accounts and corrects them.
    Repair {
        user: String,
    },
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unsupported {
    pub reason: String,
    /// What could be read of it, for whoever writes it anew.
    pub query: Option<String>,
    pub script: Option<String>,
}

impl Activity {
    pub fn action(&self) -> Option<&BulkAction> {
        match self {
            Self::Bulk { action, .. } => Some(action),
            Self::ValidityScan(scan) => scan.action.as_ref(),
            _ => None,
        }
    }

    pub fn resource(&self) -> Option<&str> {
        match self {
            Self::Reconcile { resource } => Some(resource),
            Self::Drain(drain) => drain.resource.as_deref(),
            _ => None,
        }
    }

    pub fn query(&self) -> Option<&str> {
        match self {
            Self::ValidityScan(Scan { query, .. }) | Self::Recompute { query } => query.as_deref(),
            Self::Bulk { query, .. } => Some(query),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Scan {
    pub query: Option<String>,
    pub query_style: QueryStyle,
    /// The separate style's two sub-activities run side by side instead of one after the other.
    pub subtasks: bool,
    pub constraint: Option<ValidityConstraint>,
    /// What the constraint does to a user when it fires.
    pub action: Option<BulkAction>,
}

keywords! {
    #[derive(Default)]
    pub enum QueryStyle {
        #[default]
        Single,
        /// One query for the objects' own dates and one for their assignments'.
        Separate,
    }
}

/// Fires once for a value, when value + `activate_on` is crossed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ValidityConstraint {
    pub item: Item,
    /// The item is that of each assignment.
    #[serde(default)]
    pub of_assignments: bool,
    pub activate_on: Period,
}

impl ValidityConstraint {
    /// The item as a definition writes it.
    pub fn watched(&self) -> String {
        format!(
            "{}{}",
            if self.of_assignments {
                "assignment."
            } else {
                ""
            },
            self.item
        )
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Drain {
    /// Evaluate every contributor, dirty or not.
    pub full: bool,
    pub resource: Option<String>,
    pub attribute: Option<String>,
}

/// What a bulk action does to each user that its query finds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BulkAction {
    Recompute,
    /// The times are as they were written; the run reads them in the configured zone.
    Assign {
        role: String,
        valid_from: Option<String>,
        valid_to: Option<String>,
    },
    Unassign {
        role: String,
    },
    Enable,
    Disable,
    Script(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Schedule {
    Every(Period),
    Cron(String),
    /// Once, at this time in the configured zone.
    At(String),
}

impl Schedule {
    /// The first run after `now`, if there is one. Runs that were missed collapse into the one that asks.
    pub fn next_after(&self, now: Time, zone: Tz) -> Result<Option<Time>, String> {
        match self {
            Self::Every(period) if period.length().num_seconds() >= 1 => Ok(Some(period.after(now))),
            Self::Every(period) => Err(format!("{period} is too short; the shortest interval is PT1S")),
            Self::At(time) => Ok(Some(parse_time(time, zone, DayEdge::Start)?).filter(|time| *time > now)),
            Self::Cron(line) => croner::Cron::from_str(line)
                .and_then(|cron| cron.find_next_occurrence(&now.trunc_subsecs(0).with_timezone(&zone), false))
                .map(|next| Some(next.to_utc()))
                .map_err(|error| match error {
                    croner::errors::CronError::TimeSearchLimitExceeded => {
                        format!("the cron line {line:?} names a day that never comes")
                    }
                    error => format!(
                        "{line:?} is not a cron line of minute, hour, day, month and weekday: {error}"
                    ),
                }),
        }
    }
}

keywords! {
    pub enum RunStatus {
        Queued,
        Running,
        /// It keeps its place, and no other run of its task starts.
        Suspended,
        Succeeded,
        /// It came to its end, but some items failed.
        Partial,
        Failed,
        Cancelled,
        /// The brake has stopped it before it did harm. It goes on if it is approved.
        Held,
        Rejected,
        /// It was held, and a later run of the same work has come to its end or is held in its place.
        Superseded,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The next runs in Prague, as day and time in UTC.
    fn runs(line: &str, from: &str, count: usize) -> String {
        let next = |now: &Time| {
            Schedule::Cron(line.into())
                .next_after(
                    *now + chrono::TimeDelta::milliseconds(700),
                    chrono_tz::Europe::Prague,
                )
                .unwrap()
        };
        let times = std::iter::successors(next(&from.parse().unwrap()), next).take(count);
        times
            .map(|time| time.format("%d %R").to_string())
            .collect::<Vec<_>>()
            .join(", ")
    }

    #[test]
    fn cron_is_right_across_daylight_saving_changes() {
        // 02:30 does not exist on 29 March, and happens twice on 25 October.
        assert_eq!(
            runs("30 2 * * *", "2026-03-28T00:00:00Z", 3),
            "28 01:30, 29 01:00, 30 00:30"
        );
        assert_eq!(
            runs("30 2 * * *", "2026-10-24T00:00:00Z", 3),
            "24 00:30, 25 00:30, 26 01:30"
        );
        assert_eq!(runs("30 2 * * *", "2026-10-25T01:10:00Z", 1), "26 01:30");
        assert_eq!(
            runs("*/30 * * * *", "2026-03-29T00:00:00Z", 3),
            "29 00:30, 29 01:00, 29 01:30"
        );
        assert_eq!(
            runs("*/30 * * * *", "2026-10-24T23:45:00Z", 5),
            "25 00:00, 25 00:30, 25 01:00, 25 01:30, 25 02:00"
        );
    }
}
