//! Checks a change's targets again just before it is made, because they may have changed or gone
//! since the operator saw them.

use std::collections::BTreeSet;

use super::rows;
use crate::{
    Error, Result,
    model::ids::{Oid, OperationId},
    ops::{Collection, ListRequest, Ops, Seek},
    tui::state::{
        change::{ChangeKind, ChangeRequest, Targets},
        listing::{Listing, View},
        row::{Row, RowId},
    },
};

/// How many marked rows are read again in one query.
const ROWS_PER_QUERY: usize = 500;

/// The targets that the change goes ahead for.
#[derive(Default)]
pub struct CheckedTargets {
    pub operations: Vec<OperationId>,
    pub users: Vec<Oid>,
    /// How many are no longer what the operator was shown.
    pub left_out: usize,
}

/// Fails if the request had targets and none is left.
pub async fn recheck(ops: &Ops, request: &ChangeRequest) -> Result<CheckedTargets> {
    // A retry or a repair only does what is due anyway, whatever the row has become.
    let is_harmless = matches!(request.kind, ChangeKind::Retry | ChangeKind::RepairUsers);

    let ids = match &request.targets {
        Targets::Rows(shown) if is_harmless => shown.iter().map(Row::id).collect(),
        Targets::Rows(shown) => unchanged(ops, shown).await?,
        Targets::Matching(listing, None) => find_matches(ops, listing).await?,
        Targets::Matching(listing, Some(counted)) => still_matching(ops, listing, counted).await?,
    };

    let expected = request.targets.count().unwrap_or(0);
    if ids.is_empty() && expected > 0 {
        return Err(Error::conflict(
            "nothing was done: it has changed or gone since it was shown; look again",
        ));
    }

    let mut checked = CheckedTargets {
        left_out: expected.saturating_sub(ids.len()),
        ..CheckedTargets::default()
    };
    for id in ids {
        match id {
            RowId::Operation(id) => checked.operations.push(id),
            RowId::Object(oid) => checked.users.push(oid),
            _ => {}
        }
    }

    Ok(checked)
}

/// The ids of all the operations or users that the list has now.
pub async fn find_matches(ops: &Ops, listing: &Listing) -> Result<Vec<RowId>> {
    let Some(request) = listing.requests().pop() else {
        return Ok(Vec::new());
    };

    if listing.view == View::Users {
        let users = ops.keys(&request).await?;
        Ok(users.into_iter().map(RowId::Object).collect())
    } else {
        let operations = ops.keys(&request).await?;
        Ok(operations.into_iter().map(RowId::Operation).collect())
    }
}

async fn still_matching(ops: &Ops, listing: &Listing, counted: &[RowId]) -> Result<Vec<RowId>> {
    let current = BTreeSet::from_iter(find_matches(ops, listing).await?);

    let remaining = counted.iter().filter(|id| current.contains(id));
    Ok(remaining.cloned().collect())
}

/// The ids of those rows that are still as they were shown.
async fn unchanged(ops: &Ops, shown: &[Row]) -> Result<Vec<RowId>> {
    let mut ids = Vec::new();

    for chunk in shown.chunks(ROWS_PER_QUERY) {
        let current = read_again(ops, chunk).await?;
        for seen in chunk {
            if current.iter().any(|row| row.is_as_seen(seen)) {
                ids.push(seen.id());
            }
        }
    }

    Ok(ids)
}

/// The rows are all users or all operations.
async fn read_again(ops: &Ops, shown: &[Row]) -> Result<Vec<Row>> {
    let keys: Vec<String> = shown.iter().filter_map(key_literal).collect();
    let keys = keys.join(", ");

    let request = match shown.first() {
        Some(Row::User(_)) => ListRequest {
            query: Some(format!("oid = ({keys})")),
            ..ListRequest::of(Collection::Users)
        },
        _ => ListRequest {
            query: Some(format!("id = ({keys})")),
            ..ListRequest::of(Collection::Operations)
        },
    };
    let search = ops.search(&request).await?;

    let found = rows::read(ops, &search, Seek::From(None), shown.len()).await?;
    Ok(found.into_iter().map(|(row, _)| row).collect())
}

/// The row's id as a query writes it.
fn key_literal(row: &Row) -> Option<String> {
    match row.id() {
        RowId::Operation(id) => Some(id.to_string()),
        RowId::Object(oid) => Some(format!("'{oid}'")),
        _ => None,
    }
}
