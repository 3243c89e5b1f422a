//! Limits how many accounts of one resource are deleted in a period.

use crate::{
    Result,
    model::{
        operation::{Operation, OperationKind, OperationStatus},
        resource::Resource,
        time::Time,
    },
    repo::{self, Db, operations},
};

/// Postpones those of the claimed deletes that are over the resource's cap, which spends no attempt. Returns the rest.
pub async fn cap_deletes(
    db: &mut Db,
    resource: &Resource,
    claimed: Vec<Operation>,
    now: Time,
) -> Result<Vec<Operation>> {
    let counts = |op: &Operation| op.kind == OperationKind::Delete && !op.uncapped;
    let Some(cap) = resource
        .brake
        .deletes
        .as_ref()
        .filter(|_| claimed.iter().any(counts))
    else {
        return Ok(claimed);
    };
    let (mut deletes, mut passing): (Vec<_>, Vec<_>) = claimed.into_iter().partition(counts);
    let counted = repo::brake::lock_deletes(db, &resource.name, cap.per.before(now)).await?;
    let room = ((i64::from(cap.most) - counted.count).max(0) as usize).min(deletes.len());
    deletes.sort_by_key(|op| op.id);
    deletes[..room].iter_mut().for_each(|op| op.uncapped = true);
    for op in &mut deletes[room..] {
        (op.status, op.node, op.token) = (OperationStatus::Postponed, None, None);
        op.next_attempt_at = Some(cap.per.after(counted.first_at.unwrap_or(now)));
        op.error = Some(format!(
            "the cap of {} deletes per {} is reached; wait, or raise brake.max_deletes and retry",
            cap.most, cap.per
        ));
    }
    operations::save(db, &deletes).await?;
    repo::brake::count_deletes(db, &resource.name, room as i64, now).await?;
    passing.extend(deletes.drain(..room));
    Ok(passing)
}
