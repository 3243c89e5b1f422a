//! `[[user]]`, `[[role]]` and `[[org]]`.

use std::collections::{BTreeMap, BTreeSet};

use super::{mapping, name, oid, source};
use crate::{
    Result,
    formats::{
        Located, Place,
        toml::{Node, Table},
    },
    model::{
        activation::Status,
        ids::{ContainerId, Oid},
        item::Item,
        mapping::Override,
        object::{Kind, Origin},
        schema::Value,
    },
    script::Sees,
};

/// By resource, then by attribute.
pub type Grants = BTreeMap<String, Located<BTreeMap<String, Located<Override>>>>;

/// An object as a file gives it: names not yet resolved, times not yet in a zone.
#[derive(Debug)]
pub struct ObjectDefinition {
    pub place: Place,
    pub kind: Kind,
    pub name: String,
    pub oid: Option<Oid>,
    pub items: Vec<Located<(Item, Vec<Value>)>>,
    pub includes: Vec<Located<String>>,
    pub parents: Vec<Located<String>>,
    /// `None` in a format that cannot say them, so that the stored ones stay.
    pub grants: Option<Grants>,
    pub assignments: Vec<AssignmentDefinition>,
    // `export` writes these three, so that a copy of the repository behaves as the original does.
    pub status_origin: Origin,
    pub disabled_by: Option<BTreeSet<String>>,
    pub last_assignment_id: i64,
}

#[derive(Debug)]
pub struct AssignmentDefinition {
    pub id: Option<ContainerId>,
    pub kind: Kind,
    pub target: Located<String>,
    pub status: Option<Status>,
    pub valid_from: Option<String>,
    pub valid_to: Option<String>,
    pub origin: Origin,
}

impl ObjectDefinition {
    /// From another system's file, with nothing in it yet.
    pub fn imported(kind: Kind, name: String, oid: Option<Oid>, place: Place) -> Self {
        let (items, includes, parents, assignments) = Default::default();
        Self {
            place,
            kind,
            name,
            oid,
            items,
            includes,
            parents,
            grants: None,
            assignments,
            status_origin: Origin::File,
            disabled_by: None,
            last_assignment_id: 0,
        }
    }
}

impl AssignmentDefinition {
    pub fn is_unlimited(&self) -> bool {
        self.status != Some(Status::Disabled)
            && self.valid_from.is_none()
            && self.valid_to.is_none()
    }
}

const COMMON: &[&str] = &[
    "name",
    "oid",
    "description",
    "administrative_status",
    "status_origin",
    "valid_from",
    "valid_to",
    "extension",
];
const USER: &[&str] = &[
    "given_name",
    "family_name",
    "employee_number",
    "email",
    "assignments",
    "disabled_by",
    "last_assignment_id",
];
const ROLE: &[&str] = &["priority", "includes", "grants"];

pub fn read(kind: Kind, table: Table<'_>) -> Result<ObjectDefinition> {
    let table = table.only(&match kind {
        Kind::User => [COMMON, USER].concat(),
        Kind::Role => [COMMON, ROLE].concat(),
        Kind::Org => [COMMON, ROLE, &["parents"]].concat(),
    })?;
    let mut items = Vec::new();
    for (key, item) in Item::FIXED {
        if let Some(node) = table
            .get(key)
            .filter(|_| !matches!(item, Item::Name | Item::Includes | Item::Parents))
        {
            items.push(node.place().holding((item, vec![node.scalar()?])));
        }
    }
    for node in table.entries_of("extension")? {
        items.push(
            node.place()
                .holding((Item::Extension(node.key.to_owned()), node.scalars()?)),
        );
    }
    let mut grants = BTreeMap::new();
    for node in table.entries_of("grants")? {
        let overrides = node
            .table()?
            .entries()
            .into_iter()
            .map(|node| Ok((node.key.to_owned(), role_override(node)?)));
        grants.insert(
            node.key.to_owned(),
            node.place().holding(overrides.collect::<Result<_>>()?),
        );
    }
    Ok(ObjectDefinition {
        kind,
        name: name(&table)?,
        oid: table.optional("oid", oid)?,
        items,
        includes: table.each("includes", Node::located_text)?,
        parents: table.each("parents", Node::located_text)?,
        grants: Some(grants),
        assignments: table.each("assignments", assignment)?,
        status_origin: table
            .optional("status_origin", Node::parsed)?
            .unwrap_or(Origin::File),
        disabled_by: table.optional("disabled_by", |node| {
            node.elements().into_iter().map(Node::text).collect()
        })?,
        last_assignment_id: table
            .optional("last_assignment_id", |node| node.integer_in(0..=i32::MAX))?
            .unwrap_or(0)
            .into(),
        place: table.place,
    })
}

fn role_override(node: Node<'_>) -> Result<Located<Override>> {
    let table = mapping(node, &["strategy", "disabled"])?;
    let source = source(&table, Sees::User, |item| Item::of_user(item, &[]))?;
    Ok(node.place().holding(Override {
        source: source.ok_or_else(|| node.error("give \"value\", \"script\" or \"from\""))?,
        strategy: table.optional("strategy", Node::keyword)?,
        disabled: table.flag("disabled")?,
    }))
}

fn assignment(node: Node<'_>) -> Result<AssignmentDefinition> {
    if !node.is_table() {
        return Err(node.error("write each as { role = \"...\" } or { org = \"...\" }"));
    }
    let table = node.table()?.only(&[
        "role",
        "org",
        "id",
        "administrative_status",
        "valid_from",
        "valid_to",
        "origin",
    ])?;
    let (kind, target) = match (table.get("role"), table.get("org")) {
        (Some(role), None) => (Kind::Role, role),
        (None, Some(org)) => (Kind::Org, org),
        _ => return Err(node.error("give either \"role\" or \"org\"")),
    };
    let time = |node: Node<'_>| node.scalar().map(|value| value.to_string());
    Ok(AssignmentDefinition {
        id: table.optional("id", Node::integer)?.map(ContainerId),
        kind,
        target: target.located_text()?,
        status: table.optional("administrative_status", Node::keyword)?,
        valid_from: table.optional("valid_from", time)?,
        valid_to: table.optional("valid_to", time)?,
        origin: table
            .optional("origin", Node::parsed)?
            .unwrap_or(Origin::File),
    })
}
