//! Tasks in the foreground: a progress bar, then one line of result and what needs attention.

use indicatif::{ProgressBar, ProgressStyle};
use tokio_util::sync::CancellationToken;

use super::{
    Ending,
    args::Bulk,
    output::{Output, say},
};
use crate::{
    Error, Result,
    model::{
        ids::RunId,
        operation::OperationStatus,
        task::{Activity, BulkAction, Job, RunStatus},
        text::{counted, printable},
        time::format_span,
    },
    ops::{Backlog, DryRunReport, Effect, Ops, Report, Stage},
};

pub fn bulk_activity(bulk: &Bulk) -> Result<Activity> {
    let valid_from = bulk.interval.from.clone();
    let valid_to = bulk.interval.to.clone();
    if bulk.assign.is_none() && (valid_from.is_some() || valid_to.is_some()) {
        return Err(Error::invalid("--from and --to go with --assign"));
    }
    let action = match bulk {
        Bulk {
            assign: Some(role), ..
        } => BulkAction::Assign {
            role: role.clone(),
            valid_from,
            valid_to,
        },
        Bulk {
            unassign: Some(role),
            ..
        } => BulkAction::Unassign { role: role.clone() },
        Bulk {
            script: Some(script),
            ..
        } => BulkAction::Script(script.clone()),
        Bulk {
            script_file: Some(path),
            ..
        } => BulkAction::Script(crate::ops::read_text(path)?),
        Bulk { enable: true, .. } => BulkAction::Enable,
        Bulk { disable: true, .. } => BulkAction::Disable,
        _ => BulkAction::Recompute,
    };
    Ok(Activity::Bulk {
        query: bulk.query.clone(),
        action,
    })
}

pub async fn run(
    ops: &Ops,
    job: &Job,
    output: &Output,
    stop: &CancellationToken,
) -> Result<Ending> {
    let report = with_bar(&job.task, async |show| ops.run(job, stop, show).await).await?;
    show_report(&report, ops, output).await
}

pub async fn approve(
    ops: &Ops,
    run: RunId,
    output: &Output,
    stop: &CancellationToken,
) -> Result<Ending> {
    let report = with_bar(&format!("run {run}"), async |show| {
        ops.approve(run, stop, show).await
    })
    .await?;
    show_report(&report, ops, output).await
}

async fn with_bar(
    name: &str,
    work: impl AsyncFnOnce(&(dyn Fn(Stage) + Sync)) -> Result<Report>,
) -> Result<Report> {
    // It draws on standard error, and only if that is a terminal.
    let bar = ProgressBar::new(0).with_prefix(printable(name).into_owned());
    let style = |template| {
        ProgressStyle::with_template(template)
            .unwrap_or_else(|_| ProgressStyle::default_bar())
            .progress_chars("=> ")
    };
    let waiting = std::sync::Once::new();
    let show = |stage: Stage| {
        match stage {
            Stage::Waiting(run) => waiting.call_once(|| {
                say(format!(
                    "{}: waiting for run {run} to end; a new run follows it",
                    printable(name)
                ));
            }),
            Stage::Running { processed, total } => {
                bar.set_style(style("{prefix} [{wide_bar}] {pos}/{len} {eta} left"));
                bar.set_length(total.unsigned_abs());
                bar.set_position(processed.unsigned_abs());
            }
            Stage::Provisioning { left } => {
                bar.set_style(style("{prefix}: provisioning, {msg} to go"));
                bar.set_message(left.to_string());
            }
        }
        bar.tick();
    };
    let report = work(&show).await;
    bar.finish_and_clear();
    report
}

pub async fn show_report(report: &Report, ops: &Ops, output: &Output) -> Result<Ending> {
    let landed = format!("{} succeeded", counted(report.landed, "operation"));
    match &report.run {
        Some(run) if run.status == RunStatus::Held => {
            let id = run.id;
            let why = run.error.as_deref().unwrap_or_default();
            output.either(run, &format!("{}: run {id} is held: {why}", run.task))?;
            say(format!(
                "none of that was done; `idtop get holds {id}` lists it; then `idtop approve {id}` or `idtop reject {id}`"
            ));
        }
        Some(run) => {
            ops.logged_by(run.id, |record| {
                say(format!("{}: {}", record.object, record.detail))
            })
            .await?;
            let failed = if run.failed > 0 {
                format!(", {} failed", run.failed)
            } else {
                String::new()
            };
            let summary = run
                .summary
                .as_ref()
                .map(|summary| format!(" ({summary})"))
                .unwrap_or_default();
            let landed = if report.landed > 0 {
                format!("; {landed}")
            } else {
                String::new()
            };
            let stopped = matches!(run.status, RunStatus::Suspended | RunStatus::Cancelled)
                .then(|| format!("run {} was {} with ", run.id, run.status));
            output.either(
                run,
                &format!(
                    "{}: {}{} processed{failed}{summary}{landed}",
                    run.task,
                    stopped.unwrap_or_default(),
                    run.processed
                ),
            )?;
            report.failures.iter().for_each(|failure| {
                say(format!(
                    "failed: {}: {}",
                    failure.item,
                    printable(&failure.error)
                ))
            });
            if run.failed > report.failures.len() as i64 {
                say(format!(
                    "`idtop get failures {}` lists all {}",
                    run.id, run.failed
                ));
            }
        }
        None => output.either(&serde_json::json!({ "succeeded": report.landed }), &landed)?,
    }
    for problem in &report.problems {
        let owner = problem.owner.as_deref().unwrap_or("a deleted user");
        say(format!(
            "not written: {owner}, {}/{}: {}",
            problem.resource,
            problem.attribute,
            printable(&problem.error)
        ));
    }
    if report.exceptions > 0 {
        say(format!(
            "{} threw; see `idtop get dirty`",
            counted(report.exceptions, "role script")
        ));
    }
    report
        .backlog
        .iter()
        .for_each(|group| say(printable(&unfinished(group, report, ops))));
    if report.failed_earlier > 0 {
        say(format!(
            "note: {} failed earlier; see `idtop get operations`",
            counted(report.failed_earlier, "other operation")
        ));
    }
    Ok(Ending::clean_if(report.is_clean()))
}

fn unfinished(group: &Backlog, report: &Report, ops: &Ops) -> String {
    let operations = counted(group.count, "operation");
    let resource = &group.resource;
    let error = group.error();
    match (group.status, report.lacks.get(resource)) {
        (OperationStatus::Failed, _) => {
            format!(
                "{operations} failed on {resource}: {error}; once that is mended, `idtop retry --all`"
            )
        }
        (OperationStatus::Held, _) => match &group.waits_for {
            Some(other) => {
                format!("{operations} on {resource} held until {other} has had its turn")
            }
            None => {
                format!(
                    "{operations} on {resource} held for a person; close each with `idtop complete ID`"
                )
            }
        },
        _ if report.in_maintenance.contains(resource) => {
            format!("{operations} postponed: {resource} is in maintenance")
        }
        (OperationStatus::Postponed, _) => {
            let next = group
                .next_attempt_at
                .map(|at| format!(" in {}", format_span(at - ops.now())))
                .unwrap_or_default();
            format!(
                "{operations} postponed: {error}; the next try is{next}, or now with `idtop retry --all`"
            )
        }
        (_, Some(why)) => format!("{operations} on {resource} left to another node: {why}"),
        (status, None) => format!("{operations} on {resource} still {status}"),
    }
}

/// The first line of a dry run. It has the fields of a run.
pub fn dry_totals(
    task: &str,
    processed: i64,
    summary: Option<&String>,
    effects: &[Effect],
) -> serde_json::Value {
    serde_json::json!({
        "id": null, "task": task, "status": "dry_run", "processed": processed, "total": processed, "failed": 0, "summary": summary,
        "operations": effects.iter().filter(|effect| effect.delta.is_some()).count(), "held": null,
    })
}

pub async fn dry_run(ops: &Ops, job: &Job, output: &Output) -> Result<Ending> {
    let DryRunReport {
        progress,
        effects,
        failures,
        held,
        ..
    } = ops.dry_run(job).await?;
    let task = &job.task;
    let processed = progress.counts.processed;
    let summary = progress.summary();
    let mut totals = dry_totals(task, processed, summary.as_ref(), &effects);
    (totals["failed"], totals["held"]) = (failures.len().into(), held.clone().into());
    let summary = summary
        .map(|summary| format!(" ({summary})"))
        .unwrap_or_default();
    let braked = held
        .as_ref()
        .map(|why| format!("; the brake would hold it, as {why}"))
        .unwrap_or_default();
    output.either(
        &totals,
        &format!(
            "{task}, dry run: {processed} processed{summary}; {} would follow{braked}",
            Effect::totals(&effects)
        ),
    )?;
    output.effects(&effects)?;
    failures.iter().for_each(|failure| {
        say(format!(
            "would fail: {}: {}",
            failure.item,
            printable(&failure.error)
        ))
    });
    Ok(Ending::clean_if(failures.is_empty() && held.is_none()))
}
