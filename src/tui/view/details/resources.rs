//! The details of resources and their accounts.

use super::fields::Fields;
use crate::{
    model::{shadow::Situation, time::format_span},
    ops::{
        Overview,
        rows::{ResourceRow, ShadowRow},
    },
    tui::{
        state::data_request::Detail,
        view::{
            format::{resource_kind, resource_state},
            text::{faint, plain, span},
        },
    },
};

pub fn resource(fields: &mut Fields<'_>, resource: &ResourceRow) -> String {
    let app = fields.app;

    // `since` belongs to the availability, which is not shown during maintenance.
    let duration = match resource.since {
        Some(since) if !resource.maintenance => format!(" for {}", format_span(app.now - since)),
        _ => String::new(),
    };
    fields.add(
        "state",
        vec![resource_state(app, resource), faint(app, duration)],
    );
    fields.add_error(resource.error.as_deref());

    if let Some(overview) = &app.overview {
        add_nodes_lacking(fields, overview, &resource.name);
        add_open_operations(fields, overview, &resource.name);
    }

    if let Some(Detail::Resource(shadows)) = fields.detail {
        if shadows.states.is_empty() {
            fields.add_text("shadows", "none yet; a reconciliation finds what is there");
        } else {
            fields.add_text("shadows", list_counts(&shadows.states));
            fields.add_text("situations", list_counts(&shadows.situations));
        }
    }
    fields.add_text("evicted", resource.evicted.join(", "));

    format!("{}, {}", resource.name, resource_kind(resource))
}

/// Names the nodes that lack the resource's secret or file, and so leave its work to others.
fn add_nodes_lacking(fields: &mut Fields<'_>, overview: &Overview, resource: &str) {
    for node in overview.engines() {
        if let Some(reason) = node.lacks.get(resource) {
            let name = plain(format!("{}: ", node.name));
            fields.add("not on", vec![name, span(reason, fields.app.theme.warning)]);
        }
    }
}

fn add_open_operations(fields: &mut Fields<'_>, overview: &Overview, resource: &str) {
    let counts: Vec<(String, i64)> = overview
        .backlog
        .iter()
        .filter(|group| group.resource == resource)
        .map(|group| (group.status.to_string(), group.count))
        .collect();

    fields.add_text("operations", list_counts(&counts));
}

/// As in `3 postponed, 1 failed`.
fn list_counts(counts: &[(String, i64)]) -> String {
    let entries: Vec<String> = counts
        .iter()
        .map(|(what, count)| format!("{count} {what}"))
        .collect();
    entries.join(", ")
}

pub fn account(fields: &mut Fields<'_>, shadow: &ShadowRow) -> String {
    let meaning = match (shadow.situation, &shadow.owner) {
        (Situation::Deleted, _) => "it no longer exists".to_owned(),
        (_, Some(owner)) => format!("to {owner}"),
        (Situation::Protected, _) => "idtop never touches it".to_owned(),
        _ if shadow.fits.is_empty() => "it fits no user".to_owned(),
        _ => format!("it fits {}", shadow.fits.join(", ")),
    };
    fields.add_text(shadow.situation.into(), meaning);

    fields.add_text("address", shadow.address.as_deref().unwrap_or_default());
    for (attribute, values) in shadow.attributes.iter().flatten() {
        fields.add_text(attribute, values.join(", "));
    }
    fields.add_time("changed", Some(shadow.changed_at));

    format!("{}/{}", shadow.resource, shadow.account)
}
