//! The actions that start tasks and control their runs.

use super::{action::ProposalResult, selection::NOTHING_SELECTED};
use crate::{
    model::task::{DRAIN, RunStatus, SHADOW_REFRESH, VALIDITY_SCAN},
    ops::{
        Control, ControlSubject, Lead,
        rows::{RunRow, TaskRow},
    },
    tui::state::{app::App, change::ChangeKind, proposal::Proposal, row::Row},
};

pub fn scan(_: &App) -> ProposalResult {
    Ok(Proposal::new(ChangeKind::RunTask(VALIDITY_SCAN.into())))
}

pub fn drain(_: &App) -> ProposalResult {
    Ok(Proposal::new(ChangeKind::RunTask(DRAIN.into())))
}

pub fn refresh(_: &App) -> ProposalResult {
    Ok(Proposal::new(ChangeKind::RunTask(SHADOW_REFRESH.into())))
}

pub fn run(app: &App) -> ProposalResult {
    let Some(Row::Task(task)) = app.list.selected() else {
        return Err(NOTHING_SELECTED.into());
    };
    if !task.defined {
        return Err("this was a command, not a task; type it again".into());
    }

    Ok(propose_run(task))
}

pub fn propose_run(task: &TaskRow) -> Proposal {
    Proposal::new(ChangeKind::RunTask(task.name.clone()))
        .title(format!("Run {} now", task.name))
        .line(format!("Its activity is {}.", task.activity))
        .yes("Run")
}

/// Suspends the selected task or run, or resumes it if it is suspended.
pub fn suspend(app: &App) -> ProposalResult {
    let run = selected_run(app);
    let mut is_suspended = run
        .as_ref()
        .is_ok_and(|run| run.status == RunStatus::Suspended);

    let subject = if let Some(Row::Task(task)) = app.list.selected() {
        is_suspended |= task.suspended;
        ControlSubject::Task(task.name.clone())
    } else {
        ControlSubject::Run(run?.id)
    };

    let control = if is_suspended {
        Control::Resume
    } else {
        Control::Suspend
    };
    Ok(Proposal::new(ChangeKind::Control(subject, control)))
}

pub fn cancel_run(app: &App) -> ProposalResult {
    let run = match selected_run(app) {
        Ok(run) if run.finished_at.is_none() => run,
        _ => return Err("it has no unfinished run".into()),
    };

    Ok(propose_control(run, Control::Cancel)
        .title(format!("Cancel run {} of {}", run.id, run.task))
        .line(format!(
            "It has done {} of {}, and that stays done.",
            run.processed, run.total
        ))
        .yes("Cancel the run")
        .no("Leave it"))
}

pub fn approve(app: &App) -> ProposalResult {
    let run = held_run(app)?;
    let reason = run.error.as_deref().unwrap_or_default();

    let mut proposal = propose_control(run, Control::Approve)
        .title(format!("Approve run {} of {}", run.id, run.task))
        .line(format!("It is held because {reason}."))
        .yes("Approve");

    proposal.count_to_confirm = Some(run.held);
    Ok(proposal)
}

pub fn reject(app: &App) -> ProposalResult {
    let run = held_run(app)?;

    Ok(propose_control(run, Control::Reject)
        .title(format!("Reject run {} of {}", run.id, run.task))
        .line("Nothing of what it was held for is done. A later run is judged afresh.")
        .yes("Reject"))
}

pub fn retry_items(app: &App) -> ProposalResult {
    let run = match app.list.selected() {
        Some(Row::Failure(failure)) => failure.run,
        _ => selected_run(app)?.id,
    };

    Ok(Proposal::new(ChangeKind::RetryItems(run)))
}

fn propose_control(run: &RunRow, control: Control) -> Proposal {
    Proposal::new(ChangeKind::Control(ControlSubject::Run(run.id), control))
}

/// The selected run, or the last run of the selected task.
fn selected_run(app: &App) -> Result<&RunRow, String> {
    let run = match app.list.selected() {
        Some(Row::Run(run)) => Some(run),
        Some(Row::Task(task)) => task.last_run.as_ref(),
        _ => None,
    };

    run.ok_or_else(|| "there is no run here".into())
}

/// The held run that the selected row is about, as the overview has it.
fn held_run(app: &App) -> Result<&RunRow, String> {
    let is_selected = |run: &RunRow| match app.list.selected() {
        Some(Row::Attention(item)) => item.lead == Lead::HeldRun(run.id),
        Some(Row::Hold(hold)) => hold.run == run.id,
        Some(Row::Run(selected)) => selected.id == run.id,
        Some(Row::Task(task)) => task.name == run.task,
        _ => false,
    };

    app.overview
        .iter()
        .flat_map(|overview| &overview.held_runs)
        .rfind(|run| is_selected(run))
        .ok_or_else(|| "no run is held here".into())
}
