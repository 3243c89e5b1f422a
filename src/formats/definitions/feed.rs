//! Reads what only a source has: `[resource.inbound]`, and its reactions to new and missing rows.

use std::collections::BTreeMap;

use super::fields::{mapping_table, read_row_source};
use crate::{
    Result,
    formats::toml::{Node, Table},
    model::{
        item::Item,
        mapping::{InboundMapping, Strategy},
        resource::{Feed, OnDeleted, OnUnmatched},
    },
};

pub fn read_feed(resource: &Table<'_>, sync: Option<&Table<'_>>) -> Result<Feed> {
    let connection = resource.required("connection")?.table()?;
    let mut feed = Feed {
        items: BTreeMap::new(),
        roles: None,
        orgs: None,
        date_order: connection.optional("date_order", Node::keyword)?,
        unmatched: OnUnmatched::CreateUser,
        deleted: OnDeleted::DisableUser,
    };

    if let Some(sync) = sync {
        feed.unmatched = sync.optional_or("unmatched", feed.unmatched, Node::keyword)?;
        feed.deleted = sync.optional_or("deleted", feed.deleted, Node::keyword)?;
    }

    let inbound = resource.required("inbound")?;
    for node in inbound.table()?.entries() {
        match node.key {
            "roles" => feed.roles = Some(read_inbound(node)?),
            "orgs" => feed.orgs = Some(read_inbound(node)?),
            // Without quotes, TOML reads `extension.department` as a table in a table.
            "extension" => {
                for inner in node.table()?.entries() {
                    let item_name = format!("extension.{}", inner.key);
                    add_item_mapping(&mut feed, &item_name, inner)?;
                }
            }
            item_name => add_item_mapping(&mut feed, item_name, node)?,
        }
    }

    if feed.unmatched == OnUnmatched::CreateUser && !feed.items.contains_key(&Item::Name) {
        return Err(inbound.error("a feed that creates users needs a mapping for \"name\""));
    }

    Ok(feed)
}

fn add_item_mapping(feed: &mut Feed, item_name: &str, node: Node<'_>) -> Result<()> {
    let item = Item::parse_user_item(item_name, &["roles", "orgs"])
        .map_err(|why| node.place().error(why))?;

    feed.items.insert(item, read_inbound(node)?);
    Ok(())
}

fn read_inbound(node: Node<'_>) -> Result<InboundMapping> {
    let mapping = mapping_table(node, &["strategy"])?;

    let strategy = mapping.optional_or("strategy", Strategy::default(), Node::keyword)?;
    if strategy.merges() {
        let message = "an inbound mapping's strategy is \"set\", \"create\" or \"write_if_null\"";
        return Err(node.error(message));
    }

    let Some(source) = read_row_source(&mapping)? else {
        return Err(node.error("give \"from\", \"script\" or \"value\""));
    };

    Ok(InboundMapping { source, strategy })
}
