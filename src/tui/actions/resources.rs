//! The actions on resources and their accounts.

use super::{action::ProposalResult, selection::NOTHING_SELECTED};
use crate::{
    model::{object::Kind, task::Job},
    ops::{
        Lead, MaintenanceMode,
        rows::{ResourceRow, ShadowRow},
    },
    tui::state::{
        app::App,
        change::ChangeKind,
        proposal::{NamePrompt, Proposal},
        row::Row,
    },
};

pub fn test(app: &App) -> ProposalResult {
    let Some(Row::Resource(resource)) = app.list.selected() else {
        return Err(NOTHING_SELECTED.into());
    };

    Ok(propose_test(resource))
}

pub fn propose_test(resource: &ResourceRow) -> Proposal {
    Proposal::new(ChangeKind::TestResource(resource.name.clone()))
}

pub fn maintenance(app: &App) -> ProposalResult {
    let resource = selected_resource(app).ok_or("no resource is selected")?;
    if !resource.is_target {
        return Err("a source has no maintenance; suspend its task".into());
    }

    Ok(propose_maintenance(resource))
}

/// Proposes to begin maintenance, or to end it if it is on.
pub fn propose_maintenance(resource: &ResourceRow) -> Proposal {
    let mode = if resource.maintenance {
        MaintenanceMode::Off
    } else {
        MaintenanceMode::On
    };
    let verb = match mode {
        MaintenanceMode::On => "Begin",
        MaintenanceMode::Off => "End",
    };
    let consequence = match mode {
        MaintenanceMode::On => "Nothing is sent there until it ends, revocations neither.",
        MaintenanceMode::Off => "What has waited is sent now.",
    };

    let kind = ChangeKind::SetMaintenance {
        resource: resource.name.clone(),
        mode,
    };
    Proposal::new(kind)
        .title(format!("{verb} maintenance of {}", resource.name))
        .line(consequence)
        .yes(verb)
}

pub fn reconcile(app: &App) -> ProposalResult {
    let Some(Row::Resource(resource)) = app.list.selected() else {
        return Err(NOTHING_SELECTED.into());
    };

    Ok(propose_reconcile(resource))
}

pub fn propose_reconcile(resource: &ResourceRow) -> Proposal {
    let consequence = if resource.is_target {
        "Every account is read and compared, and what differs is mended."
    } else {
        "The source is imported: joiners, movers and leavers."
    };

    Proposal::new(ChangeKind::Queue(Job::reconcile(&resource.name)))
        .title(format!("Reconcile {}", resource.name))
        .line(consequence)
        .yes("Reconcile")
}

pub fn link(app: &App) -> ProposalResult {
    let shadow = selected_account(app)?;
    if let Some(owner) = &shadow.owner {
        return Err(format!("it is linked to {owner} already"));
    }

    let ShadowRow {
        resource, account, ..
    } = shadow;
    let kind = ChangeKind::Link {
        resource: resource.clone(),
        account: account.clone(),
    };
    let prompt = NamePrompt {
        title: "Link to the user",
        kinds: &[Kind::User],
        suggestions: shadow.fits.clone(),
    };

    Ok(Proposal::new(kind)
        .prompt(prompt)
        .title("Link 1 account to {}")
        .line(format!(
            "The mappings will apply to {resource}/{account}, and it goes or is disabled with \
             that user."
        ))
        .yes("Link"))
}

pub fn unlink(app: &App) -> ProposalResult {
    let shadow = selected_account(app)?;
    let owner = shadow.owner.as_ref().ok_or("it is linked to nobody")?;

    let ShadowRow {
        resource, account, ..
    } = shadow;
    let kind = ChangeKind::Unlink {
        resource: resource.clone(),
        account: account.clone(),
    };

    Ok(Proposal::new(kind)
        .title(format!("Unlink 1 account from {owner}"))
        .line(format!(
            "{resource}/{account} stays as it is, even when {owner} leaves. While a role grants \
             {owner} an account there, idtop tries to make a new one."
        ))
        .yes("Unlink"))
}

/// Whether the selected row is about a resource that is in maintenance.
pub fn is_in_maintenance(app: &App) -> bool {
    selected_resource(app).is_some_and(|resource| resource.maintenance)
}

/// The selected resource, or the one that the Overview's selected item is about.
fn selected_resource(app: &App) -> Option<&ResourceRow> {
    match app.list.selected()? {
        Row::Resource(resource) => Some(resource),
        Row::Attention(item) => {
            let Lead::Resource(name) = &item.lead else {
                return None;
            };
            let resources = &app.overview.as_ref()?.resources;
            resources.iter().find(|resource| resource.name == *name)
        }
        _ => None,
    }
}

fn selected_account(app: &App) -> Result<&ShadowRow, String> {
    match app.list.selected() {
        Some(Row::Account(shadow)) => Ok(shadow),
        _ => Err(NOTHING_SELECTED.into()),
    }
}
