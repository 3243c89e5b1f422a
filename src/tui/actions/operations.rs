//! The actions that change operations.

use super::{
    resources,
    selection::{Proposed, propose_for_selection},
};
use crate::{
    model::operation::OperationStatus,
    ops::{Attention, Lead},
    tui::state::{app::App, change::ChangeKind, listing::View, proposal::Proposal, row::Row},
};

pub fn retry_all(_: &App) -> Proposed {
    Ok(Proposal::of(ChangeKind::RetryAll))
}

/// On the Overview, all of them unless a group is selected.
pub fn retry(app: &App) -> Proposed {
    match app.list.selected() {
        Some(Row::Attention(Attention {
            lead: Lead::Operations(_, OperationStatus::Failed | OperationStatus::Postponed),
            ..
        })) => propose_for_selection(ChangeKind::Retry, app),
        _ if resources::is_in_maintenance(app) => Err(format!(
            "nothing is sent during maintenance; {} ends it",
            app.keys.label("maintenance")
        )),
        _ if app.view() == View::Overview => retry_all(app),
        Some(Row::Operation(op)) if op.status == OperationStatus::Held && !app.list.has_marks() => {
            Err(format!(
                "it waits for {}, and a retry does not change that",
                op.waits_for.as_deref().unwrap_or("a person")
            ))
        }
        _ => propose_for_selection(ChangeKind::Retry, app),
    }
}

pub fn cancel(app: &App) -> Proposed {
    let line =
        "What was not sent stays unsent, revocations too, until the user is next recomputed.";
    Ok(Proposal {
        no_label: "Leave it",
        ..propose_for_selection(ChangeKind::Cancel, app)?.asking("Cancel", line, "Cancel for good")
    })
}

fn on_manual(verb: ChangeKind, app: &App) -> Proposed {
    match app.list.selected() {
        Some(Row::Operation(op))
            if !app.list.has_marks()
                && (op.status != OperationStatus::Held || op.waits_for.is_some()) =>
        {
            Err("this operation does not wait for a person".into())
        }
        _ => propose_for_selection(verb, app),
    }
}

pub fn complete(app: &App) -> Proposed {
    Ok(on_manual(ChangeKind::Complete, app)?.asking(
        "Complete",
        "idtop takes your word that the work is done.",
        "It is done",
    ))
}

pub fn fail(app: &App) -> Proposed {
    let proposal =
        on_manual(ChangeKind::Fail, app)?.asking("", "A failure stays in view.", "It failed");
    Ok(Proposal {
        title: ("Close".into(), " as failed".into()),
        ..proposal
    })
}
