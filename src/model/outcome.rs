//! What the end of a try means for an operation and its shadow.

use super::{
    account::Account,
    cause::{AuditRecord, Cause},
    dn,
    operation::{Fault, FaultKind, Operation, OperationKind, OperationStatus},
    resource::{Resource, Target},
    shadow::{Doubt, Shadow},
    time::Time,
};

/// How a try ended.
#[derive(Debug, Clone)]
pub enum Verdict {
    /// The account is now like this; `None` after a delete.
    Done(Option<Account>),
    /// Nothing was sent: the account is not as the plan assumed, but like this.
    Found(Account),
    /// Nothing was sent: the account is not there.
    Missing,
    /// It failed and changed nothing.
    Refused(Fault),
    /// It failed, and all, part or none of it may have landed.
    Uncertain(Fault),
    /// The name that it needs is one that another operation is about to free. The rest may have landed.
    TooEarly,
    /// It is now a person's to do.
    Held,
    /// The node that had it is gone. Anything may have landed.
    Abandoned,
}

/// What must follow a verdict, in the same transaction.
#[derive(Debug, Default)]
pub struct FollowUp {
    pub recompute: Option<Cause>,
    pub audit: Option<AuditRecord>,
}

pub fn conclude(
    op: &mut Operation,
    shadow: &mut Shadow,
    verdict: Verdict,
    resource: &Resource,
    now: Time,
) -> FollowUp {
    let mut sequel = FollowUp {
        recompute: op.replan.take(),
        audit: None,
    };
    let mut plan_again = |op: &mut Operation| {
        op.status = OperationStatus::Queued;
        op.rechecks += 1;
        sequel.recompute.get_or_insert_with(|| op.cause.clone());
    };
    (op.node, op.token) = (None, None);
    shadow.changed_at = now;
    match verdict {
        Verdict::Done(account) => {
            match account {
                Some(account) => shadow.observe(account),
                None => shadow.mark_dead(),
            }
            // A mere look at the account changed nothing that a target could be slow to show.
            if op.kind != OperationKind::Modify || !op.delta.is_empty() {
                shadow.grace_until = resource
                    .consistency
                    .pending_operation_grace_period
                    .as_ref()
                    .map(|period| period.after(now));
                shadow.grace_kind = Some(op.kind);
            }
            op.count_try(now);
            op.close(OperationStatus::Succeeded, now);
        }
        Verdict::Found(account) => {
            plan_again(op);
            let (action, detail) = match shadow.account {
                Some(_) => ("discover", "it differed from its shadow"),
                None => ("link", "it existed already and is the same person's"),
            };
            sequel.audit = Some(AuditRecord::new(action, op.label(), detail, &op.cause));
            let sent_as = shadow.sent().map(|sent| sent.name.clone());
            shadow.observe(account);
            note_addresses(shadow, sent_as.iter(), resource);
            // It holds the values that the operation removes only by presumption.
            shadow.doubt = op.delta.revokes().then_some(Doubt::Changed);
        }
        Verdict::Missing => {
            plan_again(op);
            shadow.doubt = None;
            if shadow.account.is_some() {
                shadow.mark_dead();
                op.close(OperationStatus::Cancelled, now);
                op.error = Some("the account was gone from the target".into());
                sequel.audit = Some(AuditRecord::new(
                    "discover",
                    op.label(),
                    "it was gone",
                    &op.cause,
                ));
            }
        }
        Verdict::Refused(fault) => op.record_failure(&fault, &resource.consistency, now),
        Verdict::Uncertain(mut fault) => {
            if fault.kind != FaultKind::Communication {
                fault.message.push_str(" (the rest of the change was sent)");
            }
            // A name that was taken is somebody else's, and so are its memberships.
            if fault.kind != FaultKind::AlreadyExists {
                note_names(shadow, op, resource);
            }
            mark_in_doubt(shadow, op, resource);
            op.record_failure(&fault, &resource.consistency, now);
        }
        Verdict::Held => {
            (op.status, op.error, op.rechecks, op.last_attempt_at) =
                (OperationStatus::Held, None, 0, Some(now));
            shadow.doubt = None;
        }
        Verdict::TooEarly => {
            plan_again(op);
            shadow.doubt = shadow.account.as_ref().map(|_| Doubt::Changed);
        }
        Verdict::Abandoned => {
            note_names(shadow, op, resource);
            mark_in_doubt(shadow, op, resource);
            op.status = OperationStatus::Queued;
            op.rechecks = 0;
        }
    }
    if std::mem::take(&mut op.overtaken) {
        mark_in_doubt(shadow, op, resource);
    }
    // An account that may have been created keeps its shadow alive, or it could never be revoked.
    if op.status == OperationStatus::Failed && !shadow.may_exist() {
        shadow.mark_dead();
    }
    if matches!(
        op.status,
        OperationStatus::Succeeded | OperationStatus::Failed
    ) {
        sequel.audit = Some(op.audit());
    }
    sequel
}

/// Notes that `op` may have reached the target.
pub fn mark_in_doubt(shadow: &mut Shadow, op: &Operation, resource: &Resource) {
    if shadow.account.is_some() {
        shadow.doubt = Some(Doubt::Changed);
    } else if let (None, OperationKind::Add, Some(target)) =
        (&shadow.doubt, op.kind, resource.target())
    {
        shadow.doubt = Some(Doubt::Created(
            Account::named(&op.account).changed_by(&op.delta, target),
        ));
    }
}

/// Notes the names under which `op` may have joined groups, since the account may have yet another when it is read.
pub fn note_names(shadow: &mut Shadow, op: &Operation, resource: &Resource) {
    let new = resource
        .target()
        .and_then(|target| op.delta.replacement(&target.identifier));
    note_addresses(
        shadow,
        new.into_iter().flatten().chain([&op.account]),
        resource,
    );
}

fn note_addresses<'a>(
    shadow: &mut Shadow,
    names: impl Iterator<Item = &'a String>,
    resource: &Resource,
) {
    let target = resource
        .target()
        .filter(|_| resource.lists_members_by_name());
    let (Some(account), Some(Target { identifier, .. })) = (&mut shadow.account, target) else {
        return;
    };
    let Some(address) = &account.address else {
        return;
    };
    account
        .stale_addresses
        .extend(names.filter_map(|name| Some(dn::renamed(address, identifier, name)?.1)));
}
