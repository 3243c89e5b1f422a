//! Reads `[[resource]]`, with the parts that sources and targets have in common.

use std::{collections::BTreeMap, path::Path};

use super::{
    connection::{Direction, read_csv, read_ldap, read_manual, read_scim, read_sql},
    feed::read_feed,
    fields::{read_name, read_oid, read_period},
    target::read_target,
};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        brake::{Brake, DeleteCap},
        connection::{Connection, ManualConnection},
        item::Item,
        keywords,
        resource::{Consistency, Flow, Resource, Strictness},
        text::suggest,
    },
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

const COMMON_KEYS: &[&str] = &[
    "name",
    "oid",
    "description",
    "connector",
    "connection",
    "sync",
    "consistency",
    "brake",
];

const SOURCE_KEYS: &[&str] = &["inbound"];

const TARGET_KEYS: &[&str] = &[
    "attributes",
    "on_unassigned",
    "delete_after",
    "protected",
    "depends_on",
];

const CONSISTENCY_KEYS: &[&str] = &[
    "operation_retry_period",
    "operation_retry_max_attempts",
    "pending_operation_grace_period",
    "pending_operation_retention_period",
    "dead_shadow_retention_period",
    "refresh_on_read",
];

pub fn read_resource(table: Table<'_>, folder: &Path) -> Result<Resource> {
    // Misspelt keys are reported first, because `connector` and `inbound` decide all the rest.
    let table = table.allow_only(&[COMMON_KEYS, SOURCE_KEYS, TARGET_KEYS].concat())?;

    let connector = table.required("connector")?.keyword()?;
    let direction = match connector {
        Connector::Csv => Direction::Source,
        Connector::Sql if table.get("inbound").is_some() => Direction::Source,
        Connector::Ldap | Connector::Manual | Connector::Scim | Connector::Sql => Direction::Target,
    };

    let direction_keys = match direction {
        Direction::Source => SOURCE_KEYS,
        Direction::Target => TARGET_KEYS,
    };
    let table = table.allow_only(&[COMMON_KEYS, direction_keys].concat())?;

    let connection = read_connection(&table, connector, direction, folder)?;
    let sync = table.optional("sync", |node| sync_table(node, direction))?;
    let flow = match direction {
        Direction::Source => Flow::Source(read_feed(&table, sync.as_ref())?),
        Direction::Target => Flow::Target(read_target(&table, sync.as_ref(), &connection)?),
    };
    let correlate = match &sync {
        Some(sync) => read_correlation(sync, &flow)?,
        None => BTreeMap::new(),
    };

    Ok(Resource {
        name: read_name(&table)?,
        oid: table.optional("oid", read_oid)?,
        description: table.optional("description", Node::text)?,
        brake: table.optional_or("brake", Brake::default(), |node| {
            read_brake(node, direction)
        })?,
        connection,
        flow,
        correlate,
        consistency: table.optional_or("consistency", Consistency::default(), read_consistency)?,
        depends_on: read_dependencies(&table)?,
    })
}

fn read_connection(
    resource: &Table<'_>,
    connector: Connector,
    direction: Direction,
    folder: &Path,
) -> Result<Connection> {
    if connector == Connector::Manual && resource.get("connection").is_none() {
        return Ok(Connection::Manual(ManualConnection { export: None }));
    }

    let table = resource.required("connection")?.table()?;
    Ok(match connector {
        Connector::Csv => Connection::Csv(read_csv(table, folder, direction)?),
        Connector::Ldap => Connection::Ldap(Box::new(read_ldap(table, folder)?)),
        Connector::Sql => Connection::Sql(read_sql(table, folder, direction)?),
        Connector::Scim => Connection::Scim(read_scim(table, folder)?),
        Connector::Manual => Connection::Manual(read_manual(table, folder)?),
    })
}

/// `[resource.sync]`, which has the correlation rule and a key for each situation.
fn sync_table(node: Node<'_>, direction: Direction) -> Result<Table<'_>> {
    let situations: &[&str] = match direction {
        Direction::Source => &["unmatched", "deleted"],
        Direction::Target => &["linked", "unlinked", "unmatched", "disputed", "deleted"],
    };

    node.table()?
        .allow_only(&[&["correlate"], situations].concat())
}

fn read_correlation(sync: &Table<'_>, flow: &Flow) -> Result<BTreeMap<String, Item>> {
    let mut items_by_attribute = BTreeMap::new();

    for node in sync.entries_of("correlate")? {
        if let Flow::Target(target) = flow
            && !target.attributes.contains_key(node.key)
        {
            let hint = suggest(node.key, target.attributes.keys());
            let message = format!("only an attribute of [resource.attributes] can correlate{hint}");
            return Err(node.error(message));
        }

        let item = node.convert_text(parse_correlating_item)?;
        items_by_attribute.insert(node.key.to_owned(), item);
    }

    Ok(items_by_attribute)
}

fn parse_correlating_item(name: &str) -> Result<Item, String> {
    match Item::parse_user_item(name, &[])? {
        Item::Description | Item::AdministrativeStatus | Item::ValidFrom | Item::ValidTo => {
            Err(format!("{name} does not identify a person"))
        }
        item => Ok(item),
    }
}

fn read_dependencies(resource: &Table<'_>) -> Result<BTreeMap<String, Strictness>> {
    let mut dependencies = BTreeMap::new();
    for upstream in resource.entries_of("depends_on")? {
        dependencies.insert(upstream.key.to_owned(), upstream.keyword()?);
    }

    Ok(dependencies)
}

fn read_brake(node: Node<'_>, direction: Direction) -> Result<Brake> {
    let known_keys: &[&str] = match direction {
        Direction::Source => &["count", "percent"],
        Direction::Target => &["count", "percent", "max_deletes", "per"],
    };
    let table = node.table()?.allow_only(known_keys)?;

    let max_deletes = table.optional("max_deletes", |node| node.integer_in(0..=i32::MAX))?;
    let per = table.optional("per", read_period)?;
    let deletes = match (max_deletes, per) {
        (None, None) => None,
        (Some(most), Some(per)) if !per.length().is_zero() => Some(DeleteCap {
            max_deletes: most,
            per,
        }),
        _ => return Err(node.error("give both, as in max_deletes = 50, per = \"P1D\"")),
    };

    let default = Brake::default();
    Ok(Brake {
        count: table.optional_or("count", default.count, |node| node.integer_in(0..=i32::MAX))?,
        percent: table.optional_or("percent", default.percent, |node| node.integer_in(0..=100))?,
        deletes,
    })
}

fn read_consistency(node: Node<'_>) -> Result<Consistency> {
    let table = node.table()?.allow_only(CONSISTENCY_KEYS)?;
    let mut settings = Consistency::default();

    if let Some(node) = table.get("operation_retry_period") {
        settings.operation_retry_period = read_period(node)?;
    }
    if let Some(node) = table.get("operation_retry_max_attempts") {
        settings.operation_retry_max_attempts = read_max_attempts(node)?;
    }
    if let Some(node) = table.get("pending_operation_grace_period") {
        settings.pending_operation_grace_period = Some(read_period(node)?);
    }
    if let Some(node) = table.get("pending_operation_retention_period") {
        settings.pending_operation_retention_period = read_period(node)?;
    }
    if let Some(node) = table.get("dead_shadow_retention_period") {
        settings.dead_shadow_retention_period = read_period(node)?;
    }
    settings.refresh_on_read = table.flag("refresh_on_read")?;

    Ok(settings)
}

/// A number, or `None` for "unlimited".
fn read_max_attempts(node: Node<'_>) -> Result<Option<i32>> {
    let Ok(word) = node.text() else {
        return node.integer_in(0..=1_000_000).map(Some);
    };

    if word == "unlimited" {
        Ok(None)
    } else {
        Err(node.error("expected a number or \"unlimited\""))
    }
}
