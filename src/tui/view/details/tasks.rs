//! The details of tasks and runs, and of a run's failed and held items.

use super::fields::Fields;
use crate::{
    model::task::RunStatus,
    ops::rows::{FailureRow, HoldRow, RunRow, TaskRow},
    tui::{
        state::data_request::Detail,
        view::{
            format::{SHORT_BAR_WIDTH, absolute_time, run_outcome, run_state},
            text::{faint, plain, span},
        },
    },
};

/// The width of the progress bar of the run that the details are about.
const LONG_BAR_WIDTH: usize = 24;

pub fn task(fields: &mut Fields<'_>, task: &TaskRow) -> String {
    fields.add_error(task.reason.as_deref());
    if let Some(last_run) = &task.last_run {
        add_run(fields, last_run);
    }

    fields.add_text("activity", &task.activity);
    fields.add_time("mark", task.mark);
    fields.add_time("next run", task.next_run_at);

    if let Some(Detail::Task { runs, .. }) = fields.detail {
        let last_id = task.last_run.as_ref().map(|run| run.id);
        for run in runs.iter().filter(|run| Some(run.id) != last_id) {
            add_earlier_run(fields, run);
        }
    }

    task.name.clone()
}

pub fn run(fields: &mut Fields<'_>, run: &RunRow) -> String {
    add_run(fields, run);

    format!("run {} of {}", run.id, run.task)
}

pub fn failure(fields: &mut Fields<'_>, failure: &FailureRow) -> String {
    fields.add_error(Some(&failure.error));

    failure.item.clone()
}

pub fn hold(fields: &mut Fields<'_>, hold: &HoldRow) -> String {
    if let Some(overview) = &fields.app.overview
        && let Some(run) = overview.held_runs.iter().find(|run| run.id == hold.run)
    {
        add_pending_decision(fields, run);
    }

    let approval = if hold.approved {
        "; this was approved"
    } else {
        ""
    };
    fields.add_text("run", format!("{} is {}{approval}", hold.run, hold.status));

    format!("{} {}", hold.harm.verb(), hold.object)
}

fn add_earlier_run(fields: &mut Fields<'_>, run: &RunRow) {
    let mut line = run_state(fields.app, run, SHORT_BAR_WIDTH);
    if let Some(outcome) = run_outcome(run) {
        line.push_span(plain(format!("  {outcome}")));
    }
    fields.add(&format!("run {}", run.id), line);
}

fn add_run(fields: &mut Fields<'_>, run: &RunRow) {
    let app = fields.app;

    let duration = match (run.started_at, run.finished_at) {
        (Some(start), Some(end)) => format!(", took {:.1}s", (end - start).as_seconds_f64()),
        _ => String::new(),
    };
    let mut state = run_state(app, run, LONG_BAR_WIDTH);
    state.push_span(faint(app, format!("{duration}  by {}", run.actor)));
    fields.add(&format!("run {}", run.id), state);

    // A run that is or was held has the reason for that as its error.
    match run.status {
        RunStatus::Held => add_pending_decision(fields, run),
        RunStatus::Rejected | RunStatus::Superseded => {
            fields.add_text("was held", run.error.as_deref().unwrap_or_default());
        }
        _ => fields.add_error(run.error.as_deref()),
    }

    add_item_counts(fields, run);
    fields.add_text("on", run.nodes.join(", "));

    if let Some(to) = run.window_to {
        let from = match run.window_from {
            Some(from) => absolute_time(app, from),
            None => "the beginning".to_owned(),
        };
        fields.add_text("window", format!("{from} to {}", absolute_time(app, to)));
    }

    if let Some(Detail::Task { failures, .. }) = fields.detail {
        add_failures(fields, run, failures);
    }
}

/// Says why the run is held, and which keys decide about it.
fn add_pending_decision(fields: &mut Fields<'_>, run: &RunRow) {
    let reason = run.error.as_deref().unwrap_or_default();
    fields.add("held", span(reason, fields.app.theme.critical));

    let advice = format!(
        "{} approves and {} rejects",
        fields.key("approve"),
        fields.key("reject")
    );
    fields.add_advice("to decide", advice);
}

fn add_item_counts(fields: &mut Fields<'_>, run: &RunRow) {
    if run.status != RunStatus::Queued {
        let mut items = format!("{} of {}", run.processed, run.total);
        if run.failed > 0 {
            items += &format!(", {} failed", run.failed);
        }
        if let Some(summary) = &run.summary {
            items += &format!(": {summary}");
        }
        fields.add_text("items", items);
    }

    for part in &run.parts {
        let counts = &part.counts;
        fields.add_text(
            &part.name,
            format!("{} of {}", counts.processed, counts.total),
        );
    }
}

/// `failures` may be only the first few of the run's failed items.
fn add_failures(fields: &mut Fields<'_>, run: &RunRow, failures: &[FailureRow]) {
    for failure in failures {
        let item = plain(format!("{}: ", failure.item));
        let error = span(&failure.error, fields.app.theme.warning);
        fields.add("failed", vec![item, error]);
    }

    if !failures.is_empty() && run.failed > failures.len() as i64 {
        let key = fields.key("links");
        fields.add_text("", format!("{key} leads to all {}", run.failed));
    }
}
