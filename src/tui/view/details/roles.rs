//! The details of a role or an org.

use super::fields::Fields;
use crate::{
    model::{
        changes::describe_activation,
        mapping::{Source, UserSource},
        object::Grant,
    },
    ops::{ContributedValues, ObjectWithNames, RoleUsage},
    tui::{
        state::{app::App, data_request::Detail},
        view::{
            format::{capped, sorted_names},
            text::{Text, faint, plain, span},
        },
    },
};

pub fn role(fields: &mut Fields<'_>, role: &ObjectWithNames) -> String {
    let object = &role.object;
    let Some(body) = object.role() else {
        return object.label();
    };

    let reach = match fields.detail {
        Some(Detail::Role(reach)) => Some(reach),
        _ => None,
    };
    if let Some(reach) = reach {
        add_holders(fields, reach);
        fields.add_text("included by", reach.included_by.join(", "));
    }

    fields.add_text("includes", sorted_names(role, &body.includes));
    fields.add_text("below", sorted_names(role, &body.parents));
    for (resource, grant) in &body.grants {
        add_grant(fields, resource, grant, reach);
    }

    fields.add_text("valid", describe_activation(&object.activation).trim());
    if body.priority != 0 {
        fields.add_text("priority", body.priority.to_string());
    }
    fields.add_text("about", object.description.as_deref().unwrap_or_default());

    object.label()
}

fn add_holders(fields: &mut Fields<'_>, reach: &RoleUsage) {
    let names = reach.holders.join(", ");
    let has_more = reach.assigned > reach.holders.len() as i64;
    let more = if has_more { ", …" } else { "" };

    let count = plain(capped(reach.assigned));
    let holders = faint(fields.app, format!("  {names}{more}"));
    fields.add("assigned", vec![count, holders]);
}

fn add_grant(fields: &mut Fields<'_>, resource: &str, grant: &Grant, reach: Option<&RoleUsage>) {
    let app = fields.app;
    fields.add_text(resource, "an account");

    for (attribute, given) in grant {
        let drained = reach.and_then(|reach| drained_values(reach, resource, attribute));

        let mut line = source_line(app, &given.source, drained);
        if given.disabled {
            line.push_span(span("  disabled", app.theme.warning));
        }
        fields.add(&format!("  {attribute}"), line);
        fields.add_error(drained.and_then(|drained| drained.error.as_deref()));
    }
}

/// What the last drain made of a role's override of one attribute.
fn drained_values<'a>(
    reach: &'a RoleUsage,
    resource: &str,
    attribute: &str,
) -> Option<&'a ContributedValues> {
    reach
        .contributed
        .iter()
        .find(|given| given.resource == resource && given.attribute == attribute)
}

/// The values that an override gives if they are known, and otherwise where they come from.
fn source_line(app: &App, source: &UserSource, drained: Option<&ContributedValues>) -> Text {
    match (source, drained) {
        (Source::Value(values), _) => plain(values.join(", ")).into(),
        (Source::From(item), _) => faint(app, format!("the user's {item}")).into(),
        (Source::Script(_), Some(drained)) => Text::from(vec![
            plain(drained.values.join(", ")),
            faint(app, "  from a script"),
        ]),
        (Source::Script(_), None) => faint(app, "a script").into(),
    }
}
