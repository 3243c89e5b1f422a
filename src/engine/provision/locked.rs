//! A set of locked accounts, and the changes to them that are stored together.

use std::collections::HashMap;

use crate::{
    Result,
    model::{
        cause::{AuditRecord, Cause},
        ids::ShadowId,
        operation::Operation,
        shadow::Shadow,
        time::Time,
    },
    repo::{
        Db, audit, operations,
        requests::{self, Request},
        shadows,
    },
};

/// Shadows with their open operations, locked until the transaction ends.
pub struct LockedAccounts {
    pub shadows: HashMap<ShadowId, Shadow>,
    pub open_operations: HashMap<ShadowId, Operation>,
}

impl LockedAccounts {
    pub async fn lock(db: &mut Db, ids: &[ShadowId]) -> Result<Self> {
        let shadows = shadows::lock(db, ids)
            .await?
            .into_iter()
            .map(|shadow| (shadow.id, shadow))
            .collect();

        let open_operations = operations::lock_open(db, ids)
            .await?
            .into_iter()
            .map(|operation| (operation.shadow, operation))
            .collect();

        Ok(Self {
            shadows,
            open_operations,
        })
    }
}

#[derive(Default)]
pub struct Changes {
    pub shadows: Vec<Shadow>,
    pub operations: Vec<Operation>,
    pub audit: Vec<AuditRecord>,
    requests: Vec<Request>,
}

impl Changes {
    /// Asks for a recompute of the operation's user, if it has one.
    pub fn ask_for_recompute(&mut self, operation: &Operation, cause: Cause) {
        if let Some(owner) = operation.owner {
            self.requests.push(Request { owner, cause });
        }
    }

    pub async fn store(self, db: &mut Db, now: Time) -> Result<()> {
        shadows::save(db, &self.shadows).await?;
        operations::save(db, &self.operations).await?;
        requests::add(db, &self.requests).await?;
        audit::add(db, &self.audit, now).await
    }
}

/// A dead shadow can come back only if its owner has no other live one on the resource.
pub async fn can_revive(db: &mut Db, shadow: &Shadow) -> Result<bool> {
    let owned = shadows::lock_of_owners(db, shadow.owner.as_slice(), &[&shadow.resource]).await?;

    Ok(owned.iter().all(|other| other.dead))
}
