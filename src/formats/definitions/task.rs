//! Reads `[[task]]`.

use chrono_tz::UTC;

use super::{
    fields::{read_name, read_script},
    types::{TaskDefinition, TaskSource},
};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        item::Item,
        keywords,
        schedule::Schedule,
        task::{
            Activity, BulkAction, Drain, QueryStyle, Scan, Task, Unsupported, ValidityConstraint,
        },
        time::Time,
    },
    script::InputKind,
};

keywords! {
    pub enum ActivityName {
        ValidityScan,
        ShadowRefresh,
        Drain,
        Recompute,
        Reconcile,
        Bulk,
        Initialise,
        Reindex,
        CleanUp,
        Unsupported,
    }
}

keywords! {
    pub enum ActionName {
        Recompute,
        Assign,
        Unassign,
        Enable,
        Disable,
        Script,
    }
}

const COMMON_KEYS: &[&str] = &[
    "name",
    "description",
    "activity",
    "every",
    "cron",
    "at",
    "suspended",
];

impl ActivityName {
    /// The keys that a task with this activity may have, beside the common ones.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::ValidityScan => &[
                "query",
                "distinct",
                "bucket_size",
                "query_style",
                "subtasks",
                "validity_constraint",
                "action",
            ],
            Self::Drain => &["full", "resource", "attribute"],
            Self::Recompute => &["query", "distinct", "bucket_size"],
            Self::Reconcile => &["resource"],
            Self::Bulk => &["query", "distinct", "bucket_size", "action"],
            Self::Reindex => &["bucket_size"],
            Self::Unsupported => &["reason", "query", "script"],
            Self::ShadowRefresh | Self::Initialise | Self::CleanUp => &[],
        }
    }
}

impl ActionName {
    /// The keys that hold this action's parameters.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Assign => &["role", "valid_from", "valid_to"],
            Self::Unassign => &["role"],
            Self::Script => &["script"],
            Self::Recompute | Self::Enable | Self::Disable => &[],
        }
    }
}

pub fn read_task(table: Table<'_>) -> Result<TaskDefinition> {
    let activity_name: ActivityName = table.required("activity")?.keyword()?;
    let action_name: Option<ActionName> = table.optional("action", Node::keyword)?;

    // Report a missing action now, or its parameters would be reported as unknown keys.
    if activity_name == ActivityName::Bulk {
        table.required("action")?;
    }
    let action_keys = action_name.map(ActionName::keys).unwrap_or_default();
    let table = table.allow_only(&[COMMON_KEYS, activity_name.keys(), action_keys].concat())?;

    // `distinct` is accepted because midPoint has it. A query here finds each object once anyway.
    table.flag("distinct")?;

    let activity = read_activity(activity_name, &table)?;
    let can_never_run = matches!(activity, Activity::Unsupported(_));
    let task = Task {
        name: read_name(&table)?,
        description: table.optional("description", Node::text)?,
        schedule: read_schedule(&table)?,
        suspended: table.flag("suspended")? || can_never_run,
        activity,
        bucket_size: table.optional("bucket_size", |node| node.integer_in(1..=100_000))?,
    };

    let keys = table
        .entries()
        .into_iter()
        .map(|node| node.place().locate(node.key.to_owned()))
        .collect();
    Ok(TaskDefinition {
        task,
        place: table.place,
        source: TaskSource::Native,
        keys,
    })
}

fn read_activity(name: ActivityName, task: &Table<'_>) -> Result<Activity> {
    let query = task.optional("query", Node::text)?;

    Ok(match name {
        ActivityName::ValidityScan => Activity::ValidityScan(read_scan(task, query)?),
        ActivityName::Drain => Activity::Drain(Drain {
            full: task.flag("full")?,
            resource: task.optional("resource", Node::text)?,
            attribute: task.optional("attribute", Node::text)?,
        }),
        ActivityName::Recompute => Activity::Recompute { query },
        ActivityName::Reconcile => Activity::Reconcile {
            resource: task.required("resource")?.text()?,
        },
        ActivityName::Bulk => Activity::Bulk {
            query: task.required("query")?.text()?,
            action: read_action(task.required("action")?, task)?,
        },
        ActivityName::ShadowRefresh => Activity::ShadowRefresh,
        ActivityName::Initialise => Activity::Initialise,
        ActivityName::Reindex => Activity::Reindex,
        ActivityName::CleanUp => Activity::CleanUp,
        ActivityName::Unsupported => Activity::Unsupported(Unsupported {
            reason: task.required("reason")?.text()?,
            query,
            script: task.optional("script", Node::text)?,
        }),
    })
}

fn read_schedule(task: &Table<'_>) -> Result<Option<Schedule>> {
    let mut given = ["every", "cron", "at"]
        .into_iter()
        .filter_map(|key| task.get(key));
    let Some(node) = given.next() else {
        return Ok(None);
    };
    if let Some(second) = given.next() {
        return Err(second.error("give only one of \"every\", \"cron\" and \"at\""));
    }

    let schedule = match node.key {
        "every" => Schedule::Every(node.parsed()?),
        "cron" => Schedule::Cron(node.text()?),
        _ => Schedule::At(node.scalar_text()?),
    };

    // Working out a run, after any time at all, shows whether the schedule is valid.
    if let Err(why) = schedule.next_after(Time::UNIX_EPOCH, UTC) {
        return Err(node.error(why));
    }

    Ok(Some(schedule))
}

fn read_scan(task: &Table<'_>, query: Option<String>) -> Result<Scan> {
    let scan = Scan {
        query,
        query_style: task.optional_or("query_style", QueryStyle::default(), Node::keyword)?,
        subtasks: task.flag("subtasks")?,
        constraint: task.optional("validity_constraint", read_constraint)?,
        action: task.optional("action", |node| read_action(node, task))?,
    };

    if scan.subtasks && scan.query_style != QueryStyle::Separate {
        let subtasks = task.required("subtasks")?;
        return Err(subtasks.error("this goes with query_style = \"separate\""));
    }
    if scan.action.is_some() && scan.constraint.is_none() {
        let action = task.required("action")?;
        return Err(action.error("this goes with a validity_constraint"));
    }

    Ok(scan)
}

fn read_constraint(node: Node<'_>) -> Result<ValidityConstraint> {
    const ASSIGNMENT_ITEMS: &[&str] = &["assignment.valid_from", "assignment.valid_to"];

    let table = node.table()?.allow_only(&["item", "activate_on"])?;

    let item_node = table.required("item")?;
    let item_name = item_node.text()?;
    let item = match item_name.as_str() {
        "assignment.valid_from" => Item::ValidFrom,
        "assignment.valid_to" => Item::ValidTo,
        name => {
            Item::parse_user_item(name, ASSIGNMENT_ITEMS).map_err(|why| item_node.error(why))?
        }
    };

    Ok(ValidityConstraint {
        item,
        of_assignments: ASSIGNMENT_ITEMS.contains(&item_name.as_str()),
        activate_on: table.required("activate_on")?.parsed()?,
    })
}

/// `name` is the value of `action`. The action's parameters stand beside it in `task`.
fn read_action(name: Node<'_>, task: &Table<'_>) -> Result<BulkAction> {
    Ok(match name.keyword()? {
        ActionName::Recompute => BulkAction::Recompute,
        ActionName::Assign => BulkAction::Assign {
            role: task.required("role")?.text()?,
            valid_from: task.optional("valid_from", Node::scalar_text)?,
            valid_to: task.optional("valid_to", Node::scalar_text)?,
        },
        ActionName::Unassign => BulkAction::Unassign {
            role: task.required("role")?.text()?,
        },
        ActionName::Enable => BulkAction::Enable,
        ActionName::Disable => BulkAction::Disable,
        ActionName::Script => {
            BulkAction::Script(read_script(task.required("script")?, InputKind::User)?)
        }
    })
}
