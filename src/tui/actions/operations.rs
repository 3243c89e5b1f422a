//! The actions that change operations.

use super::{action::ProposalResult, resources, selection::propose_for_selection};
use crate::{
    model::operation::OperationStatus::{Failed, Held, Postponed},
    ops::{Lead, rows::OperationRow},
    tui::state::{app::App, change::ChangeKind, listing::View, proposal::Proposal, row::Row},
};

pub fn retry(app: &App) -> ProposalResult {
    if let Some(Row::Attention(item)) = app.list.selected()
        && matches!(item.lead, Lead::Operations(_, Failed | Postponed))
    {
        return propose_for_selection(ChangeKind::Retry, app);
    }

    if resources::is_in_maintenance(app) {
        let key = app.keys.label("maintenance");
        return Err(format!("nothing is sent during maintenance; {key} ends it"));
    }

    // On the Overview, with no group of operations selected, the key retries them all.
    if app.view() == View::Overview {
        return retry_all(app);
    }

    if let Some(operation) = single_operation(app)
        && operation.status == Held
    {
        let awaited = operation.waits_for.as_deref().unwrap_or("a person");
        return Err(format!(
            "it waits for {awaited}, and a retry does not change that"
        ));
    }

    propose_for_selection(ChangeKind::Retry, app)
}

pub fn retry_all(_: &App) -> ProposalResult {
    Ok(Proposal::new(ChangeKind::RetryAll))
}

pub fn cancel(app: &App) -> ProposalResult {
    Ok(propose_for_selection(ChangeKind::Cancel, app)?
        .title("Cancel")
        .line("What was not sent stays unsent, revocations too, until the user is next recomputed.")
        .yes("Cancel for good")
        .no("Leave it"))
}

pub fn complete(app: &App) -> ProposalResult {
    Ok(propose_for_manual_work(ChangeKind::Complete, app)?
        .title("Complete")
        .line("idtop takes your word that the work is done.")
        .yes("It is done"))
}

pub fn fail(app: &App) -> ProposalResult {
    let mut proposal = propose_for_manual_work(ChangeKind::Fail, app)?
        .title("Close")
        .line("A failure stays in view.")
        .yes("It failed");

    proposal.title.after = " as failed".into();
    Ok(proposal)
}

fn propose_for_manual_work(kind: ChangeKind, app: &App) -> ProposalResult {
    if let Some(operation) = single_operation(app) {
        let waits_for_person = operation.status == Held && operation.waits_for.is_none();
        if !waits_for_person {
            return Err("this operation does not wait for a person".into());
        }
    }

    propose_for_selection(kind, app)
}

/// The selected operation, unless the action is for marked rows instead.
fn single_operation(app: &App) -> Option<&OperationRow> {
    match app.list.selected() {
        Some(Row::Operation(operation)) if !app.list.has_marks() => Some(operation),
        _ => None,
    }
}
