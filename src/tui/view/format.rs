//! The words and colours for counts, times, states and changes, which are the same in every view.

use chrono::TimeDelta;
use ratatui::{style::Style, text::Span};

use super::text::{Text, faint, plain, span};
use crate::{
    model::{
        account::AttributeChange,
        ids::Oid,
        operation::OperationStatus,
        operation_kind::OperationKind,
        resource::Availability,
        task::RunStatus,
        time::{Time, format_span},
    },
    ops::{
        COUNT_CAP, ObjectWithNames, Severity,
        rows::{OperationRow, ResourceRow, RunRow},
    },
    tui::state::app::App,
};

/// The width of the progress bar of a run in a list of runs.
pub const SHORT_BAR_WIDTH: usize = 10;

/// The operations that are counted as waiting: those that are open and have not failed.
pub const WAITING: &[OperationStatus] = &[
    OperationStatus::Queued,
    OperationStatus::Executing,
    OperationStatus::Postponed,
    OperationStatus::Held,
];
pub const FAILED: &[OperationStatus] = &[OperationStatus::Failed];

/// A count that may have stopped at the cap.
pub fn capped(count: i64) -> String {
    if count >= COUNT_CAP {
        format!("{COUNT_CAP}+")
    } else {
        count.to_string()
    }
}

/// A number, or an ellipsis while it is still being counted.
pub fn or_ellipsis(number: Option<impl ToString>) -> String {
    match number {
        Some(number) => number.to_string(),
        None => "…".to_owned(),
    }
}

/// `in 3m`, `12m ago` or `now`.
pub fn relative_time(app: &App, time: Time) -> String {
    match (time - app.now).num_seconds() {
        0 => "now".to_owned(),
        1.. => format!("in {}", format_span(time - app.now)),
        _ => format!("{} ago", format_span(app.now - time)),
    }
}

/// When something is due. What is overdue is due `now`.
pub fn due_time(app: &App, time: Time) -> String {
    relative_time(app, time.max(app.now))
}

/// The time in the configured zone.
pub fn absolute_time(app: &App, time: Time) -> String {
    let local = time.with_timezone(&app.zone());
    local.format("%F %T %Z").to_string()
}

/// Colour never carries the meaning alone, so each severity has a sign too.
pub fn severity_sign(severity: Severity) -> &'static str {
    match severity {
        Severity::Critical => "!",
        Severity::Warning => "~",
    }
}

pub fn severity_style(app: &App, severity: Severity) -> Style {
    match severity {
        Severity::Critical => app.theme.critical,
        Severity::Warning => app.theme.warning,
    }
}

pub fn resource_kind(resource: &ResourceRow) -> String {
    let suffix = if resource.is_target { "" } else { " source" };
    format!("{}{suffix}", resource.connector)
}

pub fn resource_state(app: &App, resource: &ResourceRow) -> Span<'static> {
    if resource.maintenance {
        return span("maintenance", app.theme.warning);
    }

    match resource.availability {
        Availability::Up => span("up", app.theme.good),
        Availability::Unknown => faint(app, "not tried"),
        unavailable => span(unavailable.to_string(), app.theme.critical),
    }
}

/// A progress bar while the run is running, and otherwise its status with when or where it stopped.
pub fn run_state(app: &App, run: &RunRow, bar_width: usize) -> Text {
    let style = match run.status {
        RunStatus::Running => return run_progress(app, run, bar_width),
        RunStatus::Succeeded => app.theme.good,
        RunStatus::Partial | RunStatus::Suspended => app.theme.warning,
        RunStatus::Failed | RunStatus::Held => app.theme.critical,
        RunStatus::Queued | RunStatus::Cancelled | RunStatus::Rejected | RunStatus::Superseded => {
            Style::new()
        }
    };

    let note = if let Some(finished_at) = run.finished_at {
        format!(" {}", relative_time(app, finished_at))
    } else if run.status == RunStatus::Suspended {
        format!(" at {}/{}", run.processed, run.total)
    } else {
        String::new()
    };

    Text::from(vec![span(run.status.to_string(), style), faint(app, note)])
}

/// A bar, the percentage, and the rate and the time left once they are known.
fn run_progress(app: &App, run: &RunRow, bar_width: usize) -> Text {
    let total = run.total.max(1);
    let filled = (run.processed.max(0) as usize * bar_width / total as usize).min(bar_width);
    let percent = run.processed * 100 / total;

    let time_left = run.seconds_left.and_then(TimeDelta::try_seconds);
    let pace = match (run.rate, time_left) {
        (Some(rate), Some(left)) => format!(" {rate:.0}/s {} left", format_span(left)),
        _ if run.nodes.is_empty() => " waits".to_owned(),
        _ => String::new(),
    };

    Text::from(vec![
        span("█".repeat(filled), app.theme.accent),
        faint(app, "░".repeat(bar_width - filled)),
        plain(format!(" {percent}%")),
        faint(app, pace),
    ])
}

/// The run's error, or else its summary.
pub fn run_outcome(run: &RunRow) -> Option<&String> {
    run.error.as_ref().or(run.summary.as_ref())
}

pub fn full_name(user: &ObjectWithNames) -> String {
    let Some(body) = user.object.user() else {
        return String::new();
    };

    let names = [body.given_name.as_deref(), body.family_name.as_deref()];
    names.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

/// The names of objects that `referrer` refers to, in order and with commas between.
pub fn sorted_names<'a>(
    referrer: &ObjectWithNames,
    oids: impl IntoIterator<Item = &'a Oid>,
) -> String {
    let mut names: Vec<String> = oids.into_iter().map(|oid| referrer.name_of(*oid)).collect();
    names.sort();
    names.join(", ")
}

/// The values of one attribute's change, each with its sign.
pub fn changed_values(app: &App, change: &AttributeChange) -> Text {
    match change {
        AttributeChange::Replace { replace } if replace.is_empty() => {
            span("cleared", app.theme.warning).into()
        }
        AttributeChange::Replace { replace } => plain(format!("= {}", replace.join(", "))).into(),
        AttributeChange::Edit { add, delete } => {
            let mut line = Text::default();
            for value in add {
                line.push_span(span(format!("+{value} "), app.theme.good));
            }
            for value in delete {
                line.push_span(span(format!("−{value} "), app.theme.critical));
            }
            line
        }
    }
}

/// An operation's delta in one short line: the values that are added and deleted, and then the
/// names of the attributes that are replaced.
pub fn delta_summary(app: &App, operation: &OperationRow) -> Text {
    let delta = &operation.delta;
    let mut line = Text::default();

    for (attribute, change) in delta.0.iter().rev() {
        if delta.replacement(attribute).is_none() {
            line.extend(changed_values(app, change));
        }
    }

    // An add sets every attribute, so there their names would say nothing.
    if operation.kind == OperationKind::Modify {
        for attribute in delta.0.keys() {
            if delta.replacement(attribute).is_some() {
                line.push_span(plain(format!("{attribute} ")));
            }
        }
    }

    line
}
