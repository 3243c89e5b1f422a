//! The details of operations, dirty states, values, tasks and runs.

use super::{
    super::{cells, parts::*},
    fields::Fields,
};
use crate::{
    model::{
        operation::{OperationKind, OperationStatus},
        task::RunStatus,
    },
    ops::rows::*,
    tui::state::data_request::Detail,
};

pub fn operation(fields: &mut Fields<'_>, op: &OperationRow) -> String {
    let app = fields.app;
    fields.error(op.error.as_ref());
    // What comes and goes matters more than what is replaced.
    let mut changes: Vec<_> = op.delta.0.iter().collect();
    changes.sort_by_key(|(attribute, _)| op.delta.replacement(attribute).is_some());
    let edits = changes.partition_point(|(attribute, _)| op.delta.replacement(attribute).is_none());
    changes[..edits]
        .iter()
        .for_each(|(attribute, change)| fields.add(attribute, cells::values(app, change)));
    match op.kind {
        OperationKind::Delete => {
            fields.add("change", span("the account is deleted", app.theme.critical))
        }
        _ if op.delta.is_empty() => {
            fields.text("change", "the account is read, and corrected if it differs")
        }
        _ => {}
    }
    fields.add(
        "cause",
        vec![plain(&op.cause), faint(app, format!("  by {}", op.actor))],
    );
    changes[edits..]
        .iter()
        .for_each(|(attribute, change)| fields.add(attribute, cells::values(app, change)));
    if op.status == OperationStatus::Held && op.waits_for.is_none() {
        fields.advise(
            "to do",
            format!(
                "make this change there, then {} completes; {} says that it failed",
                fields.key("complete"),
                fields.key("fail")
            ),
        );
    }
    if op.status == OperationStatus::Failed && op.open {
        fields.advise(
            "to mend",
            format!(
                "remove the cause, then {} retries; {} dismisses",
                fields.key("retry"),
                fields.key("cancel")
            ),
        );
    }
    fields.time("next try", op.next_attempt_at);
    fields.time(
        "last try",
        op.last_attempt_at
            .filter(|_| op.status != OperationStatus::Held),
    );
    fields.time("recorded", Some(op.created_at));
    let owner = op
        .owner
        .as_ref()
        .filter(|owner| **owner != op.account)
        .map(|owner| format!(" of {owner}"));
    format!(
        "#{} {} {}/{}{}",
        op.id,
        op.kind,
        op.resource,
        op.account,
        owner.unwrap_or_default()
    )
}

pub fn dirty(fields: &mut Fields<'_>, state: &DirtyRow) -> String {
    let app = fields.app;
    fields.error(state.error.as_ref());
    // In a long script, the failing line must not lie below the screen.
    let first = state.line.unwrap_or(1).saturating_sub(2).max(1);
    let script: Vec<_> = (1..)
        .zip(state.script.iter().flat_map(|script| script.lines()))
        .collect();
    for (number, line) in script
        .iter()
        .skip(if script.len() > 5 { first - 1 } else { 0 })
    {
        let (sign, style) = if state.line == Some(*number) {
            ('▸', app.theme.critical)
        } else {
            (' ', Default::default())
        };
        fields.add(
            &format!("{sign}{number:>4}"),
            span(line.replace('\t', "    "), style),
        );
    }
    match state.state {
        DirtyState::Blocked => {
            fields.text("so", "the role was saved, and the next drain evaluates it")
        }
        DirtyState::Exception => {
            fields.text(
                "so",
                "its last good values stay, and its holders get no new ones here",
            );
            fields.advise("to mend", format!("{} edits the role", fields.key("edit")));
        }
    }
    fields.time("since", Some(state.raised_at));
    format!(
        "role {}: {}/{}",
        state.role, state.resource, state.attribute
    )
}

pub fn value(fields: &mut Fields<'_>, value: &ValueRow) -> String {
    fields.text("value", &value.value);
    fields.text(
        value.state.into(),
        match value.state {
            ValueState::Active => {
                "holders of these roles get it, and it is removed from everybody else"
            }
            ValueState::Historic => {
                "no role gives it any more, so it is removed wherever it is found"
            }
        },
    );
    fields.text("roles", value.roles.join(", "));
    format!("{}/{}", value.resource, value.attribute)
}

pub fn task(fields: &mut Fields<'_>, task: &TaskRow) -> String {
    let app = fields.app;
    fields.error(task.reason.as_ref());
    if let Some(last) = &task.last_run {
        run(fields, last);
    }
    fields.text("activity", &task.activity);
    fields.time("mark", task.mark);
    fields.time("next run", task.next_run_at);
    if let Some(Detail::Task(runs, _)) = fields.detail {
        let earlier = runs
            .iter()
            .filter(|run| task.last_run.as_ref().is_none_or(|last| last.id != run.id));
        for run in earlier {
            let mut line = run_state(app, run, 10);
            line.extend(
                run.error
                    .as_ref()
                    .or(run.summary.as_ref())
                    .map(|words| plain(format!("  {words}"))),
            );
            fields.add(&format!("run {}", run.id), line);
        }
    }
    task.name.clone()
}

pub fn hold(fields: &mut Fields<'_>, run: &RunRow) {
    fields.add(
        "held",
        span(
            run.error.as_deref().unwrap_or_default(),
            fields.app.theme.critical,
        ),
    );
    fields.advise(
        "to decide",
        format!(
            "{} approves and {} rejects",
            fields.key("approve"),
            fields.key("reject")
        ),
    );
}

pub fn run(fields: &mut Fields<'_>, run: &RunRow) -> String {
    let app = fields.app;
    let mut state = run_state(app, run, 24);
    let took = run
        .started_at
        .zip(run.finished_at)
        .map(|(start, end)| format!(", took {:.1}s", (end - start).as_seconds_f64()));
    state.push_span(faint(
        app,
        format!("{}  by {}", took.unwrap_or_default(), run.actor),
    ));
    fields.add(&format!("run {}", run.id), state);
    match run.status {
        RunStatus::Held => hold(fields, run),
        RunStatus::Rejected | RunStatus::Superseded => {
            fields.text("was held", run.error.as_deref().unwrap_or_default())
        }
        _ => fields.error(run.error.as_ref()),
    }
    if run.status != RunStatus::Queued {
        let failed = if run.failed > 0 {
            format!(", {} failed", run.failed)
        } else {
            String::new()
        };
        let summary = run
            .summary
            .as_ref()
            .map(|summary| format!(": {summary}"))
            .unwrap_or_default();
        fields.text(
            "items",
            format!("{} of {}{failed}{summary}", run.processed, run.total),
        );
    }
    for part in &run.parts {
        fields.text(
            &part.name,
            format!("{} of {}", part.counts.processed, part.counts.total),
        );
    }
    fields.text("on", run.nodes.join(", "));
    if let Some(to) = run.window_to {
        let from = run
            .window_from
            .map_or("the beginning".to_owned(), |from| absolute(app, from));
        fields.text("window", format!("{from} to {}", absolute(app, to)));
    }
    if let Some(Detail::Task(_, failures)) = fields.detail {
        for failure in failures {
            fields.add(
                "failed",
                vec![
                    plain(format!("{}: ", failure.item)),
                    span(&failure.error, app.theme.warning),
                ],
            );
        }
        if !failures.is_empty() && run.failed > failures.len() as i64 {
            fields.text(
                "",
                format!("{} leads to all {}", fields.key("links"), run.failed),
            );
        }
    }
    format!("run {} of {}", run.id, run.task)
}
