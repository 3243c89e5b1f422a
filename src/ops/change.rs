//! Single changes. Each stores and queues, and contacts no target.

use super::{Effect, Ops};
use crate::{
    Error, Result,
    engine::{
        context::BATCH,
        objects::{
            assign,
            write::{Written, write},
        },
        provision::operations,
        run::lifecycle::{self, Control},
    },
    model::{
        activation::Status,
        cause::{AuditRecord, Cause, Urgency},
        changes::Change,
        delta::Delta,
        ids::{Oid, OperationId, Version},
        item::Item,
        keywords,
        object::{Kind, Object, Origin},
        schema::{Indexing, Schema},
        task::{DRAIN, REINDEX, SHADOW_REFRESH, VALIDITY_SCAN},
        text::counted,
    },
    repo::{self, audit, objects, resources, roles, runs, schema, tasks},
};

keywords! {
    pub enum Deletable {
        User,
        Role,
        Org,
        Resource,
        Task,
    }
}

/// How an object is to change.
pub enum Edit<'a> {
    /// By these deltas, if it has this version. Index-only items are read only where a delta needs them.
    Deltas(&'a [Delta], Option<Version>),
    /// By what this function makes of the whole object once it is locked. It may be called again.
    Computed(&'a (dyn Fn(&Object) -> Result<Vec<Delta>> + Sync)),
}

/// What a change did, and what the operator should know about it.
#[derive(Debug)]
pub struct Done {
    pub effect: Option<Effect>,
    pub remark: Option<String>,
}

fn gone(oid: Oid) -> Error {
    Error::not_found(format!("there is no object with the OID {oid}"))
}

impl Ops {
    pub async fn add(&self, object: &Object, deltas: &[Delta]) -> Result<Object> {
        let cause = self.acting("add", Urgency::Urgent)?;
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let schema = schema::hold(&mut transaction).await?;
            let mut new = object.clone();
            // It may have been read from a repository with other declarations.
            let own = object.extension.iter().map(|(name, values)| {
                Delta::Replace(Item::Extension(name.clone()), values.clone())
            });
            new.apply(
                &own.chain(deltas.iter().cloned()).collect::<Vec<_>>(),
                &schema,
            )
            .map_err(|why| Error::invalid(why).at(object.label()))?;
            let written = write(
                &mut transaction,
                vec![Change::Created(new)],
                &schema,
                &cause,
                self.now(),
            )
            .await?;
            repo::commit(transaction).await?;
            written
                .first()
                .map(|written| written.change.object().clone())
                .ok_or_else(|| gone(object.oid))
        })
        .await
    }

    /// Returns the object's version afterwards, and the change unless nothing changed.
    pub async fn modify(
        &self,
        oid: Oid,
        edit: &Edit<'_>,
        what: &str,
    ) -> Result<(Version, Option<Written>)> {
        let cause = self.acting(what, Urgency::Urgent)?;
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let db = &mut *transaction;
            let schema = schema::hold(db).await?;
            let mut found = objects::lock(db, &[oid]).await?;
            let needed: Option<Vec<&str>> = match edit {
                Edit::Deltas(deltas, _) => Some(deltas.iter().filter_map(Delta::reads).collect()),
                Edit::Computed(_) => None,
            };
            match &needed {
                Some(items) => objects::complete_items(db, &mut found, &schema, items).await?,
                None => objects::complete(db, &mut found, &schema).await?,
            }
            let old = found.pop().ok_or_else(|| gone(oid))?;
            let change = edited(&old, edit, needed.as_deref(), &schema)?;
            let written = write(
                db,
                change.into_iter().collect(),
                &schema,
                &cause,
                self.now(),
            )
            .await?
            .pop();
            repo::commit(transaction).await?;
            Ok((
                written
                    .as_ref()
                    .map_or(old.version, |written| written.change.object().version),
                written,
            ))
        })
        .await
    }

    pub async fn assign(
        &self,
        user: &str,
        role: &str,
        from: Option<&str>,
        to: Option<&str>,
    ) -> Result<Done> {
        let (user, role, interval) = {
            let db = &mut *self.context.store.connection().await?;
            let interval =
                assign::interval(from, to, &schema::load(db).await?).map_err(Error::invalid)?;
            (
                assign::find(db, &[Kind::User], user).await?.1,
                assign::find_assignable(db, role).await?,
                interval,
            )
        };
        let (_, written) = self
            .modify(
                user,
                &Edit::Computed(&|user| Ok(assign::assigning(user, role, interval))),
                "assign",
            )
            .await?;
        let outlasts = |held: &&crate::Assignment| {
            held.target == role.1 && held.origin != Origin::Manual && interval != Default::default()
        };
        let remark = match written.as_ref().map(|written| written.change.object()) {
            None => Some("the user has this assignment already".to_owned()),
            Some(user) => match user.assignments().iter().find(outlasts) {
                Some(held) => Some(format!(
                    "the user also has it from {}, and these dates do not limit that",
                    origin_in_words(&held.origin)
                )),
                None if interval.valid_to.is_some_and(|end| end <= self.now()) => {
                    Some("it has ended already, so it gives nothing".into())
                }
                None => (!user.is_enabled_at(self.now()))
                    .then(|| "the user is disabled, so it gives nothing for now".into()),
            },
        };
        Ok(Done {
            effect: written.as_ref().map(Effect::from),
            remark,
        })
    }

    pub async fn unassign(&self, user: &str, role: &str) -> Result<Done> {
        let (user, target) = {
            let db = &mut *self.context.store.connection().await?;
            let user = assign::find(db, &[Kind::User], user).await?.1;
            // A dangling assignment has only its OID left.
            match (assign::find_assignable(db, role).await, role.parse()) {
                (Err(_), Ok(dangling)) => (user, dangling),
                (found, _) => (user, found?.1),
            }
        };
        let (_, written) = self
            .modify(
                user,
                &Edit::Computed(&|user| Ok(assign::unassigning(user, target))),
                "unassign",
            )
            .await?;
        let remark = match written.as_ref().and_then(|written| written.change.before()) {
            None => Some(format!(
                "the user has no assignment of {role}; an included role goes with the one that includes it"
            )),
            Some(old) => old
                .assignments()
                .iter()
                .find(|held| held.target == target && held.origin != Origin::Manual)
                .map(|held| {
                    format!(
                        "it came from {}, which will give it again unless it is changed there",
                        origin_in_words(&held.origin)
                    )
                }),
        };
        Ok(Done {
            effect: written.as_ref().map(Effect::from),
            remark,
        })
    }

    /// An explicit status wins over the user's validity.
    pub async fn set_status(&self, user: Oid, status: Status) -> Result<Done> {
        let delta = [Delta::Replace(
            Item::AdministrativeStatus,
            vec![status.to_string().into()],
        )];
        let verb = if status == Status::Enabled {
            "enable"
        } else {
            "disable"
        };
        let (_, written) = self.modify(user, &Edit::Deltas(&delta, None), verb).await?;
        let remark = written
            .is_none()
            .then(|| format!("the user is set to {status} already"));
        Ok(Done {
            effect: written.as_ref().map(Effect::from),
            remark,
        })
    }

    pub async fn delete(&self, kind: Deletable, name: &str) -> Result<Done> {
        let cause = self.acting("delete", Urgency::Urgent)?;
        let kind = match kind {
            Deletable::Resource | Deletable::Task => {
                return repo::retrying(|| self.delete_definition(kind, name, &cause)).await;
            }
            Deletable::User => Kind::User,
            Deletable::Role => Kind::Role,
            Deletable::Org => Kind::Org,
        };
        let (_, oid) =
            assign::find(&mut *self.context.store.connection().await?, &[kind], name).await?;
        let written = self.delete_object(oid).await?;
        let referrers = roles::referrers(&mut *self.context.store.connection().await?, oid).await?;
        let fed = written
            .change
            .object()
            .assignments()
            .iter()
            .find(|held| matches!(held.origin, Origin::Feed(_)));
        let remark = match fed {
            Some(held) => Some(format!(
                "{} will create the user again while it lists the row",
                origin_in_words(&held.origin)
            )),
            None => (referrers > 0).then(|| {
                format!(
                    "{} still named it; those references now give nothing",
                    counted(referrers, "object")
                )
            }),
        };
        Ok(Done {
            effect: Some(Effect::from(&written)),
            remark,
        })
    }

    pub async fn delete_object(&self, oid: Oid) -> Result<Written> {
        let cause = self.acting("delete", Urgency::Urgent)?;
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            let schema = schema::hold(&mut transaction).await?;
            let changes = objects::lock_whole(&mut transaction, &[oid], &schema)
                .await?
                .into_iter()
                .map(Change::Deleted)
                .collect();
            let written = write(&mut transaction, changes, &schema, &cause, self.now())
                .await?
                .pop()
                .ok_or_else(|| gone(oid))?;
            repo::commit(transaction).await.map(|()| written)
        })
        .await
    }

    async fn delete_definition(&self, kind: Deletable, name: &str, cause: &Cause) -> Result<Done> {
        let mut transaction = self.context.store.begin().await?;
        let db = &mut *transaction;
        let mut remark = None;
        if kind == Deletable::Task {
            tasks::get(db, name).await?;
            if [VALIDITY_SCAN, SHADOW_REFRESH, DRAIN, REINDEX].contains(&name) {
                return Err(Error::invalid(format!(
                    "{name:?} is built in; apply it with suspended = true to stop its schedule"
                )));
            }
            for id in runs::unfinished_of(db, name).await? {
                lifecycle::control(db, id, Control::Cancel, cause, self.now()).await?;
            }
            tasks::delete(db, name).await?;
        } else {
            let resource = resources::get(db, name).await?;
            let granting = roles::granting(db, &[name]).await?;
            let mut users: Vec<String> = objects::identities(db, granting)
                .await?
                .into_values()
                .map(|identity| identity.label())
                .collect();
            users.extend(
                tasks::all(db)
                    .await?
                    .iter()
                    .filter(|task| task.activity.resource() == Some(name))
                    .map(|task| format!("task {}", task.name)),
            );
            users.extend(
                resources::all(db)
                    .await?
                    .values()
                    .filter(|other| other.depends_on.contains_key(name))
                    .map(|other| format!("resource {}", other.name)),
            );
            users.sort();
            if let Some(first) = users.first() {
                let others = if users.len() > 1 {
                    format!(" and {} more", users.len() - 1)
                } else {
                    String::new()
                };
                return Err(Error::conflict(format!(
                    "the resource {name} is in use by {first}{others}; change those first"
                )));
            }
            resources::delete(db, name).await?;
            let left = if resource.target().is_some() {
                "its accounts stay on the target"
            } else {
                "its users stay"
            };
            remark = Some(format!("{left} as they are"));
        }
        let object = format!("{kind} {name}");
        audit::add(
            db,
            &[AuditRecord::new("delete", &object, "", cause)],
            self.now(),
        )
        .await?;
        repo::commit(transaction).await?;
        Ok(Done {
            effect: Some(Effect::new("delete", object, "")),
            remark,
        })
    }

    pub async fn set_maintenance(&self, name: &str, on: bool) -> Result<Done> {
        let cause = self.acting("maintenance", Urgency::Urgent)?;
        let word = if on { "on" } else { "off" };
        let mut transaction = self.context.store.begin().await?;
        if resources::get(&mut transaction, name)
            .await?
            .target()
            .is_none()
        {
            return Err(Error::invalid(format!(
                "{name} is a source; to stop its imports, suspend their task"
            )));
        }
        if !resources::set_maintenance(&mut transaction, name, on).await? {
            return Ok(Done {
                effect: None,
                remark: Some(format!("maintenance is {word} already")),
            });
        }
        let effect = Effect::new(
            "modify",
            format!("resource {name}"),
            format!("maintenance {word}"),
        );
        audit::add(
            &mut transaction,
            &[AuditRecord::new(
                "maintenance",
                &effect.object,
                word,
                &cause,
            )],
            self.now(),
        )
        .await?;
        repo::commit(transaction).await?;
        Ok(Done {
            effect: Some(effect),
            remark: None,
        })
    }

    /// Queues operations for an engine now; with `None`, every postponed and failed one. Returns how many.
    pub async fn queue_retry(&self, ids: Option<&[OperationId]>) -> Result<usize> {
        let cause = self.acting("retry", Urgency::Urgent)?;
        let ids = match ids {
            Some(ids) => ids.to_vec(),
            None => {
                repo::operations::in_trouble(&mut *self.context.store.connection().await?, None)
                    .await?
            }
        };
        self.on_operations(&ids, &cause, true).await
    }

    /// Cancels waiting operations and dismisses failed ones. Returns how many.
    pub async fn cancel(&self, ids: &[OperationId]) -> Result<usize> {
        self.on_operations(ids, &self.acting("cancel", Urgency::Urgent)?, false)
            .await
    }

    async fn on_operations(
        &self,
        ids: &[OperationId],
        cause: &Cause,
        retry: bool,
    ) -> Result<usize> {
        let mut count = 0;
        for chunk in ids.chunks(BATCH) {
            count += repo::retrying(|| async {
                let mut transaction = self.context.store.begin().await?;
                let now = self.now();
                let count = match retry {
                    true => operations::retry(&mut transaction, chunk, cause, now).await?,
                    false => operations::cancel(&mut transaction, chunk, cause, now).await?,
                };
                repo::commit(transaction).await.map(|()| count)
            })
            .await?;
        }
        Ok(count)
    }

    /// Refuses ids of operations that do not exist or are over.
    pub async fn check_open(&self, ids: &[OperationId]) -> Result<()> {
        let found =
            repo::operations::get(&mut *self.context.store.connection().await?, ids).await?;
        for id in ids {
            match found.iter().find(|op| op.id == Some(*id)) {
                None => {
                    return Err(Error::not_found(format!(
                        "there is no operation {id}; see `idtop get operations`"
                    )));
                }
                Some(op) if !op.open => {
                    return Err(Error::invalid(format!(
                        "operation {id} is over ({}); see `idtop get operations`",
                        op.status
                    )));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }
}

/// `read` are the index-only items that `old` has filled in, or `None` for all.
fn edited(
    old: &Object,
    edit: &Edit<'_>,
    read: Option<&[&str]>,
    schema: &Schema,
) -> Result<Option<Change>> {
    let deltas = match edit {
        Edit::Deltas(_, Some(expected)) if *expected != old.version => {
            return Err(Error::conflict(format!(
                "{} has version {}, not {expected}",
                old.label(),
                old.version
            )));
        }
        Edit::Deltas(deltas, _) => deltas.to_vec(),
        Edit::Computed(compute) => compute(old)?,
    };
    let mut new = old.clone();
    new.apply(&deltas, schema)
        .map_err(|why| Error::invalid(why).at(old.label()))?;
    // What an unread item held is unknown, so replacing it counts as a change.
    let replaces_unread = new.extension.keys().any(|name| {
        let left_out =
            schema.declaration(name).indexing == Indexing::IndexOnly || schema.awaits_reindex(name);
        left_out
            && !old.extension.contains_key(name)
            && read.is_some_and(|read| !read.contains(&name.as_str()))
    });
    Ok(if replaces_unread {
        Some(Change::Modified {
            old: Box::new(old.clone()),
            new,
        })
    } else {
        Change::between(Some(old), new)
    })
}

fn origin_in_words(origin: &Origin) -> String {
    match origin {
        Origin::Manual => "an operator".into(),
        Origin::File => "a definition file".into(),
        Origin::Feed(feed) => format!("the feed {feed}"),
    }
}
