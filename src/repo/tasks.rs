//! Tasks, their next runs, and what the validity scan remembers.

use super::{Db, sql};
use crate::{
    Error, Result,
    model::{ids::Oid, task::Task, text::suggest, time::Time},
};

pub async fn all(db: &mut Db) -> Result<Vec<Task>> {
    sql("SELECT doc FROM tasks ORDER BY name").docs(db).await
}

pub async fn get(db: &mut Db, name: &str) -> Result<Task> {
    let known = all(db).await?;
    known.iter().find(|task| task.name == name).cloned().ok_or_else(|| {
        Error::not_found(format!(
            "there is no task {name:?}{}",
            suggest(name, known.iter().map(|task| &task.name))
        ))
    })
}

/// A task whose work changes loses its mark: its new query has not been scanned yet.
pub async fn save(db: &mut Db, task: &Task, next_run_at: Option<Time>) -> Result<()> {
    sql("INSERT INTO tasks AS t (name, doc, next_run_at) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET doc = excluded.doc, next_run_at = excluded.next_run_at,
            mark = CASE WHEN t.doc -> 'activity' = excluded.doc -> 'activity' THEN t.mark END")
    .bind(&task.name)
    .json(task)
    .bind(next_run_at)
    .run(db)
    .await
    .map(drop)
}

pub async fn delete(db: &mut Db, name: &str) -> Result<()> {
    sql("DELETE FROM runs WHERE task = $1 AND status = 'queued'").bind(name).run(db).await?;
    sql("DELETE FROM tasks WHERE name = $1").bind(name).run(db).await.map(drop)
}

pub async fn lock_due(db: &mut Db, now: Time) -> Result<Vec<Task>> {
    sql("SELECT doc FROM tasks WHERE next_run_at <= $1 FOR NO KEY UPDATE SKIP LOCKED")
        .bind(now)
        .docs(db)
        .await
}

pub async fn set_next_run(db: &mut Db, name: &str, at: Option<Time>) -> Result<()> {
    sql("UPDATE tasks SET next_run_at = $2 WHERE name = $1").bind(name).bind(at).run(db).await.map(drop)
}

pub async fn mark(db: &mut Db, name: &str) -> Result<Option<Time>> {
    sql("SELECT max(mark) FROM tasks WHERE name = $1").bind(name).value(db).await
}

pub async fn set_mark(db: &mut Db, name: &str, mark: Time) -> Result<()> {
    sql("UPDATE tasks SET mark = $2 WHERE name = $1").bind(name).bind(mark).run(db).await.map(drop)
}

/// Notes that the task's constraint fires for these values. Returns those for which it had not before.
pub async fn fire(db: &mut Db, task: &str, values: &[(Oid, Time)]) -> Result<Vec<(Oid, Time)>> {
    let (owners, times): (Vec<_>, Vec<_>) = values.iter().copied().unzip();
    sql("INSERT INTO fired_constraints SELECT $1, * FROM unnest($2::uuid[], $3::timestamptz[])
         ON CONFLICT DO NOTHING RETURNING jsonb_build_array(owner, value)")
    .bind(task)
    .bind(owners)
    .bind(times)
    .docs(db)
    .await
}

/// The objects with a date of their own, or of an assignment, in (last, this].
pub async fn crossed(db: &mut Db, last: Option<Time>, this: Time) -> Result<Vec<Oid>> {
    sql("SELECT oid FROM objects WHERE valid_from > coalesce($1, '-infinity') AND valid_from <= $2
         UNION SELECT oid FROM objects WHERE valid_to > coalesce($1, '-infinity') AND valid_to <= $2
         UNION SELECT owner FROM assignments WHERE valid_from > coalesce($1, '-infinity') AND valid_from <= $2
         UNION SELECT owner FROM assignments WHERE valid_to > coalesce($1, '-infinity') AND valid_to <= $2")
    .bind(last)
    .bind(this)
    .column(db)
    .await
}
