//! The invariants that SQL alone can check.

use super::{Db, sql};
use crate::Result;

/// Each check's name, and a statement that lists what breaks it.
pub const CHECKS: [Check; 6] = [
    Check {
        name: "search tables agree with the documents",
        statement: "SELECT format('%s %s', kind, name) FROM objects o LEFT JOIN users u USING (oid),
         LATERAL (SELECT doc #> ARRAY['body', kind] AS body) b
         WHERE (o.name, o.version, o.valid_from, o.valid_to, u.given_name, u.family_name, u.employee_number, u.email)
               IS DISTINCT FROM
               (doc ->> 'name', (doc ->> 'version')::bigint, (doc #>> '{activation,valid_from}')::timestamptz,
                (doc #>> '{activation,valid_to}')::timestamptz, body ->> 'given_name', body ->> 'family_name',
                body ->> 'employee_number', body ->> 'email')
            OR ARRAY(SELECT (id, target, valid_from, valid_to)::text FROM assignments WHERE owner = o.oid ORDER BY 1)
               <> ARRAY(SELECT (id, target, valid_from, valid_to)::text
                        FROM jsonb_populate_recordset(NULL::assignments, body -> 'assignments') ORDER BY 1)
            OR ARRAY(SELECT target::text FROM role_links WHERE owner = o.oid ORDER BY 1)
               <> ARRAY(SELECT jsonb_array_elements_text((body -> 'includes') || (body -> 'parents')) ORDER BY 1)",
    },
    Check {
        name: "indexed extension values agree with the documents",
        statement: "SELECT format('%s %s', kind, name) FROM objects o,
         LATERAL (SELECT ARRAY(SELECT name FROM extension_items
                               WHERE reindex IS NOT NULL OR doc ->> 'indexing' <> 'indexed') AS items) other
         WHERE ARRAY(SELECT (item, text)::text FROM extension_values WHERE owner = o.oid AND item <> ALL(items) ORDER BY 1)
            <> ARRAY(SELECT (key, text)::text FROM jsonb_each(doc -> 'extension'), jsonb_array_elements_text(value) text
                     WHERE key <> ALL(items) ORDER BY 1)",
    },
    Check {
        name: "unfinished operations belong to live shadows",
        statement: "SELECT format('operation %s', o.id) FROM operations o JOIN shadows s ON s.id = o.shadow
         WHERE o.open AND o.status <> 'failed' AND s.dead",
    },
    Check {
        name: "every unfinished operation is in view and will be tried",
        statement: "SELECT format('operation %s', id) FROM operations
         WHERE (status IN ('queued', 'executing', 'postponed', 'held') AND NOT open)
            OR (status = 'postponed' AND next_attempt_at IS NULL) OR (status = 'executing') <> (token IS NOT NULL)",
    },
    Check {
        name: "every account of a deleted user is dealt with",
        statement: "SELECT format('account %s/%s', resource, s.name) FROM shadows s JOIN resources r ON r.name = s.resource
         WHERE r.doc -> 'flow' ? 'target' AND NOT dead AND owner IS NOT NULL AND unassigned_at IS NULL
         AND NOT EXISTS (SELECT FROM objects WHERE oid = s.owner)
         AND NOT EXISTS (SELECT FROM operations WHERE shadow = s.id AND open)
         AND NOT EXISTS (SELECT FROM recompute_requests WHERE owner = s.owner)",
    },
    Check {
        name: "override rows agree with the roles",
        statement: "SELECT format('%s %s', kind, name) FROM objects o WHERE kind IN ('role', 'org')
         AND ARRAY(SELECT (resource, attribute, source)::text FROM overrides WHERE role = o.oid ORDER BY 1)
          <> ARRAY(SELECT (g.key, a.key, a.value -> 'source')::text
                   FROM jsonb_each(doc #> ARRAY['body', kind, 'grants']) g, jsonb_each(g.value) a ORDER BY 1)",
    },
];

pub async fn violations(db: &mut Db, check: &Check) -> Result<Vec<String>> {
    sql(check.statement).column(db).await
}

pub struct Check {
    pub name: &'static str,
    statement: &'static str,
}
