//! Each row in one line, a cell for each of its view's columns.

use chrono::TimeDelta;
use ratatui::text::Span;
use tracing::Level;

use super::parts::*;
use crate::{
    model::{
        account::AttributeChange,
        object::Kind,
        operation::{OperationKind, OperationStatus::*},
        shadow::Situation,
        time::{Time, format_span},
    },
    ops::{Named, rows::*},
    tui::state::{
        app::App,
        row::{Row, assignment_name},
    },
};

fn text(text: impl AsRef<str>) -> Text {
    plain(text).into()
}

fn maybe(value: Option<&String>) -> Text {
    text(value.map_or("", String::as_str))
}

pub fn of(app: &App, row: &Row) -> Vec<Text> {
    let styled = |word: &str, style| Text::from(span(word, style));
    let coming = |at: Option<Time>| {
        text(
            at.map(|at| relative(app, at.max(app.now)))
                .unwrap_or_default(),
        )
    };
    match row {
        Row::Attention(_) => Vec::new(),
        Row::Operation(op) => vec![
            operation_status(app, op.status).into(),
            text(&op.resource),
            text(&op.account),
            text(<&str>::from(op.kind)),
            text(tries(op)),
            text(format_span(app.now - op.created_at)),
            coming(op.next_attempt_at),
            change(app, op),
        ],
        Row::Dirty(state) => vec![
            styled(
                state.state.into(),
                if state.state == DirtyState::Exception {
                    app.theme.critical
                } else {
                    app.theme.warning
                },
            ),
            text(&state.resource),
            text(&state.attribute),
            faint(app, state.error.as_deref().unwrap_or("to be evaluated")).into(),
            text(&state.role),
        ],
        Row::Value(value) => vec![
            styled(
                value.state.into(),
                if value.state == ValueState::Active {
                    app.theme.good
                } else {
                    app.theme.faint
                },
            ),
            text(&value.resource),
            text(&value.attribute),
            text(&value.value),
            text(value.roles.join(", ")),
        ],
        Row::Task(task) => vec![
            text(&task.name),
            text(task.schedule.as_deref().unwrap_or(if task.defined {
                "on request"
            } else {
                "a command"
            })),
            if task.suspended {
                styled("suspended", app.theme.warning)
            } else {
                coming(task.next_run_at)
            },
            task.last_run
                .as_ref()
                .map_or_else(|| faint(app, "never").into(), |run| run_state(app, run, 10)),
        ],
        Row::Run(run) => vec![
            text(run.id.to_string()),
            text(&run.task),
            run_state(app, run, 10),
            maybe(run.error.as_ref().or(run.summary.as_ref())),
        ],
        Row::Failure(failure) => vec![text(&failure.item), text(&failure.error)],
        Row::Hold(hold) => vec![
            text(hold.harm.words()),
            text(&hold.object),
            maybe(hold.resource.as_ref()),
        ],
        Row::Resource(resource) => {
            let open = |statuses: &[_]| match app
                .overview
                .as_ref()
                .map_or(0, |overview| overview.open(Some(&resource.name), statuses))
            {
                0 => String::new(),
                count => count.to_string(),
            };
            vec![
                text(&resource.name),
                text(kind_of(resource)),
                resource_state(app, resource).into(),
                text(open(&[Queued, Executing, Postponed, Held])),
                styled(&open(&[Failed]), app.theme.critical),
                maybe(resource.error.as_ref()),
            ]
        }
        Row::Account(shadow) => {
            let is_stray = matches!(
                shadow.situation,
                Situation::Unlinked | Situation::Unmatched | Situation::Disputed
            );
            vec![
                text(&shadow.resource),
                text(&shadow.account),
                maybe(shadow.owner.as_ref()),
                text(<&str>::from(shadow.state)),
                styled(
                    shadow.situation.into(),
                    if is_stray {
                        app.theme.warning
                    } else {
                        Default::default()
                    },
                ),
                text(shadow.fits.join(", ")),
            ]
        }
        Row::User(named) => {
            let user = &named.object;
            let body = named.object.user();
            let held = user
                .assignments()
                .iter()
                .filter(|held| held.activation.holds_at(app.now));
            let held: Vec<String> = held
                .map(|held| assignment_name(held.kind, &named.name_of(held.target)))
                .collect();
            vec![
                text(&user.name),
                text(full_name(named)),
                maybe(body.and_then(|body| body.employee_number.as_ref())),
                status(app, named).into(),
                text(
                    user.activation
                        .valid_to
                        .map(|at| relative(app, at))
                        .unwrap_or_default(),
                ),
                text(held.join(", ")),
            ]
        }
        Row::Role(named) => {
            let role = &named.object;
            let body = named.object.role();
            let grants: Vec<&str> = body
                .into_iter()
                .flat_map(|body| body.grants.keys())
                .map(String::as_str)
                .collect();
            vec![
                text(&role.name),
                text(<&str>::from(role.kind())),
                status(app, named).into(),
                text(referred(named, Kind::Role)),
                text(grants.join(", ")),
            ]
        }
        Row::Problem(problem) => vec![
            maybe(problem.owner.as_ref()),
            text(format!("{}/{}", problem.resource, problem.attribute)),
            text(&problem.error),
        ],
        Row::Audit(record) => vec![
            clock(app, record.at),
            text(record.actor.split(" as ").next().unwrap_or_default()),
            styled(
                &record.action,
                if record.action.ends_with("failed") {
                    app.theme.critical
                } else {
                    Default::default()
                },
            ),
            text(
                record
                    .object
                    .strip_prefix("account ")
                    .unwrap_or(&record.object),
            ),
            text(if record.detail.is_empty() {
                &record.cause
            } else {
                &record.detail
            }),
        ],
        Row::Log(line) => {
            let style = match line.level {
                Level::ERROR => app.theme.critical,
                Level::WARN => app.theme.warning,
                _ => app.theme.faint,
            };
            vec![
                clock(app, line.at),
                styled(&line.level.as_str().to_lowercase(), style),
                text(&line.text),
            ]
        }
    }
}

/// The time of day, or for what is older than a day, its age.
fn clock(app: &App, at: Time) -> Text {
    text(if app.now - at < TimeDelta::days(1) {
        at.with_timezone(&app.zone()).format("%T").to_string()
    } else {
        relative(app, at)
    })
}

pub fn kind_of(resource: &ResourceRow) -> String {
    format!(
        "{}{}",
        resource.connector,
        if resource.is_target { "" } else { " source" }
    )
}

pub fn full_name(user: &Named) -> String {
    let parts = user
        .object
        .user()
        .into_iter()
        .flat_map(|body| [&body.given_name, &body.family_name])
        .flatten();
    parts.cloned().collect::<Vec<_>>().join(" ")
}

pub fn status(app: &App, named: &Named) -> Span<'static> {
    if named.object.is_enabled_at(app.now) {
        span("enabled", app.theme.good)
    } else {
        span("disabled", app.theme.warning)
    }
}

/// The roles that it includes, or the orgs above it.
pub fn referred(role: &Named, kind: Kind) -> String {
    let oids = role.object.role().into_iter().flat_map(|body| {
        if kind == Kind::Org {
            &body.parents
        } else {
            &body.includes
        }
    });
    let mut names: Vec<String> = oids.map(|oid| role.name_of(*oid)).collect();
    names.sort();
    names.join(", ")
}

pub fn tries(op: &OperationRow) -> String {
    op.max_attempts.map_or_else(
        || op.attempts.to_string(),
        |most| format!("{}/{}", op.attempts, most.max(1)),
    )
}

/// The values of one change, each with its sign.
pub fn values(app: &App, change: &AttributeChange) -> Vec<Span<'static>> {
    match change {
        AttributeChange::Replace { replace } if replace.is_empty() => {
            vec![span("cleared", app.theme.warning)]
        }
        AttributeChange::Replace { replace } => vec![plain(format!("= {}", replace.join(", ")))],
        AttributeChange::Edit { add, delete } => {
            let added = add
                .iter()
                .map(|value| span(format!("+{value} "), app.theme.good));
            added
                .chain(
                    delete
                        .iter()
                        .map(|value| span(format!("−{value} "), app.theme.critical)),
                )
                .collect()
        }
    }
}

/// The delta in one short line: the values that come and go, then the attributes that are replaced.
pub fn change(app: &App, op: &OperationRow) -> Text {
    let (replaced, edited): (Vec<_>, Vec<_>) = op
        .delta
        .0
        .iter()
        .partition(|(name, _)| op.delta.replacement(name).is_some());
    let edits = edited
        .into_iter()
        .rev()
        .flat_map(|(_, change)| values(app, change));
    let replaced = replaced
        .into_iter()
        .filter(|_| op.kind == OperationKind::Modify)
        .map(|(name, _)| plain(format!("{name} ")));
    edits.chain(replaced).collect()
}
