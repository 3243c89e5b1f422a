//! Each collection as a subquery whose columns are the query language's paths. `$1` is now.

use crate::query::Collection;

macro_rules! effective_status {
    ($forced:literal, $of:literal) => {
        concat!(
            "coalesce(",
            $of,
            ".",
            $forced,
            ", CASE WHEN ",
            $of,
            ".valid_from > $1::timestamptz OR ",
            $of,
            ".valid_to <= $1::timestamptz THEN 'disabled' ELSE 'enabled' END) AS effective_status"
        )
    };
}

macro_rules! objects {
    ($condition:literal) => {
        concat!(
            "SELECT o.*, u.given_name, u.family_name, u.employee_number, u.email,
                    (o.doc #>> ARRAY['body', o.kind, 'priority'])::bigint AS priority, ",
            effective_status!("forced_status", "o"),
            " FROM objects o LEFT JOIN users u USING (oid)",
            $condition
        )
    };
}

pub const INCLUDES: &str =
    "SELECT owner AS owner_oid, target FROM role_links WHERE relation = 'includes'";
pub const GIVERS: &str =
    "SELECT l.value, v.role AS target FROM value_links l JOIN overrides v ON v.id = l.override";
pub const PARENTS: &str = concat!(
    "SELECT owner AS owner_oid, target FROM role_links WHERE relation = 'parents'
     UNION ALL SELECT owner, target FROM (SELECT a.*, ",
    effective_status!("administrative_status", "a"),
    " FROM assignments a) held
               WHERE target_kind = 'org' AND effective_status = 'enabled'"
);
pub const MEMBERSHIPS: &str = concat!(
    "SELECT owner AS owner_oid, reached.role AS target
     FROM (SELECT a.*, ", effective_status!("administrative_status", "a"), " FROM assignments a) held
     JOIN (WITH RECURSIVE in_force AS (
               SELECT oid FROM (", objects!(" WHERE o.kind IN ('role', 'org')"), ") o WHERE effective_status = 'enabled'
           ), closure (assigned, role) AS (
               SELECT oid, oid FROM in_force
               UNION SELECT assigned, oid FROM closure JOIN role_links l ON l.owner = role AND relation = 'includes'
                     JOIN in_force ON oid = l.target)
           SELECT * FROM closure) reached ON reached.assigned = held.target
     WHERE effective_status = 'enabled'"
);

const ASSIGNMENTS: &str = concat!(
    "SELECT a.owner AS owner_oid, u.name AS owner, a.id, a.target, a.origin, a.administrative_status, a.valid_from,
            a.valid_to, t.oid IS NULL AS dangling,
            CASE WHEN a.target_kind = 'role' THEN t.name END AS role, CASE WHEN a.target_kind = 'org' THEN t.name END AS org, ",
    effective_status!("administrative_status", "a"),
    " FROM assignments a LEFT JOIN objects u ON u.oid = a.owner LEFT JOIN objects t ON t.oid = a.target"
);

const RESOURCES: &str = "
    SELECT name, (SELECT jsonb_object_keys(doc -> 'connection')) AS connector, doc -> 'flow' ? 'target' AS is_target,
           availability, maintenance, since, error,
           ARRAY(SELECT attribute FROM evictions WHERE resource = name ORDER BY 1) AS evicted FROM resources";

const SHADOWS: &str = "
    SELECT s.id, s.resource, s.name AS account, s.owner AS owner_oid, u.name AS owner, s.situation, s.dead, s.changed_at,
           ARRAY(SELECT name FROM objects WHERE oid = ANY(s.fits) ORDER BY 1) AS fits,
           s.account ->> 'address' AS address, s.account -> 'attributes' AS attributes,
           CASE WHEN s.dead THEN CASE WHEN s.grace_until > $1::timestamptz AND s.grace_kind = 'delete' THEN 'corpse' ELSE 'tombstone' END
                ELSE coalesce(
                    (SELECT CASE WHEN o.kind = 'delete' AND o.status <> 'failed' THEN 'reaping'
                                 WHEN s.account IS NOT NULL THEN NULL
                                 WHEN o.status = 'queued' AND o.last_attempt_at IS NULL THEN 'proposed'
                                 ELSE 'conceived' END
                     FROM operations o WHERE o.shadow = s.id AND o.open),
                    CASE WHEN s.account IS NULL THEN 'conceived'
                         WHEN s.grace_until > $1::timestamptz AND s.grace_kind = 'add' THEN 'gestating' ELSE 'live' END)
           END AS state
    FROM shadows s LEFT JOIN objects u ON u.oid = s.owner";

/// Maintenance and dependencies change no row: they only keep queued operations from being claimed.
const OPERATIONS: &str = "
    SELECT o.id, o.resource, o.account, o.owner AS owner_oid, (SELECT name FROM objects WHERE oid = o.owner) AS owner,
           o.kind, o.open, o.attempts, o.delta, o.delta::text AS change, o.reason,
           o.cause, o.actor, o.run, o.created_at, o.last_attempt_at, o.completed_at,
           CASE WHEN o.status = 'queued' AND o.resource = ANY(m.names) THEN 'postponed'
                WHEN o.waits_for IS NOT NULL THEN 'held' ELSE o.status END AS status,
           CASE WHEN o.status = 'queued' AND o.resource = ANY(m.names) THEN 'the resource is in maintenance'
                ELSE coalesce('it waits for the user''s account on ' || o.waits_for
                              || CASE WHEN o.kind = 'add' THEN ' to exist' ELSE ' to go' END, o.error) END AS error,
           o.waits_for, CASE WHEN o.status = 'postponed' THEN o.next_attempt_at END AS next_attempt_at,
           (SELECT doc #> '{consistency,operation_retry_max_attempts}' FROM resources WHERE name = o.resource) AS max_attempts
    FROM (SELECT *, CASE WHEN status = 'queued' AND EXISTS (SELECT FROM dependencies)
                         THEN awaited(resource, owner, kind) END AS waits_for FROM operations) o,
         (SELECT ARRAY(SELECT name FROM resources WHERE maintenance) AS names) m";

const DIRTY: &str = "
    SELECT d.id, coalesce(o.name, d.role) AS role, o.oid AS role_oid, d.resource, d.attribute, d.state, d.superseded,
           d.error, d.line, d.script, d.raised_at
    FROM dirty_states d LEFT JOIN overrides v ON v.id = d.override LEFT JOIN objects o ON o.oid = v.role";

const VALUES: &str = "
    SELECT c.id, c.resource, c.attribute, c.value,
           CASE WHEN EXISTS (SELECT FROM value_links WHERE value = c.id) THEN 'active' ELSE 'historic' END AS state,
           ARRAY(SELECT o.name FROM value_links l JOIN overrides v ON v.id = l.override JOIN objects o ON o.oid = v.role
                 WHERE l.value = c.id ORDER BY o.name, o.oid) AS roles,
           ARRAY(SELECT o.oid FROM value_links l JOIN overrides v ON v.id = l.override JOIN objects o ON o.oid = v.role
                 WHERE l.value = c.id ORDER BY o.name, o.oid) AS role_oids
    FROM controlled_values c";

const PROBLEMS: &str = "
    SELECT p.id, p.owner AS owner_oid, u.name AS owner, p.resource, p.attribute, p.error, p.run
    FROM problems p LEFT JOIN objects u ON u.oid = p.owner";

const TRANSITIONS: &str = "
    SELECT t.owner AS owner_oid, (SELECT name FROM objects WHERE oid = t.owner) AS owner, t.at, t.what FROM transitions t";

macro_rules! runs {
    () => {
        "SELECT r.*, pace.rate, plan -> 'last' AS window_from, plan -> 'this' AS window_to,
                CASE WHEN status = 'held' THEN (SELECT count(DISTINCT victim) FROM holds WHERE run = r.id AND NOT approved) ELSE 0 END AS held,
                CASE WHEN status = 'running' AND EXISTS (SELECT FROM nodes)
                     THEN ceil((total - processed) / nullif(pace.rate, 0))::bigint END AS seconds_left,
                ARRAY(SELECT DISTINCT n.name FROM buckets b JOIN nodes n ON n.id = b.node WHERE b.run = r.id) AS nodes
         FROM runs r, LATERAL (SELECT round(greatest(processed - paced_before, 0)
              / nullif(extract(epoch FROM coalesce(finished_at, $1::timestamptz) - paced_from), 0), 1) AS rate) pace"
    };
}

/// With the names of the commands that run or ran in the last day, which are not `defined`.
const TASKS: &str = concat!(
    "SELECT named.*, (SELECT to_jsonb(last) FROM (", runs!(), ") last WHERE id = coalesce(
                (SELECT max(id) FROM runs WHERE task = named.name AND status IN ('running', 'suspended')),
                (SELECT max(id) FROM runs WHERE task = named.name))) AS last_run
     FROM (SELECT name, true AS defined, doc #>> '{activity,name}' AS activity,
                  doc #>> '{activity,reason}' AS reason,
                  suspended OR doc @> '{\"suspended\": true}' AS suspended,
                  (SELECT key || ' ' || value FROM jsonb_each_text(nullif(doc -> 'schedule', 'null'))) AS schedule,
                  CASE WHEN next_run_at IS NOT NULL AND NOT suspended THEN greatest(next_run_at, $1::timestamptz) END AS next_run_at,
                  mark
           FROM tasks
           UNION ALL SELECT task, false, min(activity ->> 'name'), NULL, false, NULL, NULL, NULL FROM runs
           WHERE (finished_at IS NULL OR finished_at > $1::timestamptz - interval '1 day')
           AND task NOT IN (SELECT name FROM tasks) GROUP BY task) named"
);

pub fn source(collection: Collection) -> &'static str {
    match collection {
        Collection::Users => objects!(" WHERE o.kind = 'user'"),
        Collection::Roles => objects!(" WHERE o.kind = 'role'"),
        Collection::Orgs => objects!(" WHERE o.kind = 'org'"),
        Collection::Objects => objects!(""),
        Collection::Assignments => ASSIGNMENTS,
        Collection::Resources => RESOURCES,
        Collection::Shadows => SHADOWS,
        Collection::Operations => OPERATIONS,
        Collection::Dirty => DIRTY,
        Collection::Values => VALUES,
        Collection::Problems => PROBLEMS,
        Collection::Transitions => TRANSITIONS,
        Collection::Tasks => TASKS,
        Collection::Runs => runs!(),
        Collection::Failures => "SELECT * FROM run_failures",
        Collection::Holds => "SELECT h.*, r.status FROM holds h JOIN runs r ON r.id = h.run",
        Collection::Nodes => "SELECT * FROM nodes WHERE lease_until > now()",
        Collection::Audit => "SELECT * FROM audit",
    }
}

/// The columns that identify a row and never change.
pub fn key(collection: Collection) -> Vec<crate::query::SortKey> {
    use crate::model::schema::ValueType::{Integer, Reference, String};
    let columns: &[_] = match collection {
        Collection::Users | Collection::Roles | Collection::Orgs | Collection::Objects => {
            &[("oid", Reference)]
        }
        Collection::Assignments => &[("owner_oid", Reference), ("id", Integer)],
        Collection::Transitions => &[("owner_oid", Reference)],
        Collection::Shadows | Collection::Nodes => &[("id", Reference)],
        Collection::Resources | Collection::Tasks => &[("name", String)],
        _ => &[("id", Integer)],
    };
    columns
        .iter()
        .map(|&(name, value_type)| crate::query::SortKey::column(name, value_type, false))
        .collect()
}
