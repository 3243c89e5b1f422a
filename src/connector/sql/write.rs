//! Writes a whole batch in one transaction, and piece by piece only if that is refused.

use super::{accounts::AccountWriter, layout::Layout, session::Session, statement::Statement};
use crate::{
    connector::{
        batch::split_by_attribute,
        interface::{Outcome, Request},
    },
    model::{
        account::{Account, AccountDelta},
        fault::{Fault, FaultKind},
    },
};

/// If a node freezes in a transaction, the timeout frees the rows that it has locked before another
/// node takes over its work.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '8s'";

pub async fn write_batch(
    session: &mut Session,
    layout: &Layout,
    requests: &[Request],
) -> Vec<Outcome> {
    // Deletes go first, so that their names are free for the other requests.
    let mut positions: Vec<usize> = (0..requests.len()).collect();
    positions.sort_by_key(|&position| !matches!(requests[position], Request::Delete(_)));
    let ordered: Vec<&Request> = positions
        .iter()
        .map(|&position| &requests[position])
        .collect();

    let outcomes = write_in_order(session, layout, &ordered).await;

    // The caller expects the outcomes in the order of its requests.
    let mut by_position: Vec<_> = positions.into_iter().zip(outcomes).collect();
    by_position.sort_by_key(|(position, _)| *position);
    by_position
        .into_iter()
        .map(|(_, outcome)| outcome)
        .collect()
}

async fn write_in_order(
    session: &mut Session,
    layout: &Layout,
    requests: &[&Request],
) -> Vec<Outcome> {
    let fault = match write_in_transaction(session, layout, requests).await {
        Ok(accounts) => return accounts.into_iter().map(Outcome::Done).collect(),
        Err(fault) => fault,
    };

    // The commit may have happened without its answer arriving.
    if fault.kind == FaultKind::Communication {
        return requests
            .iter()
            .map(|_| Outcome::Uncertain(fault.clone()))
            .collect();
    }

    // A request was refused, and it must not stop the others.
    let mut outcomes = Vec::new();
    for request in requests {
        outcomes.push(write_alone(session, layout, request).await);
    }
    outcomes
}

async fn write_alone(session: &mut Session, layout: &Layout, request: &Request) -> Outcome {
    let fault = match write_in_transaction(session, layout, &[request]).await {
        Ok(mut accounts) => return Outcome::Done(accounts.pop().flatten()),
        Err(fault) => fault,
    };
    if fault.kind == FaultKind::Communication {
        return Outcome::Uncertain(fault);
    }

    match request {
        Request::Modify(account, delta) if delta.0.len() > 1 => {
            write_each_attribute(session, layout, account, delta).await;
            Outcome::Uncertain(fault)
        }
        _ => Outcome::Refused(fault),
    }
}

/// Writes as much of a refused delta as the table takes. The faults of the parts are dropped,
/// because the caller reports the fault of the whole.
async fn write_each_attribute(
    session: &mut Session,
    layout: &Layout,
    account: &Account,
    delta: &AccountDelta,
) {
    let mut account = account.clone();

    for part in split_by_attribute(delta) {
        let request = Request::Modify(account.clone(), part);

        // A part may rename the account, and the later parts need the new name.
        if let Ok(mut accounts) = write_in_transaction(session, layout, &[&request]).await
            && let Some(changed) = accounts.pop().flatten()
        {
            account = changed;
        }
    }
}

/// Writes all of the requests or none. Returns each account as it is afterwards.
async fn write_in_transaction(
    session: &mut Session,
    layout: &Layout,
    requests: &[&Request],
) -> Result<Vec<Option<Account>>, Fault> {
    if requests.is_empty() {
        return Ok(Vec::new());
    }

    session.run_script(BEGIN).await?;

    let mut accounts = Vec::new();
    for request in requests {
        match AccountWriter::new(session, layout).write(request).await {
            Ok(account) => accounts.push(account),
            Err(fault) => {
                session.run(&Statement::new("ROLLBACK")).await?;
                return Err(fault);
            }
        }
    }

    session.run(&Statement::new("COMMIT")).await?;
    Ok(accounts)
}
