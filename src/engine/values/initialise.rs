//! Fills the link table from the roles. While that is pending, no operation is sent.

use std::collections::BTreeSet;

use super::{contributors, drain, evaluation::EvaluatedContributor};
use crate::{
    Result,
    engine::context::BATCH,
    model::{
        cause::{AuditRecord, Cause},
        ids::{Oid, OverrideId},
        object::Object,
        time::Time,
    },
    repo::{
        self, Db, audit, dirty, initialisation, objects,
        values::{self, ValueKey},
    },
};

/// What one page of the initialisation did.
#[derive(Debug, Default)]
pub struct InitialisedPage {
    pub roles: usize,
    /// Contributors whose values were known and only lacked their links.
    pub linked: usize,
    /// Contributors that were left to the drain: they give unknown values, or throw.
    pub drifted: usize,
}

/// Initialises the next page of roles and moves the checkpoint, in the caller's transaction.
/// Returns `None` if no initialisation is pending.
pub async fn initialise_next_page(
    db: &mut Db,
    cause: &Cause,
    now: Time,
) -> Result<Option<InitialisedPage>> {
    let Some(page) = initialisation::lock_next(db, BATCH as i64).await? else {
        return Ok(None);
    };

    let roles = objects::lock(db, &page).await?;
    let roles: Vec<&Object> = roles.iter().collect();
    contributors::save(db, &roles, now).await?;

    let stored = repo::contributors::of_roles(db, &page).await?;
    let mut differing = EvaluatedContributor::all_clean(db, stored).await?;
    differing.retain(|evaluated| evaluated.difference().is_some());
    let linkable = giving_only_known_values(db, &differing).await?;

    // The links are written through a dirty state, so that a role that is saved at this very
    // moment wins, as it does against any drain.
    if !differing.is_empty() {
        let ids: Vec<OverrideId> = differing
            .iter()
            .map(|evaluated| evaluated.contributor.id)
            .collect();
        dirty::raise(db, &ids, now).await?;
        drain::drain(db, &linkable, cause, now).await?;
    }

    move_checkpoint(db, &page, cause, now).await?;
    Ok(Some(InitialisedPage {
        roles: page.len(),
        linked: linkable.len(),
        drifted: differing.len() - linkable.len(),
    }))
}

/// The contributors that do not throw, and whose values are all controlled already.
async fn giving_only_known_values(
    db: &mut Db,
    evaluations: &[EvaluatedContributor],
) -> Result<Vec<OverrideId>> {
    let given: BTreeSet<ValueKey> = evaluations
        .iter()
        .flat_map(EvaluatedContributor::links)
        .map(|link| link.key)
        .collect();
    let known = values::controlled(db, &given).await?;

    let mut ids = Vec::new();
    for evaluated in evaluations {
        let links = evaluated.links();
        if evaluated.result.is_ok() && links.iter().all(|link| known.contains(&link.key)) {
            ids.push(evaluated.contributor.id);
        }
    }
    Ok(ids)
}

/// Notes that the page is done. A page that is not full is the last, and ends the initialisation.
async fn move_checkpoint(db: &mut Db, page: &[Oid], cause: &Cause, now: Time) -> Result<()> {
    if page.len() == BATCH
        && let Some(last) = page.last()
    {
        return initialisation::advance(db, *last).await;
    }

    initialisation::clear(db).await?;
    let record = AuditRecord::new("initialise", "controlled values", "complete", cause);
    audit::add(db, &[record], now).await
}
