//! Tasks, what they do, and the states of their runs.

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{
    ids::{OperationId, RunId, ShadowId},
    item::Item,
    schedule::Schedule,
    text::digest,
    time::{Period, Time},
};

// The names of the built-in tasks that the code refers to.
pub const VALIDITY_SCAN: &str = "validity scan";
pub const SHADOW_REFRESH: &str = "shadow refresh";
pub const DRAIN: &str = "drain";
pub const REINDEX: &str = "reindex";

const DEFAULT_BUCKET_SIZE: i32 = 2_000;

/// A stored activity with a name, which runs by a schedule or on request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    pub name: String,
    pub description: Option<String>,
    pub activity: Activity,
    /// Without one, it runs only when asked.
    pub schedule: Option<Schedule>,
    /// Whether its schedule is switched off.
    #[serde(default)]
    pub suspended: bool,
    /// How many objects one node takes at a time, if not the default.
    pub bucket_size: Option<i32>,
}

impl Task {
    /// When its schedule next starts it, if ever.
    pub fn next_run_after(&self, now: Time, zone: Tz) -> Option<Time> {
        if self.suspended {
            return None;
        }

        // A schedule that gives an error has no next run.
        let schedule = self.schedule.as_ref()?;
        schedule.next_after(now, zone).unwrap_or(None)
    }

    /// What a run of this task is to do.
    pub fn job(&self) -> Job {
        Job {
            bucket_size: self.bucket_size,
            ..Job::new(&self.name, self.activity.clone())
        }
    }
}

/// What one run is to do. It comes from a task, or straight from a command.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    /// The name that the run is listed under. For a command, no task need have this name.
    pub task: String,
    pub activity: Activity,
    /// How many objects one node takes at a time, if not the default.
    pub bucket_size: Option<i32>,
    /// If set, the job takes only the items that failed in this earlier run.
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

    /// The job of `idtop reconcile RESOURCE`.
    pub fn reconcile(resource: &str) -> Self {
        let activity = Activity::Reconcile {
            resource: resource.to_owned(),
        };
        Self::new(&format!("reconcile {resource}"), activity)
    }

    /// The job of `idtop repair USER`.
    pub fn repair(user: &str) -> Self {
        let activity = Activity::Repair {
            user: user.to_owned(),
        };
        Self::new(&format!("repair {user}"), activity)
    }

    /// How many objects one node takes at a time.
    pub fn bucket_size(&self) -> usize {
        self.bucket_size.unwrap_or(DEFAULT_BUCKET_SIZE).max(1) as usize
    }

    /// A key that is equal for jobs that do the same work. Runs in one lane never overlap.
    pub fn lane(&self) -> String {
        // A command's job has its activity's name, such as `bulk`.
        let activity_name: &str = (&self.activity).into();
        let is_command = self.task == activity_name;

        match &self.activity {
            // Two imports of one file would race, whatever their tasks are called.
            Activity::Reconcile { resource } => format!("resource {resource}"),
            // Two such commands have one name, but are the same work only with the same arguments.
            Activity::Bulk { .. } | Activity::Recompute { .. } | Activity::Retry { .. }
                if is_command =>
            {
                let arguments = serde_json::json!(self.activity).to_string();
                format!("command {}", digest(&arguments))
            }
            _ => format!("task {}", self.task),
        }
    }
}

/// A kind of work that a run can do, with its arguments.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(tag = "name", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Activity {
    /// Recomputes whatever has a validity date that has passed since the last scan.
    ValidityScan(Scan),
    /// Queues the postponed operations that are due, and removes old operations and dead shadows.
    ShadowRefresh,
    /// Evaluates the roles' merge values again, and stores what they give.
    Drain(Drain),
    /// Recomputes the users that the query finds, or all users.
    Recompute { query: Option<String> },
    /// Imports a source, or compares a target's accounts with their shadows.
    Reconcile { resource: String },
    /// Applies the action to each user that the query finds.
    Bulk { query: String, action: BulkAction },
    /// Builds the links between roles and their merge values again, from the roles.
    Initialise,
    /// Stores extension values again after their declaration has changed.
    Reindex,
    /// Removes the operations, dead shadows, audit records and runs that are past their retention.
    CleanUp,
    /// A task from midPoint whose work idtop cannot do. It is kept, and never runs.
    Unsupported(Unsupported),
    /// Tries these operations now. If none is named, it takes all postponed and failed ones.
    Retry { operations: Vec<OperationId> },
    /// Deals with one account that a read did not find.
    Discover { shadow: ShadowId },
    /// Reads a user's accounts and corrects them.
    Repair { user: String },
}

impl Activity {
    /// What it does to each user that it finds, if it has such an action.
    pub fn action(&self) -> Option<&BulkAction> {
        match self {
            Self::Bulk { action, .. } => Some(action),
            Self::ValidityScan(scan) => scan.action.as_ref(),
            _ => None,
        }
    }

    /// The resource that it is limited to, if any.
    pub fn resource(&self) -> Option<&str> {
        match self {
            Self::Reconcile { resource } => Some(resource),
            Self::Drain(drain) => drain.resource.as_deref(),
            _ => None,
        }
    }

    /// The query that chooses its objects, if it has one.
    pub fn query(&self) -> Option<&str> {
        match self {
            Self::ValidityScan(scan) => scan.query.as_deref(),
            Self::Recompute { query } => query.as_deref(),
            Self::Bulk { query, .. } => Some(query),
            _ => None,
        }
    }
}

/// What could be read of a midPoint task that idtop cannot run, for whoever writes it anew.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unsupported {
    /// Why it cannot run.
    pub reason: String,
    pub query: Option<String>,
    pub script: Option<String>,
}

/// The arguments of a validity scan.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Scan {
    /// Narrows the objects that are scanned.
    pub query: Option<String>,
    pub query_style: QueryStyle,
    /// Whether the two parts of `QueryStyle::Separate` run side by side instead of in turn.
    pub subtasks: bool,
    /// If set, the scan watches this instead of the starts and ends of validity.
    pub constraint: Option<ValidityConstraint>,
    /// What is done to a user when the constraint fires.
    pub action: Option<BulkAction>,
}

keywords! {
    /// How a validity scan looks for its objects. Both styles find the same ones.
    #[derive(Default)]
    pub enum QueryStyle {
        /// One query for all dates.
        #[default]
        Single,
        /// One query for the objects' own dates and one for their assignments'.
        Separate,
    }
}

/// A date to watch. It fires once for each value, when the value plus `activate_on` has passed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ValidityConstraint {
    /// The item that holds the date.
    pub item: Item,
    /// Whether the item is that of each assignment, and not of the object itself.
    #[serde(default)]
    pub of_assignments: bool,
    /// The offset from the date: `-P7D` fires a week ahead.
    pub activate_on: Period,
}

impl ValidityConstraint {
    /// The item as a definition writes it, as in `assignment.valid_to`.
    pub fn item_path(&self) -> String {
        if self.of_assignments {
            format!("assignment.{}", self.item)
        } else {
            self.item.to_string()
        }
    }
}

/// The arguments of a drain.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Drain {
    /// Whether to evaluate every contributor, and not only those that have changed.
    pub full: bool,
    /// Limits it to this resource.
    pub resource: Option<String>,
    /// Limits it to this attribute.
    pub attribute: Option<String>,
}

/// What a bulk action does to each user that its query finds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BulkAction {
    Recompute,
    /// The times are kept as they were written. The run reads them in the configured zone.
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
    /// Runs this script, whose result says how to change the user.
    Script(String),
}

keywords! {
    /// How far a run has come, or how it ended.
    pub enum RunStatus {
        Queued,
        Running,
        /// It is stopped where it was, and can be resumed. No other run of its task starts.
        Suspended,
        Succeeded,
        /// It came to its end, but some items failed.
        Partial,
        Failed,
        Cancelled,
        /// The brake has stopped it before it did harm. It goes on if it is approved.
        Held,
        /// It was held, and an operator refused it.
        Rejected,
        /// It was held, and a later run of the same work has ended or is held in its place.
        Superseded,
    }
}
