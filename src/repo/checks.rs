//! The invariants that SQL alone can check.

use super::statement::{Db, Statement, sql};
use crate::Result;

/// A statement that names each thing that breaks an invariant.
type Violations = Statement<'static, String>;

pub struct Check {
    pub name: &'static str,
    statement: fn() -> Violations,
}

pub const CHECKS: [Check; 6] = [
    Check {
        name: "search tables agree with the documents",
        statement: stale_search_rows,
    },
    Check {
        name: "indexed extension values agree with the documents",
        statement: stale_extension_values,
    },
    Check {
        name: "unfinished operations belong to live shadows",
        statement: operations_of_dead_shadows,
    },
    Check {
        name: "every unfinished operation is in view and will be tried",
        statement: lost_operations,
    },
    Check {
        name: "every account of a deleted user is dealt with",
        statement: forgotten_accounts,
    },
    Check {
        name: "override rows agree with the roles",
        statement: stale_overrides,
    },
];

pub async fn violations(db: &mut Db, check: &Check) -> Result<Vec<String>> {
    (check.statement)().all(db).await
}

fn stale_search_rows() -> Violations {
    sql!(
        String,
        "SELECT format('%s %s', kind, name)
         FROM objects
         LEFT JOIN users USING (oid),
         LATERAL (SELECT doc #> ARRAY['body', kind] AS body) document
         WHERE (objects.name, objects.version, objects.valid_from, objects.valid_to,
                users.given_name, users.family_name, users.employee_number, users.email)
               IS DISTINCT FROM
               (doc ->> 'name', (doc ->> 'version')::bigint,
                (doc #>> '{activation,valid_from}')::timestamptz,
                (doc #>> '{activation,valid_to}')::timestamptz,
                body ->> 'given_name', body ->> 'family_name',
                body ->> 'employee_number', body ->> 'email')
            OR ARRAY(SELECT (id, target, valid_from, valid_to)::text
                     FROM assignments
                     WHERE owner = objects.oid
                     ORDER BY 1)
               <> ARRAY(SELECT (id, target, valid_from, valid_to)::text
                        FROM jsonb_populate_recordset(NULL::assignments, body -> 'assignments')
                        ORDER BY 1)
            OR ARRAY(SELECT target::text FROM role_links WHERE owner = objects.oid ORDER BY 1)
               <> ARRAY(SELECT jsonb_array_elements_text(
                            (body -> 'includes') || (body -> 'parents'))
                        ORDER BY 1)"
    )
}

fn stale_extension_values() -> Violations {
    sql!(
        String,
        "SELECT format('%s %s', kind, name)
         FROM objects,
         LATERAL (SELECT ARRAY(SELECT name FROM extension_items
                               WHERE reindex IS NOT NULL OR doc ->> 'indexing' <> 'indexed')
                      AS items) exempt
         WHERE ARRAY(SELECT (item, text)::text
                     FROM extension_values
                     WHERE owner = objects.oid AND item <> ALL(exempt.items)
                     ORDER BY 1)
            <> ARRAY(SELECT (key, text)::text
                     FROM jsonb_each(doc -> 'extension'), jsonb_array_elements_text(value) text
                     WHERE key <> ALL(exempt.items)
                     ORDER BY 1)"
    )
}

fn operations_of_dead_shadows() -> Violations {
    sql!(
        String,
        "SELECT format('operation %s', operations.id)
         FROM operations
         JOIN shadows ON shadows.id = operations.shadow
         WHERE operations.open AND operations.status <> 'failed' AND shadows.dead"
    )
}

fn lost_operations() -> Violations {
    sql!(
        String,
        "SELECT format('operation %s', id)
         FROM operations
         WHERE (status IN ('queued', 'executing', 'postponed', 'held') AND NOT open)
            OR (status = 'postponed' AND next_attempt_at IS NULL)
            OR (status = 'executing') <> (token IS NOT NULL)"
    )
}

fn forgotten_accounts() -> Violations {
    sql!(
        String,
        "SELECT format('account %s/%s', resource, shadows.name)
         FROM shadows
         JOIN resources ON resources.name = shadows.resource
         WHERE resources.doc -> 'flow' ? 'target'
           AND NOT dead AND owner IS NOT NULL AND unassigned_at IS NULL
           AND NOT EXISTS (SELECT FROM objects WHERE oid = shadows.owner)
           AND NOT EXISTS (SELECT FROM operations WHERE shadow = shadows.id AND open)
           AND NOT EXISTS (SELECT FROM recompute_requests WHERE owner = shadows.owner)"
    )
}

fn stale_overrides() -> Violations {
    sql!(
        String,
        "SELECT format('%s %s', kind, name)
         FROM objects
         WHERE kind IN ('role', 'org')
           AND ARRAY(SELECT (resource, attribute, source)::text
                     FROM overrides
                     WHERE role = objects.oid
                     ORDER BY 1)
            <> ARRAY(SELECT (resource.key, attribute.key, attribute.value -> 'source')::text
                     FROM jsonb_each(doc #> ARRAY['body', kind, 'grants']) resource,
                          jsonb_each(resource.value) attribute
                     ORDER BY 1)"
    )
}
