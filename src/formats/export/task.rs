//! Writes `[[task]]`.

use super::writer::TableWriter;
use crate::model::{
    schedule::Schedule,
    task::{Activity, BulkAction, Scan, Task},
};

pub fn task(task: &Task) -> String {
    let mut table = TableWriter::new();
    table.text("name", &task.name);
    table.optional_text("description", task.description.as_ref());
    table.text("activity", <&str>::from(&task.activity));
    table.optional_text("resource", task.activity.resource());
    table.optional_text("query", task.activity.query());
    table.optional_raw("bucket_size", task.bucket_size);
    table.flag("suspended", task.suspended);

    match &task.schedule {
        Some(Schedule::Every(period)) => table.text("every", period),
        Some(Schedule::Cron(pattern)) => table.text("cron", pattern),
        Some(Schedule::At(time)) => table.text("at", time),
        None => {}
    }

    add_activity_keys(&mut table, &task.activity);
    if let Some(action) = task.activity.action() {
        add_action_keys(&mut table, action);
    }

    table.into_section("[[task]]")
}

/// Adds the keys that only one kind of activity has.
fn add_activity_keys(table: &mut TableWriter, activity: &Activity) {
    match activity {
        Activity::ValidityScan(scan) => add_scan_keys(table, scan),
        Activity::Drain(drain) => {
            table.flag("full", drain.full);
            table.optional_text("attribute", drain.attribute.as_ref());
        }
        Activity::Unsupported(unsupported) => {
            table.text("reason", &unsupported.reason);
            table.optional_text("query", unsupported.query.as_ref());
            table.optional_text("script", unsupported.script.as_ref());
        }
        _ => {}
    }
}

fn add_scan_keys(table: &mut TableWriter, scan: &Scan) {
    table.text("query_style", scan.query_style);
    table.flag("subtasks", scan.subtasks);

    if let Some(constraint) = &scan.constraint {
        let mut constraint_table = TableWriter::new();
        constraint_table.text("item", constraint.item_path());
        constraint_table.text("activate_on", &constraint.activate_on);
        table.inline_table("validity_constraint", constraint_table);
    }
}

fn add_action_keys(table: &mut TableWriter, action: &BulkAction) {
    match action {
        BulkAction::Recompute => table.text("action", "recompute"),
        BulkAction::Enable => table.text("action", "enable"),
        BulkAction::Disable => table.text("action", "disable"),
        BulkAction::Script(script) => {
            table.text("action", "script");
            table.text("script", script);
        }
        BulkAction::Unassign { role } => {
            table.text("action", "unassign");
            table.text("role", role);
        }
        BulkAction::Assign {
            role,
            valid_from,
            valid_to,
        } => {
            table.text("action", "assign");
            table.text("role", role);
            table.optional_text("valid_from", valid_from.as_ref());
            table.optional_text("valid_to", valid_to.as_ref());
        }
    }
}
