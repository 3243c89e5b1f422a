//! The queue of operations.

use sqlx::AssertSqlSafe;

use super::{Db, sql};
use crate::{
    Result,
    model::{
        cause::Urgency,
        ids::{NodeId, Oid, OperationId, RunId, ShadowId},
        operation::Operation,
        time::Time,
    },
};

/// An operation is not sent while anything waits that could change its plan. `$1` is the resource, `$2` now, `$3` the least urgency.
const SENDABLE: &str = "
    o.resource = $1 AND o.status = 'queued' AND o.urgency >= $3
    AND (SELECT true FROM recompute_requests r WHERE r.owner = o.owner LIMIT 1) IS NULL
    AND (SELECT true FROM transitions t WHERE t.owner = o.owner AND t.at <= $2) IS NULL
    AND (SELECT bool_or(a.target = ANY(ARRAY(
            WITH RECURSIVE unsettled (role) AS (
                SELECT role FROM holder_requests WHERE role IS NOT NULL
                UNION SELECT (SELECT role FROM overrides WHERE id = d.override) FROM dirty_states d
                      WHERE state = 'blocked' AND resource = $1
                UNION SELECT including FROM unsettled u, LATERAL (
                      SELECT owner FROM role_links WHERE target = u.role AND relation = 'includes' OFFSET 0) l (including))
            SELECT role FROM unsettled)))
         FROM assignments a WHERE a.owner = o.owner) IS NOT TRUE
    AND NOT EXISTS (SELECT FROM holder_requests WHERE resource = $1)
    AND NOT EXISTS (SELECT FROM initialisation)
    AND (NOT EXISTS (SELECT FROM dependencies) OR awaited(o.resource, o.owner, o.kind) IS NULL)
    AND NOT EXISTS (SELECT FROM resources WHERE name = $1 AND maintenance)";

const COLUMNS: &str = "shadow, resource, owner, account, kind, delta, status, open, attempts, free_try, rechecks, replan,
    overtaken, uncapped, node, token, error, urgency, actor, cause, run, created_at, last_attempt_at, next_attempt_at, completed_at";

pub async fn any_sendable(db: &mut Db, resource: &str, least: Urgency, now: Time) -> Result<bool> {
    let text =
        format!("SELECT id FROM operations o WHERE {SENDABLE} ORDER BY urgency DESC, id LIMIT 1");
    Ok(!sql(AssertSqlSafe(text))
        .bind(resource)
        .bind(now)
        .bind(least.to_string())
        .column::<i64>(db)
        .await?
        .is_empty())
}

pub async fn claim(
    db: &mut Db,
    resource: &str,
    least: Urgency,
    node: NodeId,
    now: Time,
    limit: i64,
) -> Result<Vec<Operation>> {
    let text = format!(
        "UPDATE operations claimed SET status = 'executing', node = $4, token = (SELECT nextval('generations'))
         WHERE id = ANY(ARRAY(SELECT id FROM operations o WHERE {SENDABLE}
                              ORDER BY urgency DESC, id LIMIT $5 FOR UPDATE SKIP LOCKED))
         RETURNING to_json(claimed)"
    );
    sql(AssertSqlSafe(text))
        .bind(resource)
        .bind(now)
        .bind(least.to_string())
        .bind(node)
        .bind(limit)
        .docs(db)
        .await
}

/// Queues the postponed operations whose time has come, on one resource or all. Returns how many.
pub async fn wake_due(
    db: &mut Db,
    resource: Option<&str>,
    now: Time,
    run: Option<RunId>,
) -> Result<u64> {
    sql(
        "UPDATE operations SET status = 'queued', run = coalesce($3, run) WHERE id = ANY(ARRAY(
            SELECT id FROM operations WHERE status = 'postponed' AND next_attempt_at <= $2
            AND ($1::text IS NULL OR resource = $1) FOR UPDATE SKIP LOCKED))",
    )
    .bind(resource)
    .bind(now)
    .bind(run)
    .run(db)
    .await
}

pub async fn get(db: &mut Db, ids: &[OperationId]) -> Result<Vec<Operation>> {
    sql("SELECT to_json(o) FROM operations o WHERE id = ANY($1) ORDER BY id")
        .bind(ids)
        .docs(db)
        .await
}

/// Locks the open operations of shadows that the caller has locked.
pub async fn lock_open(db: &mut Db, shadows: &[ShadowId]) -> Result<Vec<Operation>> {
    if shadows.is_empty() {
        return Ok(Vec::new());
    }
    sql("SELECT to_json(o) FROM operations o WHERE shadow = ANY($1) AND open ORDER BY id FOR UPDATE")
        .bind(shadows)
        .docs(db)
        .await
}

/// The postponed and failed operations, of one resource or all.
pub async fn in_trouble(db: &mut Db, resource: Option<&str>) -> Result<Vec<OperationId>> {
    sql(
        "SELECT id FROM operations WHERE open AND status IN ('postponed', 'failed')
         AND resource = coalesce($1, resource) ORDER BY id",
    )
    .bind(resource)
    .column(db)
    .await
}

/// Executing operations that no one will finish: their node's lease is over.
pub async fn abandoned(db: &mut Db) -> Result<Vec<Operation>> {
    sql(
        "SELECT to_json(o) FROM operations o WHERE status = 'executing'
         AND NOT EXISTS (SELECT FROM nodes WHERE id = o.node AND lease_until > now())",
    )
    .docs(db)
    .await
}

pub async fn claimed_by(
    db: &mut Db,
    node: NodeId,
    resource: Option<&str>,
) -> Result<Vec<Operation>> {
    sql("SELECT to_json(o) FROM operations o WHERE status = 'executing' AND node = $1 AND resource = coalesce($2, resource)")
        .bind(node)
        .bind(resource)
        .docs(db)
        .await
}

/// Stores changed operations, and then the new ones that may succeed them.
pub async fn save(db: &mut Db, operations: &[Operation]) -> Result<()> {
    let (changed, new): (Vec<_>, Vec<_>) = operations.iter().partition(|op| op.id.is_some());
    if !changed.is_empty() {
        let values = COLUMNS
            .split(',')
            .map(|column| format!("n.{}", column.trim()))
            .collect::<Vec<_>>()
            .join(", ");
        let text = format!(
            "UPDATE operations o SET ({COLUMNS}) = ({values})
             FROM jsonb_populate_recordset(NULL::operations, $1) n WHERE o.id = n.id"
        );
        sql(AssertSqlSafe(text)).json(changed).run(db).await?;
    }
    if !new.is_empty() {
        let text = format!(
            "INSERT INTO operations ({COLUMNS}) SELECT {COLUMNS} FROM jsonb_populate_recordset(NULL::operations, $1)"
        );
        sql(AssertSqlSafe(text)).json(new).run(db).await?;
    }
    Ok(())
}

pub async fn any_open(db: &mut Db, shadows: &[ShadowId]) -> Result<Vec<ShadowId>> {
    sql("SELECT shadow FROM operations WHERE shadow = ANY($1) AND open")
        .bind(shadows)
        .column(db)
        .await
}

pub async fn owners_of_open(db: &mut Db, resource: &str) -> Result<Vec<Oid>> {
    sql("SELECT owner FROM operations WHERE open AND resource = $1 AND owner IS NOT NULL")
        .bind(resource)
        .column(db)
        .await
}

/// Those of the account names that a delete or a rename is about to free.
pub async fn freeing(
    db: &mut Db,
    resource: &str,
    identifier: &str,
    names: &[&str],
) -> Result<Vec<String>> {
    sql(
        "SELECT s.name FROM shadows s JOIN operations o ON o.shadow = s.id AND o.open
         WHERE s.resource = $1 AND s.name = ANY($3) AND o.status IN ('queued', 'executing')
         AND (o.kind = 'delete' OR (o.kind = 'modify' AND o.delta ? $2))",
    )
    .bind(resource)
    .bind(identifier)
    .bind(names)
    .column(db)
    .await
}

pub async fn open_of(db: &mut Db, shadow: ShadowId) -> Result<Option<Operation>> {
    Ok(
        sql("SELECT to_json(o) FROM operations o WHERE shadow = $1 AND open")
            .bind(shadow)
            .docs(db)
            .await?
            .pop(),
    )
}
