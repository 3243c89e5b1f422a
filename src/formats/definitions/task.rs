//! `[[task]]`.

use super::{name, script};
use crate::{
    Result,
    formats::{
        Place,
        toml::{Node, Table},
    },
    model::{
        item::Item,
        keywords,
        task::{
            Activity, BulkAction, Drain, QueryStyle, Scan, Schedule, Task, Unsupported,
            ValidityConstraint,
        },
        time::Time,
    },
    script::Sees,
};

#[derive(Debug)]
pub struct TaskDefinition {
    pub task: Task,
    pub place: Place,
    /// It comes from another system. What is wrong with it suspends it instead of refusing the file.
    pub imported: bool,
    lines: Vec<(String, Place)>,
}

impl TaskDefinition {
    pub fn imported(task: Task, place: Place) -> Self {
        Self {
            task,
            place,
            imported: true,
            lines: Vec::new(),
        }
    }

    /// The line of a key, for the checks that need the repository.
    pub fn place_of(&self, key: &str) -> &Place {
        self.lines
            .iter()
            .find(|(known, _)| known == key)
            .map_or(&self.place, |(_, place)| place)
    }
}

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

const COMMON: &[&str] = &[
    "name",
    "description",
    "activity",
    "every",
    "cron",
    "at",
    "suspended",
];

pub fn read(table: Table<'_>) -> Result<TaskDefinition> {
    let Some(activity) = table.optional("activity", Node::keyword)? else {
        return Err(table.place.error("the key \"activity\" is missing"));
    };
    let of_action: &[&str] = match table.optional("action", Node::keyword)? {
        Some(ActionName::Assign) => &["role", "valid_from", "valid_to"],
        Some(ActionName::Unassign) => &["role"],
        Some(ActionName::Script) => &["script"],
        _ => &[],
    };
    let own: &[&str] = match activity {
        ActivityName::ValidityScan => &[
            "query",
            "distinct",
            "bucket_size",
            "query_style",
            "subtasks",
            "validity_constraint",
            "action",
        ],
        ActivityName::Drain => &["full", "resource", "attribute"],
        ActivityName::Recompute => &["query", "distinct", "bucket_size"],
        ActivityName::Reconcile => &["resource"],
        ActivityName::Bulk => table
            .need("action")
            .map(|_| &["query", "distinct", "bucket_size", "action"])?,
        ActivityName::Reindex => &["bucket_size"],
        ActivityName::Unsupported => &["reason", "query", "script"],
        ActivityName::ShadowRefresh | ActivityName::Initialise | ActivityName::CleanUp => &[],
    };
    let table = table.only(&[COMMON, own, of_action].concat())?;
    // Accepted for midPoint's sake. A query here finds each object once anyway.
    table.flag("distinct")?;
    let query = table.optional("query", Node::text)?;
    let activity = match activity {
        ActivityName::ValidityScan => Activity::ValidityScan(scan(&table, query)?),
        ActivityName::Drain => Activity::Drain(Drain {
            full: table.flag("full")?,
            resource: table.optional("resource", Node::text)?,
            attribute: table.optional("attribute", Node::text)?,
        }),
        ActivityName::Recompute => Activity::Recompute { query },
        ActivityName::Reconcile => Activity::Reconcile {
            resource: table.need("resource")?.text()?,
        },
        ActivityName::Bulk => Activity::Bulk {
            query: table.need("query")?.text()?,
            action: action(&table)?,
        },
        ActivityName::ShadowRefresh => Activity::ShadowRefresh,
        ActivityName::Initialise => Activity::Initialise,
        ActivityName::Reindex => Activity::Reindex,
        ActivityName::CleanUp => Activity::CleanUp,
        ActivityName::Unsupported => Activity::Unsupported(Unsupported {
            reason: table.need("reason")?.text()?,
            query,
            script: table.optional("script", Node::text)?,
        }),
    };
    let task = Task {
        name: name(&table)?,
        description: table.optional("description", Node::text)?,
        schedule: schedule(&table)?,
        suspended: table.flag("suspended")? || matches!(activity, Activity::Unsupported(_)),
        activity,
        bucket_size: table.optional("bucket_size", |node| node.integer_in(1..=100_000))?,
    };
    let lines = table
        .entries()
        .into_iter()
        .map(|node| (node.key.to_owned(), node.place()))
        .collect();
    Ok(TaskDefinition {
        task,
        place: table.place,
        imported: false,
        lines,
    })
}

fn schedule(table: &Table<'_>) -> Result<Option<Schedule>> {
    let mut given = ["every", "cron", "at"]
        .into_iter()
        .filter_map(|key| table.get(key));
    let Some(node) = given.next() else {
        return Ok(None);
    };
    if let Some(second) = given.next() {
        return Err(second.error("give only one of \"every\", \"cron\" and \"at\""));
    }
    let schedule = match node.key {
        "every" => Schedule::Every(node.parsed()?),
        "cron" => Schedule::Cron(node.text()?),
        _ => Schedule::At(node.scalar()?.to_string()),
    };
    schedule
        .next_after(Time::UNIX_EPOCH, chrono_tz::UTC)
        .map_err(|why| node.error(why))?;
    Ok(Some(schedule))
}

fn scan(table: &Table<'_>, query: Option<String>) -> Result<Scan> {
    let scan = Scan {
        query,
        query_style: table
            .optional("query_style", Node::keyword)?
            .unwrap_or_default(),
        subtasks: table.flag("subtasks")?,
        constraint: table.optional("validity_constraint", constraint)?,
        action: table.optional("action", |_| action(table))?,
    };
    if scan.subtasks && scan.query_style != QueryStyle::Separate {
        return Err(table
            .need("subtasks")?
            .error("this goes with query_style = \"separate\""));
    }
    if scan.action.is_some() && scan.constraint.is_none() {
        return Err(table
            .need("action")?
            .error("this goes with a validity_constraint"));
    }
    Ok(scan)
}

fn constraint(node: Node<'_>) -> Result<ValidityConstraint> {
    let table = node.table()?.only(&["item", "activate_on"])?;
    let (item, of_assignments) = table.need("item")?.with(|name| match name {
        "assignment.valid_from" => Ok((Item::ValidFrom, true)),
        "assignment.valid_to" => Ok((Item::ValidTo, true)),
        _ => Item::of_user(name, &["assignment.valid_from", "assignment.valid_to"])
            .map(|item| (item, false)),
    })?;
    Ok(ValidityConstraint {
        item,
        of_assignments,
        activate_on: table.need("activate_on")?.parsed()?,
    })
}

fn action(table: &Table<'_>) -> Result<BulkAction> {
    let time = |key| table.optional(key, |node| node.scalar().map(|value| value.to_string()));
    Ok(match table.need("action")?.keyword()? {
        ActionName::Recompute => BulkAction::Recompute,
        ActionName::Assign => BulkAction::Assign {
            role: table.need("role")?.text()?,
            valid_from: time("valid_from")?,
            valid_to: time("valid_to")?,
        },
        ActionName::Unassign => BulkAction::Unassign {
            role: table.need("role")?.text()?,
        },
        ActionName::Enable => BulkAction::Enable,
        ActionName::Disable => BulkAction::Disable,
        ActionName::Script => BulkAction::Script(script(table.need("script")?, Sees::User)?),
    })
}
