//! The actions that change users.

use super::selection::{Proposed, propose_for_selection};
use crate::{
    model::{activation::Status, object::Kind},
    tui::state::{
        app::App,
        change::{ChangeKind, Targets},
        proposal::{NamePrompt, Proposal},
        row::{Row, assignment_name},
    },
};

const ASSIGNABLE: &[Kind] = &[Kind::Role, Kind::Org];

pub fn assign(app: &App) -> Proposed {
    let proposal = propose_for_selection(ChangeKind::Assign, app)?.asking(
        "Assign {} to",
        "Without a date, it has no end.",
        "Assign",
    );
    Ok(Proposal {
        name_prompt: Some(NamePrompt {
            title: "Assign the role or org",
            kinds: ASSIGNABLE,
            suggestions: Vec::new(),
        }),
        ..proposal
    })
}

pub fn unassign(app: &App) -> Proposed {
    let line = "Its accounts and values go. A feed or file that gave it will give it again.";
    let proposal =
        propose_for_selection(ChangeKind::Unassign, app)?.asking("Take {} from", line, "Unassign");
    let mut suggestions = Vec::new();
    if let Some(Targets::Rows(rows)) = proposal.targets.first() {
        for row in rows {
            let Row::User(user) = row else { continue };
            suggestions.extend(
                user.object
                    .assignments()
                    .iter()
                    .map(|held| assignment_name(held.kind, &user.name_of(held.target))),
            );
        }
        if suggestions.is_empty() {
            return Err("there is no assignment to take away".into());
        }
    }
    suggestions.sort();
    suggestions.dedup();
    Ok(Proposal {
        name_prompt: Some(NamePrompt {
            title: "Take away the role or org",
            kinds: ASSIGNABLE,
            suggestions,
        }),
        ..proposal
    })
}

pub fn disable(app: &App) -> Proposed {
    let line = "The accounts stay and lose their merge values. No feed enables the user again.";
    Ok(
        propose_for_selection(ChangeKind::SetStatus(Status::Disabled), app)?
            .asking("Disable", line, "Disable"),
    )
}

pub fn enable(app: &App) -> Proposed {
    let line = "This wins over the user's validity and its feed: access will not end by date.";
    Ok(
        propose_for_selection(ChangeKind::SetStatus(Status::Enabled), app)?
            .asking("Enable", line, "Enable"),
    )
}

pub fn repair(app: &App) -> Proposed {
    if app.list.all_marked {
        return Err("to read everybody's accounts, reconcile the resource".into());
    }
    propose_for_selection(ChangeKind::RepairUsers, app)
}
