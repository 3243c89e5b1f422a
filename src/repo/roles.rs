//! Roles and orgs as a graph.

use std::collections::HashMap;

use serde::Deserialize;

use super::{
    health::COUNT_CAP,
    statement::{Db, json_object, row, sql},
};
use crate::{
    Result,
    model::{
        access::{Contribution, EvaluatedRole},
        ids::{Oid, OverrideId},
        object::Object,
    },
};

/// Serialises edits of the graph, so that two of them cannot each add half of a cycle.
const GRAPH_LOCK: i64 = 0x6964_746f_7002;

pub struct Reached {
    pub roles: HashMap<Oid, EvaluatedRole>,
    /// Their contributors that wait for a drain.
    pub blocked: Vec<OverrideId>,
}

struct RoleWithOverrides {
    doc: Object,
    overrides: Vec<OverrideState>,
}
row! { RoleWithOverrides {} json { doc, overrides } }

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OverrideState {
    id: OverrideId,
    resource: String,
    attribute: String,
    linked_values: Vec<String>,
    dirty_states: Vec<String>,
}
json_object! { OverrideState { id, resource, attribute, linked_values, dirty_states } }

impl OverrideState {
    fn is_in(&self, dirty_state: &str) -> bool {
        self.dirty_states.iter().any(|state| state == dirty_state)
    }
}

/// These roles and all that they include.
pub async fn reached_from(db: &mut Db, oids: &[Oid]) -> Result<Reached> {
    let mut roles = HashMap::new();
    let mut blocked = Vec::new();

    for found in load_with_included(db, oids).await? {
        let mut role = EvaluatedRole {
            object: found.doc,
            contributions: Default::default(),
        };

        for state in found.overrides {
            if state.is_in("blocked") {
                blocked.push(state.id);
            }

            let contribution = Contribution {
                broken: state.is_in("exception"),
                values: state.linked_values,
            };
            role.contributions
                .insert((state.resource, state.attribute), contribution);
        }

        roles.insert(role.object.oid, role);
    }

    Ok(Reached { roles, blocked })
}

/// It is one statement, so that the documents and the links are of the same moment.
async fn load_with_included(db: &mut Db, oids: &[Oid]) -> Result<Vec<RoleWithOverrides>> {
    sql!(
        RoleWithOverrides,
        "WITH RECURSIVE reached (oid) AS (
             SELECT unnest($1::uuid[])
             UNION
             SELECT link.target
             FROM reached
             JOIN role_links link ON link.owner = reached.oid AND link.relation = 'includes'
         )
         SELECT doc,
                array_to_json(ARRAY(
                    SELECT jsonb_build_object(
                        'id', overrides.id,
                        'resource', overrides.resource,
                        'attribute', overrides.attribute,
                        'linked_values', ARRAY(
                            SELECT (SELECT value FROM controlled_values WHERE id = link.value)
                            FROM value_links link
                            WHERE link.override = overrides.id),
                        'dirty_states', ARRAY(
                            SELECT state FROM dirty_states
                            WHERE override = overrides.id AND NOT superseded))
                    FROM overrides
                    WHERE overrides.role = objects.oid)) AS overrides
         FROM objects
         WHERE oid = ANY(ARRAY(SELECT oid FROM reached)) AND kind <> 'user'"
    )
    .bind(oids)
    .all(db)
    .await
}

/// A role includes another, or an org has a parent.
#[derive(Debug, Clone)]
pub struct RoleLink {
    pub owner: Oid,
    pub target: Oid,
}
row! { RoleLink { owner, target } }

/// The links that can be reached from these objects. Nobody else adds any until the transaction
/// ends.
pub async fn hold_links_from(db: &mut Db, oids: &[Oid]) -> Result<Vec<RoleLink>> {
    sql!("SELECT pg_advisory_xact_lock($1)")
        .bind(GRAPH_LOCK)
        .run(db)
        .await?;

    sql!(
        RoleLink,
        "WITH RECURSIVE reached (owner, target) AS (
             SELECT owner, target FROM role_links WHERE owner = ANY($1)
             UNION
             SELECT link.owner, link.target
             FROM reached
             JOIN role_links link ON link.owner = reached.target
         )
         SELECT owner, target FROM reached ORDER BY owner, target"
    )
    .bind(oids)
    .all(db)
    .await
}

/// Replaces the record of which resources these roles grant.
pub async fn save_grants(db: &mut Db, roles: &[&Object]) -> Result<()> {
    let oids: Vec<Oid> = roles.iter().map(|role| role.oid).collect();
    sql!("DELETE FROM grants WHERE role = ANY($1)")
        .bind(oids)
        .run(db)
        .await?;

    let mut grant_roles = Vec::new();
    let mut grant_resources = Vec::new();
    for role in roles {
        let Some(body) = role.role() else { continue };
        for resource in body.grants.keys() {
            grant_roles.push(role.oid);
            grant_resources.push(resource.as_str());
        }
    }

    sql!("INSERT INTO grants (role, resource) SELECT * FROM unnest($1::uuid[], $2::text[])")
        .bind(grant_roles)
        .bind(grant_resources)
        .run(db)
        .await
}

/// The roles and orgs that grant an account on any of these resources.
pub async fn granting(db: &mut Db, resources: &[&str]) -> Result<Vec<Oid>> {
    sql!(
        Oid,
        "SELECT DISTINCT role FROM grants WHERE resource = ANY($1)"
    )
    .bind(resources)
    .all(db)
    .await
}

/// How many objects refer to this one.
pub async fn count_referrers(db: &mut Db, oid: Oid) -> Result<i64> {
    sql!(
        i64,
        "SELECT count(*)
         FROM (SELECT owner FROM assignments WHERE target = $1
               UNION
               SELECT owner FROM role_links WHERE target = $1) referrers"
    )
    .bind(oid)
    .one(db)
    .await
}

/// Who holds a role and what it gives, for a screen.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RoleUsage {
    /// How many assignments name it, up to `COUNT_CAP`.
    pub assigned: i64,
    /// A few of the users who are assigned it directly.
    pub holders: Vec<String>,
    pub included_by: Vec<String>,
    pub contributed: Vec<ContributedValues>,
}
row! { RoleUsage { assigned, holders, included_by } json { contributed } }

/// What a role gives to one merge attribute.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ContributedValues {
    pub resource: String,
    pub attribute: String,
    pub values: Vec<String>,
    /// The error, if its script throws.
    pub error: Option<String>,
}
json_object! { ContributedValues { resource, attribute, values, error } }

pub async fn usage(db: &mut Db, oid: Oid) -> Result<RoleUsage> {
    sql!(
        RoleUsage,
        "SELECT (SELECT count(*) FROM (SELECT FROM assignments WHERE target = $1 LIMIT $2) capped)
                    AS assigned,
                ARRAY(SELECT name FROM objects
                      WHERE oid = ANY(ARRAY(
                          SELECT owner FROM assignments WHERE target = $1 LIMIT 8))
                      ORDER BY name) AS holders,
                ARRAY(SELECT name
                      FROM role_links
                      JOIN objects ON objects.oid = role_links.owner
                      WHERE target = $1 AND relation = 'includes'
                      ORDER BY name
                      LIMIT 50) AS included_by,
                array_to_json(ARRAY(
                    SELECT jsonb_build_object(
                        'resource', resource,
                        'attribute', attribute,
                        'values', ARRAY(
                            SELECT controlled_values.value
                            FROM value_links
                            JOIN controlled_values ON controlled_values.id = value_links.value
                            WHERE value_links.override = overrides.id
                            ORDER BY controlled_values.value),
                        'error', (SELECT min(error) FROM dirty_states
                                  WHERE override = overrides.id AND NOT superseded))
                    FROM overrides
                    WHERE role = $1 AND contributes)) AS contributed"
    )
    .bind(oid)
    .bind(COUNT_CAP)
    .one(db)
    .await
}
