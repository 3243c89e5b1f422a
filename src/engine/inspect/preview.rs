//! What would follow from changes that are not committed, worked out by the drain and planner of a real run.

use super::effect::Effect;
use crate::{
    Result,
    engine::{
        context::BATCH,
        recompute::{self, Plan},
        values::drain,
    },
    model::{cause::Cause, ids::Oid, task::Drain, time::Time},
    repo::{
        self, Db, dirty, objects,
        requests::{self, Batch},
    },
};

/// For a transaction that has stored changes and will be rolled back.
pub async fn following(db: &mut Db, cause: &Cause, now: Time) -> Result<Vec<Effect>> {
    let blocked = dirty::blocked(db, &Drain::default(), None).await?;
    for chunk in blocked.chunks(BATCH) {
        drain::drain(db, chunk, cause, now).await?;
    }
    let mut effects = Vec::new();
    for users in requests::caused_here(db).await?.chunks(BATCH) {
        // Rolling back frees each batch of users at once, so the engine need not wait for the whole preview.
        let mut savepoint = repo::savepoint(db).await?;
        let plan = plan_for(&mut savepoint, users.to_vec(), cause, now).await?;
        effects.extend(effects_of(&mut savepoint, &plan).await?);
        savepoint.rollback().await?;
    }
    Ok(effects)
}

pub async fn plan_for(db: &mut Db, users: Vec<Oid>, cause: &Cause, now: Time) -> Result<Plan> {
    let batch: Batch = users.into_iter().map(|oid| (oid, cause.clone())).collect();
    if batch.is_empty() {
        Ok(Plan::default())
    } else {
        recompute::plan(db, &batch, now).await
    }
}

/// The operations, and the mappings that would fail.
pub async fn effects_of(db: &mut Db, plan: &Plan) -> Result<Vec<Effect>> {
    let names = objects::names(
        db,
        plan.problems
            .iter()
            .map(|problem| problem.owner)
            .collect::<Vec<_>>(),
    )
    .await?;
    let user = |oid| format!("user {}", names.get(oid).map_or("", String::as_str));
    let failures = plan
        .problems
        .iter()
        .map(|problem| Effect::new(Effect::FAIL, user(&problem.owner), problem));
    Ok(plan
        .operations
        .iter()
        .filter(|op| op.open)
        .map(Effect::from)
        .chain(failures)
        .collect())
}
