//! Tasks: what they do and when.

use std::str::FromStr;

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{
    item::Item,
    time::{Period, Time},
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
}

impl Task {
    pub fn next_run_after(&self, now: Time, zone: Tz) -> Option<Time> {
        self.schedule.as_ref().filter(|_| !self.suspended)?.next_after(now, zone).ok()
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
    /// Tries these operations now; all postponed and failed ones if none is named.
    Retry {
        operations: Vec<super::ids::OperationId>,
    },
    /// Reads a user's accounts and corrects them.
    Repair {
        user: String,
    },
}

impl Activity {
    /// Runs in one lane never overlap. Two imports of one file would race whatever their tasks are called.
    pub fn lane(&self, task: &str) -> String {
        match self {
            Self::Reconcile { resource } => format!("resource {resource}"),
            _ => format!("task {task}"),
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
    pub constraint: Option<ValidityConstraint>,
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
    pub activate_on: Period,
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
}

impl Schedule {
    /// The first run after `now`. Runs that were missed collapse into the one that asks.
    pub fn next_after(&self, now: Time, zone: Tz) -> Result<Time, String> {
        match self {
            Self::Every(period) if period.length().num_seconds() >= 1 => Ok(period.after(now)),
            Self::Every(period) => Err(format!("{period} is too short; the shortest interval is PT1S")),
            Self::Cron(line) => croner::Cron::from_str(line)
                .and_then(|cron| cron.find_next_occurrence(&now.with_timezone(&zone), false))
                .map(|next| chrono::SubsecRound::trunc_subsecs(next.to_utc(), 0))
                .map_err(|error| format!("{line:?} is not a usable cron line: {error}")),
        }
    }
}

keywords! {
    pub enum RunStatus {
        Queued,
        Running,
        Succeeded,
        /// It came to its end, but some items failed.
        Partial,
        Failed,
        Cancelled,
    }
}
