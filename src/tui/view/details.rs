//! All that there is to say about one row.

use ratatui::text::{Line, Span};

use super::parts::*;
use crate::{
    model::{
        account::AttributeChange,
        operation::{OperationKind, OperationStatus},
        task::RunStatus,
        time::{Time, format_span},
    },
    ops::rows::*,
    tui::{app::App, list::Row},
};

/// Labelled lines, with the labels in a column of their own.
struct Fields<'a> {
    app: &'a App,
    fields: Vec<(String, Text)>,
}

impl Fields<'_> {
    fn add(&mut self, label: &str, value: impl Into<Text>) {
        self.fields.push((label.to_owned(), value.into()));
    }

    fn time(&mut self, label: &str, time: Option<Time>) {
        if let Some(time) = time {
            self.add(
                label,
                vec![
                    plain(relative(self.app, time)),
                    faint(self.app, format!("  {}", absolute(self.app, time))),
                ],
            );
        }
    }

    fn error(&mut self, error: Option<&String>) {
        for (position, line) in error.iter().flat_map(|error| error.lines()).enumerate() {
            self.add(if position == 0 { "error" } else { "" }, span(line, self.app.theme.warning));
        }
    }

    fn lines(self, width: usize) -> Vec<Text> {
        let indent = self.fields.iter().map(|(label, _)| plain(label).width()).max().unwrap_or(0).min(22) + 2;
        let labelled = |(label, value): (String, Text)| {
            fit(faint(self.app, label), indent).into_iter().chain(value.spans).collect::<Text>()
        };
        self.fields.into_iter().flat_map(|field| wrap(labelled(field), width, indent)).collect()
    }
}

/// The row's name and its details, the most telling first.
pub fn of(app: &App, row: &Row, width: usize) -> (String, Vec<Text>) {
    let mut fields = Fields { app, fields: Vec::new() };
    let name = match row {
        Row::Attention(item) => {
            fields.add("what", plain(&item.headline));
            fields.add("why", plain(&item.why));
            "Needs attention".to_owned()
        }
        Row::Operation(op) => operation(&mut fields, op),
        Row::Dirty(state) => dirty(&mut fields, state),
        Row::Value(value) => {
            let meaning = match value.state {
                ValueState::Active => "holders of these roles get it, and it is removed from everybody else",
                ValueState::Historic => "no role gives it any more, so it is removed wherever it is found",
            };
            fields.add(value.state.into(), plain(meaning));
            fields.add("value", plain(&value.value));
            if !value.roles.is_empty() {
                fields.add("roles", plain(value.roles.join(", ")));
            }
            format!("{}/{}", value.resource, value.attribute)
        }
        Row::Task(row) => task(&mut fields, row),
    };
    (name, fields.lines(width))
}

pub fn tries(op: &OperationRow) -> String {
    op.max_attempts.map_or_else(|| op.attempts.to_string(), |most| format!("{}/{}", op.attempts, most.max(1)))
}

/// The values of one change, each with its sign.
pub fn values(app: &App, change: &AttributeChange) -> Vec<Span<'static>> {
    match change {
        AttributeChange::Replace { replace } if replace.is_empty() => {
            vec![span("cleared", app.theme.warning)]
        }
        AttributeChange::Replace { replace } => vec![plain(format!("= {}", replace.join(", ")))],
        AttributeChange::Edit { add, delete } => {
            let added = add.iter().map(|value| span(format!("+{value} "), app.theme.good));
            added.chain(delete.iter().map(|value| span(format!("−{value} "), app.theme.critical))).collect()
        }
    }
}

fn operation(fields: &mut Fields<'_>, op: &OperationRow) -> String {
    let app = fields.app;
    fields.error(op.error.as_ref());
    fields.add("cause", vec![plain(&op.cause), faint(app, format!("  by {}", op.actor))]);
    for (attribute, change) in &op.delta.0 {
        fields.add(attribute, values(app, change));
    }
    match op.kind {
        OperationKind::Delete => fields.add("change", span("the account is deleted", app.theme.critical)),
        _ if op.delta.is_empty() => {
            fields.add("change", plain("the account is read, and corrected if it differs"))
        }
        _ => {}
    }
    fields.time("next try", op.next_attempt_at);
    fields.time("last try", op.last_attempt_at.filter(|_| op.status != OperationStatus::Held));
    fields.time("recorded", Some(op.created_at));
    if op.status == OperationStatus::Held && op.waits_for.is_none() {
        fields.add("to do", plain("make this change there, then c completes; C says that it failed"));
    }
    if op.status == OperationStatus::Failed && op.open {
        fields.add("to mend", plain("remove the cause, then r retries; x dismisses"));
    }
    let owner = op
        .owner
        .as_ref()
        .filter(|owner| **owner != op.account)
        .map(|owner| format!(" of {owner}"))
        .unwrap_or_default();
    format!("#{} {} {}{owner}", op.id, op.kind, op.account)
}

fn dirty(fields: &mut Fields<'_>, state: &DirtyRow) -> String {
    let app = fields.app;
    fields.error(state.error.as_ref());
    for (number, line) in (1..).zip(state.script.iter().flat_map(|script| script.lines())) {
        let line = line.replace('\t', "    ");
        if state.line == Some(number) {
            fields.add(&format!("▸{number:>4}"), span(line, app.theme.critical));
        } else {
            fields.add(&format!(" {number:>4}"), plain(line));
        }
    }
    let meaning = match state.state {
        DirtyState::Blocked => "the role was saved; an engine or `d` evaluates it",
        DirtyState::Exception => {
            "its last good values stay, and its holders get no new ones here until it is mended"
        }
    };
    fields.add("so", plain(meaning));
    fields.time("since", Some(state.raised_at));
    format!("role {}: {}/{}", state.role, state.resource, state.attribute)
}

fn task(fields: &mut Fields<'_>, task: &TaskRow) -> String {
    let app = fields.app;
    if let Some(run) = &task.last_run {
        let mut state = run_state(app, run, 30);
        state.push_span(faint(app, format!("  run {} by {}{}", run.id, run.actor, pace(run))));
        fields.add("last run", state);
        fields.error(run.error.as_ref());
        let failed = if run.failed > 0 { format!(", {} failed", run.failed) } else { String::new() };
        let summary = run.summary.as_ref().map(|summary| format!(": {summary}")).unwrap_or_default();
        if run.status != RunStatus::Queued {
            fields.add("items", plain(format!("{} of {}{failed}{summary}", run.processed, run.total)));
        }
        for part in &run.parts {
            fields.add(&part.name, plain(format!("{} of {}", part.counts.processed, part.counts.total)));
        }
        if !run.nodes.is_empty() {
            fields.add("on", plain(run.nodes.join(", ")));
        }
        if let Some(to) = run.window_to {
            let from = run.window_from.map_or("the beginning".to_owned(), |from| absolute(app, from));
            fields.add("window", plain(format!("{from} to {}", absolute(app, to))));
        }
        for failure in app.failures.iter().filter(|failure| failure.run == run.id) {
            fields.add(
                "failed",
                Line::from(vec![
                    plain(format!("{}: ", failure.item)),
                    span(&failure.error, app.theme.warning),
                ]),
            );
        }
    }
    fields.add("activity", plain(&task.activity));
    fields.time("mark", task.mark);
    fields.time("next run", task.next_run_at);
    task.name.clone()
}

/// The rate and time left of a running run, or how long a finished one took.
fn pace(run: &RunRow) -> String {
    match (
        run.started_at.zip(run.finished_at),
        run.rate.zip(run.seconds_left.and_then(chrono::TimeDelta::try_seconds)),
    ) {
        (Some((start, end)), _) => format!(", took {:.1}s", (end - start).as_seconds_f64()),
        (_, Some((rate, left))) => format!(", {rate:.0}/s, {} left", format_span(left)),
        _ if run.status == RunStatus::Running && run.nodes.is_empty() => ", waiting for an engine".into(),
        _ => String::new(),
    }
}
