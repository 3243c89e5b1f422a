//! Writes mappings: those of a feed, those of a target, and a role's overrides.

use super::writer::{TableWriter, format_list, quoted};
use crate::model::{
    mapping::{InboundMapping, Source, Strategy},
    object::Grant,
    resource::{Feed, Target},
};

/// The content of `[resource.inbound]`.
pub fn inbound_table(feed: &Feed) -> TableWriter {
    let mut table = TableWriter::new();
    for (item, inbound) in &feed.items {
        table.inline_table(&item.to_string(), inbound_mapping(inbound));
    }

    if let Some(roles) = &feed.roles {
        table.inline_table("roles", inbound_mapping(roles));
    }
    if let Some(orgs) = &feed.orgs {
        table.inline_table("orgs", inbound_mapping(orgs));
    }

    table
}

fn inbound_mapping(inbound: &InboundMapping) -> TableWriter {
    let mut mapping = TableWriter::new();
    add_source(&mut mapping, &inbound.source);
    if inbound.strategy != Strategy::Set {
        mapping.text("strategy", inbound.strategy);
    }

    mapping
}

/// The content of `[resource.attributes]`.
pub fn attributes_table(target: &Target) -> TableWriter {
    let mut table = TableWriter::new();

    for (name, attribute) in &target.attributes {
        let mut mapping = TableWriter::new();
        if let Some(source) = &attribute.source {
            add_source(&mut mapping, source);
        }

        // Without a source, the default strategy depends on the attribute, so it is spelt out.
        if attribute.strategy != Strategy::Set || attribute.source.is_none() {
            mapping.text("strategy", attribute.strategy);
        }
        mapping.text("matching", attribute.matching);

        // The identifier is always single-valued.
        let is_identifier = *name == target.identifier;
        mapping.flag("identifier", is_identifier);
        mapping.flag("single_valued", attribute.single_valued && !is_identifier);

        table.inline_table(name, mapping);
    }

    table
}

/// The content of `[role.grants.RESOURCE]`.
pub fn grant_table(grant: &Grant) -> TableWriter {
    let mut table = TableWriter::new();

    for (attribute, role_override) in grant {
        let mut mapping = TableWriter::new();
        add_source(&mut mapping, &role_override.source);
        mapping.optional_text("strategy", role_override.strategy);
        mapping.flag("disabled", role_override.disabled);
        table.inline_table(attribute, mapping);
    }

    table
}

fn add_source<F: ToString>(mapping: &mut TableWriter, source: &Source<F>) {
    match source {
        Source::From(item) => mapping.text("from", item.to_string()),
        Source::Script(script) => mapping.text("script", script),
        Source::Value(values) => {
            // An empty list is written too, because `value = []` is a source.
            let values: Vec<String> = values.iter().map(quoted).collect();
            mapping.raw("value", format_list(&values));
        }
    }
}
