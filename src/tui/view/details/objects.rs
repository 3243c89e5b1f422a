//! The details of resources, accounts, users and roles.

use super::{
    super::{cells, parts::*},
    fields::Fields,
};
use crate::{
    model::{
        changes::interval, mapping::Source, object::Kind, shadow::Situation, time::format_span,
    },
    ops::{Finding, Named, Standing, Topic, rows::*},
    tui::state::data_request::Detail,
};

pub fn resource(fields: &mut Fields<'_>, resource: &ResourceRow) -> String {
    let app = fields.app;
    let name = &resource.name;
    let since = resource
        .since
        .filter(|_| !resource.maintenance)
        .map(|since| format!(" for {}", format_span(app.now - since)));
    fields.add(
        "state",
        vec![
            resource_state(app, resource),
            faint(app, since.unwrap_or_default()),
        ],
    );
    fields.error(resource.error.as_ref());
    let listed = |counts: &[(String, i64)]| {
        counts
            .iter()
            .map(|(what, count)| format!("{count} {what}"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    for overview in app.overview.iter() {
        for (node, why) in overview
            .engines()
            .filter_map(|node| Some((&node.name, node.lacks.get(name)?)))
        {
            fields.add(
                "not on",
                vec![plain(format!("{node}: ")), span(why, app.theme.warning)],
            );
        }
        let open = overview
            .backlog
            .iter()
            .filter(|group| group.resource == *name);
        fields.text(
            "operations",
            listed(
                &open
                    .map(|group| (group.status.to_string(), group.count))
                    .collect::<Vec<_>>(),
            ),
        );
    }
    match fields.detail {
        Some(Detail::Resource(shadows)) if shadows.states.is_empty() => {
            fields.text("shadows", "none yet; a reconciliation finds what is there")
        }
        Some(Detail::Resource(shadows)) => {
            fields.text("shadows", listed(&shadows.states));
            fields.text("situations", listed(&shadows.situations));
        }
        _ => {}
    }
    fields.text("evicted", resource.evicted.join(", "));
    format!("{name}, {}", cells::kind_of(resource))
}

pub fn account(fields: &mut Fields<'_>, shadow: &ShadowRow) -> String {
    fields.text(
        shadow.situation.into(),
        match (shadow.situation, &shadow.owner) {
            (Situation::Deleted, _) => "it no longer exists".to_owned(),
            (_, Some(owner)) => format!("to {owner}"),
            (Situation::Protected, _) => "idtop never touches it".into(),
            _ if shadow.fits.is_empty() => "it fits no user".into(),
            _ => format!("it fits {}", shadow.fits.join(", ")),
        },
    );
    fields.text("address", shadow.address.as_deref().unwrap_or_default());
    for (attribute, values) in shadow.attributes.iter().flatten() {
        fields.text(attribute, values.join(", "));
    }
    fields.time("changed", Some(shadow.changed_at));
    format!("{}/{}", shadow.resource, shadow.account)
}

/// What is wrong comes first, then the roles, then each account as it is against what is wanted.
pub fn user(fields: &mut Fields<'_>, named: &Named) -> String {
    let user = &named.object;
    if let Some(Detail::User(findings)) = fields.detail {
        let mut shown_obstacle = None;
        for finding in findings.iter().filter(|finding| {
            finding.is_trouble() || (finding.topic == Topic::User && finding.obstacle.is_some())
        }) {
            // Values that wait for one operation share its explanation.
            if shown_obstacle.replace(&finding.obstacle) != Some(&finding.obstacle) {
                trouble(fields, finding, findings);
            }
        }
        for finding in findings
            .iter()
            .filter(|finding| finding.topic != Topic::User)
        {
            explained(fields, finding);
        }
        if findings.len() == 1 {
            fields.text("roles", "none, and so no account");
        }
        fields.text(
            "email",
            user.user()
                .and_then(|body| body.email.as_deref())
                .unwrap_or_default(),
        );
        fields.text("valid", interval(&user.activation).trim());
        for (item, values) in &user.extension {
            fields.text(
                item,
                values
                    .iter()
                    .map(ToString::to_string)
                    .collect::<Vec<_>>()
                    .join(", "),
            );
        }
    }
    let full_name = cells::full_name(named);
    if full_name.is_empty() {
        user.name.clone()
    } else {
        format!("{}, {full_name}", user.name)
    }
}

fn trouble(fields: &mut Fields<'_>, first: &Finding, all: &[Finding]) {
    let theme = &fields.app.theme;
    let obstacle = first.obstacle.as_deref().unwrap_or_default();
    if first.topic == Topic::User {
        return fields.add(
            "disabled",
            span(
                obstacle.trim_start_matches("the user is disabled: "),
                theme.warning,
            ),
        );
    }
    let alike = || {
        all.iter()
            .filter(|other| other.is_trouble() && other.obstacle == first.obstacle)
    };
    for state in [Standing::Lingering, Standing::Missing] {
        let name = |finding: &Finding| match (finding.topic, finding.name.as_str()) {
            (Topic::Account, _) => "the account".to_owned(),
            (_, "") => finding.attribute.clone().unwrap_or_default(),
            (_, value) => format!(
                "{} {value}",
                finding.attribute.as_deref().unwrap_or_default()
            )
            .trim()
            .to_owned(),
        };
        let mut names: Vec<String> = alike()
            .filter(|finding| finding.state == state)
            .map(name)
            .collect();
        names.truncate(if first.topic == Topic::Account {
            1
        } else {
            names.len()
        });
        if !names.is_empty() && first.topic != Topic::Hold {
            let resource = faint(
                fields.app,
                format!("  on {}", first.resource.as_deref().unwrap_or_default()),
            );
            fields.add(
                state.into(),
                vec![
                    span(
                        names.join(", "),
                        if state == Standing::Lingering {
                            theme.critical
                        } else {
                            theme.warning
                        },
                    ),
                    resource,
                ],
            );
        }
    }
    fields.text(
        if first.topic == Topic::Hold {
            "held back"
        } else {
            "because"
        },
        obstacle,
    );
    if let Some(mend) = &first.mend {
        fields.add("to mend", span(mend, theme.accent));
    }
}

fn explained(fields: &mut Fields<'_>, finding: &Finding) {
    let app = fields.app;
    let theme = &fields.app.theme;
    let label = match finding.topic {
        Topic::Account => finding.resource.clone().unwrap_or_default(),
        Topic::Value if finding.name.is_empty() => return,
        Topic::Value => format!("  {}", finding.attribute.as_deref().unwrap_or_default()),
        Topic::Hold => return,
        Topic::User | Topic::Assignment => "role".to_owned(),
    };
    let name = if finding.name.is_empty() {
        "no account"
    } else {
        &finding.name
    };
    let (name, note) = match finding.state {
        Standing::Present if finding.topic == Topic::Account => (title(app, name), ""),
        Standing::Present => (plain(name), ""),
        Standing::Missing => (span(format!("+{name}"), theme.warning), "missing; "),
        Standing::Lingering => (span(format!("−{name}"), theme.critical), "lingering; "),
        Standing::Inactive => (faint(app, format!("({name})")), ""),
        Standing::Foreign => (plain(name), "not given by idtop, and left alone"),
    };
    let why = finding
        .obstacle
        .clone()
        .filter(|_| finding.state == Standing::Inactive)
        .unwrap_or_else(|| finding.chains.join("; "));
    let joint = if note.is_empty() && why.is_empty() {
        ""
    } else {
        " · "
    };
    fields.add(
        &label,
        vec![
            name,
            faint(app, joint),
            faint(app, [note, &why].concat().trim_end_matches("; ")),
        ],
    );
}

pub fn role(fields: &mut Fields<'_>, named: &Named) -> String {
    let app = fields.app;
    let object = &named.object;
    let reach = if let Some(Detail::Role(reach)) = fields.detail {
        Some(reach)
    } else {
        None
    };
    let Some(body) = object.role() else {
        return object.label();
    };
    if let Some(reach) = reach {
        let more = if reach.assigned > reach.holders.len() as i64 {
            ", …"
        } else {
            ""
        };
        fields.add(
            "assigned",
            vec![
                plain(capped(reach.assigned)),
                faint(app, format!("  {}{more}", reach.holders.join(", "))),
            ],
        );
        fields.text("included by", reach.included_by.join(", "));
    }
    fields.text("includes", cells::referred(named, Kind::Role));
    fields.text("below", cells::referred(named, Kind::Org));
    for (resource, grant) in &body.grants {
        fields.text(resource, "an account");
        for (attribute, given) in grant {
            let drained = reach
                .into_iter()
                .flat_map(|reach| &reach.values)
                .find(|each| (&each.0, &each.1) == (resource, attribute));
            let mut line = match (&given.source, drained) {
                (Source::Value(values), _) => vec![plain(values.join(", "))],
                (Source::From(item), _) => vec![faint(app, format!("the user's {item}"))],
                (Source::Script(_), Some((_, _, values, _))) => {
                    vec![plain(values.join(", ")), faint(app, "  from a script")]
                }
                (Source::Script(_), None) => vec![faint(app, "a script")],
            };
            line.extend(
                given
                    .disabled
                    .then(|| span("  disabled", app.theme.warning)),
            );
            fields.add(&format!("  {attribute}"), line);
            fields.error(drained.and_then(|(.., error)| error.as_ref()));
        }
    }
    fields.text("valid", interval(&object.activation).trim());
    fields.text(
        "priority",
        if body.priority == 0 {
            String::new()
        } else {
            body.priority.to_string()
        },
    );
    fields.text("about", object.description.as_deref().unwrap_or_default());
    object.label()
}
