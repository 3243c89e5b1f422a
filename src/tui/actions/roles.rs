//! The actions that change roles and the values that they give.

use super::action::ProposalResult;
use crate::{
    model::task::{Activity, DRAIN, Drain, Job},
    ops::{
        ValueSelection,
        rows::{ValueRow, ValueState},
    },
    tui::state::{app::App, change::ChangeKind, proposal::Proposal, row::Row},
};

pub fn edit(app: &App) -> ProposalResult {
    let role = match app.list.selected() {
        Some(Row::Role(role)) => Some(role.object.oid),
        Some(Row::Dirty(state)) => state.role_oid,
        Some(Row::Value(value)) if value.roles.len() > 1 => {
            let key = app.keys.label("links");
            return Err(format!("several roles give it; {key} leads to each"));
        }
        Some(Row::Value(value)) => value.role_oids.first().copied(),
        _ => None,
    };

    let role = role.ok_or("there is no role here to edit")?;
    Ok(Proposal::new(ChangeKind::EditRole(role)))
}

pub fn purge(app: &App) -> ProposalResult {
    let row = match app.list.selected() {
        Some(Row::Value(row)) if row.state == ValueState::Historic => row,
        _ => return Err("only a historic value can be purged".into()),
    };

    let ValueRow {
        resource,
        attribute,
        value,
        ..
    } = row;
    let selection = ValueSelection {
        resource: resource.clone(),
        attribute: Some(attribute.clone()),
        value: Some(value.clone()),
    };

    Ok(Proposal::new(ChangeKind::Purge(selection))
        .title(format!("Purge 1 value, {value}"))
        .line(format!(
            "Afterwards idtop leaves {value} alone wherever it finds it in {resource}/{attribute}."
        ))
        .yes("Purge"))
}

pub fn drain_full(_: &App) -> ProposalResult {
    let drain = Drain {
        full: true,
        ..Drain::default()
    };
    let job = Job::new(DRAIN, Activity::Drain(drain));

    Ok(Proposal::new(ChangeKind::Queue(job)))
}
