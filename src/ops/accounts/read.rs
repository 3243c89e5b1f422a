//! `account`: reads one account from its target, or says why the stored shadow is shown instead.

use serde::Serialize;
use tokio_util::sync::CancellationToken;

use super::lookup::{shadow_named, target_named};
use crate::{
    Error, Result,
    model::{
        account::Account,
        connection::Connection,
        ids::OperationId,
        operation::OperationStatus,
        resource::{Availability, Resource},
        schema::ValueType,
        shadow::Shadow,
        task::{Activity, Job},
    },
    ops::Ops,
    query::{Collection, Field, Operator},
    repo::{operations, resources, rows::ShadowRow, search::Search},
};

/// Whether reading an account first tries its waiting operation.
#[derive(Debug, Clone, Copy)]
pub enum Refresh {
    Requested,
    /// Only if the resource has `refresh_on_read`.
    AsConfigured,
}

/// An account as the `account` command shows it.
#[derive(Debug, Serialize)]
pub struct AccountView {
    #[serde(flatten)]
    pub shadow: ShadowRow,
    /// Whether the attributes were just read from the target, and not taken from the shadow.
    pub fresh: bool,
    /// Why the attributes are not fresh, or what reading the account led to.
    pub remark: Option<String>,
}

/// What the repository knows of an account.
struct StoredAccount {
    shadow: Shadow,
    /// The account's open operation, unless that has failed.
    waiting_operation: Option<OperationId>,
    /// How the resource was when it was last contacted.
    availability: Availability,
}

impl Ops {
    /// Reads an account from its target. If it is gone, discovery decides what follows.
    pub async fn read_account(
        &self,
        resource: &str,
        name: &str,
        refresh: Refresh,
        stop: &CancellationToken,
    ) -> Result<AccountView> {
        let resource = target_named(&mut *self.context.store.connection().await?, resource).await?;
        let mut stored = self.stored_account(&resource, name).await?;
        let availability = stored.availability;

        // A refresh first sends the waiting operation, unless the target is known to be down.
        let is_refresh_wanted = match refresh {
            Refresh::Requested => true,
            Refresh::AsConfigured => resource.consistency.refresh_on_read,
        };
        let refreshes = is_refresh_wanted && !self.is_read_only();
        let may_be_up = matches!(availability, Availability::Up | Availability::Unknown);
        if let Some(id) = stored.waiting_operation
            && refreshes
            && may_be_up
        {
            let operations = vec![id];
            let retry = Job::new("retry", Activity::Retry { operations });
            self.run(&retry, stop, &|_| {}).await?;
            stored = self.stored_account(&resource, name).await?;
        }

        if let Some(id) = stored.waiting_operation {
            let remark = if matches!(resource.connection, Connection::Manual(_)) {
                format!("operation {id} waits for a person")
            } else if refreshes {
                let target = &resource.name;
                format!("operation {id} still waits, and {target} is {availability}")
            } else {
                format!("operation {id} waits; --refresh tries it first")
            };
            return self.stored_view(&stored.shadow, &remark).await;
        }

        self.read_or_discover(&resource, name, &stored.shadow, stop)
            .await
    }

    async fn stored_account(&self, resource: &Resource, name: &str) -> Result<StoredAccount> {
        let db = &mut *self.context.store.connection().await?;

        let Some(shadow) = shadow_named(db, &resource.name, name).await? else {
            return Err(Error::not_found(format!(
                "no account {name:?} is known on {0}; `idtop reconcile {0}` finds them all",
                resource.name
            )));
        };
        let waiting_operation = operations::open_of(db, shadow.id)
            .await?
            .filter(|operation| operation.status != OperationStatus::Failed)
            .and_then(|operation| operation.id);
        let availability = resources::availability(db, &resource.name).await?;

        Ok(StoredAccount {
            shadow,
            waiting_operation,
            availability,
        })
    }

    /// Reads an account that has no waiting operation.
    async fn read_or_discover(
        &self,
        resource: &Resource,
        name: &str,
        shadow: &Shadow,
        stop: &CancellationToken,
    ) -> Result<AccountView> {
        let Some(known) = &shadow.account else {
            return self.stored_view(shadow, "the account does not exist").await;
        };
        if let Connection::Manual(manual) = &resource.connection
            && manual.export.is_none()
        {
            let remark = "a manual target without an export cannot be read";
            return self.stored_view(shadow, remark).await;
        }

        match self.read_from_target(resource, known).await {
            Ok(Some(found)) if shadow.is_shadow_of(&found) => {
                self.view(shadow, Some(found), None).await
            }
            Err(error) => self.stored_view(shadow, &error.to_string()).await,
            // During the grace period, the target may not show a recent write yet.
            Ok(_) if self.is_read_only() || shadow.is_in_grace_period(self.now()) => {
                self.stored_view(shadow, "the target does not show it")
                    .await
            }
            Ok(_) => self.discover_missing(resource, name, shadow, stop).await,
        }
    }

    /// Runs discovery on an account that the target no longer has, and shows the result.
    async fn discover_missing(
        &self,
        resource: &Resource,
        name: &str,
        missing: &Shadow,
        stop: &CancellationToken,
    ) -> Result<AccountView> {
        let discover = Job::new("discover", Activity::Discover { shadow: missing.id });
        self.run(&discover, stop, &|_| {}).await?;

        let shadow = self.stored_account(resource, name).await?.shadow;
        let remark = match shadow.account {
            Some(_) => "it was gone, and has been created again",
            None => "it is gone from the target",
        };
        self.view(&shadow, shadow.account.clone(), Some(remark))
            .await
    }

    /// The shadow as it is stored, with the reason why nothing fresher is shown.
    async fn stored_view(&self, shadow: &Shadow, remark: &str) -> Result<AccountView> {
        self.view(shadow, None, Some(remark)).await
    }

    async fn view(
        &self,
        shadow: &Shadow,
        fresh_account: Option<Account>,
        remark: Option<&str>,
    ) -> Result<AccountView> {
        let by_id = Field::Column("id", ValueType::Reference)
            .compare(Operator::Equal, [shadow.id.to_string()]);
        let mut rows: Vec<ShadowRow> = Search::new(Collection::Shadows, by_id, self.now())
            .first(&mut *self.context.store.connection().await?, 1)
            .await?;
        let Some(mut row) = rows.pop() else {
            return Err(Error::not_found("the shadow has just been removed"));
        };

        let fresh = fresh_account.is_some();
        if let Some(account) = fresh_account {
            row.account = account.name;
            row.address = account.address;
            row.attributes = Some(account.attributes);
        }

        Ok(AccountView {
            shadow: row,
            fresh,
            remark: remark.map(str::to_owned),
        })
    }
}
