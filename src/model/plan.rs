//! From what is wanted of one account to what its shadow and operation must become.

use std::collections::BTreeMap;

use super::{
    account::{Account, AccountDelta, Attributes, normalised, without},
    cause::{Cause, Urgency},
    merge::Wanted,
    operation::{Operation, OperationKind, OperationStatus},
    resource::Target,
    shadow::Shadow,
    time::Time,
};

/// The wanted state of an account. An attribute that is left out is left alone.
pub type WantedAttributes = BTreeMap<String, Wanted>;

/// What should become of a user's account on one target.
#[derive(Debug)]
pub enum DesiredProjection {
    /// It should exist under this name, and be created if it does not.
    Present(String, WantedAttributes),
    /// It is kept right if it exists, and not created.
    IfPresent(WantedAttributes),
    Absent,
}

/// The work that fulfils a wish.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ProjectionDelta {
    pub kind: OperationKind,
    pub delta: AccountDelta,
}

/// Compares the wish with the shadow, and notes in the shadow what is about to be granted.
///
/// `controlled` takes an attribute and a normalised value.
pub fn need(
    wish: &DesiredProjection,
    shadow: &mut Shadow,
    target: &Target,
    controlled: impl Fn(&str, &str) -> bool,
) -> Option<ProjectionDelta> {
    let wanted = match wish {
        DesiredProjection::Present(_, wanted) | DesiredProjection::IfPresent(wanted) => wanted,
        DesiredProjection::Absent => {
            return shadow.may_exist().then(|| ProjectionDelta {
                kind: OperationKind::Delete,
                delta: AccountDelta::default(),
            });
        }
    };
    let delta = difference(wanted, shadow, target, controlled);
    remember_given(wanted, shadow, target);
    match (&shadow.account, wish) {
        (Some(account), _) => {
            let needed =
                !delta.is_empty() || shadow.doubt.is_some() || !account.stale_addresses.is_empty();
            needed.then_some(ProjectionDelta {
                kind: OperationKind::Modify,
                delta,
            })
        }
        (None, DesiredProjection::Present(name, _)) => {
            shadow.name.clone_from(name);
            Some(ProjectionDelta {
                kind: OperationKind::Add,
                delta,
            })
        }
        // An empty modify only reads the account, which settles the doubt.
        (None, _) => shadow.may_exist().then(|| ProjectionDelta {
            kind: OperationKind::Modify,
            delta: AccountDelta::default(),
        }),
    }
}

fn difference(
    wanted: &WantedAttributes,
    shadow: &Shadow,
    target: &Target,
    controlled: impl Fn(&str, &str) -> bool,
) -> AccountDelta {
    let changes = wanted.iter().filter_map(|(name, wanted)| {
        let matching = target.matching(name);
        let given = normalised(shadow.given.get(name).map_or(&[], Vec::as_slice), matching);
        let ours = |value: &str| {
            let value = matching.normalise(value);
            given.contains(&value) || controlled(name, &value)
        };
        let present = shadow.account.as_ref().map(|account| account.values(name));
        Some((name.clone(), wanted.change(present, matching, ours)?))
    });
    AccountDelta(changes.collect())
}

/// Keeps a role's `set` values on record from before they are sent until they are known to be gone.
fn remember_given(wanted: &WantedAttributes, shadow: &mut Shadow, target: &Target) {
    let mut given: Attributes = std::mem::take(&mut shadow.given);
    if shadow.doubt.is_none() {
        let nothing = Account::default();
        let account = shadow.account.as_ref().unwrap_or(&nothing);
        for (name, values) in &mut given {
            let gone = without(values, account.values(name), target.matching(name));
            values.retain(|value| !gone.contains(value));
        }
    }
    for (name, wanted) in wanted.iter().filter(|(_, wanted)| wanted.set_by_role) {
        let values = given.entry(name.clone()).or_default();
        *values = without(
            &[values.as_slice(), &wanted.values].concat(),
            &[],
            target.matching(name),
        );
    }
    given.retain(|_, values| !values.is_empty());
    shadow.given = given;
}

/// Brings the account's open operation, which must not be executing, in line with the need.
///
/// Returns the operations to store: one that changed or closed, then perhaps a new one.
pub fn schedule(
    need: Option<ProjectionDelta>,
    open: Option<&Operation>,
    shadow: &Shadow,
    cause: &Cause,
    now: Time,
) -> Vec<Operation> {
    let fresh = |need: ProjectionDelta, cause: Cause| {
        let revokes = need.kind == OperationKind::Delete || need.delta.revokes();
        Operation::new(
            shadow,
            need.kind,
            need.delta,
            if revokes { cause.urgent() } else { cause },
            now,
        )
    };
    let Some(open) = open else {
        return need
            .map(|need| fresh(need, cause.clone()))
            .into_iter()
            .collect();
    };
    let mut op = open.clone();
    let Some(need) = need else {
        // After a recheck, no need means that the target already has what the operation was for.
        let landed =
            op.rechecks > 0 && shadow.account.is_some() && op.kind != OperationKind::Delete;
        op.close(
            if landed {
                OperationStatus::Succeeded
            } else {
                OperationStatus::Cancelled
            },
            now,
        );
        return vec![op];
    };
    let deletes = |kind| kind == OperationKind::Delete;
    // What a person completes must be what that person was shown, so changed work gets a new id.
    let was_shown =
        op.status == OperationStatus::Held && (op.kind, &op.delta) != (need.kind, &need.delta);
    if op.status == OperationStatus::Failed || was_shown || deletes(op.kind) != deletes(need.kind) {
        op.close(OperationStatus::Cancelled, now);
        let mut next = fresh(need, cause.clone());
        if op.status == OperationStatus::Failed {
            // The failure stays in view on its successor until that has been tried.
            next.error.clone_from(&op.error);
            next.uncapped = op.uncapped && deletes(op.kind);
            next.cause = op.cause.followed_by(&next.cause);
        }
        return vec![op, next];
    }
    if (op.kind, &op.delta) == (need.kind, &need.delta) {
        op.cause.run = cause.run.or(op.cause.run);
    } else {
        op.cause = op.cause.followed_by(cause);
        if need.delta.revokes() {
            op.cause.urgency = Urgency::Urgent;
        }
        (op.kind, op.delta) = (need.kind, need.delta);
        op.account.clone_from(&shadow.name);
        op.bring_forward();
    }
    if op == *open { Vec::new() } else { vec![op] }
}
