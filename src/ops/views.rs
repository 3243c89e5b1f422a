//! Users, roles and orgs as `get` shows them: with names for OIDs, and their status worked out.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Map, Value as Json, json};

use crate::model::{
    activation::Status,
    ids::Oid,
    mapping::Source,
    object::{Assignment, Grant, Kind, Object},
    schema::Schema,
    time::Time,
};

pub struct Viewer<'a> {
    /// Of the roles and orgs that exist.
    pub names: HashMap<Oid, String>,
    pub schema: &'a Schema,
    pub now: Time,
}

impl Viewer<'_> {
    pub fn object(&self, object: &Object) -> Json {
        let mut fields = Map::new();
        let mut add = |more: Json| fields.extend(more.as_object().cloned().unwrap_or_default());
        add(json!({ "oid": object.oid, "kind": object.kind(), "name": object.name }));
        if let Some(user) = object.user() {
            add(json!({
                "given_name": user.given_name, "family_name": user.family_name,
                "employee_number": user.employee_number, "email": user.email,
            }));
        }
        let extension = object.extension.iter().map(|(item, values)| {
            (
                item,
                if self.schema.is_list(item, values) {
                    json!(values)
                } else {
                    json!(values.first())
                },
            )
        });
        add(json!({
            "description": object.description, "effective_status": status(object.is_enabled_at(self.now)),
            "administrative_status": object.activation.status,
            "valid_from": object.activation.valid_from, "valid_to": object.activation.valid_to,
            "extension": extension.collect::<BTreeMap<_, _>>(),
        }));
        if let Some(user) = object.user() {
            let assignments: Vec<Json> = user
                .assignments
                .iter()
                .map(|held| self.assignment(held))
                .collect();
            add(json!({ "disabled_by": user.disabled_by, "assignments": assignments }));
        }
        if let Some(role) = object.role() {
            let names = |oids: &std::collections::BTreeSet<Oid>| {
                oids.iter()
                    .map(|oid| self.name(*oid))
                    .collect::<std::collections::BTreeSet<_>>()
            };
            if object.kind() == Kind::Org {
                add(json!({ "parents": names(&role.parents) }));
            }
            let dangling: Vec<Oid> = object
                .references()
                .filter(|oid| !self.names.contains_key(oid))
                .collect();
            let grants: BTreeMap<_, _> = role
                .grants
                .iter()
                .map(|(resource, grant)| (resource, overrides(grant)))
                .collect();
            add(
                json!({ "priority": role.priority, "includes": names(&role.includes), "dangling": dangling, "grants": grants }),
            );
        }
        add(json!({ "version": object.version }));
        Json::Object(fields)
    }

    /// A reference that dangles has only its OID to show.
    fn name(&self, oid: Oid) -> String {
        self.names
            .get(&oid)
            .cloned()
            .unwrap_or_else(|| oid.to_string())
    }

    fn assignment(&self, held: &Assignment) -> Json {
        json!({
            "id": held.id, held.kind.to_string(): self.name(held.target), "target": held.target,
            "valid_from": held.activation.valid_from, "valid_to": held.activation.valid_to,
            "effective_status": status(held.activation.holds_at(self.now)), "origin": held.origin,
            "dangling": !self.names.contains_key(&held.target),
        })
    }
}

fn status(enabled: bool) -> Status {
    if enabled {
        Status::Enabled
    } else {
        Status::Disabled
    }
}

fn overrides(grant: &Grant) -> BTreeMap<&String, Json> {
    let each = grant.iter().map(|(attribute, given)| {
        let (key, source) = match &given.source {
            Source::From(item) => ("from", json!(item)),
            Source::Script(script) => ("script", json!(script)),
            Source::Value(values) => ("value", json!(values)),
        };
        (
            attribute,
            json!({ key: source, "strategy": given.strategy, "disabled": given.disabled }),
        )
    });
    each.collect()
}
