//! Fills the link table from the roles. While that is pending, no operation is sent.

use std::collections::BTreeSet;

use super::{
    contributors,
    drain::{self, Evaluated},
};
use crate::{
    Result,
    engine::context::BATCH,
    model::{
        cause::{AuditRecord, Cause},
        ids::OverrideId,
        time::Time,
    },
    repo::{Db, audit, dirty, initialisation, objects, values},
};

#[derive(Debug, Default)]
pub struct Step {
    pub roles: usize,
    /// Contributors whose values were known and only lacked their links.
    pub linked: usize,
    /// Contributors that were left to the drain: they give unknown values, or throw.
    pub drifted: usize,
}

/// Does the next page and moves the checkpoint, in the caller's transaction. `None` if nothing is pending.
pub async fn step(db: &mut Db, cause: &Cause, now: Time) -> Result<Option<Step>> {
    let Some(oids) = initialisation::lock_next(db, BATCH as i64).await? else {
        return Ok(None);
    };
    let roles = objects::lock(db, &oids).await?;
    contributors::save(db, &roles.iter().collect::<Vec<_>>(), now).await?;

    let stored = dirty::contributors_of_roles(db, &oids).await?;
    let mut differing = Evaluated::all(db, stored, false).await?;
    differing.retain(|each| each.difference().is_some());
    let known = values::controlled(
        db,
        &differing
            .iter()
            .flat_map(Evaluated::links)
            .map(|link| link.key)
            .collect::<BTreeSet<_>>(),
    )
    .await?;
    let is_known = |each: &&Evaluated| {
        each.result.is_ok() && each.links().iter().all(|link| known.contains(&link.key))
    };
    let linkable: Vec<OverrideId> = differing
        .iter()
        .filter(is_known)
        .map(|each| each.contributor.id)
        .collect();
    if !differing.is_empty() {
        // Through a dirty state, so that a save at this very moment wins as it does against any drain.
        dirty::raise(
            db,
            &differing
                .iter()
                .map(|each| each.contributor.id)
                .collect::<Vec<_>>(),
            now,
        )
        .await?;
        drain::drain(db, &linkable, cause, now).await?;
    }
    match oids.last().filter(|_| oids.len() == BATCH) {
        Some(last) => initialisation::advance(db, *last).await?,
        None => {
            initialisation::clear(db).await?;
            audit::add(
                db,
                &[AuditRecord::new(
                    "initialise",
                    "controlled values",
                    "complete",
                    cause,
                )],
                now,
            )
            .await?;
        }
    }
    Ok(Some(Step {
        roles: oids.len(),
        linked: linkable.len(),
        drifted: differing.len() - linkable.len(),
    }))
}
