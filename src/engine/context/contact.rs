//! Keeps track of whether each resource answers.

use super::Context;
use crate::{
    Result,
    model::{
        fault::{Fault, FaultKind},
        resource::Availability,
    },
    repo::{self, resources},
};

/// Stores how a contact with a resource went, and logs it if that differs from the last.
pub async fn note_contact(context: &Context, resource: &str, fault: Option<&Fault>) -> Result<()> {
    let availability = match fault.map(|fault| fault.kind) {
        None => Availability::Up,
        Some(FaultKind::Communication) => Availability::Down,
        Some(_) => Availability::Broken,
    };
    let error = fault.map(|fault| fault.message.as_str());

    let storing = store_if_changed(context, resource, availability, error);
    let has_changed = context.store.unless_failover(storing).await?;

    if has_changed {
        match error {
            Some(error) => tracing::warn!(resource, "{availability}: {error}"),
            None => tracing::info!(resource, "up"),
        }
    }

    Ok(())
}

/// Returns whether it had changed.
async fn store_if_changed(
    context: &Context,
    resource: &str,
    availability: Availability,
    error: Option<&str>,
) -> Result<bool> {
    let mut transaction = context.store.begin().await?;
    let now = context.now();

    let has_changed =
        resources::set_availability(&mut transaction, resource, availability, error, now).await?;
    if has_changed {
        repo::commit_and_notify(transaction).await?;
    }

    Ok(has_changed)
}
