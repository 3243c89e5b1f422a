//! Sends one resource's operations: claim a batch, look at the accounts, write, record what happened.

use std::{collections::HashMap, time::Duration};

use super::{
    discovery::{self, Ownership},
    operations::{record, take_back},
};
use crate::{
    Result,
    connector::{self, Connector, Outcome, Request},
    engine::context::{
        BATCH, Context,
        contact::note_contact,
        node::{Duty, Node},
    },
    model::{
        account::Account,
        cause::Urgency,
        operation::{Fault, FaultKind, Operation, OperationKind},
        outcome::Verdict,
        resource::{Resource, Target},
        shadow::Shadow,
        time::Time,
    },
    repo::{self, operations, resources, shadows},
};

/// How often one try is planned again because the account differs, before it is sent as it stands.
const MAX_RECHECKS: i32 = 2;
/// Names that are swapped in a circle never come free.
const MAX_WAITS_FOR_NAME: i32 = 8;
/// How long an idle connection is kept for the next batch. Not for longer: a stale one would cost an attempt.
const LINGER: Duration = Duration::from_millis(500);

/// While a batch of this many is being sent, urgent operations get a connection of their own.
const LADEN: usize = 32;

struct Job {
    op: Operation,
    shadow: Shadow,
}

type Link = Result<Box<dyn Connector>, Fault>;
type Verdicts = Vec<(Operation, Verdict)>;

/// How one turn of a session went.
enum Turn {
    Tried(Verdicts),
    Idle,
    /// The resource was redefined, or the node has no lease.
    Over,
    /// The lease ran out, or the repository failed over, while these were sent.
    BrokenOff(Vec<Job>),
}

/// Works on the resource's operations of at least this urgency, until none is left to send.
pub async fn session(node: &Node, resource: &Resource, least: Urgency) -> Result<()> {
    let context = &node.context;
    let mut link = connector::connect(resource).await;
    note_contact(context, &resource.name, link.as_ref().err()).await?;
    // A full batch is recorded while the next is sent, so that the target does not wait for the repository.
    let mut wake = node.wake.subscribe();
    let mut unrecorded = Verdicts::new();
    while !node.stopping.is_cancelled() {
        wake.mark_unchanged();
        let (recorded, turn) = tokio::join!(
            conclude(node, resource, std::mem::take(&mut unrecorded)),
            take_turn(node, resource, &link, least)
        );
        let verdicts = match recorded.and(turn)? {
            Turn::Tried(verdicts) => verdicts,
            Turn::Over => break,
            Turn::BrokenOff(jobs) => {
                drop(link);
                return release_claims(node, resource, jobs).await;
            }
            Turn::Idle => {
                let woken = async {
                    tokio::select! { woken = wake.changed() => woken.is_ok(), () = node.stopping.cancelled() => false }
                };
                if link.is_ok() && tokio::time::timeout(LINGER, woken).await == Ok(true) {
                    continue;
                }
                break;
            }
        };
        let lost = verdicts.iter().find_map(|(_, verdict)| match verdict {
            Verdict::Refused(fault) | Verdict::Uncertain(fault)
                if fault.kind == FaultKind::Communication =>
            {
                Some(fault.clone())
            }
            _ => None,
        });
        if verdicts.len() == BATCH && lost.is_none() {
            unrecorded = verdicts;
            continue;
        }
        conclude(node, resource, verdicts).await?;
        if link.is_ok() && lost.is_some() {
            // It may have been this connection alone. What is still queued deserves a fresh one.
            note_contact(context, &resource.name, lost.as_ref()).await?;
            link = connector::connect(resource).await;
            note_contact(context, &resource.name, link.as_ref().err()).await?;
        }
    }
    conclude(node, resource, unrecorded).await
}

async fn take_turn(node: &Node, resource: &Resource, link: &Link, least: Urgency) -> Result<Turn> {
    let (Some(term), Some(target)) = (node.term(), resource.target()) else {
        return Ok(Turn::Over);
    };
    let store = &node.context.store;
    let Some(jobs) = store.unless_failover(claim(node, resource, least)).await? else {
        return Ok(Turn::Over);
    };
    if least == Urgency::Bulk {
        let is_laden = link.is_ok() && jobs.len() >= LADEN;
        if node
            .state()
            .has_large_batch
            .insert(resource.name.clone(), is_laden)
            != Some(is_laden)
            && is_laden
        {
            node.poke();
        }
    }
    let verdicts = match link {
        _ if jobs.is_empty() => return Ok(Turn::Idle),
        Ok(connector) => {
            let sending = node.within(
                term,
                execute(&node.context, &**connector, resource, target, &jobs),
            );
            match store.until_failover(sending).await.flatten() {
                Some(verdicts) => verdicts?,
                None => return Ok(Turn::BrokenOff(jobs)),
            }
        }
        // One failed connection answers for all that is due, so an outage costs one timeout.
        Err(fault) => jobs
            .iter()
            .map(|_| Verdict::Refused(fault.clone()))
            .collect(),
    };
    Ok(Turn::Tried(
        jobs.into_iter().map(|job| job.op).zip(verdicts).collect(),
    ))
}

async fn conclude(node: &Node, resource: &Resource, verdicts: Verdicts) -> Result<()> {
    if !verdicts.is_empty() {
        insist(node, || record(&node.context, resource, &verdicts)).await?;
        node.poke();
    }
    Ok(())
}

/// The claims go first, so that what these operations may have done counts as late.
async fn release_claims(node: &Node, resource: &Resource, jobs: Vec<Job>) -> Result<()> {
    let context = &node.context;
    let claimed = jobs.into_iter().map(|job| job.op).collect::<Vec<_>>();
    insist(node, || take_back(context, claimed.clone())).await?;
    // The target may still be at work on the last requests.
    tokio::time::sleep(LINGER).await;
    let fault = Fault::new(FaultKind::Communication, "the node lost its lease");
    let late: Vec<_> = claimed
        .into_iter()
        .map(|op| (op, Verdict::Uncertain(fault.clone())))
        .collect();
    insist(node, || record(context, resource, &late)).await
}

/// Only this node knows what it sent after its claims were lost, so it waits for a database that is away.
async fn insist<F: Future<Output = Result<()>>>(
    node: &Node,
    mut store: impl FnMut() -> F,
) -> Result<()> {
    loop {
        match node.context.store.unless_failover(store()).await {
            Err(error) if error.is_transient() && matches!(node.duty, Duty::Standing(_)) => {
                tokio::time::sleep(LINGER).await
            }
            result => return result,
        }
    }
}

/// `None` if the resource was redefined, so that this connection must not be used any more.
async fn claim(node: &Node, resource: &Resource, least: Urgency) -> Result<Option<Vec<Job>>> {
    let mut transaction = node.context.store.begin().await?;
    let claimed = operations::claim(
        &mut transaction,
        &resource.name,
        least,
        node.id,
        node.context.now(),
        BATCH as i64,
    )
    .await?;
    if claimed.is_empty() {
        return Ok(Some(Vec::new()));
    }
    if resources::all(&mut transaction).await?.get(&resource.name) != Some(resource) {
        return Ok(None);
    }
    let count = claimed.len();
    let claimed =
        super::delete_cap::cap_deletes(&mut transaction, resource, claimed, node.context.now())
            .await?;
    let found = shadows::get(
        &mut transaction,
        &claimed.iter().map(|op| op.shadow).collect::<Vec<_>>(),
    )
    .await?;
    if claimed.len() < count {
        repo::commit(transaction).await?;
    } else {
        transaction.commit().await?;
    }
    let mut found: HashMap<_, _> = found
        .into_iter()
        .map(|shadow| (shadow.id, shadow))
        .collect();
    Ok(Some(
        claimed
            .into_iter()
            .filter_map(|op| {
                Some(Job {
                    shadow: found.remove(&op.shadow)?,
                    op,
                })
            })
            .collect(),
    ))
}

/// What a look at the target showed.
enum AccountLookup {
    /// A new account: there is nothing to look for.
    NotLooked,
    Nothing,
    Ours(Account),
    /// Somebody else's account has the name, for this reason.
    Foreign(Account, String),
    /// An account has the name, and for this reason nobody can tell whether it is ours.
    Unclear(Account, String),
    Failed(Fault),
}

async fn execute(
    context: &Context,
    connector: &dyn Connector,
    resource: &Resource,
    target: &Target,
    jobs: &[Job],
) -> Result<Vec<Verdict>> {
    // Reading first follows renames, keeps a delete from hitting a namesake, and lets a merge work on what
    // the target really holds.
    let known = jobs
        .iter()
        .map(|job| job.shadow.account.as_ref().or(job.shadow.sent()));
    let mut sights = look(context, connector, resource, jobs, known.collect()).await?;
    look_under_other_names(context, connector, resource, jobs, &mut sights).await?;

    let adding: Vec<_> = jobs
        .iter()
        .filter(|job| job.op.kind == OperationKind::Add)
        .filter_map(|job| job.op.owner)
        .collect();
    let rivals = discovery::correlated_unowned_accounts(context, resource, &adding).await?;

    let mut verdicts = Vec::new();
    let mut requests = Vec::new();
    for (job, sight) in jobs.iter().zip(sights) {
        let decision = match decide(
            job,
            in_grace(sight, &job.shadow, context.now()),
            resource,
            target,
        ) {
            Err(request) if touches_protected(&request, target) => Ok(protected(&job.op.account)),
            // One under the same name needs no care here: the target refuses the add, and discovery decides.
            Err(Request::Add(new))
                if let Some(rival) = job
                    .op
                    .owner
                    .and_then(|owner| rivals.get(&owner))
                    .filter(|rival| **rival != new.name) =>
            {
                let message = format!(
                    "the account {rival} fits this user and is not linked, so no second one is made; `idtop link` it to its user, or mend it and reconcile; then retry"
                );
                Ok(Verdict::Refused(Fault::new(
                    FaultKind::Configuration,
                    message,
                )))
            }
            decision => decision,
        };
        verdicts.push(decision.map_err(|request| requests.push(request)).ok());
    }
    let mut outcomes = connector.write(&requests).await.into_iter().zip(&requests);
    let mut taken: Vec<Option<&Account>> = vec![None; jobs.len()];
    for (position, verdict) in verdicts
        .iter_mut()
        .enumerate()
        .filter(|(_, verdict)| verdict.is_none())
    {
        *verdict = outcomes
            .next()
            .map(|(outcome, request)| match (outcome, request) {
                (Outcome::Done(_), Request::Forget(_))
                    if jobs[position].op.kind != OperationKind::Delete =>
                {
                    Verdict::Missing
                }
                (Outcome::Done(account), _) => Verdict::Done(account),
                (Outcome::Uncertain(fault), _) => Verdict::Uncertain(fault),
                (Outcome::Held, _) => Verdict::Held,
                (Outcome::Refused(fault), request) => {
                    if let (FaultKind::AlreadyExists, Request::Add(account)) = (fault.kind, request)
                    {
                        taken[position] = Some(account);
                    }
                    Verdict::Refused(fault)
                }
            });
    }

    for (verdict, sight) in verdicts
        .iter_mut()
        .zip(look(context, connector, resource, jobs, taken).await?)
    {
        match sight {
            AccountLookup::NotLooked | AccountLookup::Nothing => {}
            AccountLookup::Ours(account) if target.protects(&account) => {
                *verdict = Some(protected(&account.name))
            }
            AccountLookup::Ours(account) => *verdict = Some(Verdict::Found(account)),
            AccountLookup::Failed(fault) => *verdict = Some(Verdict::Refused(fault)),
            AccountLookup::Foreign(account, why) | AccountLookup::Unclear(account, why) => {
                *verdict = Some(left_alone(account, &why))
            }
        }
    }
    let mut verdicts: Vec<Verdict> = verdicts
        .into_iter()
        .map(|verdict| verdict.unwrap_or(Verdict::Abandoned))
        .collect();
    wait_for_names(context, resource, target, jobs, &mut verdicts).await?;
    Ok(verdicts)
}

/// A name that is taken is no failure yet while its account is being renamed or deleted.
async fn wait_for_names(
    context: &Context,
    resource: &Resource,
    target: &Target,
    jobs: &[Job],
    verdicts: &mut [Verdict],
) -> Result<()> {
    let is_taken = |verdict: &Verdict| matches!(verdict, Verdict::Refused(fault) | Verdict::Uncertain(fault) if fault.kind == FaultKind::AlreadyExists);
    let blocked = jobs
        .iter()
        .zip(verdicts)
        .filter(|(job, verdict)| is_taken(verdict) && job.op.rechecks < MAX_WAITS_FOR_NAME);
    let blocked: Vec<_> = blocked
        .filter_map(|(job, verdict)| {
            Some((
                job.op
                    .delta
                    .replacement(&target.identifier)?
                    .first()?
                    .as_str(),
                verdict,
            ))
        })
        .collect();
    if !blocked.is_empty() {
        let names: Vec<&str> = blocked.iter().map(|(name, _)| *name).collect();
        let leaving = operations::freeing(
            &mut *context.store.connection().await?,
            &resource.name,
            &target.identifier,
            &names,
        )
        .await?;
        blocked
            .into_iter()
            .filter(|(name, _)| leaving.iter().any(|other| other == name))
            .for_each(|(_, verdict)| *verdict = Verdict::TooEarly);
    }
    Ok(())
}

/// Reads the accounts that are given, one for each job or none, and works out whose they are.
async fn look(
    context: &Context,
    connector: &dyn Connector,
    resource: &Resource,
    jobs: &[Job],
    wanted: Vec<Option<&Account>>,
) -> Result<Vec<AccountLookup>> {
    let mut answers = connector
        .read(&wanted.iter().flatten().copied().collect::<Vec<_>>())
        .await
        .into_iter();
    let answers: Vec<_> = wanted
        .iter()
        .map(|account| account.and_then(|_| answers.next()))
        .collect();
    let strangers = jobs
        .iter()
        .zip(&answers)
        .filter_map(|(job, answer)| match answer {
            Some(Ok(Some(account))) if !job.shadow.is_of(account) => Some((&job.shadow, account)),
            _ => None,
        });
    let mut ownership = discovery::ownership(context, resource, &strangers.collect::<Vec<_>>())
        .await?
        .into_iter();
    let sights = jobs.iter().zip(answers).map(|(job, answer)| match answer {
        None => AccountLookup::NotLooked,
        Some(Err(fault)) => AccountLookup::Failed(fault),
        Some(Ok(None)) => AccountLookup::Nothing,
        Some(Ok(Some(account))) if job.shadow.is_of(&account) => AccountLookup::Ours(account),
        Some(Ok(Some(account))) => match ownership.next() {
            Some(Ownership::Ours) => AccountLookup::Ours(account),
            Some(Ownership::Foreign(why)) => AccountLookup::Foreign(account, why),
            Some(Ownership::Unclear(why)) => AccountLookup::Unclear(account, why),
            None => AccountLookup::Unclear(account, String::new()),
        },
    });
    Ok(sights.collect())
}

/// An account whose add got no answer has no known id, so only correlation can follow it through a rename by hand.
async fn look_under_other_names(
    context: &Context,
    connector: &dyn Connector,
    resource: &Resource,
    jobs: &[Job],
    sights: &mut [AccountLookup],
) -> Result<()> {
    let missed: Vec<_> = jobs
        .iter()
        .zip(&*sights)
        .map(|(job, sight)| {
            job.shadow
                .sent()
                .filter(|_| matches!(sight, AccountLookup::Nothing))
        })
        .collect();
    if missed.iter().all(Option::is_none) {
        return Ok(());
    }
    let again = match discovery::renamed(connector, resource, &missed).await {
        Ok(found) => {
            look(
                context,
                connector,
                resource,
                jobs,
                found.iter().map(Option::as_ref).collect(),
            )
            .await?
        }
        Err(fault) => missed
            .iter()
            .map(|sent| {
                sent.map_or(AccountLookup::NotLooked, |_| {
                    AccountLookup::Failed(fault.clone())
                })
            })
            .collect(),
    };
    for (sight, again) in sights.iter_mut().zip(again) {
        if matches!(again, AccountLookup::Ours(_) | AccountLookup::Failed(_)) {
            *sight = again;
        }
    }
    Ok(())
}

/// Within the grace period, what idtop last did counts for more than a target that is slow to show it.
fn in_grace(sight: AccountLookup, shadow: &Shadow, now: Time) -> AccountLookup {
    match (
        sight,
        shadow
            .account
            .as_ref()
            .filter(|_| shadow.is_in_grace(now) && shadow.doubt.is_none()),
    ) {
        (AccountLookup::Nothing, Some(known)) => AccountLookup::Ours(known.clone()),
        (AccountLookup::Ours(found), Some(known)) if shadow.is_of(&found) => {
            AccountLookup::Ours(Account {
                attributes: known.attributes.clone(),
                ..found
            })
        }
        (sight, _) => sight,
    }
}

/// Checked here, where every write passes, and on the account as it was just read.
fn touches_protected(request: &Request, target: &Target) -> bool {
    match request {
        Request::Add(account) | Request::Delete(account) => target.protects(account),
        Request::Modify(account, delta) => {
            target.protects(account) || target.protects(&account.clone().changed_by(delta, target))
        }
        Request::Forget(_) => false,
    }
}

fn left_alone(account: Account, why: &str) -> Verdict {
    let place = account.address.unwrap_or(account.name);
    let message = format!(
        "{place} exists and was left alone: {why}; rename the user, mend that account or `idtop link` it, then retry"
    );
    Verdict::Refused(Fault::new(FaultKind::AlreadyExists, message))
}

fn protected(name: &str) -> Verdict {
    Verdict::Refused(Fault::new(
        FaultKind::Configuration,
        format!(
            "{name} is, or would become, a protected account and stays as it is; change its name on the target, the user's name or \"protected\", then retry"
        ),
    ))
}

/// A verdict without sending anything, or else the request to send.
#[expect(
    clippy::result_large_err,
    reason = "both sides are answers, and each holds an account"
)]
fn decide(
    job: &Job,
    sight: AccountLookup,
    resource: &Resource,
    target: &Target,
) -> Result<Verdict, Request> {
    let Job { op, shadow } = job;
    let sight = match sight {
        AccountLookup::Ours(found) => AccountLookup::Ours(found.presuming(&op.delta, target)),
        other => other,
    };
    match (sight, &shadow.account) {
        (AccountLookup::Failed(fault), _) => Ok(Verdict::Refused(fault)),
        (AccountLookup::NotLooked, _) if op.kind == OperationKind::Add => Err(Request::Add(
            Account::named(&op.account).changed_by(&op.delta, target),
        )),
        // To forget it could leave a leaver's account behind, and to change it could hit a stranger's.
        (AccountLookup::Unclear(found, why), Some(_)) => Ok(left_alone(
            found,
            &format!("it is not the entry that was linked, and {why}"),
        )),
        // It may have been made, joined its groups, and been deleted by hand.
        (AccountLookup::Nothing, None)
            if let Some(sent) = shadow.sent()
                && resource.lists_members_by_name() =>
        {
            Err(Request::Forget(sent.clone()))
        }
        (
            AccountLookup::NotLooked
            | AccountLookup::Nothing
            | AccountLookup::Foreign(..)
            | AccountLookup::Unclear(..),
            None,
        ) => Ok(Verdict::Missing),
        (
            AccountLookup::NotLooked | AccountLookup::Nothing | AccountLookup::Foreign(..),
            Some(known),
        ) => Err(Request::Forget(known.clone())),
        (AccountLookup::Ours(found), _) if op.kind == OperationKind::Delete => {
            Err(Request::Delete(found))
        }
        (AccountLookup::Ours(found), Some(known))
            if op.kind == OperationKind::Modify
                && shadow.is_of(&found)
                && (found.agrees_with(known, target) || op.rechecks >= MAX_RECHECKS) =>
        {
            Err(Request::Modify(found, op.delta.clone()))
        }
        (AccountLookup::Ours(found), _) => Ok(Verdict::Found(found)),
    }
}
