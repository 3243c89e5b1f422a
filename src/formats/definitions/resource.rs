//! `[[resource]]`: mappings, correlation and consistency.

use std::{collections::BTreeMap, path::Path};

use super::{connection, mapping, name, oid, source};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        brake::{Brake, DeleteCap},
        item::Item,
        keywords,
        mapping::{Attribute, Inbound, Matching, Strategy},
        resource::{
            Connection, Consistency, Feed, Flow, GROUPS, ManualConnection, OnDeleted, OnUnassigned,
            OnUnmatched, Reaction, Reactions, Resource, Target,
        },
        scim::{self, Shape},
        text::{check_name, suggest},
        time::Period,
    },
    script::Sees,
};

keywords! {
    pub enum Connector {
        Csv,
        Ldap,
        Sql,
        Scim,
        Manual,
    }
}

/// The attributes of people that the standard LDAP schemas declare `SINGLE-VALUE`.
const SINGLE_VALUED: [&str; 13] = [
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

/// Those whose values are DNs, which a server returns in its own spelling.
const OF_DNS: [&str; 5] = [
    "manager",
    "owner",
    "pwdPolicySubentry",
    "secretary",
    "seeAlso",
];

const COMMON: &[&str] = &[
    "name",
    "oid",
    "description",
    "connector",
    "connection",
    "sync",
    "consistency",
    "brake",
];

pub fn read(table: Table<'_>, folder: &Path) -> Result<Resource> {
    let of_feeds = &["inbound"][..];
    let of_targets = &[
        "attributes",
        "on_unassigned",
        "delete_after",
        "protected",
        "depends_on",
    ][..];
    let table = table.only(&[COMMON, of_feeds, of_targets].concat())?;
    let connector = table.need("connector")?.keyword()?;
    let is_feed = connector == Connector::Csv
        || (connector == Connector::Sql && table.get("inbound").is_some());
    let table = table.only(&[COMMON, if is_feed { of_feeds } else { of_targets }].concat())?;
    let settings = || table.need("connection")?.table();
    let connection = match connector {
        Connector::Csv => Connection::Csv(connection::csv(settings()?, folder, true)?),
        Connector::Ldap => Connection::Ldap(Box::new(connection::ldap(settings()?, folder)?)),
        Connector::Sql => Connection::Sql(connection::sql(settings()?, folder, is_feed)?),
        Connector::Scim => Connection::Scim(connection::scim(settings()?, folder)?),
        Connector::Manual if table.get("connection").is_none() => {
            Connection::Manual(ManualConnection { export: None })
        }
        Connector::Manual => Connection::Manual(connection::manual(settings()?, folder)?),
    };
    let situations: &[&str] = if is_feed {
        &["unmatched", "deleted"]
    } else {
        &["linked", "unlinked", "unmatched", "disputed", "deleted"]
    };
    let sync = table.optional("sync", |node| {
        node.table()?.only(&[&["correlate"], situations].concat())
    })?;
    let flow = if is_feed {
        Flow::Source(feed(&table, sync.as_ref())?)
    } else {
        Flow::Target(target(&table, sync.as_ref(), &connection)?)
    };
    let mut correlate = BTreeMap::new();
    for node in sync
        .map(|sync| sync.entries_of("correlate"))
        .transpose()?
        .unwrap_or_default()
    {
        if let Flow::Target(target) = &flow
            && !target.attributes.contains_key(node.key)
        {
            let hint = suggest(node.key, target.attributes.keys());
            return Err(node.error(format!(
                "only an attribute of [resource.attributes] can correlate{hint}"
            )));
        }
        correlate.insert(node.key.to_owned(), node.with(correlating_item)?);
    }
    Ok(Resource {
        name: name(&table)?,
        oid: table.optional("oid", oid)?,
        description: table.optional("description", Node::text)?,
        brake: table
            .optional("brake", |node| brake(node, is_feed))?
            .unwrap_or_default(),
        connection,
        flow,
        correlate,
        consistency: table
            .optional("consistency", consistency)?
            .unwrap_or_default(),
        depends_on: table
            .entries_of("depends_on")?
            .into_iter()
            .map(|node| Ok((node.key.to_owned(), node.keyword()?)))
            .collect::<Result<_>>()?,
    })
}

fn correlating_item(name: &str) -> Result<Item, String> {
    match Item::of_user(name, &[])? {
        Item::Description | Item::AdministrativeStatus | Item::ValidFrom | Item::ValidTo => {
            Err(format!("{name} does not identify a person"))
        }
        item => Ok(item),
    }
}

fn feed(resource: &Table<'_>, sync: Option<&Table<'_>>) -> Result<Feed> {
    let reaction = |key| sync.and_then(|sync| sync.get(key));
    let mut feed = Feed {
        items: BTreeMap::new(),
        roles: None,
        orgs: None,
        date_order: resource
            .need("connection")?
            .table()?
            .optional("date_order", Node::keyword)?,
        unmatched: reaction("unmatched").map_or(Ok(OnUnmatched::CreateUser), Node::keyword)?,
        deleted: reaction("deleted").map_or(Ok(OnDeleted::DisableUser), Node::keyword)?,
    };
    let section = resource.need("inbound")?;
    for node in section.table()?.entries() {
        match node.key {
            "roles" => feed.roles = Some(inbound(node)?),
            "orgs" => feed.orgs = Some(inbound(node)?),
            // Without quotes, TOML reads `extension.department` as a table in a table.
            "extension" => {
                for node in node.table()?.entries() {
                    feed.items.insert(
                        inbound_item(node, &format!("extension.{}", node.key))?,
                        inbound(node)?,
                    );
                }
            }
            key => drop(feed.items.insert(inbound_item(node, key)?, inbound(node)?)),
        }
    }
    if feed.unmatched == OnUnmatched::CreateUser && !feed.items.contains_key(&Item::Name) {
        return Err(section.error("a feed that creates users needs a mapping for \"name\""));
    }
    Ok(feed)
}

fn inbound_item(node: Node<'_>, name: &str) -> Result<Item> {
    Item::of_user(name, &["roles", "orgs"]).map_err(|why| node.place().error(why))
}

fn inbound(node: Node<'_>) -> Result<Inbound> {
    let table = mapping(node, &["strategy"])?;
    let strategy: Strategy = table
        .optional("strategy", Node::keyword)?
        .unwrap_or_default();
    if strategy.merges() {
        return Err(
            node.error("an inbound mapping's strategy is \"set\", \"create\" or \"write_if_null\"")
        );
    }
    let source = source(&table, Sees::Row, |column| Ok(column.to_owned()))?;
    Ok(Inbound {
        source: source.ok_or_else(|| node.error("give \"from\", \"script\" or \"value\""))?,
        strategy,
    })
}

/// The first of a situation's reactions is its default.
fn reactions(sync: Option<&Table<'_>>) -> Result<Reactions> {
    use Reaction::*;
    let read = |situation, allowed: &[Reaction]| {
        let Some((sync, node)) = sync.and_then(|sync| Some((sync, sync.get(situation)?))) else {
            return Ok(allowed[0]);
        };
        let words = || allowed.iter().map(|reaction| <&str>::from(*reaction));
        let known = |text: &str| {
            text.parse()
                .ok()
                .filter(|found| allowed.contains(found))
                .ok_or_else(|| {
                    format!(
                        "{text:?} is not a reaction to this{}",
                        suggest(text, words())
                    )
                })
        };
        match node.with(known)? {
            DeleteAccount if sync.entries_of("correlate")?.is_empty() => Err(node.error(
                "without \"correlate\", this would delete every account that idtop did not make",
            )),
            reaction => Ok(reaction),
        }
    };
    Ok(Reactions {
        linked: read("linked", &[Correct, Report])?,
        unlinked: read("unlinked", &[Link, Report])?,
        unmatched: read("unmatched", &[Report, DeleteAccount])?,
        disputed: read("disputed", &[Report, DeleteAccount])?,
        deleted: read("deleted", &[Recreate, Report, DisableUser])?,
    })
}

fn target(
    resource: &Table<'_>,
    sync: Option<&Table<'_>>,
    connection: &Connection,
) -> Result<Target> {
    let is_ldap = matches!(connection, Connection::Ldap(_));
    let has_groups = matches!(connection, Connection::Ldap(ldap) if ldap.groups.is_some());
    let section = resource.need("attributes")?;
    let mut attributes = BTreeMap::<String, Attribute>::new();
    let mut identifier = None;
    for node in section.table()?.entries() {
        if let Some(other) = attributes
            .keys()
            .find(|other| other.eq_ignore_ascii_case(node.key))
        {
            return Err(node.error(format!("this is the same attribute as {other}")));
        }
        if node.key == GROUPS && is_ldap && !has_groups {
            return Err(node.error("this needs \"groups\" in [resource.connection]"));
        }
        let table = mapping(
            node,
            &["strategy", "matching", "identifier", "single_valued"],
        )?;
        let mut attribute = attribute(
            node,
            &table,
            &customs(node.key, connection).map_err(|why| node.place().error(why))?,
        )?;
        if table.flag("identifier")? {
            if attribute.source.is_none() || attribute.strategy.merges() {
                return Err(
                    node.error("the identifier needs \"from\" or \"script\", and cannot be merged")
                );
            }
            if let Some(other) = identifier.replace(node.key.to_owned()) {
                return Err(node.error(format!("{other} is the identifier already")));
            }
            if matches!(connection, Connection::Scim(_)) && node.key != "userName" {
                return Err(node.error("a SCIM account's identifier is userName"));
            }
            attribute.single_valued = true;
        }
        attributes.insert(node.key.to_owned(), attribute);
    }
    if has_groups {
        let default = Attribute {
            source: None,
            strategy: Strategy::Merge,
            matching: Matching::IgnoreCase,
            single_valued: false,
        };
        attributes.entry(GROUPS.to_owned()).or_insert(default);
    }
    let on_unassigned = resource
        .optional("on_unassigned", Node::keyword)?
        .unwrap_or(OnUnassigned::Delete);
    if let (Some(node), OnUnassigned::Delete) = (resource.get("delete_after"), on_unassigned) {
        return Err(node.error("this goes with on_unassigned = \"disable\""));
    }
    Ok(Target {
        identifier: identifier
            .ok_or_else(|| section.error("one attribute needs identifier = true"))?,
        attributes,
        on_unassigned,
        delete_after: resource.optional("delete_after", period)?,
        protected: resource.each("protected", Node::text)?,
        reactions: reactions(sync)?,
    })
}

/// What a kind of target is known to do with an attribute of this name.
#[derive(Default)]
struct Customs {
    is_groups: bool,
    single_valued: bool,
    matching: Matching,
}

fn customs(name: &str, connection: &Connection) -> Result<Customs, String> {
    let among = |known: &[&str]| known.iter().any(|known| known.eq_ignore_ascii_case(name));
    match connection {
        // A target finds the group "Staff" under "staff", so comparing exactly could leave a member in it.
        Connection::Ldap(_) | Connection::Scim(_) if name == GROUPS => Ok(Customs {
            is_groups: true,
            single_valued: false,
            matching: Matching::IgnoreCase,
        }),
        Connection::Ldap(_) => connection::check_ldap_name(name).map(|()| Customs {
            is_groups: false,
            single_valued: among(&SINGLE_VALUED),
            matching: if among(&OF_DNS) {
                Matching::Dn
            } else {
                Matching::Exact
            },
        }),
        Connection::Scim(_) => scim::Path::parse(name).map(|path| Customs {
            single_valued: matches!(path.shape, Shape::Plain | Shape::Inner(_)),
            ..Customs::default()
        }),
        _ => check_name(name).map(|()| Customs::default()),
    }
}

fn attribute(node: Node<'_>, table: &Table<'_>, customs: &Customs) -> Result<Attribute> {
    let source = source(table, Sees::User, |item| Item::of_user(item, &[]))?;
    let usual = if customs.is_groups && source.is_none() {
        Strategy::Merge
    } else {
        Strategy::Set
    };
    let attribute = Attribute {
        source,
        strategy: table.optional("strategy", Node::keyword)?.unwrap_or(usual),
        matching: table
            .optional("matching", Node::keyword)?
            .unwrap_or(customs.matching),
        single_valued: table.flag("single_valued")? || customs.single_valued,
    };
    if customs.is_groups && attribute.matching != customs.matching {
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

pub fn period(node: Node<'_>) -> Result<Period> {
    let period: Period = node.parsed()?;
    if period.length() < chrono::TimeDelta::zero() {
        Err(node.error("this cannot be negative"))
    } else {
        Ok(period)
    }
}

fn brake(node: Node<'_>, is_feed: bool) -> Result<Brake> {
    let table = node
        .table()?
        .only(&["count", "percent", "max_deletes", "per"][..if is_feed { 2 } else { 4 }])?;
    let usual = Brake::default();
    let number = |key, most| table.optional(key, |node| node.integer_in(0..=most));
    let deletes = match (
        number("max_deletes", i32::MAX)?,
        table.optional("per", period)?,
    ) {
        (None, None) => None,
        (Some(most), Some(per)) if !per.length().is_zero() => Some(DeleteCap { most, per }),
        _ => return Err(node.error("give both, as in max_deletes = 50, per = \"P1D\"")),
    };
    Ok(Brake {
        count: number("count", i32::MAX)?.unwrap_or(usual.count),
        percent: number("percent", 100)?.unwrap_or(usual.percent),
        deletes,
    })
}

fn consistency(node: Node<'_>) -> Result<Consistency> {
    let table = node.table()?.only(&[
        "operation_retry_period",
        "operation_retry_max_attempts",
        "pending_operation_grace_period",
        "pending_operation_retention_period",
        "dead_shadow_retention_period",
        "refresh_on_read",
    ])?;
    let attempts = |node: Node<'_>| match node.text() {
        Ok(word) if word == "unlimited" => Ok(None),
        Ok(_) => Err(node.error("expected a number or \"unlimited\"")),
        Err(_) => node.integer_in(0..=1_000_000).map(Some),
    };
    let usual = Consistency::default();
    let or_usual = |key, usual| {
        table
            .optional(key, period)
            .map(|given| given.unwrap_or(usual))
    };
    Ok(Consistency {
        operation_retry_period: or_usual("operation_retry_period", usual.operation_retry_period)?,
        operation_retry_max_attempts: table
            .optional("operation_retry_max_attempts", attempts)?
            .unwrap_or(usual.operation_retry_max_attempts),
        pending_operation_grace_period: table.optional("pending_operation_grace_period", period)?,
        pending_operation_retention_period: or_usual(
            "pending_operation_retention_period",
            usual.pending_operation_retention_period,
        )?,
        dead_shadow_retention_period: or_usual(
            "dead_shadow_retention_period",
            usual.dead_shadow_retention_period,
        )?,
        refresh_on_read: table.flag("refresh_on_read")?,
    })
}
