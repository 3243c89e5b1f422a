//! What an operator can do to controlled values.

use super::{Done, Effect, Ops};
use crate::{
    Error, Result,
    engine::values::purge::{Grounds, Purged, purge},
    model::{
        cause::{AuditRecord, Urgency},
        resource::Target,
        text::suggest,
    },
    repo::{self, Db, audit, dirty, resources, values},
};

/// The historic values of a resource, or of one attribute, or one value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Selection {
    pub resource: String,
    pub attribute: Option<String>,
    pub value: Option<String>,
}

impl Ops {
    /// Forgets the selected values that nobody holds.
    pub async fn purge(&self, selection: &Selection) -> Result<Vec<Purged>> {
        self.forget(selection, Grounds::Unheld, "purge").await
    }

    /// Forgets one historic value, whoever holds it.
    pub async fn release(&self, selection: &Selection, reason: &str) -> Result<Done> {
        if reason.trim().is_empty() {
            return Err(Error::invalid("give a reason for the audit"));
        }
        match self.forget(selection, Grounds::Released, &format!("release: {reason}")).await?.pop() {
            Some(Purged { label, kept_because: Some(why), .. }) => {
                Err(Error::conflict(format!("{label} cannot be released: {why}")))
            }
            Some(Purged { label, holder, .. }) => Ok(Done {
                effect: Some(Effect::new("release", label, "")),
                remark: holder.map(|account| {
                    format!("{account} and any other account that holds it now keep it for good, leavers too")
                }),
            }),
            None => Ok(Done { effect: None, remark: None }),
        }
    }

    async fn forget(
        &self,
        selection: &Selection,
        grounds: Grounds,
        why: &str,
    ) -> Result<Vec<Purged>> {
        let (
            cause,
            Selection {
                resource,
                attribute,
                value,
            },
        ) = (self.acting(why, Urgency::Bulk)?, selection);
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let target = target_with(&mut transaction, resource, attribute.as_deref()).await?;
            let normalised = attribute
                .as_ref()
                .zip(value.as_ref())
                .map(|(attribute, value)| target.matching(attribute).normalise(value));
            let ids = values::find(
                &mut transaction,
                resource,
                attribute.as_deref(),
                normalised.as_deref(),
            )
            .await?;
            if let (Some(value), []) = (value, ids.as_slice()) {
                return Err(Error::not_found(format!(
                    "{value:?} is not a controlled value there; see `idtop get values`"
                )));
            }
            let purged = purge(
                &mut transaction,
                resource,
                &target,
                &ids,
                grounds,
                &cause,
                self.now(),
            )
            .await?;
            repo::commit(transaction).await.map(|()| purged)
        })
        .await
    }

    /// Has the next provisioning on the resource evaluate all of the attribute's contributors first.
    pub async fn evict(&self, resource: &str, attribute: &str) -> Result<Done> {
        let cause = self.acting("evict", Urgency::Bulk)?;
        let mut transaction = self.context.store.begin().await?;
        target_with(&mut transaction, resource, Some(attribute)).await?;
        dirty::evict(&mut transaction, resource, attribute).await?;
        let effect = Effect::new("evict", format!("attribute {resource}/{attribute}"), "");
        audit::add(
            &mut transaction,
            &[AuditRecord::new("evict", &effect.object, "", &cause)],
            self.now(),
        )
        .await?;
        repo::commit(transaction).await?;
        Ok(Done {
            effect: Some(effect),
            remark: Some("the next provisioning there evaluates all its contributors first".into()),
        })
    }
}

pub(super) async fn target_with(
    db: &mut Db,
    resource: &str,
    attribute: Option<&str>,
) -> Result<Target> {
    let found = resources::get(db, resource).await?;
    let target = found.target().ok_or_else(|| {
        Error::invalid(format!(
            "{resource} is a source and has no controlled values"
        ))
    })?;
    match attribute.filter(|name| !target.attributes.contains_key(*name)) {
        Some(name) => Err(Error::not_found(format!(
            "{resource} has no attribute {name:?}{}",
            suggest(name, target.attributes.keys())
        ))),
        None => Ok(target.clone()),
    }
}
