//! Which rows a change is for.

use crate::{
    ops::{Attention, Lead},
    tui::state::{
        app::App,
        change::{ChangeKind, Targets},
        links::{Link, links_of},
        listing::Listing,
        proposal::Proposal,
        row::Row,
    },
};

pub type Proposed = Result<Proposal, String>;

/// The selected row, if it is of this variant.
macro_rules! selected {
    ($app:expr, $variant:path) => {
        match $app.list.selected() {
            Some($variant(row)) => row,
            _ => return Err("nothing is selected".into()),
        }
    };
}
pub(super) use selected;

pub fn propose_for_selection(verb: ChangeKind, app: &App) -> Proposed {
    let list = &app.list;
    let all = Targets::Matching(
        Listing {
            finished: false,
            ..list.listing.clone()
        },
        None,
    );
    let targets = match list.selected() {
        _ if list.all_marked => vec![all],
        _ if !list.marks.is_empty() => {
            vec![Targets::Rows(list.marks.values().cloned().collect()), all]
        }
        Some(
            row @ Row::Attention(Attention {
                lead: Lead::Operations(..),
                ..
            }),
        ) => links_of(row)
            .into_iter()
            .map(
                |Link {
                     listing: match_summary,
                     ..
                 }| Targets::Matching(match_summary, None),
            )
            .collect(),
        Some(Row::Operation(op)) if !op.open => return Err("this operation is over".into()),
        Some(row @ (Row::Operation(_) | Row::User(_))) => {
            vec![Targets::Rows(vec![row.clone()])]
        }
        _ => return Err("no operation, group or user is selected".into()),
    };
    let match_summary = match list.selected() {
        Some(Row::Attention(item)) => {
            format!(
                "{}: {}",
                item.headline,
                item.why.lines().next().unwrap_or_default()
            )
        }
        _ if list.listing.filter.is_empty() => list
            .listing
            .scope
            .as_ref()
            .map_or("no filter is set".to_owned(), |scope| scope.label.clone()),
        _ => format!("filter: {}", list.listing.filter),
    };
    Ok(Proposal {
        targets,
        match_summary,
        ..Proposal::of(verb)
    })
}
