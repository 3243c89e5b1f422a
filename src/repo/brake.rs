//! What the brake measures against and remembers, and the count of capped deletes.

use std::collections::HashMap;

use super::statement::{Db, row, sql};
use crate::{
    Result,
    model::{
        brake::{Harm, HarmedObject},
        ids::{Oid, RunId},
        time::Time,
    },
};

/// The sizes that the brake's percentages refer to.
///
/// Disabled users are left out. Years of leavers would otherwise outweigh everybody who still
/// works.
#[derive(Debug, Default)]
pub struct Populations {
    pub users: i64,
    /// A source's rows or a target's accounts. A resource without live shadows is absent.
    pub by_resource: HashMap<String, i64>,
}

struct Population {
    /// `None` for the count of all users.
    resource: Option<String>,
    count: i64,
}
row! { Population { resource, count } }

pub async fn populations(db: &mut Db, now: Time) -> Result<Populations> {
    let counted = sql!(
        Population,
        "WITH active AS (
             SELECT oid FROM objects
             WHERE kind = 'user'
               AND coalesce(forced_status = 'enabled',
                            coalesce(valid_from <= $1, true) AND coalesce(valid_to > $1, true))
         )
         SELECT resource,
                count(*) FILTER (WHERE unassigned_at IS NULL
                                   AND (owner IS NULL OR active.oid IS NOT NULL)) AS count
         FROM shadows
         LEFT JOIN active ON active.oid = shadows.owner
         WHERE NOT dead
         GROUP BY resource
         UNION ALL
         SELECT NULL, count(*) FROM active"
    )
    .bind(now)
    .all(db)
    .await?;

    let mut populations = Populations::default();
    for Population { resource, count } in counted {
        if let Some(resource) = resource {
            populations.by_resource.insert(resource, count);
        } else {
            populations.users = count;
        }
    }
    Ok(populations)
}

pub async fn has_more_users_than(db: &mut Db, count: i64) -> Result<bool> {
    sql!(bool, "SELECT EXISTS (SELECT FROM users OFFSET $1)")
        .bind(count)
        .one(db)
        .await
}

/// A user has a row or an account on a resource.
#[derive(Debug, Clone)]
pub struct Presence {
    pub owner: Oid,
    pub resource: String,
}
row! { Presence { owner, resource } }

pub async fn presences(db: &mut Db, users: &[Oid]) -> Result<Vec<Presence>> {
    sql!(
        Presence,
        "SELECT owner, resource FROM shadows WHERE owner = ANY($1) AND NOT dead"
    )
    .bind(users)
    .all(db)
    .await
}

/// Harm that an operator has allowed a run to do.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Approval {
    /// As in `HarmedObject::key`.
    pub victim: String,
    pub harm: Harm,
}
row! { Approval { victim, harm } }

pub async fn approved(db: &mut Db, run: RunId) -> Result<Vec<Approval>> {
    sql!(
        Approval,
        "SELECT victim, harm FROM holds WHERE run = $1 AND approved"
    )
    .bind(run)
    .all(db)
    .await
}

/// Records what the run is held for.
pub async fn save_holds(db: &mut Db, run: RunId, harmed: &[&HarmedObject]) -> Result<()> {
    sql!(
        "INSERT INTO holds (run, resource, victim, object, harm)
         SELECT $1, resource, victim, object, harm
         FROM jsonb_populate_recordset(NULL::holds, $2)"
    )
    .bind(run)
    .json(harmed)
    .run(db)
    .await
}

/// Lets a held run begin again, and allows what it was held for.
pub async fn approve(db: &mut Db, run: RunId, now: Time) -> Result<()> {
    sql!(
        "WITH allowed AS (UPDATE holds SET approved = true WHERE run = $1)
         UPDATE runs
         SET status = 'running', error = NULL, finished_at = NULL,
             started_at = $2, paced_from = $2, paced_before = 0
         WHERE id = $1"
    )
    .bind(run)
    .bind(now)
    .run(db)
    .await
}

/// The deletes that count against a resource's cap.
#[derive(Debug, Clone)]
pub struct CountedDeletes {
    pub count: i64,
    /// When the earliest of them was counted.
    pub first_at: Option<Time>,
}
row! { CountedDeletes { count, first_at } }

/// The deletes that were counted after `since`. Earlier ones are forgotten. Other callers wait
/// until the transaction ends.
pub async fn lock_deletes(db: &mut Db, resource: &str, since: Time) -> Result<CountedDeletes> {
    sql!("SELECT FROM resources WHERE name = $1 FOR NO KEY UPDATE")
        .bind(resource)
        .run(db)
        .await?;

    sql!(
        CountedDeletes,
        "WITH forgotten AS (DELETE FROM counted_deletes WHERE resource = $1 AND at <= $2)
         SELECT coalesce(sum(count), 0)::bigint AS count, min(at) AS first_at
         FROM counted_deletes
         WHERE resource = $1 AND at > $2"
    )
    .bind(resource)
    .bind(since)
    .one(db)
    .await
}

pub async fn count_deletes(db: &mut Db, resource: &str, count: i64, now: Time) -> Result<()> {
    sql!(
        "INSERT INTO counted_deletes (resource, at, count)
         SELECT $1, $2, $3::bigint WHERE $3 > 0"
    )
    .bind(resource)
    .bind(now)
    .bind(count)
    .run(db)
    .await
}
