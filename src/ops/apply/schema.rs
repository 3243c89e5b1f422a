//! Applies the settings and the declarations of extension items.

use super::application::{Application, Comparison};
use crate::{
    Result,
    model::{
        schedule::Schedule,
        schema::{Schema, Settings},
        task::{Activity, Job, REINDEX},
        time::Time,
    },
    repo::{Db, runs, schema, tasks},
};

/// Returns the new schema, which is held until the transaction ends.
pub async fn apply(db: &mut Db, application: &mut Application<'_>) -> Result<Schema> {
    let definitions = application.definitions;
    let old = schema::load(db).await?;

    if let Some(given) = &definitions.settings {
        let settings = &given.value;
        let comparison = application.compare("settings".into(), Some(&old.settings), settings);
        if comparison == Comparison::Changed {
            schema::save_settings(db, settings).await?;
            reschedule_cron_tasks(db, settings, application.now).await?;
        }
    }

    for extension in &definitions.extensions {
        let name = &extension.value.name;
        let declaration = &extension.value.declaration;

        let label = format!("extension item {name}");
        if application.compare(label, old.items.get(name), declaration) == Comparison::Changed {
            application.applied.needs_reindex |= schema::declare(db, name, declaration).await?;
        }
    }

    if application.applied.needs_reindex {
        let job = Job::new(REINDEX, Activity::Reindex);
        runs::queue(db, &job, &application.cause.actor, application.now).await?;
    }

    schema::hold(db).await
}

/// A cron schedule is read in the time zone of the settings, which may have changed.
async fn reschedule_cron_tasks(db: &mut Db, settings: &Settings, now: Time) -> Result<()> {
    for task in tasks::all(db).await? {
        if matches!(task.schedule, Some(Schedule::Cron(_))) {
            let next_run = task.next_run_after(now, settings.time_zone);
            tasks::set_next_run(db, &task.name, next_run).await?;
        }
    }

    Ok(())
}
