//! The actions that change roles and their values.

use super::selection::Proposed;
use crate::{
    model::task::{Activity, DRAIN, Drain, Job},
    ops::{Selection, rows::*},
    tui::state::{app::App, change::ChangeKind, proposal::Proposal, row::Row},
};

pub fn drain_full(_: &App) -> Proposed {
    Ok(Proposal::of(ChangeKind::Queue(Job::new(
        DRAIN,
        Activity::Drain(Drain {
            full: true,
            ..Drain::default()
        }),
    ))))
}

pub fn edit(app: &App) -> Proposed {
    let role = match app.list.selected() {
        Some(Row::Role(role)) => Some(role.object.oid),
        Some(Row::Dirty(state)) => state.role_oid,
        Some(Row::Value(value)) if value.roles.len() > 1 => {
            return Err(format!(
                "several roles give it; {} leads to each",
                app.keys.label("links")
            ));
        }
        Some(Row::Value(value)) => value.role_oids.first().copied(),
        _ => None,
    };
    role.map(|role| Proposal::of(ChangeKind::Edit(role)))
        .ok_or_else(|| "there is no role here to edit".into())
}

pub fn purge(app: &App) -> Proposed {
    let Some(Row::Value(ValueRow {
        resource,
        attribute,
        value,
        state: ValueState::Historic,
        ..
    })) = app.list.selected()
    else {
        return Err("only a historic value can be purged".into());
    };
    let selection = Selection {
        resource: resource.clone(),
        attribute: Some(attribute.clone()),
        value: Some(value.clone()),
    };
    let line = format!(
        "Afterwards idtop leaves {value} alone wherever it finds it in {resource}/{attribute}."
    );
    Ok(Proposal::of(ChangeKind::Purge(selection)).asking(
        format!("Purge 1 value, {value}"),
        line,
        "Purge",
    ))
}
