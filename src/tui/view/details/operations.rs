//! The details of an operation.

use super::fields::Fields;
use crate::{
    model::{operation::OperationStatus, operation_kind::OperationKind},
    ops::rows::OperationRow,
    tui::view::{
        format::changed_values,
        text::{faint, plain, span},
    },
};

pub fn operation(fields: &mut Fields<'_>, operation: &OperationRow) -> String {
    let app = fields.app;
    let delta = &operation.delta;
    fields.add_error(operation.error.as_deref());

    // Values that are added or deleted matter more than replaced ones, which follow the cause.
    let (replacements, edits): (Vec<_>, Vec<_>) = delta
        .0
        .iter()
        .partition(|(attribute, _)| delta.replacement(attribute).is_some());
    for (attribute, change) in edits {
        fields.add(attribute, changed_values(app, change));
    }

    if operation.kind == OperationKind::Delete {
        fields.add("change", span("the account is deleted", app.theme.critical));
    } else if delta.is_empty() {
        fields.add_text("change", "the account is read, and corrected if it differs");
    }

    let actor = faint(app, format!("  by {}", operation.actor));
    fields.add("cause", vec![plain(&operation.cause), actor]);
    for (attribute, change) in replacements {
        fields.add(attribute, changed_values(app, change));
    }

    add_next_step(fields, operation);

    fields.add_time("next try", operation.next_attempt_at);
    if operation.status != OperationStatus::Held {
        fields.add_time("last try", operation.last_attempt_at);
    }
    fields.add_time("recorded", Some(operation.created_at));

    operation_title(operation)
}

/// Says what to do about an operation that waits for the operator.
fn add_next_step(fields: &mut Fields<'_>, operation: &OperationRow) {
    match operation.status {
        OperationStatus::Held if operation.waits_for.is_none() => {
            let advice = format!(
                "make this change there, then {} completes; {} says that it failed",
                fields.key("complete"),
                fields.key("fail")
            );
            fields.add_advice("to do", advice);
        }
        OperationStatus::Failed if operation.open => {
            let advice = format!(
                "remove the cause, then {} retries; {} dismisses",
                fields.key("retry"),
                fields.key("cancel")
            );
            fields.add_advice("to mend", advice);
        }
        _ => {}
    }
}

fn operation_title(operation: &OperationRow) -> String {
    let owner = match &operation.owner {
        Some(owner) if *owner != operation.account => format!(" of {owner}"),
        _ => String::new(),
    };

    format!(
        "#{} {} {}/{}{owner}",
        operation.id, operation.kind, operation.resource, operation.account
    )
}
