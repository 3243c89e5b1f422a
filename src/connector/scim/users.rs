//! Adds, modifies and deletes one user, and collects the membership changes that follow from it.

use reqwest::Method;

use super::{
    document::{new_user, patch_operations},
    service::{Service, id_of_created, ignore_not_found},
};
use crate::{
    connector::{
        batch::{Progress, Removal},
        interface::Request,
    },
    model::{
        account::{Account, AccountDelta},
        fault::Fault,
        resource::GROUPS,
        text::fold_case,
    },
};

/// One request under way. Its membership changes are collected here, so that each group is written
/// once for the whole batch.
#[derive(Default)]
pub struct UserWrite {
    pub progress: Progress,
    pub user_id: String,
    /// The names of the groups to join, which may not exist yet.
    pub joins: Vec<String>,
    /// The ids of the groups to leave. A name would not do, because two groups may share one.
    pub leaves: Vec<String>,
}

impl Service {
    pub async fn write_user(&self, request: &Request) -> UserWrite {
        let mut write = UserWrite::default();
        let was_connected = !self.client.is_lost();

        match request {
            Request::Add(account) => {
                let result = self.add(account, &mut write).await;
                write.progress.record_account(result);
            }
            Request::Modify(account, delta) => {
                let result = self.modify(account, delta, &mut write).await;
                write.progress.record_account(result);
            }
            Request::Delete(account) => {
                let result = self
                    .remove(account, Removal::AccountAndReferences, &mut write)
                    .await;
                write.progress.record(result);
            }
            Request::Forget(account) => {
                let result = self
                    .remove(account, Removal::ReferencesOnly, &mut write)
                    .await;
                write.progress.record(result);
            }
        }

        // Without a clear refusal, the service may have done the work.
        if was_connected && write.progress.has_communication_fault() {
            write.progress.target_changed = true;
        }
        write
    }

    async fn add(&self, account: &Account, write: &mut UserWrite) -> Result<Account, Fault> {
        let answer = self
            .create("Users", &new_user(account, &self.target))
            .await?;
        write.progress.target_changed = true;

        write.user_id = id_of_created(&answer)?;
        write.joins = account.values(GROUPS).to_vec();

        Ok(Account {
            uid: Some(write.user_id.clone()),
            ..account.clone()
        })
    }

    async fn modify(
        &self,
        account: &Account,
        delta: &AccountDelta,
        write: &mut UserWrite,
    ) -> Result<Account, Fault> {
        write.user_id = account.uid.clone().unwrap_or_default();

        let operations = patch_operations(account, delta, &self.target);
        let results = self
            .patch_each(&["Users", &write.user_id], operations)
            .await;
        for result in results {
            write.progress.target_changed |= result.is_ok();
            write.progress.record(result);
        }

        let groups = delta.group_changes(account);
        write.joins = groups.joins;
        if !groups.leaves.is_empty() {
            write.leaves = self.ids_of_groups(account, &groups.leaves).await?;
        }

        Ok(account.clone().with_delta_applied(delta, &self.target))
    }

    /// The ids of those of the account's groups that have one of these names.
    async fn ids_of_groups(
        &self,
        account: &Account,
        names: &[String],
    ) -> Result<Vec<String>, Fault> {
        let names: Vec<String> = names.iter().map(|name| fold_case(name)).collect();
        let groups = self.groups_of(account).await?;

        Ok(groups
            .into_iter()
            .filter(|group| names.contains(&fold_case(&group.name)))
            .map(|group| group.id)
            .collect())
    }

    async fn remove(
        &self,
        account: &Account,
        removal: Removal,
        write: &mut UserWrite,
    ) -> Result<(), Fault> {
        write.user_id = account.uid.clone().unwrap_or_default();

        if removal == Removal::AccountAndReferences {
            let path = ["Users", &write.user_id];
            let result = self.client.call(Method::DELETE, &path, &[], None).await;
            ignore_not_found(result)?;
            write.progress.target_changed = true;
        }

        // A service need not take a deleted user out of its groups, so they are read afterwards.
        let groups = self.groups_of(account).await?;
        write.leaves = groups.into_iter().map(|group| group.id).collect();
        Ok(())
    }
}
