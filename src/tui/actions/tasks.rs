//! The actions that change tasks and runs.

use super::selection::{Proposed, selected};
use crate::{
    model::task::{DRAIN, RunStatus, SHADOW_REFRESH, VALIDITY_SCAN},
    ops::{Attention, Control, Lead, Subject, rows::*},
    tui::state::{app::App, change::ChangeKind, proposal::Proposal, row::Row},
};

pub fn scan(_: &App) -> Proposed {
    Ok(Proposal::of(ChangeKind::RunTask(VALIDITY_SCAN.into())))
}

pub fn drain(_: &App) -> Proposed {
    Ok(Proposal::of(ChangeKind::RunTask(DRAIN.into())))
}

pub fn refresh(_: &App) -> Proposed {
    Ok(Proposal::of(ChangeKind::RunTask(SHADOW_REFRESH.into())))
}

pub fn run(app: &App) -> Proposed {
    let task = selected!(app, Row::Task);
    if task.defined {
        Ok(running(task))
    } else {
        Err("this was a command, not a task; type it again".into())
    }
}

pub fn running(task: &TaskRow) -> Proposal {
    Proposal::of(ChangeKind::RunTask(task.name.clone())).asking(
        format!("Run {} now", task.name),
        format!("Its activity is {}.", task.activity),
        "Run",
    )
}

fn selected_run(app: &App) -> Result<&RunRow, String> {
    match app.list.selected() {
        Some(
            Row::Run(run)
            | Row::Task(TaskRow {
                last_run: Some(run),
                ..
            }),
        ) => Ok(run),
        _ => Err("there is no run here".into()),
    }
}

pub fn suspend(app: &App) -> Proposed {
    let run_stands = selected_run(app).is_ok_and(|run| run.status == RunStatus::Suspended);
    let (subject, stands) = match app.list.selected() {
        Some(Row::Task(task)) => (
            Subject::Task(task.name.clone()),
            task.suspended || run_stands,
        ),
        _ => (Subject::Run(selected_run(app)?.id), run_stands),
    };
    Ok(Proposal::of(ChangeKind::Control(
        subject,
        if stands {
            Control::Resume
        } else {
            Control::Suspend
        },
    )))
}

pub fn cancel_run(app: &App) -> Proposed {
    let run = selected_run(app)
        .ok()
        .filter(|run| run.finished_at.is_none())
        .ok_or("it has no unfinished run")?;
    let title = format!("Cancel run {} of {}", run.id, run.task);
    let line = format!(
        "It has done {} of {}, and that stays done.",
        run.processed, run.total
    );
    Ok(Proposal {
        no_label: "Leave it",
        ..Proposal::of(ChangeKind::Control(Subject::Run(run.id), Control::Cancel)).asking(
            title,
            line,
            "Cancel the run",
        )
    })
}

/// The held run that the selected row is about, as the overview has it.
fn held_run(app: &App) -> Result<&RunRow, String> {
    let is_meant = |run: &&RunRow| match app.list.selected() {
        Some(
            Row::Attention(Attention {
                lead: Lead::Held(id),
                ..
            })
            | Row::Hold(HoldRow { run: id, .. })
            | Row::Run(RunRow { id, .. }),
        ) => run.id == *id,
        Some(Row::Task(task)) => run.task == task.name,
        _ => false,
    };
    app.overview
        .iter()
        .flat_map(|overview| &overview.held)
        .rfind(is_meant)
        .ok_or_else(|| "no run is held here".into())
}

pub fn approve(app: &App) -> Proposed {
    let run = held_run(app)?;
    let line = format!(
        "It is held because {}.",
        run.error.as_deref().unwrap_or_default()
    );
    let proposal = Proposal::of(ChangeKind::Control(Subject::Run(run.id), Control::Approve));
    Ok(Proposal {
        count_to_confirm: Some(run.held),
        ..proposal.asking(
            format!("Approve run {} of {}", run.id, run.task),
            line,
            "Approve",
        )
    })
}

pub fn reject(app: &App) -> Proposed {
    let run = held_run(app)?;
    let line = "Nothing of what it was held for is done. A later run is judged afresh.";
    Ok(
        Proposal::of(ChangeKind::Control(Subject::Run(run.id), Control::Reject)).asking(
            format!("Reject run {} of {}", run.id, run.task),
            line,
            "Reject",
        ),
    )
}

pub fn retry_items(app: &App) -> Proposed {
    let run = match app.list.selected() {
        Some(Row::Failure(failure)) => failure.run,
        _ => selected_run(app)?.id,
    };
    Ok(Proposal::of(ChangeKind::RetryItems(run)))
}
