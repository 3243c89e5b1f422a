//! Writes `[[resource]]` and the sections under it.

use super::{
    connection::{connection_table, connector_name},
    mapping::{attributes_table, inbound_table},
    writer::TableWriter,
};
use crate::model::{
    brake::Brake,
    resource::{Consistency, Flow, Resource},
};

pub fn resource(resource: &Resource) -> String {
    let mut text = main_table(resource).into_section("[[resource]]");

    let mut connection = connection_table(&resource.connection);
    if let Flow::Source(feed) = &resource.flow {
        connection.optional_text("date_order", feed.date_order);
    }
    text.push_str(&connection.into_section("[resource.connection]"));

    let mappings = match &resource.flow {
        Flow::Source(feed) => inbound_table(feed).into_section("[resource.inbound]"),
        Flow::Target(target) => attributes_table(target).into_section("[resource.attributes]"),
    };
    text.push_str(&mappings);
    text.push_str(&sync_table(resource).into_section("[resource.sync]"));

    if resource.brake != Brake::default() {
        let brake = brake_table(&resource.brake);
        text.push_str(&brake.into_section("[resource.brake]"));
    }
    if resource.consistency != Consistency::default() {
        let consistency = consistency_table(&resource.consistency);
        text.push_str(&consistency.into_section("[resource.consistency]"));
    }

    text
}

fn main_table(resource: &Resource) -> TableWriter {
    let mut table = TableWriter::new();
    table.text("name", &resource.name);
    table.optional_text("oid", resource.oid);
    table.optional_text("description", resource.description.as_ref());
    table.text("connector", connector_name(&resource.connection));

    if let Some(target) = resource.target() {
        table.text("on_unassigned", target.on_unassigned);
        table.optional_text("delete_after", target.delete_after.as_ref());
        table.text_list("protected", &target.protected);
    }

    if !resource.depends_on.is_empty() {
        let mut depends_on = TableWriter::new();
        for (upstream, strictness) in &resource.depends_on {
            depends_on.text(upstream, strictness);
        }
        table.inline_table("depends_on", depends_on);
    }

    table
}

fn sync_table(resource: &Resource) -> TableWriter {
    let mut correlate = TableWriter::new();
    for (attribute, item) in &resource.correlate {
        correlate.text(attribute, item);
    }

    let mut table = TableWriter::new();
    table.inline_table("correlate", correlate);

    match &resource.flow {
        Flow::Source(feed) => {
            table.text("unmatched", feed.unmatched);
            table.text("deleted", feed.deleted);
        }
        Flow::Target(target) => {
            let reactions = &target.reactions;
            table.text("linked", reactions.linked);
            table.text("unlinked", reactions.unlinked);
            table.text("unmatched", reactions.unmatched);
            table.text("disputed", reactions.disputed);
            table.text("deleted", reactions.deleted);
        }
    }

    table
}

fn brake_table(brake: &Brake) -> TableWriter {
    let mut table = TableWriter::new();
    table.raw("count", brake.count);
    table.raw("percent", brake.percent);

    if let Some(cap) = &brake.deletes {
        table.raw("max_deletes", cap.max_deletes);
        table.text("per", &cap.per);
    }

    table
}

fn consistency_table(settings: &Consistency) -> TableWriter {
    let mut table = TableWriter::new();

    table.text("operation_retry_period", &settings.operation_retry_period);
    match settings.operation_retry_max_attempts {
        Some(attempts) => table.raw("operation_retry_max_attempts", attempts),
        None => table.text("operation_retry_max_attempts", "unlimited"),
    }

    table.optional_text(
        "pending_operation_grace_period",
        settings.pending_operation_grace_period.as_ref(),
    );
    table.text(
        "pending_operation_retention_period",
        &settings.pending_operation_retention_period,
    );
    table.text(
        "dead_shadow_retention_period",
        &settings.dead_shadow_retention_period,
    );
    table.flag("refresh_on_read", settings.refresh_on_read);

    table
}
