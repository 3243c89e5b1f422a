//! Keeps track of whether each resource answers.

use super::Context;
use crate::{
    Result,
    model::{
        operation::{Fault, FaultKind},
        resource::Availability,
    },
    repo::{self, resources},
};

/// Stores how contact with a resource went, and logs it when that is news.
pub async fn note_contact(context: &Context, resource: &str, fault: Option<&Fault>) -> Result<()> {
    let state = match fault.map(|fault| fault.kind) {
        None => Availability::Up,
        Some(FaultKind::Communication) => Availability::Down,
        Some(_) => Availability::Broken,
    };
    let error = fault.map(|fault| fault.message.as_str());
    let store_if_news = async {
        let mut transaction = context.store.begin().await?;
        let is_news =
            resources::set_availability(&mut transaction, resource, state, error, context.now())
                .await?;
        if is_news {
            repo::commit(transaction).await.map(|()| true)
        } else {
            Ok(false)
        }
    };
    if context.store.unless_failover(store_if_news).await? {
        match error {
            Some(error) => tracing::warn!(resource, "{state}: {error}"),
            None => tracing::info!(resource, "up"),
        }
    }
    Ok(())
}
