//! Reads `[[user]]`, `[[role]]` and `[[org]]`.

use std::collections::BTreeSet;

use super::{
    fields::{mapping_table, read_name, read_oid, read_user_source},
    types::{AssignmentDefinition, Grants, ItemValues, ObjectDefinition, Overrides},
};
use crate::{
    Result,
    formats::{
        place::Located,
        toml::{Node, Table},
    },
    model::{
        ids::ContainerId,
        item::Item,
        mapping::Override,
        object::{Kind, Origin},
    },
};

const COMMON_KEYS: &[&str] = &[
    "name",
    "oid",
    "description",
    "administrative_status",
    "status_origin",
    "valid_from",
    "valid_to",
    "extension",
];

const USER_KEYS: &[&str] = &[
    "given_name",
    "family_name",
    "employee_number",
    "email",
    "assignments",
    "disabled_by",
    "last_assignment_id",
];

const ROLE_KEYS: &[&str] = &["priority", "includes", "grants"];

const ASSIGNMENT_KEYS: &[&str] = &[
    "role",
    "org",
    "id",
    "administrative_status",
    "valid_from",
    "valid_to",
    "origin",
];

pub fn read_object(kind: Kind, table: Table<'_>) -> Result<ObjectDefinition> {
    let known_keys = match kind {
        Kind::User => [COMMON_KEYS, USER_KEYS].concat(),
        Kind::Role => [COMMON_KEYS, ROLE_KEYS].concat(),
        Kind::Org => [COMMON_KEYS, ROLE_KEYS, &["parents"]].concat(),
    };
    let table = table.allow_only(&known_keys)?;

    // The keys of the other kinds have been refused, so they read as left out.
    let items = read_items(&table)?;
    let grants = read_grants(&table)?;

    Ok(ObjectDefinition {
        kind,
        name: read_name(&table)?,
        oid: table.optional("oid", read_oid)?,
        items,
        includes: table.list("includes", Node::located_text)?,
        parents: table.list("parents", Node::located_text)?,
        grants: Some(grants),
        assignments: table.list("assignments", read_assignment)?,
        status_origin: table.optional_or("status_origin", Origin::File, Node::parsed)?,
        disabled_by: table.optional("disabled_by", read_feed_names)?,
        last_assignment_id: table.optional_or("last_assignment_id", 0, read_id_counter)?,
        place: table.place,
    })
}

fn read_items(object: &Table<'_>) -> Result<Vec<Located<ItemValues>>> {
    let mut items = Vec::new();

    for (key, item) in Item::FIXED {
        // These have fields of their own in the definition.
        if matches!(item, Item::Name | Item::Includes | Item::Parents) {
            continue;
        }

        if let Some(node) = object.get(key) {
            let values = vec![node.scalar()?];
            items.push(node.place().locate(ItemValues { item, values }));
        }
    }

    for node in object.entries_of("extension")? {
        let item = Item::Extension(node.key.to_owned());
        let values = node.scalars()?;
        items.push(node.place().locate(ItemValues { item, values }));
    }

    Ok(items)
}

fn read_grants(role: &Table<'_>) -> Result<Grants> {
    let mut grants = Grants::new();

    for resource in role.entries_of("grants")? {
        let mut overrides = Overrides::new();
        for attribute in resource.table()?.entries() {
            overrides.insert(attribute.key.to_owned(), read_override(attribute)?);
        }

        grants.insert(resource.key.to_owned(), resource.place().locate(overrides));
    }

    Ok(grants)
}

fn read_override(node: Node<'_>) -> Result<Located<Override>> {
    let mapping = mapping_table(node, &["strategy", "disabled"])?;
    let Some(source) = read_user_source(&mapping)? else {
        return Err(node.error("give \"value\", \"script\" or \"from\""));
    };

    let role_override = Override {
        source,
        strategy: mapping.optional("strategy", Node::keyword)?,
        disabled: mapping.flag("disabled")?,
    };
    Ok(node.place().locate(role_override))
}

fn read_assignment(node: Node<'_>) -> Result<AssignmentDefinition> {
    if !node.is_table() {
        return Err(node.error("write each as { role = \"...\" } or { org = \"...\" }"));
    }
    let table = node.table()?.allow_only(ASSIGNMENT_KEYS)?;

    let (kind, target) = match (table.get("role"), table.get("org")) {
        (Some(role), None) => (Kind::Role, role),
        (None, Some(org)) => (Kind::Org, org),
        _ => return Err(node.error("give either \"role\" or \"org\"")),
    };

    Ok(AssignmentDefinition {
        id: table.optional("id", Node::integer)?.map(ContainerId),
        kind,
        target: target.located_text()?,
        status: table.optional("administrative_status", Node::keyword)?,
        valid_from: table.optional("valid_from", Node::scalar_text)?,
        valid_to: table.optional("valid_to", Node::scalar_text)?,
        origin: table.optional_or("origin", Origin::File, Node::parsed)?,
    })
}

fn read_feed_names(node: Node<'_>) -> Result<BTreeSet<String>> {
    node.elements().into_iter().map(Node::text).collect()
}

fn read_id_counter(node: Node<'_>) -> Result<i64> {
    node.integer_in(0..=i32::MAX).map(i64::from)
}
