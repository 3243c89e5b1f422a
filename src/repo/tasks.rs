//! Tasks, their next runs, and what the validity scan remembers.

use super::{Db, sql};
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
    sql("SELECT doc FROM tasks ORDER BY name").docs(db).await
}

pub async fn get(db: &mut Db, name: &str) -> Result<Task> {
    let known = all(db).await?;
    known
        .iter()
        .find(|task| task.name == name)
        .cloned()
        .ok_or_else(|| {
            Error::not_found(format!(
                "there is no task {name:?}{}",
                suggest(name, known.iter().map(|task| &task.name))
            ))
        })
}

/// A task whose work changes loses its mark: its new query has not been scanned yet.
pub async fn save(db: &mut Db, task: &Task, next_run_at: Option<Time>) -> Result<()> {
    sql(
        "INSERT INTO tasks AS t (name, doc, next_run_at) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET doc = excluded.doc, next_run_at = excluded.next_run_at,
            mark = CASE WHEN t.doc -> 'activity' = excluded.doc -> 'activity' THEN t.mark END",
    )
    .bind(&task.name)
    .json(task)
    .bind(next_run_at)
    .run(db)
    .await
    .map(drop)
}

pub async fn delete(db: &mut Db, name: &str) -> Result<()> {
    sql("DELETE FROM tasks WHERE name = $1")
        .bind(name)
        .run(db)
        .await
        .map(drop)
}

pub async fn lock_due(db: &mut Db, now: Time) -> Result<Vec<Task>> {
    sql("SELECT doc FROM tasks WHERE next_run_at <= $1 AND NOT suspended FOR NO KEY UPDATE SKIP LOCKED")
        .bind(now)
        .docs(db)
        .await
}

pub async fn set_next_run(db: &mut Db, name: &str, at: Option<Time>) -> Result<()> {
    sql("UPDATE tasks SET next_run_at = $2 WHERE name = $1")
        .bind(name)
        .bind(at)
        .run(db)
        .await
        .map(drop)
}

pub async fn mark(db: &mut Db, name: &str) -> Result<Option<Time>> {
    sql("SELECT max(mark) FROM tasks WHERE name = $1")
        .bind(name)
        .value(db)
        .await
}

/// The mark stays unset if the task was given other work while this job ran.
pub async fn set_mark(db: &mut Db, job: &Job, mark: Time) -> Result<()> {
    if all(db)
        .await?
        .iter()
        .any(|task| task.name == job.task && task.activity == job.activity)
    {
        sql("UPDATE tasks SET mark = $2 WHERE name = $1")
            .bind(&job.task)
            .bind(mark)
            .run(db)
            .await?;
    }
    Ok(())
}

/// Returns whether that changed anything. Resuming also lifts a suspension that the definition asked for.
pub async fn set_suspended(
    db: &mut Db,
    name: &str,
    suspended: bool,
    next_run_at: Option<Time>,
) -> Result<bool> {
    let changed = sql(
        "UPDATE tasks SET suspended = $2, next_run_at = coalesce(next_run_at, $3),
                              doc = CASE WHEN $2 THEN doc ELSE doc || '{\"suspended\": false}' END
                       WHERE name = $1 AND (suspended OR doc @> '{\"suspended\": true}') <> $2",
    );
    Ok(changed
        .bind(name)
        .bind(suspended)
        .bind(next_run_at)
        .run(db)
        .await?
        > 0)
}

/// Those of the values for which the task's constraint has not fired.
pub async fn unfired(
    db: &mut Db,
    task: &str,
    values: &[ConstraintValue],
) -> Result<Vec<ConstraintValue>> {
    let (owners, times): (Vec<_>, Vec<_>) =
        values.iter().map(|value| (value.owner, value.at)).unzip();
    sql("SELECT DISTINCT jsonb_build_object('owner', owner, 'at', value) FROM unnest($2::uuid[], $3::timestamptz[]) given (owner, value)
         WHERE NOT EXISTS (SELECT FROM fired_constraints f WHERE (f.owner, f.task, f.value) = (given.owner, $1, given.value))")
    .bind(task)
    .bind(owners)
    .bind(times)
    .docs(db)
    .await
}

pub async fn fire(db: &mut Db, task: &str, values: &[ConstraintValue]) -> Result<()> {
    let (owners, times): (Vec<_>, Vec<_>) =
        values.iter().map(|value| (value.owner, value.at)).unzip();
    sql("INSERT INTO fired_constraints SELECT $1, * FROM unnest($2::uuid[], $3::timestamptz[])")
        .bind(task)
        .bind(owners)
        .bind(times)
        .run(db)
        .await
        .map(drop)
}

/// Whose dates a scan looks at.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dates {
    Own,
    OfAssignments,
    Both,
}

/// The objects with such a date in (last, this]. Each of the four dates has its own index.
pub async fn crossed(
    db: &mut Db,
    dates: Dates,
    last: Option<Time>,
    this: Time,
) -> Result<Vec<Oid>> {
    sql("SELECT oid FROM objects WHERE $3 AND valid_from > coalesce($1, '-infinity') AND valid_from <= $2
         UNION SELECT oid FROM objects WHERE $3 AND valid_to > coalesce($1, '-infinity') AND valid_to <= $2
         UNION SELECT owner FROM assignments WHERE $4 AND valid_from > coalesce($1, '-infinity') AND valid_from <= $2
         UNION SELECT owner FROM assignments WHERE $4 AND valid_to > coalesce($1, '-infinity') AND valid_to <= $2")
    .bind(last)
    .bind(this)
    .bind(dates != Dates::OfAssignments)
    .bind(dates != Dates::Own)
    .column(db)
    .await
}

#[derive(Debug, Clone, Copy, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ConstraintValue {
    pub owner: Oid,
    pub at: Time,
}
