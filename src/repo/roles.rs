//! Roles and orgs as a graph.

use std::collections::HashMap;

use serde::Deserialize;

use super::{Db, sql};
use crate::{
    Result,
    model::{
        access::{Contribution, DrainedRole},
        ids::{Oid, OverrideId},
        object::Object,
    },
};

/// Serialises edits of the graph, so that two of them cannot each add half of a cycle.
const GRAPH: i64 = 0x6964_746f_7002;

pub struct Reached {
    pub roles: HashMap<Oid, DrainedRole>,
    /// Their contributors that wait for a drain.
    pub blocked: Vec<OverrideId>,
}

/// These roles and all that they include. It is one statement, so documents and links agree.
pub async fn reached_from(db: &mut Db, oids: &[Oid]) -> Result<Reached> {
    #[derive(Deserialize)]
    struct Stored {
        id: OverrideId,
        resource: String,
        attribute: String,
        linked: Vec<String>,
        states: Vec<String>,
    }

    let found: Vec<(Object, Vec<Stored>)> = sql("
        WITH RECURSIVE reached (oid) AS (
            SELECT unnest($1::uuid[])
            UNION SELECT l.target FROM reached r JOIN role_links l ON l.owner = r.oid AND l.relation = 'includes')
        SELECT jsonb_build_array(o.doc, ARRAY(
            SELECT jsonb_build_object('id', v.id, 'resource', v.resource, 'attribute', v.attribute,
                'linked', ARRAY(SELECT (SELECT c.value FROM controlled_values c WHERE c.id = l.value)
                                FROM value_links l WHERE l.override = v.id),
                'states', ARRAY(SELECT state FROM dirty_states d WHERE d.override = v.id AND NOT superseded))
            FROM overrides v WHERE v.role = o.oid))
        FROM objects o WHERE o.oid = ANY(ARRAY(SELECT oid FROM reached)) AND o.kind <> 'user'")
    .bind(oids)
    .docs(db)
    .await?;
    let mut reached = Reached {
        roles: HashMap::new(),
        blocked: Vec::new(),
    };
    for (object, overrides) in found {
        let contributions = overrides.into_iter().map(|stored| {
            let has = |state: &str| stored.states.iter().any(|found| found == state);
            reached.blocked.extend(has("blocked").then_some(stored.id));
            let broken = has("exception");
            (
                (stored.resource, stored.attribute),
                Contribution {
                    values: stored.linked,
                    broken,
                },
            )
        });
        let contributions = contributions.collect();
        reached.roles.insert(
            object.oid,
            DrainedRole {
                object,
                contributions,
            },
        );
    }
    Ok(reached)
}

/// The links that can be reached from these objects. No one else adds any until the transaction ends.
pub async fn hold_links_from(db: &mut Db, oids: &[Oid]) -> Result<Vec<RoleLink>> {
    sql("SELECT pg_advisory_xact_lock($1)")
        .bind(GRAPH)
        .run(db)
        .await?;
    sql("WITH RECURSIVE reached (owner, target) AS (
            SELECT owner, target FROM role_links WHERE owner = ANY($1)
            UNION SELECT l.owner, l.target FROM reached r JOIN role_links l ON l.owner = r.target)
         SELECT jsonb_build_object('owner', owner, 'target', target) FROM reached ORDER BY owner, target")
    .bind(oids)
    .docs(db)
    .await
}

/// Replaces the record of which resources these roles grant.
pub async fn save_grants(db: &mut Db, roles: &[&Object]) -> Result<()> {
    let granted = roles.iter().flat_map(|role| {
        role.role()
            .into_iter()
            .flat_map(|body| body.grants.keys())
            .map(|resource| (role.oid, resource.as_str()))
    });
    let (owners, resources): (Vec<Oid>, Vec<&str>) = granted.unzip();
    let all: Vec<Oid> = roles.iter().map(|role| role.oid).collect();
    sql("DELETE FROM grants WHERE role = ANY($1)")
        .bind(all)
        .run(db)
        .await?;
    sql("INSERT INTO grants SELECT * FROM unnest($1::uuid[], $2::text[])")
        .bind(owners)
        .bind(resources)
        .run(db)
        .await?;
    Ok(())
}

pub async fn granting(db: &mut Db, resources: &[&str]) -> Result<Vec<Oid>> {
    sql("SELECT DISTINCT role FROM grants WHERE resource = ANY($1)")
        .bind(resources)
        .column(db)
        .await
}

/// How many objects name this one.
pub async fn referrers(db: &mut Db, oid: Oid) -> Result<i64> {
    sql(
        "SELECT count(*) FROM (SELECT owner FROM assignments WHERE target = $1
                               UNION SELECT owner FROM role_links WHERE target = $1) named",
    )
    .bind(oid)
    .value(db)
    .await
}

/// Who holds a role and what it gives, for a screen.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Reach {
    /// How many assignments name it, up to the cap.
    pub assigned: i64,
    /// The first of those users.
    pub holders: Vec<String>,
    pub included_by: Vec<String>,
    /// Resource and attribute, its values there, and the error if its script throws.
    pub values: Vec<(String, String, Vec<String>, Option<String>)>,
}

pub async fn reach(db: &mut Db, oid: Oid) -> Result<Reach> {
    sql("SELECT jsonb_build_object(
             'assigned', (SELECT count(*) FROM (SELECT FROM assignments WHERE target = $1 LIMIT $2) capped),
             'holders', ARRAY(SELECT name FROM objects WHERE oid = ANY(ARRAY(SELECT owner FROM assignments WHERE target = $1 LIMIT 8)) ORDER BY 1),
             'included_by', ARRAY(SELECT name FROM role_links l JOIN objects ON oid = l.owner
                                  WHERE l.target = $1 AND relation = 'includes' ORDER BY 1 LIMIT 50),
             'values', ARRAY(SELECT jsonb_build_array(resource, attribute,
                                 ARRAY(SELECT c.value FROM value_links l JOIN controlled_values c ON c.id = l.value WHERE l.override = v.id ORDER BY 1),
                                 (SELECT min(error) FROM dirty_states WHERE override = v.id AND NOT superseded))
                             FROM overrides v WHERE role = $1 AND contributes))")
    .bind(oid)
    .bind(super::health::CAP)
    .doc(db)
    .await
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RoleLink {
    pub owner: Oid,
    pub target: Oid,
}
