//! Chooses what to send for one operation, given what the target has. It does no I/O.

use super::{claim::ClaimedOperation, lookup::AccountLookup};
use crate::{
    connector::Request,
    model::{
        account::Account,
        fault::{Fault, FaultKind},
        operation_kind::OperationKind,
        outcome::Verdict,
        resource::{Resource, Target},
    },
};

/// How often one try is planned again because the account differs, before it is sent as it stands.
const MAX_RECHECKS: i32 = 2;

pub enum Decision {
    /// The try ends without a request.
    Record(Verdict),
    Send(Request),
}

/// `unlinked` names an account that correlates to the operation's user and is nobody's yet.
pub fn decide(
    claimed: &ClaimedOperation,
    lookup: AccountLookup,
    unlinked: Option<&str>,
    resource: &Resource,
    target: &Target,
) -> Decision {
    let request = match choose(claimed, lookup, resource, target) {
        Decision::Send(request) => request,
        record => return record,
    };

    if touches_protected(&request, target) {
        return Decision::Record(protected(&claimed.operation.account));
    }

    // Under the same name no care is needed here: the target refuses the add, and discovery
    // decides.
    if let Request::Add(new) = &request
        && let Some(existing) = unlinked
        && existing != new.name
    {
        return Decision::Record(no_second_account(existing));
    }

    Decision::Send(request)
}

fn choose(
    claimed: &ClaimedOperation,
    lookup: AccountLookup,
    resource: &Resource,
    target: &Target,
) -> Decision {
    let ClaimedOperation { operation, shadow } = claimed;

    match lookup {
        AccountLookup::Failed(fault) => Decision::Record(Verdict::Refused(fault)),
        AccountLookup::Ours(found) => for_own_account(claimed, found, target),

        AccountLookup::NotLooked if operation.kind == OperationKind::Add => {
            let new =
                Account::named(&operation.account).with_delta_applied(&operation.delta, target);
            Decision::Send(Request::Add(new))
        }

        // To forget it could leave a leaver's account behind. To change it could hit a stranger's.
        AccountLookup::Unclear(found, why) if shadow.account.is_some() => {
            let why = format!("it is not the entry that was linked, and {why}");
            Decision::Record(left_alone(found, &why))
        }

        // An add without an answer may have made the account and joined its groups, before somebody
        // deleted it by hand. A namesake must not inherit those memberships.
        AccountLookup::Nothing
            if shadow.account.is_none()
                && resource.groups_list_members_by_name()
                && let Some(sent) = shadow.unconfirmed_add() =>
        {
            Decision::Send(Request::Forget(sent.clone()))
        }

        // Our account is not there.
        AccountLookup::NotLooked
        | AccountLookup::Nothing
        | AccountLookup::Foreign(..)
        | AccountLookup::Unclear(..) => match &shadow.account {
            Some(known) => Decision::Send(Request::Forget(known.clone())),
            None => Decision::Record(Verdict::Missing),
        },
    }
}

/// A modify is sent only if its plan still holds. Otherwise it is planned again from what was
/// found.
fn for_own_account(claimed: &ClaimedOperation, found: Account, target: &Target) -> Decision {
    let ClaimedOperation { operation, shadow } = claimed;
    let found = found.with_values_to_delete(&operation.delta, target);

    if operation.kind == OperationKind::Delete {
        return Decision::Send(Request::Delete(found));
    }

    if operation.kind == OperationKind::Modify
        && let Some(known) = &shadow.account
        && shadow.is_shadow_of(&found)
        && (found.has_same_managed_state(known, target) || operation.rechecks >= MAX_RECHECKS)
    {
        return Decision::Send(Request::Modify(found, operation.delta.clone()));
    }

    Decision::Record(Verdict::Found(found))
}

/// Every write is checked here, on the account as it was just read and as it would become.
fn touches_protected(request: &Request, target: &Target) -> bool {
    match request {
        Request::Add(account) | Request::Delete(account) => target.protects(account),
        Request::Modify(account, delta) => {
            target.protects(account)
                || target.protects(&account.clone().with_delta_applied(delta, target))
        }
        Request::Forget(_) => false,
    }
}

/// The verdict on an add that the target refused because its name is taken, after a second read.
///
/// `None` if that read explains nothing, so that the refusal stands.
pub fn for_taken_name(lookup: AccountLookup, target: &Target) -> Option<Verdict> {
    match lookup {
        AccountLookup::NotLooked | AccountLookup::Nothing => None,
        AccountLookup::Ours(account) if target.protects(&account) => Some(protected(&account.name)),
        AccountLookup::Ours(account) => Some(Verdict::Found(account)),
        AccountLookup::Foreign(account, why) | AccountLookup::Unclear(account, why) => {
            Some(left_alone(account, &why))
        }
        AccountLookup::Failed(fault) => Some(Verdict::Refused(fault)),
    }
}

fn left_alone(account: Account, why: &str) -> Verdict {
    let place = account.address.unwrap_or(account.name);
    let message = format!(
        "{place} exists and was left alone: {why}; \
         rename the user, mend that account or `idtop link` it, then retry"
    );

    Verdict::Refused(Fault::new(FaultKind::AlreadyExists, message))
}

fn protected(name: &str) -> Verdict {
    let message = format!(
        "{name} is, or would become, a protected account and stays as it is; \
         change its name on the target, the user's name or \"protected\", then retry"
    );

    Verdict::Refused(Fault::new(FaultKind::Configuration, message))
}

fn no_second_account(existing: &str) -> Verdict {
    let message = format!(
        "the account {existing} fits this user and is not linked, so no second one is made; \
         `idtop link` it to its user, or mend it and reconcile; then retry"
    );

    Verdict::Refused(Fault::new(FaultKind::Configuration, message))
}
