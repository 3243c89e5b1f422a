//! One connection to one target, and the loop that sends batch after batch over it.

use std::{mem, time::Duration};

use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{
    claim::{Claim, ClaimedOperation, claim},
    operations::{record, take_back},
    send::send,
};
use crate::{
    Result,
    connector::{self, Connector},
    engine::context::{BATCH, contact::note_contact, node::Node},
    model::{
        cause::Urgency,
        fault::{Fault, FaultKind},
        operation::Operation,
        outcome::Verdict,
        resource::Resource,
    },
};

/// How long an idle connection is kept for the next batch. A stale one would cost an attempt.
const IDLE_TIMEOUT: Duration = Duration::from_millis(500);
/// How long a target is given to finish the requests of a node that has lost its lease.
const LATE_ANSWER_WAIT: Duration = Duration::from_millis(500);
/// The pause between tries to store results while the repository is away.
const STORE_RETRY_PAUSE: Duration = Duration::from_millis(500);
/// While a batch of this many is being sent, urgent operations get a connection of their own.
const LARGE_BATCH: usize = 32;

/// An open connection, or why there is none.
type Connection = Result<Box<dyn Connector>, Fault>;
type Verdicts = Vec<(Operation, Verdict)>;

/// How one round of claiming and sending ended.
enum Round {
    Tried(Verdicts),
    NothingToSend,
    /// The resource was redefined, or the node has no lease.
    MustStop,
    /// The lease ran out, or the repository failed over, while these were being sent.
    Interrupted(Vec<ClaimedOperation>),
}

/// Sends the resource's operations of at least this urgency, until none is left.
pub async fn session(node: &Node, resource: &Resource, least: Urgency) -> Result<()> {
    let mut connection = connect(node, resource).await?;
    let mut wake = node.wake.subscribe();
    let mut unrecorded = Verdicts::new();

    while !node.stopping.is_cancelled() {
        wake.mark_unchanged();

        // The last batch is recorded while the next is sent, so that the target is kept busy.
        let (recorded, round) = tokio::join!(
            record_verdicts(node, resource, mem::take(&mut unrecorded)),
            claim_and_send(node, resource, &connection, least)
        );
        recorded?;

        let verdicts = match round? {
            Round::Tried(verdicts) => verdicts,
            Round::NothingToSend => {
                if connection.is_ok() && more_work_comes(node, &mut wake).await {
                    continue;
                }
                break;
            }
            Round::MustStop => break,
            Round::Interrupted(batch) => {
                drop(connection);
                return release_claims(node, resource, batch).await;
            }
        };

        // After a full batch another is likely to follow.
        let lost_connection = communication_fault(&verdicts).cloned();
        if verdicts.len() == BATCH && lost_connection.is_none() {
            unrecorded = verdicts;
            continue;
        }
        record_verdicts(node, resource, verdicts).await?;

        // The trouble may have been this connection's alone, so what is still queued gets a new
        // one.
        if connection.is_ok() && lost_connection.is_some() {
            note_contact(&node.context, &resource.name, lost_connection.as_ref()).await?;
            connection = connect(node, resource).await?;
        }
    }

    record_verdicts(node, resource, unrecorded).await
}

/// Connects, and stores whether the target answered.
async fn connect(node: &Node, resource: &Resource) -> Result<Connection> {
    let connection = connector::connect(resource).await;
    note_contact(&node.context, &resource.name, connection.as_ref().err()).await?;

    Ok(connection)
}

/// Waits a moment for a hint that there is new work.
async fn more_work_comes(node: &Node, wake: &mut watch::Receiver<()>) -> bool {
    let hint = node.stopping.run_until_cancelled(wake.changed());

    matches!(timeout(IDLE_TIMEOUT, hint).await, Ok(Some(Ok(()))))
}

async fn claim_and_send(
    node: &Node,
    resource: &Resource,
    connection: &Connection,
    least: Urgency,
) -> Result<Round> {
    let Some(term) = node.term() else {
        return Ok(Round::MustStop);
    };
    let Some(target) = resource.target() else {
        return Ok(Round::MustStop);
    };

    let store = &node.context.store;
    let batch = match store.unless_failover(claim(node, resource, least)).await? {
        Claim::Batch(batch) => batch,
        Claim::Redefined => return Ok(Round::MustStop),
    };

    if least == Urgency::Bulk {
        let is_large = connection.is_ok() && batch.len() >= LARGE_BATCH;
        node.note_large_batch(&resource.name, is_large);
    }
    if batch.is_empty() {
        return Ok(Round::NothingToSend);
    }

    let verdicts = match connection {
        Ok(connector) => {
            let sending = send(&node.context, &**connector, resource, target, &batch);
            let while_leased = node.within(term, sending);

            match store.until_failover(while_leased).await.flatten() {
                Some(verdicts) => verdicts?,
                None => return Ok(Round::Interrupted(batch)),
            }
        }
        // One failed connection answers for all that is due, so an outage costs one timeout.
        // The fault's kind decides later whether they are postponed or fail.
        Err(fault) => vec![Verdict::Refused(fault.clone()); batch.len()],
    };

    let operations = batch.into_iter().map(|claimed| claimed.operation);
    Ok(Round::Tried(operations.zip(verdicts).collect()))
}

fn communication_fault(verdicts: &Verdicts) -> Option<&Fault> {
    verdicts
        .iter()
        .filter_map(|(_, verdict)| verdict.fault())
        .find(|fault| fault.kind == FaultKind::Communication)
}

async fn record_verdicts(node: &Node, resource: &Resource, verdicts: Verdicts) -> Result<()> {
    if verdicts.is_empty() {
        return Ok(());
    }

    keep_trying(node, || record(&node.context, resource, &verdicts)).await?;
    node.wake_workers();

    Ok(())
}

/// Gives up a batch whose sending was interrupted.
///
/// The claims are released before the results are recorded. `record` then treats each result as a
/// late answer, and has the account read again.
async fn release_claims(
    node: &Node,
    resource: &Resource,
    batch: Vec<ClaimedOperation>,
) -> Result<()> {
    let operations: Vec<Operation> = batch.into_iter().map(|claimed| claimed.operation).collect();
    keep_trying(node, || take_back(&node.context, operations.clone())).await?;

    sleep(LATE_ANSWER_WAIT).await;

    let fault = Fault::new(FaultKind::Communication, "the node lost its lease");
    let late: Verdicts = operations
        .into_iter()
        .map(|operation| (operation, Verdict::Uncertain(fault.clone())))
        .collect();
    keep_trying(node, || record(&node.context, resource, &late)).await
}

/// Stores something, and on a long-running node waits for a repository that is away.
///
/// Only this node knows what it has sent, so giving up would lose that.
async fn keep_trying<F: Future<Output = Result<()>>>(
    node: &Node,
    mut store: impl FnMut() -> F,
) -> Result<()> {
    loop {
        match node.context.store.unless_failover(store()).await {
            Err(error) if error.is_transient() && node.is_long_running() => {
                sleep(STORE_RETRY_PAUSE).await;
            }
            result => return result,
        }
    }
}
