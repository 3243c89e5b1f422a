//! Works out which operations or users a change is for, from the cursor and the marks.

use super::action::ProposalResult;
use crate::{
    ops::Lead,
    tui::state::{
        app::App,
        change::{ChangeKind, Targets},
        links::links_of,
        list::List,
        listing::Listing,
        proposal::Proposal,
        row::Row,
    },
};

pub const NOTHING_SELECTED: &str = "nothing is selected";

/// Proposes the change for the marked rows or, if there are none, for the selected row or group.
pub fn propose_for_selection(kind: ChangeKind, app: &App) -> ProposalResult {
    Ok(Proposal {
        targets: targets(&app.list)?,
        match_summary: match_summary(&app.list),
        ..Proposal::new(kind)
    })
}

fn targets(list: &List) -> Result<Vec<Targets>, String> {
    if list.all_marked {
        return Ok(vec![all_matching(list)]);
    }
    if !list.marks.is_empty() {
        let marked = Targets::Rows(list.marks.values().cloned().collect());
        return Ok(vec![marked, all_matching(list)]);
    }

    match list.selected() {
        // On the Overview, an item stands for the group of operations that it links to.
        Some(row @ Row::Attention(item)) if matches!(item.lead, Lead::Operations(..)) => {
            let groups = links_of(row)
                .into_iter()
                .map(|link| Targets::Matching(link.listing, None));
            Ok(groups.collect())
        }
        Some(Row::Operation(operation)) if !operation.open => Err("this operation is over".into()),
        Some(row @ (Row::Operation(_) | Row::User(_))) => {
            Ok(vec![Targets::Rows(vec![row.clone()])])
        }
        _ => Err("no operation, group or user is selected".into()),
    }
}

/// All the rows of the list but the finished operations, which nothing can change.
fn all_matching(list: &List) -> Targets {
    let listing = Listing {
        finished: false,
        ..list.listing.clone()
    };
    Targets::Matching(listing, None)
}

fn match_summary(list: &List) -> String {
    if let Some(Row::Attention(item)) = list.selected() {
        let cause = item.why.lines().next().unwrap_or_default();
        return format!("{}: {cause}", item.headline);
    }

    let listing = &list.listing;
    if !listing.filter.is_empty() {
        format!("filter: {}", listing.filter)
    } else if let Some(scope) = &listing.scope {
        scope.label.clone()
    } else {
        "no filter is set".to_owned()
    }
}
