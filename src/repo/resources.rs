//! Resources and how the last contact with each went.

use std::collections::BTreeMap;

use super::{Db, sql};
use crate::{
    Error, Result,
    model::{
        resource::{Availability, Resource},
        text::suggest,
        time::Time,
    },
};

pub type Resources = BTreeMap<String, Resource>;

pub async fn all(db: &mut Db) -> Result<Resources> {
    let found: Vec<Resource> = sql("SELECT doc FROM resources").docs(db).await?;
    Ok(found
        .into_iter()
        .map(|resource| (resource.name.clone(), resource))
        .collect())
}

/// All resources, with their definitions fixed until the transaction ends. Roles are checked against them.
pub async fn hold_all(db: &mut Db) -> Result<Resources> {
    sql("SELECT FROM resources ORDER BY name FOR KEY SHARE")
        .run(db)
        .await?;
    all(db).await
}

pub fn missing(name: &str, known: &Resources) -> Error {
    Error::not_found(format!(
        "there is no resource {name:?}{}",
        suggest(name, known.keys())
    ))
}

pub async fn get(db: &mut Db, name: &str) -> Result<Resource> {
    let mut known = all(db).await?;
    known.remove(name).ok_or_else(|| missing(name, &known))
}

pub async fn save(db: &mut Db, resource: &Resource) -> Result<()> {
    // The strongest lock, so that it waits for those who hold the old definition.
    sql("SELECT FROM resources WHERE name = $1 FOR UPDATE")
        .bind(&resource.name)
        .run(db)
        .await?;
    sql("INSERT INTO resources AS r (name, doc) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET doc = excluded.doc")
        .bind(&resource.name)
        .json(resource)
        .run(db)
        .await
        .map(drop)
}

/// Takes its shadows, operations and controlled values with it.
pub async fn delete(db: &mut Db, name: &str) -> Result<()> {
    sql("DELETE FROM problems WHERE resource = $1")
        .bind(name)
        .run(db)
        .await?;
    sql("DELETE FROM resources WHERE name = $1")
        .bind(name)
        .run(db)
        .await
        .map(drop)
}

pub async fn in_maintenance(db: &mut Db) -> Result<Vec<String>> {
    sql("SELECT name FROM resources WHERE maintenance")
        .column(db)
        .await
}

/// Returns whether that changed anything.
pub async fn set_maintenance(db: &mut Db, name: &str, on: bool) -> Result<bool> {
    let changed =
        sql("UPDATE resources SET maintenance = $2 WHERE name = $1 AND maintenance <> $2");
    Ok(changed.bind(name).bind(on).run(db).await? > 0)
}

/// Returns whether that changed anything.
pub async fn set_availability(
    db: &mut Db,
    name: &str,
    state: Availability,
    error: Option<&str>,
    now: Time,
) -> Result<bool> {
    let changed = sql("UPDATE resources SET availability = $2, error = $3,
                              since = CASE WHEN availability = $2 THEN since ELSE $4 END
                       WHERE name = $1 AND (availability, error) IS DISTINCT FROM ($2, $3)");
    Ok(changed
        .bind(name)
        .bind(state.to_string())
        .bind(error)
        .bind(now)
        .run(db)
        .await?
        > 0)
}

/// How many rows the source had, if its last file ended with a line end.
pub async fn rows_if_terminated(db: &mut Db, name: &str) -> Result<Option<i64>> {
    let rows = sql(
        "SELECT (SELECT count(*) FROM shadows WHERE resource = $1 AND NOT dead) FROM resources WHERE name = $1 AND terminated",
    );
    Ok(rows.bind(name).column(db).await?.pop())
}

pub async fn set_terminated(db: &mut Db, name: &str, terminated: bool) -> Result<()> {
    sql("UPDATE resources SET terminated = $2 WHERE name = $1 AND terminated <> $2")
        .bind(name)
        .bind(terminated)
        .run(db)
        .await
        .map(drop)
}

pub async fn down(db: &mut Db) -> Result<Vec<String>> {
    sql("SELECT name FROM resources WHERE availability = 'down' AND NOT maintenance")
        .column(db)
        .await
}

pub async fn availability(db: &mut Db, name: &str) -> Result<Availability> {
    sql("SELECT to_jsonb(availability) FROM resources WHERE name = $1")
        .bind(name)
        .doc(db)
        .await
}

/// Copies the dependencies out of the definitions, for the queue to look at.
pub async fn save_dependencies(db: &mut Db) -> Result<()> {
    sql("DELETE FROM dependencies").run(db).await?;
    sql("INSERT INTO dependencies SELECT name, key, value FROM resources, jsonb_each_text(doc -> 'depends_on')").run(db).await.map(drop)
}
