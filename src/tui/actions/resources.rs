//! The actions that change resources and their accounts.

use super::selection::{Proposed, selected};
use crate::{
    model::{object::Kind, task::Job},
    ops::{Attention, Lead, rows::*},
    tui::state::{
        app::App,
        change::ChangeKind,
        proposal::{NamePrompt, Proposal},
        row::Row,
    },
};

/// The resource in the row, or the one that the Overview's item is about.
fn selected_resource(app: &App) -> Result<&ResourceRow, String> {
    let found = match app.list.selected() {
        Some(Row::Resource(resource)) => Some(resource),
        Some(Row::Attention(Attention {
            lead: Lead::Resource(name),
            ..
        })) => app
            .overview
            .iter()
            .flat_map(|overview| &overview.resources)
            .find(|each| each.name == *name),
        _ => None,
    };
    found.ok_or_else(|| "no resource is selected".into())
}

pub fn is_in_maintenance(app: &App) -> bool {
    selected_resource(app).is_ok_and(|resource| resource.maintenance)
}

pub fn test(app: &App) -> Proposed {
    Ok(testing(selected!(app, Row::Resource)))
}

pub fn testing(resource: &ResourceRow) -> Proposal {
    Proposal::of(ChangeKind::Test(resource.name.clone()))
}

pub fn maintenance(app: &App) -> Proposed {
    let resource = selected_resource(app)?;
    if resource.is_target {
        Ok(switching(resource))
    } else {
        Err("a source has no maintenance; suspend its task".into())
    }
}

pub fn switching(
    ResourceRow {
        name, maintenance, ..
    }: &ResourceRow,
) -> Proposal {
    let (verb, line) = match maintenance {
        true => ("End", "What has waited is sent now."),
        false => (
            "Begin",
            "Nothing is sent there until it ends, revocations neither.",
        ),
    };
    Proposal::of(ChangeKind::Maintenance(name.clone(), !maintenance)).asking(
        format!("{verb} maintenance of {name}"),
        line,
        verb,
    )
}

pub fn reconcile(app: &App) -> Proposed {
    Ok(reconciling(selected!(app, Row::Resource)))
}

pub fn reconciling(
    ResourceRow {
        name, is_target, ..
    }: &ResourceRow,
) -> Proposal {
    let line = match is_target {
        true => "Every account is read and compared, and what differs is mended.",
        false => "The source is imported: joiners, movers and leavers.",
    };
    Proposal::of(ChangeKind::Queue(Job::reconcile(name))).asking(
        format!("Reconcile {name}"),
        line,
        "Reconcile",
    )
}

pub fn link(app: &App) -> Proposed {
    let ShadowRow {
        resource,
        account,
        owner,
        fits,
        ..
    } = selected!(app, Row::Account);
    if let Some(owner) = owner {
        return Err(format!("it is linked to {owner} already"));
    }
    let line = format!(
        "The mappings will apply to {resource}/{account}, and it goes or is disabled with that user."
    );
    let proposal = Proposal::of(ChangeKind::Link(resource.clone(), account.clone())).asking(
        "Link 1 account to {}",
        line,
        "Link",
    );
    Ok(Proposal {
        name_prompt: Some(NamePrompt {
            title: "Link to the user",
            kinds: &[Kind::User],
            suggestions: fits.clone(),
        }),
        ..proposal
    })
}

pub fn unlink(app: &App) -> Proposed {
    let ShadowRow {
        resource,
        account,
        owner,
        ..
    } = selected!(app, Row::Account);
    let owner = owner.as_ref().ok_or("it is linked to nobody")?;
    let line = format!(
        "{resource}/{account} stays as it is, even when {owner} leaves. While a role grants {owner} an account there, idtop tries to make a new one."
    );
    Ok(
        Proposal::of(ChangeKind::Unlink(resource.clone(), account.clone())).asking(
            format!("Unlink 1 account from {owner}"),
            line,
            "Unlink",
        ),
    )
}
