//! Moves stored operations on: records how tries ended, takes back abandoned ones, retries and cancels.

use std::collections::HashMap;

use crate::{
    Result,
    engine::context::Context,
    model::{
        cause::{AuditRecord, Cause},
        ids::{OperationId, ShadowId},
        operation::{Operation, OperationKind, OperationStatus},
        outcome::{self, Verdict},
        resource::Resource,
        shadow::Shadow,
        time::Time,
    },
    repo::{
        self, Db, audit, operations,
        requests::{self, Request},
        resources, shadows,
    },
};

/// Shadows with their open operations, locked, and what is to be stored with them.
#[derive(Default)]
struct Locked {
    shadows: HashMap<ShadowId, Shadow>,
    open: HashMap<ShadowId, Operation>,
    changed_shadows: Vec<Shadow>,
    changed_operations: Vec<Operation>,
    requests: Vec<Request>,
    records: Vec<AuditRecord>,
}

impl Locked {
    async fn of(db: &mut Db, ids: Vec<ShadowId>) -> Result<Self> {
        let shadows = shadows::lock(db, &ids)
            .await?
            .into_iter()
            .map(|shadow| (shadow.id, shadow))
            .collect();
        let open = operations::lock_open(db, &ids)
            .await?
            .into_iter()
            .map(|op| (op.shadow, op))
            .collect();
        Ok(Self {
            shadows,
            open,
            ..Self::default()
        })
    }

    fn ask_for_recompute(&mut self, op: &Operation, cause: Cause) {
        self.requests
            .extend(op.owner.map(|owner| Request { owner, cause }));
    }

    /// Whether the owner has no other live account on the resource, so that this dead one can come back.
    async fn can_revive(db: &mut Db, shadow: &Shadow) -> Result<bool> {
        let others =
            shadows::lock_of_owners(db, shadow.owner.as_slice(), &[&shadow.resource]).await?;
        Ok(others.iter().all(|other| other.dead))
    }

    async fn store(self, db: &mut Db, now: Time) -> Result<()> {
        shadows::save(db, &self.changed_shadows).await?;
        operations::save(db, &self.changed_operations).await?;
        requests::add(db, &self.requests).await?;
        audit::add(db, &self.records, now).await
    }
}

/// Stores the verdicts on operations as they were claimed.
pub async fn record(
    context: &Context,
    resource: &Resource,
    verdicts: &[(Operation, Verdict)],
) -> Result<()> {
    repo::retrying(|| async {
        let mut transaction = context.store.begin().await?;
        let now = context.now();
        record_in(&mut transaction, resource, verdicts, now).await?;
        repo::commit(transaction).await
    })
    .await
}

async fn record_in(
    db: &mut Db,
    resource: &Resource,
    verdicts: &[(Operation, Verdict)],
    now: Time,
) -> Result<()> {
    let mut locked = Locked::of(db, verdicts.iter().map(|(op, _)| op.shadow).collect()).await?;
    let mut linked_uids = Vec::new();
    let mut linked_shadows = Vec::new();
    let mut created = Vec::new();
    for (claimed, verdict) in verdicts {
        let Some(mut shadow) = locked.shadows.remove(&claimed.shadow) else {
            continue;
        };
        let current = locked.open.remove(&claimed.shadow);
        match current {
            // After a failover that lost commits, a token may be given out again.
            Some(mut op) if (op.node, op.token) == (claimed.node, claimed.token) => {
                if let Verdict::Found(account) = verdict {
                    linked_uids.extend(account.uid.as_deref());
                    linked_shadows.push(shadow.id);
                }
                if let (Verdict::Done(Some(account)), OperationKind::Add) = (verdict, op.kind) {
                    created.push(account);
                }
                let sequel =
                    outcome::conclude(&mut op, &mut shadow, verdict.clone(), resource, now);
                if let Some(cause) = sequel.recompute {
                    locked.ask_for_recompute(&op, cause);
                }
                locked.records.extend(sequel.audit);
                locked.changed_operations.push(op);
            }
            // The claim was lost, so the result is not stored. But it may have overtaken a newer change.
            current if matches!(verdict, Verdict::Done(_) | Verdict::Uncertain(_)) => {
                if shadow.dead && !Locked::can_revive(db, &shadow).await? {
                    continue;
                }
                outcome::note_names(&mut shadow, claimed, resource);
                outcome::mark_in_doubt(&mut shadow, claimed, resource);
                if shadow.doubt.is_some() {
                    shadow.revive();
                }
                let cause = claimed.cause.detailed("checked again after a late answer");
                let executing = current.filter(|op| op.status == OperationStatus::Executing);
                locked
                    .changed_operations
                    .extend(executing.map(|op| Operation {
                        replan: Some(cause.clone()),
                        overtaken: true,
                        ..op
                    }));
                locked.ask_for_recompute(claimed, cause);
            }
            _ => continue,
        }
        locked.changed_shadows.push(shadow);
    }
    if !created.is_empty() {
        shadows::forget_displaced(db, &resource.name, &created).await?;
    }
    if !linked_uids.is_empty() {
        shadows::release_unowned(db, &resource.name, &linked_uids, &linked_shadows).await?;
    }
    locked.store(db, now).await
}

/// Queues again executing operations that no one will finish.
pub async fn take_back(context: &Context, abandoned: Vec<Operation>) -> Result<()> {
    if abandoned.is_empty() {
        return Ok(());
    }
    let known = resources::all(&mut *context.store.connection().await?).await?;
    for resource in known.values() {
        let of_resource = abandoned.iter().filter(|op| op.resource == resource.name);
        let verdicts: Vec<_> = of_resource
            .map(|op| (op.clone(), Verdict::Abandoned))
            .collect();
        if !verdicts.is_empty() {
            tracing::warn!(
                resource = resource.name,
                count = verdicts.len(),
                "operations were cut off; they are checked and sent again"
            );
            record(context, resource, &verdicts).await?;
        }
    }
    Ok(())
}

/// Queues postponed and failed operations now. Each is planned afresh first. Returns how many it took.
pub async fn retry(db: &mut Db, ids: &[OperationId], cause: &Cause, now: Time) -> Result<usize> {
    let (mut locked, chosen) = lock_chosen(db, ids).await?;
    for mut op in chosen {
        let Some(mut shadow) = locked.shadows.remove(&op.shadow) else {
            continue;
        };
        op.cause.run = cause.run;
        if op.status == OperationStatus::Executing {
            locked.changed_operations.push(op);
            continue;
        }
        locked.ask_for_recompute(&op, op.cause.clone());
        if shadow.dead {
            if !Locked::can_revive(db, &shadow).await? {
                continue;
            }
            shadow.revive();
            locked.changed_shadows.push(shadow);
        }
        locked
            .records
            .push(AuditRecord::new("retry", op.label(), &op.delta, cause));
        op.bring_forward();
        locked.changed_operations.push(op);
    }
    let count = locked.changed_operations.len();
    locked.store(db, now).await.map(|()| count)
}

/// Cancels waiting operations and dismisses failed ones. Returns how many; executing ones are left.
pub async fn cancel(db: &mut Db, ids: &[OperationId], cause: &Cause, now: Time) -> Result<usize> {
    let (mut locked, chosen) = lock_chosen(db, ids).await?;
    for mut op in chosen
        .into_iter()
        .filter(|op| op.status != OperationStatus::Executing)
    {
        if let Some(mut shadow) = locked
            .shadows
            .remove(&op.shadow)
            .filter(|shadow| !shadow.may_exist())
        {
            shadow.mark_dead();
            locked.changed_shadows.push(Shadow {
                changed_at: now,
                ..shadow
            });
        }
        let action = if op.status == OperationStatus::Failed {
            "dismiss"
        } else {
            "cancel"
        };
        locked.records.push(AuditRecord::new(
            action,
            op.label(),
            format!("{} {}", op.kind, op.delta),
            cause,
        ));
        op.close(OperationStatus::Cancelled, now);
        locked.changed_operations.push(op);
    }
    let count = locked.changed_operations.len();
    locked.store(db, now).await.map(|()| count)
}

/// Those of the named operations that are still open once they are locked.
async fn lock_chosen(db: &mut Db, ids: &[OperationId]) -> Result<(Locked, Vec<Operation>)> {
    let named = operations::get(db, ids).await?;
    let mut locked = Locked::of(db, named.iter().map(|op| op.shadow).collect()).await?;
    let mut chosen = Vec::new();
    for op in &named {
        if locked
            .open
            .get(&op.shadow)
            .is_some_and(|open| open.id == op.id)
        {
            chosen.extend(locked.open.remove(&op.shadow));
        }
    }
    Ok((locked, chosen))
}
