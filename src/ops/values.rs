//! What an operator can do to controlled values: `purge`, `release` and `evict`.

use super::{ChangeOutcome, Effect, Ops};
use crate::{
    Error, Result,
    engine::values::purge::{PurgeOutcome, PurgeReason, purge},
    model::{
        cause::{AuditRecord, Urgency},
        ids::ValueId,
        resource::Target,
        text::suggest,
    },
    repo::{self, Db, audit, dirty, resources, values},
};

/// The historic values of a resource, or of one attribute, or one value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ValueSelection {
    pub resource: String,
    pub attribute: Option<String>,
    pub value: Option<String>,
}

impl Ops {
    /// Forgets the selected values that nobody holds.
    pub async fn purge(&self, selection: &ValueSelection) -> Result<Vec<PurgeOutcome>> {
        self.forget(selection, PurgeReason::Unheld, "purge").await
    }

    /// Forgets one historic value, whoever holds it.
    pub async fn release(&self, selection: &ValueSelection, reason: &str) -> Result<ChangeOutcome> {
        if reason.trim().is_empty() {
            return Err(Error::invalid("give a reason for the audit"));
        }

        let action = format!("release: {reason}");
        let mut outcomes = self
            .forget(selection, PurgeReason::Released, &action)
            .await?;
        let Some(outcome) = outcomes.pop() else {
            return Ok(ChangeOutcome {
                effect: None,
                remark: None,
            });
        };

        let label = outcome.label;
        if let Some(why) = outcome.kept_because {
            let message = format!("{label} cannot be released: {why}");
            return Err(Error::conflict(message));
        }

        let remark = outcome.holder.map(|account| {
            format!(
                "{account} and any other account that holds it now keep it for good, leavers too"
            )
        });
        Ok(ChangeOutcome {
            effect: Some(Effect::new("release", label, "")),
            remark,
        })
    }

    /// Makes the next provisioning on the resource evaluate all the attribute's contributors first.
    pub async fn evict(&self, resource: &str, attribute: &str) -> Result<ChangeOutcome> {
        let cause = self.begin_action("evict", Urgency::Bulk)?;
        let mut transaction = self.context.store.begin().await?;

        // This fails if there is no such target or attribute.
        require_target(&mut transaction, resource, Some(attribute)).await?;
        dirty::evict(&mut transaction, resource, attribute).await?;

        let label = format!("attribute {resource}/{attribute}");
        let record = AuditRecord::new("evict", &label, "", &cause);
        audit::add(&mut transaction, &[record], self.now()).await?;
        repo::commit_and_notify(transaction).await?;

        Ok(ChangeOutcome {
            effect: Some(Effect::new("evict", label, "")),
            remark: Some("the next provisioning there evaluates all its contributors first".into()),
        })
    }

    /// `action` names the change in the audit.
    async fn forget(
        &self,
        selection: &ValueSelection,
        grounds: PurgeReason,
        action: &str,
    ) -> Result<Vec<PurgeOutcome>> {
        let cause = self.begin_action(action, Urgency::Bulk)?;
        let resource = &selection.resource;

        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let db = &mut *transaction;

            let target = require_target(db, resource, selection.attribute.as_deref()).await?;
            let ids = find_selected(db, selection, &target).await?;
            let purged = purge(db, resource, &target, &ids, grounds, &cause, self.now()).await?;

            repo::commit_and_notify(transaction).await?;
            Ok(purged)
        })
        .await
    }
}

/// Fails if the selection names one value, and that is not a controlled one.
async fn find_selected(
    db: &mut Db,
    selection: &ValueSelection,
    target: &Target,
) -> Result<Vec<ValueId>> {
    let attribute = selection.attribute.as_deref();
    let normalised = match (attribute, &selection.value) {
        (Some(attribute), Some(value)) => Some(target.matching(attribute).normalise(value)),
        _ => None,
    };

    let ids = values::find(db, &selection.resource, attribute, normalised.as_deref()).await?;
    if ids.is_empty()
        && let Some(value) = &selection.value
    {
        return Err(Error::not_found(format!(
            "{value:?} is not a controlled value there; see `idtop get values`"
        )));
    }

    Ok(ids)
}

/// The resource's definition as a target. Fails if it is a source, or if it lacks the attribute.
pub(super) async fn require_target(
    db: &mut Db,
    resource: &str,
    attribute: Option<&str>,
) -> Result<Target> {
    let definition = resources::get(db, resource).await?;
    let Some(target) = definition.target() else {
        return Err(Error::invalid(format!(
            "{resource} is a source and has no controlled values"
        )));
    };

    if let Some(name) = attribute
        && !target.attributes.contains_key(name)
    {
        return Err(Error::not_found(format!(
            "{resource} has no attribute {name:?}{}",
            suggest(name, target.attributes.keys())
        )));
    }

    Ok(target.clone())
}
