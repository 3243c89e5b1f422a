//! Tasks, their next runs, and what the validity scan remembers.

use super::statement::{Db, Json, row, sql};
use crate::{
    Error, Result,
    model::{
        ids::Oid,
        task::{Job, Task},
        text::suggest,
        time::Time,
    },
};

pub async fn all(db: &mut Db) -> Result<Vec<Task>> {
    sql!(Json<Task>, "SELECT doc FROM tasks ORDER BY name")
        .documents(db)
        .await
}

pub async fn get(db: &mut Db, name: &str) -> Result<Task> {
    let known = all(db).await?;
    if let Some(task) = known.iter().find(|task| task.name == name) {
        return Ok(task.clone());
    }

    let hint = suggest(name, known.iter().map(|task| &task.name));
    Err(Error::not_found(format!("there is no task {name:?}{hint}")))
}

/// A task whose activity changes loses its mark, because its new query has not been scanned yet.
pub async fn save(db: &mut Db, task: &Task, next_run_at: Option<Time>) -> Result<()> {
    sql!(
        "INSERT INTO tasks (name, doc, next_run_at)
         VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE
         SET doc = excluded.doc,
             next_run_at = excluded.next_run_at,
             mark = CASE WHEN tasks.doc -> 'activity' = excluded.doc -> 'activity'
                         THEN tasks.mark
                    END"
    )
    .bind(&task.name)
    .json(task)
    .bind(next_run_at)
    .run(db)
    .await
}

pub async fn delete(db: &mut Db, name: &str) -> Result<()> {
    sql!("DELETE FROM tasks WHERE name = $1")
        .bind(name)
        .run(db)
        .await
}

/// Locks the tasks that are due, except those that another node is starting.
pub async fn lock_due(db: &mut Db, now: Time) -> Result<Vec<Task>> {
    sql!(
        Json<Task>,
        "SELECT doc FROM tasks
         WHERE next_run_at <= $1 AND NOT suspended
         FOR NO KEY UPDATE SKIP LOCKED"
    )
    .bind(now)
    .documents(db)
    .await
}

pub async fn set_next_run(db: &mut Db, name: &str, at: Option<Time>) -> Result<()> {
    sql!("UPDATE tasks SET next_run_at = $2 WHERE name = $1")
        .bind(name)
        .bind(at)
        .run(db)
        .await
}

/// The end of the window of the task's last complete scan.
pub async fn mark(db: &mut Db, name: &str) -> Result<Option<Time>> {
    // `max` gives a row even if there is no such task.
    sql!(Option<Time>, "SELECT max(mark) FROM tasks WHERE name = $1")
        .bind(name)
        .one(db)
        .await
}

/// Does nothing if the task was given another activity while this job ran.
pub async fn set_mark(db: &mut Db, job: &Job, mark: Time) -> Result<()> {
    let is_as_it_ran = |task: &Task| task.name == job.task && task.activity == job.activity;
    if !all(db).await?.iter().any(is_as_it_ran) {
        return Ok(());
    }

    sql!("UPDATE tasks SET mark = $2 WHERE name = $1")
        .bind(&job.task)
        .bind(mark)
        .run(db)
        .await
}

/// Returns whether that changed anything. Resuming also lifts a suspension that the definition
/// asked for.
pub async fn set_suspended(
    db: &mut Db,
    name: &str,
    suspended: bool,
    next_run_at: Option<Time>,
) -> Result<bool> {
    let changed = sql!(
        r#"UPDATE tasks
           SET suspended = $2,
               next_run_at = coalesce(next_run_at, $3),
               doc = CASE WHEN $2 THEN doc ELSE doc || '{"suspended": false}' END
           WHERE name = $1 AND (suspended OR doc @> '{"suspended": true}') <> $2"#
    )
    .bind(name)
    .bind(suspended)
    .bind(next_run_at)
    .rows_affected(db)
    .await?;

    Ok(changed > 0)
}

/// An object's value of the item that a validity constraint watches.
#[derive(Debug, Clone, Copy)]
pub struct ConstraintValue {
    pub owner: Oid,
    pub at: Time,
}
row! { ConstraintValue { owner, at } }

/// Those of the values for which the task's constraint has not fired, each once and in order.
pub async fn unfired(
    db: &mut Db,
    task: &str,
    values: &[ConstraintValue],
) -> Result<Vec<ConstraintValue>> {
    let owners: Vec<Oid> = values.iter().map(|value| value.owner).collect();
    let times: Vec<Time> = values.iter().map(|value| value.at).collect();

    sql!(
        ConstraintValue,
        "SELECT DISTINCT owner, at
         FROM unnest($2::uuid[], $3::timestamptz[]) given (owner, at)
         WHERE NOT EXISTS (
             SELECT FROM fired_constraints fired
             WHERE (fired.owner, fired.task, fired.value) = (given.owner, $1, given.at))
         ORDER BY owner, at"
    )
    .bind(task)
    .bind(owners)
    .bind(times)
    .all(db)
    .await
}

/// Notes that the task's constraint has fired for these values.
pub async fn mark_fired(db: &mut Db, task: &str, values: &[ConstraintValue]) -> Result<()> {
    let owners: Vec<Oid> = values.iter().map(|value| value.owner).collect();
    let times: Vec<Time> = values.iter().map(|value| value.at).collect();

    sql!(
        "INSERT INTO fired_constraints (task, owner, value)
         SELECT $1, * FROM unnest($2::uuid[], $3::timestamptz[])"
    )
    .bind(task)
    .bind(owners)
    .bind(times)
    .run(db)
    .await
}

/// Whose dates a scan looks at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dates {
    Own,
    OfAssignments,
    Both,
}

/// The objects with such a date after `last` and up to `this`.
pub async fn crossed(
    db: &mut Db,
    dates: Dates,
    last: Option<Time>,
    this: Time,
) -> Result<Vec<Oid>> {
    let own_dates = dates != Dates::OfAssignments;
    let assignment_dates = dates != Dates::Own;

    // Four branches, because each of the four dates has its own index.
    sql!(
        Oid,
        "SELECT oid FROM objects
         WHERE $3 AND valid_from > coalesce($1::timestamptz, '-infinity') AND valid_from <= $2
         UNION
         SELECT oid FROM objects
         WHERE $3 AND valid_to > coalesce($1, '-infinity') AND valid_to <= $2
         UNION
         SELECT owner FROM assignments
         WHERE $4 AND valid_from > coalesce($1, '-infinity') AND valid_from <= $2
         UNION
         SELECT owner FROM assignments
         WHERE $4 AND valid_to > coalesce($1, '-infinity') AND valid_to <= $2"
    )
    .bind(last)
    .bind(this)
    .bind(own_dates)
    .bind(assignment_dates)
    .all(db)
    .await
}
