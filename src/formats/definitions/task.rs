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
        task::{Activity, BulkAction, Drain, Scan, Schedule, Task, ValidityConstraint},
        time::Time,
    },
    script::Sees,
};

#[derive(Debug)]
pub struct TaskDefinition {
    pub task: Task,
    pub place: Place,
    lines: Vec<(String, Place)>,
}

impl TaskDefinition {
    /// The line of a key, for the checks that need the repository.
    pub fn place_of(&self, key: &str) -> &Place {
        self.lines.iter().find(|(known, _)| known == key).map_or(&self.place, |(_, place)| place)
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

const COMMON: &[&str] = &["name", "description", "activity", "every", "cron", "suspended"];

pub fn read(table: Table<'_>) -> Result<TaskDefinition> {
    let Some(activity) = table.optional("activity", Node::keyword)? else {
        return Err(table.place.error("the key \"activity\" is missing"));
    };
    let own: &[&str] = match activity {
        ActivityName::ValidityScan => &["query", "distinct", "query_style", "validity_constraint"],
        ActivityName::Drain => &["full", "resource", "attribute"],
        ActivityName::Recompute => &["query", "distinct"],
        ActivityName::Reconcile => &["resource"],
        ActivityName::Bulk => match table.need("action")?.keyword()? {
            ActionName::Assign => &["query", "distinct", "action", "role", "valid_from", "valid_to"],
            ActionName::Unassign => &["query", "distinct", "action", "role"],
            ActionName::Script => &["query", "distinct", "action", "script"],
            _ => &["query", "distinct", "action"],
        },
        ActivityName::ShadowRefresh
        | ActivityName::Initialise
        | ActivityName::Reindex
        | ActivityName::CleanUp => &[],
    };
    let table = table.only(&[COMMON, own].concat())?;
    // Accepted for midPoint's sake. A query here finds each object once anyway.
    table.flag("distinct")?;
    let query = table.optional("query", Node::text)?;
    let activity = match activity {
        ActivityName::ValidityScan => Activity::ValidityScan(Scan {
            query,
            query_style: table.optional("query_style", Node::keyword)?.unwrap_or_default(),
            constraint: table.optional("validity_constraint", constraint)?,
        }),
        ActivityName::Drain => Activity::Drain(Drain {
            full: table.flag("full")?,
            resource: table.optional("resource", Node::text)?,
            attribute: table.optional("attribute", Node::text)?,
        }),
        ActivityName::Recompute => Activity::Recompute { query },
        ActivityName::Reconcile => Activity::Reconcile { resource: table.need("resource")?.text()? },
        ActivityName::Bulk => Activity::Bulk { query: table.need("query")?.text()?, action: action(&table)? },
        ActivityName::ShadowRefresh => Activity::ShadowRefresh,
        ActivityName::Initialise => Activity::Initialise,
        ActivityName::Reindex => Activity::Reindex,
        ActivityName::CleanUp => Activity::CleanUp,
    };
    let task = Task {
        name: name(&table)?,
        description: table.optional("description", Node::text)?,
        activity,
        schedule: schedule(&table)?,
        suspended: table.flag("suspended")?,
    };
    let lines = table.entries().into_iter().map(|node| (node.key.to_owned(), node.place())).collect();
    Ok(TaskDefinition { task, place: table.place, lines })
}

fn schedule(table: &Table<'_>) -> Result<Option<Schedule>> {
    let (schedule, node) = match (table.get("every"), table.get("cron")) {
        (None, None) => return Ok(None),
        (Some(every), None) => (Schedule::Every(every.parsed()?), every),
        (None, Some(cron)) => (Schedule::Cron(cron.text()?), cron),
        (Some(_), Some(cron)) => return Err(cron.error("give either \"every\" or \"cron\"")),
    };
    schedule.next_after(Time::UNIX_EPOCH, chrono_tz::UTC).map_err(|why| node.error(why))?;
    Ok(Some(schedule))
}

fn constraint(node: Node<'_>) -> Result<ValidityConstraint> {
    let table = node.table()?.only(&["item", "activate_on"])?;
    Ok(ValidityConstraint {
        item: table.need("item")?.with(|name| Item::of_user(name, &[]))?,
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
        ActionName::Unassign => BulkAction::Unassign { role: table.need("role")?.text()? },
        ActionName::Enable => BulkAction::Enable,
        ActionName::Disable => BulkAction::Disable,
        ActionName::Script => BulkAction::Script(script(table.need("script")?, Sees::User)?),
    })
}
