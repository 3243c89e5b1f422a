//! Works out what would follow from uncommitted changes, with the drain and planner of a real run.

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

/// The effects of the changes that this transaction has stored. The caller must roll it back.
pub async fn effects_of_transaction(db: &mut Db, cause: &Cause, now: Time) -> Result<Vec<Effect>> {
    // The drain comes first, because it queues the holders of the roles whose values change.
    let blocked = dirty::blocked(db, &Drain::default(), None).await?;
    for contributors in blocked.chunks(BATCH) {
        drain::drain(db, contributors, cause, now).await?;
    }

    let affected_users = requests::requested_in_this_transaction(db).await?;
    let mut effects = Vec::new();
    for users in affected_users.chunks(BATCH) {
        // Rolling back unlocks each batch of users at once, so that the engine need not wait for
        // the whole preview.
        let mut savepoint = repo::savepoint(db).await?;
        let plan = plan_for(&mut savepoint, users.to_vec(), cause, now).await?;
        effects.extend(effects_of_plan(&mut savepoint, &plan).await?);
        savepoint.rollback().await?;
    }
    Ok(effects)
}

/// Plans a recompute of these users, without storing the plan.
pub async fn plan_for(db: &mut Db, users: Vec<Oid>, cause: &Cause, now: Time) -> Result<Plan> {
    if users.is_empty() {
        return Ok(Plan::default());
    }

    let batch: Batch = users.into_iter().map(|oid| (oid, cause.clone())).collect();
    recompute::plan(db, &batch, now).await
}

/// The plan's open operations, and then the mappings that would fail.
pub async fn effects_of_plan(db: &mut Db, plan: &Plan) -> Result<Vec<Effect>> {
    let mut effects: Vec<Effect> = plan
        .operations
        .iter()
        .filter(|operation| operation.open)
        .map(Effect::from)
        .collect();

    let owners: Vec<Oid> = plan.problems.iter().map(|problem| problem.owner).collect();
    let names = objects::names(db, owners).await?;
    for problem in &plan.problems {
        let name = names.get(&problem.owner).map_or("", String::as_str);
        effects.push(Effect::new(Effect::FAIL, format!("user {name}"), problem));
    }
    Ok(effects)
}
