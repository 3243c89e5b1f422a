//! Tries one claimed batch on the target: read, decide, write, and look into refusals.

use super::{
    claim::ClaimedOperation,
    decision::{self, Decision},
    discovery,
    lookup::Reader,
};
use crate::{
    Result,
    connector::{Connector, Outcome, Request},
    engine::context::Context,
    model::{
        account::Account,
        fault::FaultKind,
        ids::Oid,
        operation::Operation,
        operation_kind::OperationKind,
        outcome::Verdict,
        resource::{Resource, Target},
    },
    repo::operations,
};

/// How often an operation waits for its name. Names that are swapped in a circle never come free.
const MAX_WAITS_FOR_NAME: i32 = 8;

/// Returns a verdict for each operation, in the batch's order.
pub async fn send(
    context: &Context,
    connector: &dyn Connector,
    resource: &Resource,
    target: &Target,
    batch: &[ClaimedOperation],
) -> Result<Vec<Verdict>> {
    // Reading first follows renames, keeps a delete from hitting a namesake, and lets a merge work
    // on what the target really holds.
    let reader = Reader {
        context,
        connector,
        resource,
        batch,
    };
    let lookups = reader.known_accounts().await?;
    let unlinked =
        discovery::correlated_unowned_accounts(context, resource, &owners_of_adds(batch)).await?;

    // Each verdict is filled in below. Should a connector leave a request without an answer,
    // `Abandoned` stays, which has the account read again.
    let mut verdicts = vec![Verdict::Abandoned; batch.len()];
    let mut requests = Vec::new();
    let mut positions = Vec::new();
    for (position, lookup) in lookups.into_iter().enumerate() {
        let claimed = &batch[position];
        let lookup = lookup.with_grace(&claimed.shadow, context.now());
        let owner = claimed.operation.owner;
        let unlinked = owner.and_then(|owner| unlinked.get(&owner).map(String::as_str));

        match decision::decide(claimed, lookup, unlinked, resource, target) {
            Decision::Record(verdict) => verdicts[position] = verdict,
            Decision::Send(request) => {
                requests.push(request);
                positions.push(position);
            }
        }
    }

    let outcomes = connector.write(&requests).await;

    let mut taken_names: Vec<Option<&Account>> = vec![None; batch.len()];
    for ((outcome, request), position) in outcomes.into_iter().zip(&requests).zip(positions) {
        taken_names[position] = add_with_taken_name(request, &outcome);
        verdicts[position] = verdict_on(&batch[position].operation, request, outcome);
    }

    // The account that has a taken name may be the same person's.
    let namesakes = reader.read(&taken_names).await?;
    for (verdict, namesake) in verdicts.iter_mut().zip(namesakes) {
        if let Some(explained) = decision::for_taken_name(namesake, target) {
            *verdict = explained;
        }
    }

    wait_for_names(context, resource, target, batch, &mut verdicts).await?;
    Ok(verdicts)
}

fn owners_of_adds(batch: &[ClaimedOperation]) -> Vec<Oid> {
    batch
        .iter()
        .filter(|claimed| claimed.operation.kind == OperationKind::Add)
        .filter_map(|claimed| claimed.operation.owner)
        .collect()
}

/// The new account, if the target refused it because one of its name exists.
fn add_with_taken_name<'a>(request: &'a Request, outcome: &Outcome) -> Option<&'a Account> {
    match (request, outcome) {
        (Request::Add(new), Outcome::Refused(fault)) if fault.kind == FaultKind::AlreadyExists => {
            Some(new)
        }
        _ => None,
    }
}

fn verdict_on(operation: &Operation, request: &Request, outcome: Outcome) -> Verdict {
    // Clearing up after an account that is gone completes a delete, and nothing else.
    let only_cleared_up =
        matches!(request, Request::Forget(_)) && operation.kind != OperationKind::Delete;

    match outcome {
        Outcome::Done(_) if only_cleared_up => Verdict::Missing,
        Outcome::Done(account) => Verdict::Done(account),
        Outcome::Refused(fault) => Verdict::Refused(fault),
        Outcome::Uncertain(fault) => Verdict::Uncertain(fault),
        Outcome::NeedsPerson => Verdict::Held,
    }
}

/// A taken name is no failure yet while another operation renames or deletes the account that has
/// it.
async fn wait_for_names(
    context: &Context,
    resource: &Resource,
    target: &Target,
    batch: &[ClaimedOperation],
    verdicts: &mut [Verdict],
) -> Result<()> {
    let mut blocked = Vec::new();
    for (claimed, verdict) in batch.iter().zip(verdicts) {
        if let Some(name) = name_to_wait_for(&claimed.operation, verdict, target) {
            blocked.push((name, verdict));
        }
    }
    if blocked.is_empty() {
        return Ok(());
    }

    let names: Vec<&str> = blocked.iter().map(|(name, _)| *name).collect();
    let db = &mut *context.store.connection().await?;
    let coming_free =
        operations::names_being_freed(db, &resource.name, &target.identifier, &names).await?;

    for (name, verdict) in blocked {
        if coming_free.iter().any(|free| free == name) {
            *verdict = Verdict::TooEarly;
        }
    }

    Ok(())
}

fn name_to_wait_for<'a>(
    operation: &'a Operation,
    verdict: &Verdict,
    target: &Target,
) -> Option<&'a str> {
    let is_taken = verdict.fault()?.kind == FaultKind::AlreadyExists;
    if !is_taken || operation.rechecks >= MAX_WAITS_FOR_NAME {
        return None;
    }

    let new_names = operation.delta.replacement(&target.identifier)?;
    new_names.first().map(String::as_str)
}
