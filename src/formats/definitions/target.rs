//! Reads what only a target has: `[resource.attributes]`, its reactions, and how accounts end.

use std::collections::BTreeMap;

use super::{
    connection::check_ldap_name,
    fields::{mapping_table, read_period, read_user_source},
};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        connection::Connection,
        mapping::{Attribute, Matching, Strategy},
        resource::{GROUPS, OnUnassigned, Reaction, Reactions, Target},
        scim::{self, Shape},
        text::{check_name, suggest},
    },
};

const ATTRIBUTE_KEYS: &[&str] = &["strategy", "matching", "identifier", "single_valued"];

/// The attributes of people that the standard LDAP schemas declare `SINGLE-VALUE`.
const LDAP_SINGLE_VALUED: &[&str] = &[
    "c",
    "displayName",
    "employeeNumber",
    "gecos",
    "gidNumber",
    "homeDirectory",
    "loginShell",
    "preferredDeliveryMethod",
    "preferredLanguage",
    "pwdAccountLockedTime",
    "pwdPolicySubentry",
    "shadowExpire",
    "uidNumber",
];

/// The attributes whose values are DNs, which a server returns in its own spelling.
const LDAP_DN_VALUED: &[&str] = &[
    "manager",
    "owner",
    "pwdPolicySubentry",
    "secretary",
    "seeAlso",
];

pub fn read_target(
    resource: &Table<'_>,
    sync: Option<&Table<'_>>,
    connection: &Connection,
) -> Result<Target> {
    let section = resource.required("attributes")?;
    let attributes = read_attributes(&section.table()?, connection)?;

    let on_unassigned =
        resource.optional_or("on_unassigned", OnUnassigned::Delete, Node::keyword)?;
    if on_unassigned == OnUnassigned::Delete
        && let Some(delete_after) = resource.get("delete_after")
    {
        return Err(delete_after.error("this goes with on_unassigned = \"disable\""));
    }

    let Some(identifier) = attributes.identifier else {
        return Err(section.error("one attribute needs identifier = true"));
    };

    Ok(Target {
        identifier,
        attributes: attributes.by_name,
        on_unassigned,
        delete_after: resource.optional("delete_after", read_period)?,
        protected: resource.list("protected", Node::text)?,
        reactions: read_reactions(sync)?,
    })
}

/// The content of `[resource.attributes]`.
#[derive(Default)]
struct AttributeSection {
    by_name: BTreeMap<String, Attribute>,
    /// The name of the attribute that has `identifier = true`.
    identifier: Option<String>,
}

fn read_attributes(table: &Table<'_>, connection: &Connection) -> Result<AttributeSection> {
    let is_ldap = matches!(connection, Connection::Ldap(_));
    let has_ldap_groups = matches!(connection, Connection::Ldap(ldap) if ldap.groups.is_some());
    let mut section = AttributeSection::default();

    for node in table.entries() {
        let mut earlier_names = section.by_name.keys();
        if let Some(other) = earlier_names.find(|name| name.eq_ignore_ascii_case(node.key)) {
            return Err(node.error(format!("this is the same attribute as {other}")));
        }
        if node.key == GROUPS && is_ldap && !has_ldap_groups {
            return Err(node.error("this needs \"groups\" in [resource.connection]"));
        }

        let mapping = mapping_table(node, ATTRIBUTE_KEYS)?;
        let mut attribute = read_attribute(node, &mapping, connection)?;

        if mapping.flag("identifier")? {
            check_identifier(node, &attribute, section.identifier.as_deref(), connection)?;
            section.identifier = Some(node.key.to_owned());
            attribute.single_valued = true;
        }

        section.by_name.insert(node.key.to_owned(), attribute);
    }

    // Roles can grant a directory's groups without the attribute being listed.
    if has_ldap_groups && !section.by_name.contains_key(GROUPS) {
        let groups = Attribute {
            source: None,
            strategy: Strategy::Merge,
            matching: Matching::IgnoreCase,
            single_valued: false,
        };
        section.by_name.insert(GROUPS.to_owned(), groups);
    }

    Ok(section)
}

fn check_identifier(
    node: Node<'_>,
    attribute: &Attribute,
    earlier_identifier: Option<&str>,
    connection: &Connection,
) -> Result<()> {
    if attribute.source.is_none() || attribute.strategy.merges() {
        let message = "the identifier needs \"from\" or \"script\", and cannot be merged";
        return Err(node.error(message));
    }
    if let Some(other) = earlier_identifier {
        return Err(node.error(format!("{other} is the identifier already")));
    }
    if matches!(connection, Connection::Scim(_)) && node.key != "userName" {
        return Err(node.error("a SCIM account's identifier is userName"));
    }

    Ok(())
}

fn read_attribute(
    node: Node<'_>,
    mapping: &Table<'_>,
    connection: &Connection,
) -> Result<Attribute> {
    let defaults =
        attribute_defaults(node.key, connection).map_err(|why| node.place().error(why))?;

    let source = read_user_source(mapping)?;
    let default_strategy = if defaults.is_groups && source.is_none() {
        Strategy::Merge
    } else {
        Strategy::Set
    };

    let attribute = Attribute {
        source,
        strategy: mapping.optional_or("strategy", default_strategy, Node::keyword)?,
        matching: mapping.optional_or("matching", defaults.matching, Node::keyword)?,
        single_valued: mapping.flag("single_valued")? || defaults.single_valued,
    };

    if defaults.is_groups && attribute.matching != defaults.matching {
        return Err(node.error("group names are always compared as \"ignore_case\""));
    }
    if attribute.strategy == Strategy::Merge && attribute.source.is_some() {
        return Err(node.error("a merge attribute takes its values from roles; grant them there"));
    }
    if attribute.strategy.merges() && attribute.single_valued {
        return Err(node.error("a single-valued attribute cannot be merged"));
    }

    Ok(attribute)
}

/// What is known about an attribute from its name and the kind of target alone.
#[derive(Default)]
struct AttributeDefaults {
    is_groups: bool,
    single_valued: bool,
    matching: Matching,
}

/// Fails if this kind of target cannot have an attribute of this name.
fn attribute_defaults(name: &str, connection: &Connection) -> Result<AttributeDefaults, String> {
    let mut defaults = AttributeDefaults::default();

    match connection {
        // A target takes "staff" and "Staff" for the same group. An exact comparison would miss
        // that, and could leave a member in it.
        Connection::Ldap(_) | Connection::Scim(_) if name == GROUPS => {
            defaults.is_groups = true;
            defaults.matching = Matching::IgnoreCase;
        }
        Connection::Ldap(_) => {
            check_ldap_name(name)?;

            defaults.single_valued = is_listed(name, LDAP_SINGLE_VALUED);
            if is_listed(name, LDAP_DN_VALUED) {
                defaults.matching = Matching::Dn;
            }
        }
        Connection::Scim(_) => {
            let path = scim::Path::parse(name)?;
            defaults.single_valued = matches!(path.shape, Shape::Plain | Shape::Inner(_));
        }
        _ => check_name(name)?,
    }

    Ok(defaults)
}

fn is_listed(name: &str, list: &[&str]) -> bool {
    list.iter().any(|listed| listed.eq_ignore_ascii_case(name))
}

fn read_reactions(sync: Option<&Table<'_>>) -> Result<Reactions> {
    use Reaction::{Correct, DeleteAccount, DisableUser, Link, Recreate, Report};

    Ok(Reactions {
        linked: read_reaction(sync, "linked", &[Correct, Report])?,
        unlinked: read_reaction(sync, "unlinked", &[Link, Report])?,
        unmatched: read_reaction(sync, "unmatched", &[Report, DeleteAccount])?,
        disputed: read_reaction(sync, "disputed", &[Report, DeleteAccount])?,
        deleted: read_reaction(sync, "deleted", &[Recreate, Report, DisableUser])?,
    })
}

/// The first of the `allowed` reactions is the default.
fn read_reaction(
    sync: Option<&Table<'_>>,
    situation: &str,
    allowed: &[Reaction],
) -> Result<Reaction> {
    let default = allowed[0];
    let Some(sync) = sync else {
        return Ok(default);
    };
    let Some(node) = sync.get(situation) else {
        return Ok(default);
    };

    let reaction = node.convert_text(|text| parse_reaction(text, allowed))?;
    if reaction == Reaction::DeleteAccount && sync.entries_of("correlate")?.is_empty() {
        let message =
            "without \"correlate\", this would delete every account that idtop did not make";
        return Err(node.error(message));
    }

    Ok(reaction)
}

fn parse_reaction(text: &str, allowed: &[Reaction]) -> Result<Reaction, String> {
    if let Ok(reaction) = text.parse()
        && allowed.contains(&reaction)
    {
        return Ok(reaction);
    }

    let allowed_words = allowed.iter().map(|reaction| <&str>::from(*reaction));
    let hint = suggest(text, allowed_words);
    Err(format!("{text:?} is not a reaction to this{hint}"))
}
