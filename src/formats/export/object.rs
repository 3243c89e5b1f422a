//! Writes `[[user]]`, `[[role]]` and `[[org]]`.

use std::collections::HashMap;

use super::{
    mapping::grant_table,
    writer::{TableWriter, format_key, format_list, quoted},
};
use crate::model::{
    activation::Activation,
    ids::Oid,
    item::Item,
    object::{Assignment, Object, Origin, RoleBody, UserBody},
    schema::{Schema, Value},
    time::format_time,
};

const TEXT_ITEMS: [Item; 5] = [
    Item::Description,
    Item::GivenName,
    Item::FamilyName,
    Item::EmployeeNumber,
    Item::Email,
];

/// `names` holds the roles and orgs that exist. A dangling reference is written as its OID.
pub fn object(object: &Object, names: &HashMap<Oid, String>, schema: &Schema) -> String {
    let mut table = TableWriter::new();
    table.text("name", &object.name);
    table.text("oid", object.oid);
    for item in TEXT_ITEMS {
        table.optional_text(&item.to_string(), object.values(&item).first());
    }

    add_activation(&mut table, &object.activation);
    if let Some(origin) = &object.status_origin
        && *origin != Origin::File
    {
        table.text("status_origin", origin);
    }

    if !object.extension.is_empty() {
        table.inline_table("extension", extension_table(object, schema));
    }
    if let Some(user) = object.user() {
        add_user_keys(&mut table, user, names);
    }
    if let Some(role) = object.role() {
        add_role_keys(&mut table, role, names);
    }

    let kind = object.kind();
    let mut text = table.into_section(&format!("[[{kind}]]"));

    if let Some(role) = object.role() {
        for (resource, grant) in &role.grants {
            let heading = format!("[{kind}.grants.{}]", format_key(resource));
            text.push_str(&grant_table(grant).into_section(&heading));
        }
    }

    text
}

fn add_activation(table: &mut TableWriter, activation: &Activation) {
    table.optional_text("administrative_status", activation.status);
    table.optional_raw("valid_from", activation.valid_from.map(format_time));
    table.optional_raw("valid_to", activation.valid_to.map(format_time));
}

fn extension_table(object: &Object, schema: &Schema) -> TableWriter {
    let mut table = TableWriter::new();

    for (item, values) in &object.extension {
        if schema.is_list(item, values) {
            let elements: Vec<String> = values.iter().map(format_value).collect();
            table.raw(item, format_list(&elements));
        } else if let Some(value) = values.last() {
            table.raw(item, format_value(value));
        }
    }

    table
}

fn format_value(value: &Value) -> String {
    match value {
        Value::Text(text) => quoted(text),
        _ => value.to_string(),
    }
}

fn add_user_keys(table: &mut TableWriter, user: &UserBody, names: &HashMap<Oid, String>) {
    table.text_list("disabled_by", &user.disabled_by);

    // An id is never handed out twice. The counter is needed only if the ids in use do not show it.
    let ids = user
        .assignments
        .iter()
        .filter_map(|assignment| assignment.id);
    let highest_id = ids.max().map_or(0, |id| id.0);
    if user.last_container_id > highest_id {
        table.raw("last_assignment_id", user.last_container_id);
    }

    if !user.assignments.is_empty() {
        let lines: String = user
            .assignments
            .iter()
            .map(|assignment| assignment_line(assignment, names))
            .collect();
        table.raw("assignments", format!("[\n{lines}]"));
    }
}

fn assignment_line(assignment: &Assignment, names: &HashMap<Oid, String>) -> String {
    let mut table = TableWriter::new();
    table.text(
        assignment.kind.into(),
        name_or_oid(&assignment.target, names),
    );
    table.optional_raw("id", assignment.id);
    add_activation(&mut table, &assignment.activation);
    if assignment.origin != Origin::File {
        table.text("origin", &assignment.origin);
    }

    format!("  {},\n", table.into_inline())
}

fn add_role_keys(table: &mut TableWriter, role: &RoleBody, names: &HashMap<Oid, String>) {
    if role.priority != 0 {
        table.raw("priority", role.priority);
    }

    let name_of = |oid| name_or_oid(oid, names);
    table.text_list("includes", role.includes.iter().map(name_of));
    table.text_list("parents", role.parents.iter().map(name_of));
}

fn name_or_oid(oid: &Oid, names: &HashMap<Oid, String>) -> String {
    match names.get(oid) {
        Some(name) => name.clone(),
        None => oid.to_string(),
    }
}
