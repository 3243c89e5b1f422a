//! Finds the target and the account that an operator names.

use crate::{
    Error, Result, connector,
    engine::context::contact::note_contact,
    model::{account::Account, resource::Resource, shadow::Shadow},
    ops::Ops,
    repo::{Db, resources, shadows},
};

pub(super) async fn target_named(db: &mut Db, name: &str) -> Result<Resource> {
    let resource = resources::get(db, name).await?;
    if resource.target().is_none() {
        return Err(Error::invalid(format!(
            "{name} is a source and has no accounts"
        )));
    }

    Ok(resource)
}

/// The live shadow of this name, or else the latest dead one. If several accounts share the name,
/// the operator must give an address instead.
pub(super) async fn shadow_named(
    db: &mut Db,
    resource: &str,
    name: &str,
) -> Result<Option<Shadow>> {
    let mut candidates = shadows::named(db, resource, name).await?;

    let accounts: Vec<&Account> = candidates
        .iter()
        .filter_map(|shadow| shadow.account.as_ref())
        .collect();
    if accounts.len() > 1 {
        let addresses: Vec<&str> = accounts
            .iter()
            .filter_map(|account| account.address.as_deref())
            .collect();
        return Err(Error::invalid(format!(
            "several accounts are named {name:?}; give one of: {}",
            addresses.join("; ")
        )));
    }

    // The best candidate sorts last.
    candidates.sort_by_key(|shadow| (shadow.account.is_some(), !shadow.dead, shadow.changed_at));
    Ok(candidates.pop())
}

impl Ops {
    /// Whether an attempt to connect should update the resource's availability. If this process
    /// lacks a secret or a file, its failure says nothing about the resource.
    pub(super) fn should_record_contact(&self, resource: &Resource) -> bool {
        !self.is_read_only() && connector::unmet_requirement(resource).is_none()
    }

    /// Returns `None` if the target does not have the account.
    pub(super) async fn read_from_target(
        &self,
        resource: &Resource,
        account: &Account,
    ) -> Result<Option<Account>> {
        let connected = connector::connect(resource).await;
        if self.should_record_contact(resource) {
            note_contact(&self.context, &resource.name, connected.as_ref().err()).await?;
        }
        let connector = connected.map_err(Error::unavailable)?;

        let mut answers = connector.read(&[account]).await;
        match answers.pop() {
            Some(answer) => answer.map_err(Error::unavailable),
            None => Ok(None),
        }
    }
}
