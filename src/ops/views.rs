//! Users, roles and orgs as `get` shows them: with names for OIDs, and their status worked out.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::{Value as Json, json};

use crate::model::{
    activation::Status,
    ids::Oid,
    mapping::Source,
    object::{Assignment, Grant, Kind, Object},
    schema::Schema,
    time::Time,
};

pub struct Viewer<'a> {
    /// The names of the roles and orgs that are referred to. A dangling reference has none.
    pub names: HashMap<Oid, String>,
    pub schema: &'a Schema,
    pub now: Time,
}

impl Viewer<'_> {
    /// The fields are shown in the order in which they are set here.
    pub fn object(&self, object: &Object) -> Json {
        let mut view = json!({ "oid": object.oid, "kind": object.kind(), "name": object.name });

        if let Some(user) = object.user() {
            view["given_name"] = json!(user.given_name);
            view["family_name"] = json!(user.family_name);
            view["employee_number"] = json!(user.employee_number);
            view["email"] = json!(user.email);
        }

        view["description"] = json!(object.description);
        view["effective_status"] = json!(status(object.is_enabled_at(self.now)));
        view["administrative_status"] = json!(object.activation.status);
        view["valid_from"] = json!(object.activation.valid_from);
        view["valid_to"] = json!(object.activation.valid_to);
        view["extension"] = self.extension(object);

        if let Some(user) = object.user() {
            let assignments = user.assignments.iter();
            view["disabled_by"] = json!(user.disabled_by);
            view["assignments"] = assignments
                .map(|assignment| self.assignment(assignment))
                .collect();
        }

        if let Some(role) = object.role() {
            let dangling: Vec<Oid> = object
                .references()
                .filter(|oid| self.is_dangling(*oid))
                .collect();
            let grants: BTreeMap<_, _> = role
                .grants
                .iter()
                .map(|(resource, grant)| (resource, overrides(grant)))
                .collect();

            if object.kind() == Kind::Org {
                view["parents"] = json!(self.sorted_names(&role.parents));
            }
            view["priority"] = json!(role.priority);
            view["includes"] = json!(self.sorted_names(&role.includes));
            view["dangling"] = json!(dangling);
            view["grants"] = json!(grants);
        }

        view["version"] = json!(object.version);
        view
    }

    fn extension(&self, object: &Object) -> Json {
        let mut items = BTreeMap::new();

        for (item, values) in &object.extension {
            let shown = if self.schema.is_list(item, values) {
                json!(values)
            } else {
                json!(values.first())
            };
            items.insert(item, shown);
        }

        json!(items)
    }

    fn assignment(&self, assignment: &Assignment) -> Json {
        let activation = &assignment.activation;
        // The target's name stands under the key "role" or "org".
        let kind = assignment.kind.to_string();

        json!({
            "id": assignment.id,
            kind: name_or_oid(&self.names, assignment.target),
            "target": assignment.target,
            "valid_from": activation.valid_from,
            "valid_to": activation.valid_to,
            "effective_status": status(activation.holds_at(self.now)),
            "origin": assignment.origin,
            "dangling": self.is_dangling(assignment.target),
        })
    }

    fn sorted_names(&self, oids: &BTreeSet<Oid>) -> BTreeSet<String> {
        oids.iter()
            .map(|oid| name_or_oid(&self.names, *oid))
            .collect()
    }

    fn is_dangling(&self, oid: Oid) -> bool {
        !self.names.contains_key(&oid)
    }
}

/// A dangling reference has only its OID to show.
pub(super) fn name_or_oid(names: &HashMap<Oid, String>, oid: Oid) -> String {
    match names.get(&oid) {
        Some(name) => name.clone(),
        None => oid.to_string(),
    }
}

fn status(is_enabled: bool) -> Status {
    if is_enabled {
        Status::Enabled
    } else {
        Status::Disabled
    }
}

/// The grant's overrides, by attribute.
fn overrides(grant: &Grant) -> BTreeMap<&String, Json> {
    let mut views = BTreeMap::new();

    for (attribute, mapping) in grant {
        let mut view = match &mapping.source {
            Source::From(item) => json!({ "from": item }),
            Source::Script(script) => json!({ "script": script }),
            Source::Value(values) => json!({ "value": values }),
        };
        view["strategy"] = json!(mapping.strategy);
        view["disabled"] = json!(mapping.disabled);
        views.insert(attribute, view);
    }

    views
}
