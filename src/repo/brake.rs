//! What the brake measures against and remembers, and the count of capped deletes.

use super::{Db, sql};
use crate::{
    Result,
    model::{
        brake::{Casualty, Harm},
        ids::{Oid, RunId},
        time::Time,
    },
};

/// Each resource's rows or accounts, and under no resource, all users.
///
/// Those who are disabled are left out. Years of leavers would otherwise outweigh everybody who still works.
pub async fn populations(db: &mut Db, now: Time) -> Result<Populations> {
    let counted: Vec<Population> = sql("WITH active AS (
            SELECT oid FROM objects WHERE kind = 'user' AND coalesce(forced_status = 'enabled',
                coalesce(valid_from <= $1, true) AND coalesce(valid_to > $1, true)))
         SELECT jsonb_build_object('resource', resource, 'count', count(*) FILTER (WHERE unassigned_at IS NULL AND (owner IS NULL OR oid IS NOT NULL)))
         FROM shadows LEFT JOIN active ON oid = owner WHERE NOT dead GROUP BY resource
         UNION ALL SELECT jsonb_build_object('resource', NULL, 'count', count(*)) FROM active").bind(now).docs(db).await?;
    let mut populations = Populations::default();
    for Population { resource, count } in counted {
        match resource {
            Some(resource) => {
                populations.by_resource.insert(resource, count);
            }
            None => populations.users = count,
        }
    }
    Ok(populations)
}

pub async fn has_more_users_than(db: &mut Db, count: i64) -> Result<bool> {
    sql("SELECT EXISTS (SELECT FROM users OFFSET $1)")
        .bind(count)
        .value(db)
        .await
}

/// Each user with each resource that has a row or an account of it.
pub async fn presences(db: &mut Db, users: &[Oid]) -> Result<Vec<Presence>> {
    sql("SELECT jsonb_build_object('owner', owner, 'resource', resource) FROM shadows WHERE owner = ANY($1) AND NOT dead")
        .bind(users)
        .docs(db)
        .await
}

/// Victim and harm.
pub async fn approved(db: &mut Db, run: RunId) -> Result<Vec<Approval>> {
    sql("SELECT jsonb_build_object('victim', victim, 'harm', harm) FROM holds WHERE run = $1 AND approved")
        .bind(run)
        .docs(db)
        .await
}

pub async fn hold(db: &mut Db, run: RunId, casualties: &[&Casualty]) -> Result<()> {
    sql("INSERT INTO holds (run, resource, victim, object, harm)
         SELECT $1, resource, victim, object, harm FROM jsonb_populate_recordset(NULL::holds, $2)")
    .bind(run)
    .json(casualties)
    .run(db)
    .await
    .map(drop)
}

/// Lets a held run begin again, with what it was held for allowed.
pub async fn approve(db: &mut Db, run: RunId, now: Time) -> Result<()> {
    sql("WITH allowed AS (UPDATE holds SET approved = true WHERE run = $1)
         UPDATE runs SET status = 'running', error = NULL, finished_at = NULL, started_at = $2, paced_from = $2, paced_before = 0
         WHERE id = $1")
    .bind(run)
    .bind(now)
    .run(db)
    .await
    .map(drop)
}

/// How many deletes were counted after `since`, and when the first of them was. Others wait until the transaction ends.
pub async fn lock_deletes(db: &mut Db, resource: &str, since: Time) -> Result<CountedDeletes> {
    sql("SELECT FROM resources WHERE name = $1 FOR NO KEY UPDATE")
        .bind(resource)
        .run(db)
        .await?;
    sql("WITH passed AS (DELETE FROM counted_deletes WHERE resource = $1 AND at <= $2)
         SELECT jsonb_build_object('count', coalesce(sum(count), 0), 'first_at', min(at)) FROM counted_deletes WHERE resource = $1 AND at > $2")
    .bind(resource)
    .bind(since)
    .doc(db)
    .await
}

pub async fn count_deletes(db: &mut Db, resource: &str, count: i64, now: Time) -> Result<()> {
    sql("INSERT INTO counted_deletes (resource, at, count) SELECT $1, $2, $3 WHERE $3 > 0")
        .bind(resource)
        .bind(now)
        .bind(count)
        .run(db)
        .await
        .map(drop)
}

#[derive(Debug, Default)]
pub struct Populations {
    pub users: i64,
    pub by_resource: std::collections::HashMap<String, i64>,
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Population {
    pub resource: Option<String>,
    pub count: i64,
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Presence {
    pub owner: Oid,
    pub resource: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    pub victim: String,
    pub harm: Harm,
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CountedDeletes {
    pub count: i64,
    pub first_at: Option<Time>,
}
