//! Applies the tasks, after checking them against the repository.

use super::application::{Application, Comparison};
use crate::{
    Error, Result,
    engine::{
        activities::{self, KeyedError},
        inspect::effect::Effect,
    },
    formats::definitions::{ErrorList, TaskSource},
    model::{
        ids::Oid,
        schedule::Schedule,
        schema::Schema,
        task::{Activity, Task, Unsupported},
        time::Time,
    },
    repo::{
        Db,
        resources::{self, Resources},
        tasks,
    },
};

pub async fn apply(
    db: &mut Db,
    application: &mut Application<'_>,
    mut schema: Schema,
) -> Result<()> {
    // A task may be defined together with a declaration that its query needs, so the reindex that
    // is still to come must not fail the check.
    schema.awaiting_reindex.clear();

    let stored = tasks::all(db).await?;
    let resources = resources::all(db).await?;
    let now = application.now;
    let mut errors = ErrorList::default();

    for definition in &application.definitions.tasks {
        let is_imported = definition.source == TaskSource::Imported;
        let mut task = definition.task.clone();
        replace_resource_oid_with_name(&mut task.activity, &resources);

        if let Err(KeyedError { key, error }) =
            activities::check_definition(db, &task.activity, &schema, now).await
        {
            if is_imported && error.is_refusal() {
                mark_unsupported(&mut task, key, &error);
            } else {
                errors.push(error.at(definition.place_of(key)));
            }
        }

        let label = format!("task {}", task.name);
        if is_imported && let Activity::Unsupported(unsupported) = &task.activity {
            let detail = format!("{} ({})", unsupported.reason, definition.place);
            let effect = Effect::new("suspend", &label, detail);
            application.applied.omitted.push(effect);
        }

        let old = stored.iter().find(|old| old.name == task.name);
        if application.compare(label, old, &task) == Comparison::Changed {
            tasks::save(db, &task, next_run(&task, old, &schema, now)).await?;
        }
    }

    errors.into_result()
}

/// midPoint's tasks refer to a resource by its OID, and ours by its name.
fn replace_resource_oid_with_name(activity: &mut Activity, resources: &Resources) {
    let Activity::Reconcile { resource } = activity else {
        return;
    };
    let Ok(oid) = resource.parse::<Oid>() else {
        return;
    };

    if let Some(known) = resources.values().find(|known| known.oid == Some(oid)) {
        resource.clone_from(&known.name);
    }
}

/// Keeps an imported task whose `key` failed the check, so that it can be seen but never runs.
fn mark_unsupported(task: &mut Task, key: &str, error: &Error) {
    let reason = match task.activity.resource() {
        Some(resource) if key == "resource" => format!(
            "its resource {resource} is unknown; \
             define one with that oid or name, and apply this file again"
        ),
        _ => {
            let message = error.to_string();
            let first_line = message.lines().next().unwrap_or_default();
            format!("its {key} cannot be used: {first_line}")
        }
    };

    task.activity = Activity::Unsupported(Unsupported {
        reason,
        query: task.activity.query().map(str::to_owned),
        script: None,
    });
    task.suspended = true;
}

/// When a new or changed task is to run next.
fn next_run(task: &Task, old: Option<&Task>, schema: &Schema, now: Time) -> Option<Time> {
    if let Some(time) = task.next_run_after(now, schema.zone()) {
        return Some(time);
    }

    // A single run whose time passed before it was defined is a missed run like any other, and
    // starts at once. It does not start again when something else in the task is edited.
    let is_single_run = matches!(task.schedule, Some(Schedule::At(_)));
    let has_new_schedule = old.is_none_or(|old| old.schedule != task.schedule);
    if is_single_run && has_new_schedule && !task.suspended {
        return Some(now);
    }

    None
}
