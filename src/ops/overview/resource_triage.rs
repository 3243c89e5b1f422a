//! Works out what needs attention on one resource. Failures with one cause become one item.

use super::summary::Overview;
use crate::{
    model::{
        operation::OperationStatus::{Failed, Held, Postponed, Queued},
        resource::Availability,
        text::counted,
    },
    ops::attention::{AttentionItem, Lead, Severity},
    query::quoted,
    repo::{health::Backlog, rows::ResourceRow},
};

pub(super) fn attention_items(overview: &Overview, resource: &ResourceRow) -> Vec<AttentionItem> {
    let mut items = Vec::new();

    let state_item = state_trouble(overview, resource);
    let state_explains_waiting = state_item.is_some();
    if let Some(item) = state_item {
        items.push(item);
    }

    for group in &overview.backlog {
        if group.resource != resource.name {
            continue;
        }
        match group.status {
            Failed => items.extend(items_by_reason(group, Severity::Critical)),
            Postponed if !state_explains_waiting => {
                items.extend(items_by_reason(group, Severity::Warning));
            }
            Held => items.push(held_operations(group)),
            _ => {}
        }
    }

    items
}

/// An item for the resource itself, if it is in maintenance, out of every engine's reach, or down.
fn state_trouble(overview: &Overview, resource: &ResourceRow) -> Option<AttentionItem> {
    let name = &resource.name;
    let waiting = overview.count_open(Some(name), &[Postponed, Queued]);
    let operations = counted(waiting, "operation");
    let item = |severity, headline, why| AttentionItem {
        severity,
        key: format!("state {name}"),
        headline,
        why,
        lead: state_lead(resource, waiting),
    };

    if resource.maintenance {
        let headline = format!("{name} is in maintenance: {operations} waiting");
        let why = format!("end it with `idtop maintenance {name} off`");
        return Some(item(Severity::Warning, headline, why));
    }

    if let Some(requirement) = unmet_on_every_engine(overview, name) {
        let severity = if waiting > 0 {
            Severity::Critical
        } else {
            Severity::Warning
        };
        let headline = if resource.is_target {
            format!("no engine can reach {name}: {operations} waiting")
        } else {
            format!("no engine can read {name}")
        };
        return Some(item(severity, headline, requirement.clone()));
    }

    // If operations have failed and none is waiting, the failures' own items tell of the outage.
    let availability = resource.availability;
    let is_down = matches!(availability, Availability::Down | Availability::Broken);
    if is_down && (waiting > 0 || overview.count_open(Some(name), &[Failed]) == 0) {
        let headline = if waiting > 0 {
            format!("{name} is {availability}: {operations} postponed")
        } else {
            format!("{name} is {availability}")
        };
        let why = resource.error.clone().unwrap_or_default();
        return Some(item(Severity::Critical, headline, why));
    }

    None
}

/// If every engine lacks a secret or a file of the resource, says what the last of them lacks.
fn unmet_on_every_engine<'a>(overview: &'a Overview, resource: &str) -> Option<&'a String> {
    let mut unmet = None;
    for engine in overview.engines() {
        let requirement = engine.lacks.get(resource)?;
        unmet = Some(requirement);
    }
    unmet
}

fn state_lead(resource: &ResourceRow, waiting: i64) -> Lead {
    if waiting == 0 || resource.maintenance {
        return Lead::Resource(resource.name.clone());
    }

    let query = format!(
        "resource = {} and status = (\"postponed\", \"queued\")",
        quoted(&resource.name)
    );
    Lead::Operations(query, Postponed)
}

fn held_operations(group: &Backlog) -> AttentionItem {
    let resource = &group.resource;
    let operations = counted(group.count, "operation");
    let awaited = group.waits_for.as_deref().unwrap_or("a person");
    let why = match group.waits_for {
        Some(_) => "depends_on puts that first",
        None => "do the work there, then complete the operation",
    };

    AttentionItem {
        severity: Severity::Warning,
        key: format!("held {resource} {awaited}"),
        headline: format!("{resource} waits for {awaited}: {operations}"),
        why: why.into(),
        lead: Lead::Operations(query_of(group), Held),
    }
}

/// An item for each of the group's commonest reasons, and one for all other reasons.
fn items_by_reason(group: &Backlog, severity: Severity) -> Vec<AttentionItem> {
    let resource = &group.resource;
    let status = group.status;
    let item = |operations: String, reason: &str, why: &str, query: String| AttentionItem {
        severity,
        key: format!("{status} {resource} {reason}"),
        headline: format!("{operations} {status} on {resource}"),
        why: why.to_owned(),
        lead: Lead::Operations(query, status),
    };

    let mut items = Vec::new();
    let mut rest_count = group.count;
    let mut rest_query = query_of(group);

    for common in &group.reasons {
        // The full error names one account, so it can only stand for a single operation.
        let why = if common.count == 1 {
            &common.error
        } else {
            &common.reason
        };
        let operations = counted(common.count, "operation");
        let reason = quoted(&common.reason);
        let query = format!("{} and reason = {reason}", query_of(group));
        items.push(item(operations, &common.reason, why, query));

        rest_count -= common.count;
        rest_query.push_str(&format!(" and not reason = {reason}"));
    }

    if rest_count > 0 {
        let operations = counted(rest_count, "more operation");
        items.push(item(operations, "", "for other reasons", rest_query));
    }

    items
}

/// The query that finds the group's operations.
fn query_of(group: &Backlog) -> String {
    format!(
        "resource = {} and status = \"{}\"",
        quoted(&group.resource),
        group.status
    )
}
