//! A person's word on an operation of a manual target.

use crate::{
    Error, Result,
    model::{
        account::Account,
        cause::{AuditRecord, Cause},
        ids::OperationId,
        operation::{OperationKind, OperationStatus},
        outcome::{self, Verdict},
        resource::Connection,
        time::Time,
    },
    repo::{
        Db, audit, objects, operations,
        requests::{self, Request},
        resources, shadows,
    },
};

/// Records that the work was done, or with `failure`, that it could not be. Returns the operation's label.
///
/// Work that was cancelled meanwhile can still be reported as done. The recompute then asks for its undoing.
pub async fn complete(
    db: &mut Db,
    id: OperationId,
    failure: Option<&str>,
    cause: &Cause,
    now: Time,
) -> Result<String> {
    let missing = || {
        Error::not_found(format!(
            "there is no operation {id}; see `idtop get operations`"
        ))
    };
    let named = operations::get(db, &[id])
        .await?
        .pop()
        .ok_or_else(missing)?;
    let resource = resources::get(db, &named.resource).await?;
    let Some(target) = resource
        .target()
        .filter(|_| matches!(resource.connection, Connection::Manual(_)))
    else {
        return Err(Error::invalid(format!(
            "operation {id} is on {}, which is not a manual target",
            resource.name
        )));
    };
    objects::lock(db, named.owner.as_slice()).await?;
    let live = shadows::of_owners(db, named.owner.as_slice(), &resource.name)
        .await?
        .pop()
        .map(|shadow| shadow.id);
    let mut shadow = shadows::lock(db, &[live.unwrap_or(named.shadow)])
        .await?
        .pop()
        .ok_or_else(missing)?;
    let current = operations::lock_open(db, &[shadow.id]).await?.pop();
    let mut op = operations::get(db, &[id])
        .await?
        .pop()
        .ok_or_else(missing)?;
    let is_late = op.status == OperationStatus::Cancelled
        && failure.is_none()
        && op.last_attempt_at.is_some();
    let waits = op.open
        && op.status != OperationStatus::Executing
        && (op.status != OperationStatus::Failed || failure.is_none());
    if !is_late && !waits {
        return Err(Error::invalid(format!(
            "operation {id} does not wait for a person: its status is {}",
            op.status
        )));
    }
    if current
        .as_ref()
        .is_some_and(|current| current.status == OperationStatus::Executing)
    {
        return Err(Error::new(
            crate::ErrorKind::Busy,
            format!("the account of operation {id} is being looked at; try again"),
        ));
    }
    if let Some(why) = failure {
        (op.status, op.error, op.completed_at) =
            (OperationStatus::Failed, Some(why.to_owned()), Some(now));
        op.count_try(now);
    } else {
        let before = shadow
            .account
            .clone()
            .or_else(|| (op.kind == OperationKind::Add).then(|| Account::named(&op.account)));
        let after = before
            .filter(|_| op.kind != OperationKind::Delete)
            .map(|account| account.changed_by(&op.delta, target));
        shadow.revive();
        op.status = OperationStatus::Executing;
        outcome::conclude(&mut op, &mut shadow, Verdict::Done(after), &resource, now);
        let mut overtaken = current.filter(|current| current.id != op.id && shadow.dead);
        overtaken
            .iter_mut()
            .for_each(|current| current.close(OperationStatus::Cancelled, now));
        operations::save(db, overtaken.as_slice()).await?;
        shadows::save(db, &[shadow]).await?;
        requests::add(
            db,
            &Vec::from_iter(op.owner.map(|owner| Request {
                owner,
                cause: op.cause.clone(),
            })),
        )
        .await?;
    }
    operations::save(db, std::slice::from_ref(&op)).await?;
    let record = AuditRecord {
        cause: Cause {
            text: op.cause.text.clone(),
            ..cause.clone()
        },
        ..op.audit()
    };
    audit::add(db, &[record], now)
        .await
        .map(|()| format!("{} {}", op.kind, op.label()))
}
