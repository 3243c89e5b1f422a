//! Reads `<task>`.
//!
//! Work that cannot be carried over exactly is not approximated. The task is stored as unsupported
//! and suspended, with the reason. In the readers of a task's parts, an `Err(String)` is that
//! reason, and it does not fail the file.

use super::{
    activity::read_activity,
    fields::{Notes, read_name},
    schedule::read_schedule,
    selection::WorkSoFar,
};
use crate::{
    Result,
    formats::{definitions::TaskDefinition, xml::Element},
    model::task::{Activity, Task, Unsupported},
};

/// In a task's extension, these tune or record a run and do not change what it does.
const HARMLESS_EXTENSION_ITEMS: [&str; 8] = [
    "workerThreads",
    "lastScanTimestamp",
    "iterationMethod",
    "useRepositoryDirectly",
    "objectclass",
    "tracing",
    "profilingInterval",
    "retryUnhandledErrors",
];

/// Under `<activity>`, the paths that begin with one of these change what the task does.
const SIGNIFICANT_ACTIVITY_PARTS: [&str; 4] = ["work/", "execution", "composition", "tailoring"];

/// Different versions of midPoint keep a task's state in different elements.
const STATE_ELEMENTS: [&str; 3] = ["executionState", "executionStatus", "schedulingState"];

pub fn read_task(element: &Element, notes: &mut Notes) -> Result<TaskDefinition> {
    let schedule = read_schedule(element);

    let mut work = WorkSoFar::default();
    let activity = match read_exact_activity(element, schedule.as_ref().err(), &mut work) {
        Ok(activity) => activity,
        Err(reason) => Activity::Unsupported(Unsupported {
            reason,
            query: work.query,
            script: work.script,
        }),
    };
    let schedule = schedule.unwrap_or(None);

    let is_stopped = read_is_stopped(element);
    let suspended = is_stopped || matches!(activity, Activity::Unsupported(_));

    // midPoint would start this task as soon as it is imported.
    if !suspended && schedule.is_none() {
        let note = "its one run on import; `idtop run` starts it";
        notes.push(element.place.locate(note.into()));
    }

    let description = element.read_text("description").map(str::to_owned);
    let task = Task {
        name: read_name(element)?,
        description,
        activity,
        schedule,
        suspended,
        bucket_size: None,
    };
    Ok(TaskDefinition::imported(task, element.place.clone()))
}

/// Reads the activity, provided that the task would do the same here, and at the same times.
fn read_exact_activity(
    task: &Element,
    schedule_problem: Option<&String>,
    work: &mut WorkSoFar,
) -> Result<Activity, String> {
    let activity = read_activity(task, work)?;

    for unread in task.unread() {
        let path = unread.path;
        if changes_the_work(&path) {
            return Err(format!(
                "{path} has no counterpart, and without it the task would do something else"
            ));
        }
    }

    match schedule_problem {
        Some(reason) => Err(reason.clone()),
        None => Ok(activity),
    }
}

/// Whether the task would do something else without the element at this path.
fn changes_the_work(path: &str) -> bool {
    match path.split_once('/') {
        Some(("extension", item)) => !HARMLESS_EXTENSION_ITEMS.contains(&item),
        Some(("activity", part)) => SIGNIFICANT_ACTIVITY_PARTS
            .iter()
            .any(|prefix| part.starts_with(prefix)),
        _ => path == "subtaskRef",
    }
}

fn read_is_stopped(task: &Element) -> bool {
    // All the elements are looked up, so that none of them is reported as an omission.
    let mut is_stopped = false;
    for name in STATE_ELEMENTS {
        if matches!(task.read_text(name), Some("suspended" | "closed")) {
            is_stopped = true;
        }
    }

    is_stopped
}
