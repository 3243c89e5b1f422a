//! What an operator can do to one account or resource: read it, link it, complete its work, test it.

use serde::Serialize;
use tokio_util::sync::CancellationToken;

use super::{Done, Effect, Ops, rows::ShadowRow};
use crate::{
    Error, Result,
    connector::{self, Checked},
    engine::{context::contact::note_contact, objects::assign, provision::manual},
    model::{
        account::Account,
        cause::{AuditRecord, Urgency},
        ids::OperationId,
        object::Kind,
        operation::OperationStatus,
        resource::{Availability, Connection, Resource},
        schema::ValueType,
        shadow::{Shadow, Situation},
        task::{Activity, Job},
    },
    query::{Collection, Field, Operator},
    repo::{
        self, Db, audit, objects, operations,
        requests::{self, Request},
        resources,
        search::Search,
        shadows,
    },
};

/// An account as `account` shows it.
#[derive(Debug, Serialize)]
pub struct Reading {
    #[serde(flatten)]
    pub shadow: ShadowRow,
    /// Whether the attributes come from the target just now, and not from the shadow.
    pub fresh: bool,
    /// Why they do not, or what reading it led to.
    pub remark: Option<String>,
}

async fn target_named(db: &mut Db, name: &str) -> Result<Resource> {
    let resource = resources::get(db, name).await?;
    if resource.target().is_some() {
        Ok(resource)
    } else {
        Err(Error::invalid(format!(
            "{name} is a source and has no accounts"
        )))
    }
}

/// The live shadow of this name, or else the latest dead one. A name that two have must be given as an address.
async fn shadow_named(db: &mut Db, resource: &str, name: &str) -> Result<Option<Shadow>> {
    let mut found = shadows::named(db, resource, name).await?;
    if found
        .iter()
        .filter(|shadow| shadow.account.is_some())
        .count()
        > 1
    {
        let addresses: Vec<_> = found
            .iter()
            .filter_map(|shadow| shadow.account.as_ref()?.address.clone())
            .collect();
        return Err(Error::invalid(format!(
            "several accounts are named {name:?}; give one of: {}",
            addresses.join("; ")
        )));
    }
    found.sort_by_key(|shadow| (shadow.account.is_some(), !shadow.dead, shadow.changed_at));
    Ok(found.pop())
}

impl Ops {
    /// Goes through the steps of reaching the resource, as far as the first that fails.
    pub async fn test(&self, name: &str) -> Result<Vec<Checked>> {
        let resource = resources::get(&mut *self.context.store.connection().await?, name).await?;
        let steps = connector::diagnose(&resource).await;
        // What this shell lacks says nothing about the resource.
        if !self.read_only && connector::lacks(&resource).is_none() {
            let fault = steps.iter().find_map(|step| step.fault.as_ref());
            note_contact(&self.context, name, fault).await?;
            let result = fault.map_or("ok", |fault| &fault.message);
            let cause = self.acting("test", Urgency::Urgent)?;
            self.audit("test", format!("resource {name}"), result, &cause)
                .await?;
        }
        Ok(steps)
    }

    async fn read_from(&self, resource: &Resource, known: &Account) -> Result<Option<Account>> {
        let opened = connector::connect(resource).await;
        if !self.read_only && connector::lacks(resource).is_none() {
            note_contact(&self.context, &resource.name, opened.as_ref().err()).await?;
        }
        opened
            .map_err(Error::unavailable)?
            .read(&[known])
            .await
            .pop()
            .unwrap_or(Ok(None))
            .map_err(Error::unavailable)
    }

    /// Reads an account from its target. One that is gone is dealt with as discovery says.
    pub async fn account(
        &self,
        resource: &str,
        name: &str,
        refresh: bool,
        stop: &CancellationToken,
    ) -> Result<Reading> {
        let resource = target_named(&mut *self.context.store.connection().await?, resource).await?;
        let look_up = async || {
            let db = &mut *self.context.store.connection().await?;
            let unknown = || {
                Error::not_found(format!(
                    "no account {name:?} is known on {0}; `idtop reconcile {0}` finds them all",
                    resource.name
                ))
            };
            let shadow = shadow_named(db, &resource.name, name)
                .await?
                .ok_or_else(unknown)?;
            let waiting = operations::open_of(db, shadow.id)
                .await?
                .filter(|op| op.status != OperationStatus::Failed);
            Ok::<_, Error>((
                shadow,
                waiting.and_then(|op| op.id),
                resources::availability(db, &resource.name).await?,
            ))
        };
        let (mut shadow, mut waiting, availability) = look_up().await?;
        let refreshes = (refresh || resource.consistency.refresh_on_read) && !self.read_only;
        if let Some(id) = waiting.filter(|_| {
            refreshes && matches!(availability, Availability::Up | Availability::Unknown)
        }) {
            self.run(
                &Job::new(
                    "retry",
                    Activity::Retry {
                        operations: vec![id],
                    },
                ),
                stop,
                &|_| {},
            )
            .await?;
            (shadow, waiting, _) = look_up().await?;
        }
        let known = match (waiting, &shadow.account) {
            (Some(id), _) if matches!(resource.connection, Connection::Manual(_)) => {
                return self
                    .reading(&shadow, None, format!("operation {id} waits for a person"))
                    .await;
            }
            (Some(id), _) if refreshes => {
                return self
                    .reading(
                        &shadow,
                        None,
                        format!(
                            "operation {id} still waits, and {} is {availability}",
                            resource.name
                        ),
                    )
                    .await;
            }
            (Some(id), _) => {
                return self
                    .reading(
                        &shadow,
                        None,
                        format!("operation {id} waits; --refresh tries it first"),
                    )
                    .await;
            }
            (None, None) => {
                return self
                    .reading(&shadow, None, "the account does not exist".into())
                    .await;
            }
            _ if matches!(&resource.connection, Connection::Manual(manual) if manual.export.is_none()) =>
            {
                return self
                    .reading(
                        &shadow,
                        None,
                        "a manual target without an export cannot be read".into(),
                    )
                    .await;
            }
            (None, Some(known)) => known,
        };
        match self.read_from(&resource, known).await {
            Ok(Some(found)) if shadow.is_of(&found) => {
                self.reading(&shadow, Some(found), String::new()).await
            }
            Err(error) => self.reading(&shadow, None, error.to_string()).await,
            Ok(_) if self.read_only || shadow.is_in_grace(self.now()) => {
                self.reading(&shadow, None, "the target does not show it".into())
                    .await
            }
            Ok(_) => {
                self.run(
                    &Job::new("discover", Activity::Discover { shadow: shadow.id }),
                    stop,
                    &|_| {},
                )
                .await?;
                let (shadow, ..) = look_up().await?;
                let what = if shadow.account.is_some() {
                    "it was gone, and has been created again"
                } else {
                    "it is gone from the target"
                };
                self.reading(&shadow, shadow.account.clone(), what.into())
                    .await
            }
        }
    }

    async fn reading(
        &self,
        shadow: &Shadow,
        found: Option<Account>,
        remark: String,
    ) -> Result<Reading> {
        let filter = Field::Column("id", ValueType::Reference)
            .compare(Operator::Equal, [shadow.id.to_string()]);
        let rows = Search::new(Collection::Shadows, filter, self.now())
            .first(&mut *self.context.store.connection().await?, 1)
            .await?;
        let mut row: ShadowRow = rows
            .into_iter()
            .next()
            .ok_or_else(|| Error::not_found("the shadow has just been removed"))?;
        let fresh = found.is_some();
        if let Some(found) = found {
            (row.account, row.address, row.attributes) =
                (found.name, found.address, Some(found.attributes));
        }
        Ok(Reading {
            shadow: row,
            fresh,
            remark: Some(remark).filter(|remark| !remark.is_empty()),
        })
    }

    /// Makes an account a user's, whatever correlation says. The mappings then apply to it.
    pub async fn link(&self, resource: &str, name: &str, user: &str) -> Result<Done> {
        let cause = self.acting("link", Urgency::Urgent)?;
        let (resource, owner, stored) = {
            let db = &mut *self.context.store.connection().await?;
            (
                target_named(db, resource).await?,
                assign::find(db, &[Kind::User], user).await?.1,
                shadow_named(db, resource, name).await?,
            )
        };
        let account = match stored.and_then(|shadow| shadow.account) {
            Some(account) => account,
            None => self
                .read_from(&resource, &Account::named(name))
                .await?
                .ok_or_else(|| {
                    Error::not_found(format!("{} has no account {name:?}", resource.name))
                })?,
        };
        let label = format!("account {}/{}", resource.name, account.name);
        if resource
            .target()
            .is_some_and(|target| target.protects(&account))
        {
            return Err(Error::invalid(format!("the {label} is protected")));
        }
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
let now = self.now();
            let db = &mut *transaction;
            objects::lock(db, &[owner]).await?;
            let mut known =
                shadows::of_accounts(db, &resource.name, account.uid.as_deref().as_slice(), &[&account.name])
                    .await?;
            known.extend(shadows::of_owners(db, &[owner], &resource.name).await?);
            let ids: Vec<_> = known.iter().map(|shadow| shadow.id).collect();
            let locked = shadows::lock(db, &ids).await?;
let open = operations::lock_open(db, &ids).await?;
            let (own, others): (Vec<_>, Vec<_>) =
                locked.into_iter().partition(|shadow| shadow.owner == Some(owner));
            let others: Vec<_> = others.into_iter().filter(|shadow| shadow.is_of(&account)).collect();
            if let Some(own) =
                own.first().filter(|own| own.may_exist() && !own.is_of(&account) && own.name != account.name)
            {
                return Err(Error::conflict(format!(
                    "{user} has the account {} there; unlink that first",
                    own.name
                )));
            }
            if others.iter().any(|other| other.owner.is_some())
                || open.iter().any(|op| op.status == OperationStatus::Executing)
            {
                return Err(Error::conflict(format!(
                    "the {label} is another user's, or is being changed; see `idtop get shadows {name}`"
                )));
            }
            let mut shadow =
                own.into_iter().next().unwrap_or_else(|| Shadow::new(&resource.name, name, Some(owner), now));
            shadow.observe(account.clone());
            shadows::delete(db, &others.iter().map(|other| other.id).collect::<Vec<_>>()).await?;
            shadows::save(db, &[shadow]).await?;
            requests::add(db, &[Request { owner, cause: cause.clone() }]).await?;
            audit::add(db, &[AuditRecord::new("link", &label, format!("to {user}, by hand"), &cause)], now)
                .await?;
            repo::commit(transaction).await
        })
        .await?;
        Ok(Done {
            effect: Some(Effect::new("link", label, format!("to {user}"))),
            remark: None,
        })
    }

    /// Leaves an account to itself, as it is. Only `link` takes it back.
    pub async fn unlink(&self, resource: &str, name: &str) -> Result<Done> {
        let cause = self.acting("unlink", Urgency::Urgent)?;
        let label = format!("account {resource}/{name}");
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let now = self.now();
            let db = &mut *transaction;
            target_named(db, resource).await?;
            let is_linked = |shadow: &Shadow| shadow.owner.is_some() && shadow.account.is_some();
            let not_linked = || Error::not_found(format!("there is no linked {label}"));
            let found = shadow_named(db, resource, name)
                .await?
                .filter(is_linked)
                .ok_or_else(not_linked)?;
            objects::lock(db, found.owner.as_slice()).await?;
            let shadow = shadows::lock(db, &[found.id])
                .await?
                .pop()
                .filter(is_linked)
                .ok_or_else(not_linked)?;
            let mut open = operations::lock_open(db, &[shadow.id]).await?;
            if open
                .iter()
                .any(|op| op.status == OperationStatus::Executing)
            {
                return Err(Error::new(
                    crate::ErrorKind::Busy,
                    format!("the {label} is being changed; try again"),
                ));
            }
            open.iter_mut()
                .for_each(|op| op.close(OperationStatus::Cancelled, now));
            operations::save(db, &open).await?;
            requests::add(
                db,
                &Vec::from_iter(shadow.owner.map(|owner| Request {
                    owner,
                    cause: cause.clone(),
                })),
            )
            .await?;
            let fits = Vec::from_iter(shadow.owner);
            let apart = Shadow {
                id: shadow.id,
                account: shadow.account,
                situation: Situation::Unlinked,
                fits,
                kept_apart: true,
                ..Shadow::new(resource, &shadow.name, None, now)
            };
            shadows::save(db, &[apart]).await?;
            audit::add(
                db,
                &[AuditRecord::new("unlink", &label, "by hand", &cause)],
                now,
            )
            .await?;
            repo::commit(transaction).await
        })
        .await?;
        let remark = "it stays as it is, even when its user leaves; a role that grants an account here will ask for a new one";
        Ok(Done {
            effect: Some(Effect::new("unlink", label, "")),
            remark: Some(remark.into()),
        })
    }

    /// Closes a manual target's operation as done, or with `failure` as failed.
    pub async fn complete(&self, id: OperationId, failure: Option<&str>) -> Result<Done> {
        let cause = self.acting("complete", Urgency::Urgent)?;
        let label = repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let label = manual::complete(&mut transaction, id, failure, &cause, self.now()).await?;
            repo::commit(transaction).await.map(|()| label)
        });
        let action = if failure.is_some() {
            "fail"
        } else {
            "complete"
        };
        Ok(Done {
            effect: Some(Effect::new(action, format!("operation {id}"), label.await?)),
            remark: None,
        })
    }
}
