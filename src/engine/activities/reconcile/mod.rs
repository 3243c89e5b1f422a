//! Reconciliation of a target: finish what waits, compare what is listed, then look for what was not.

mod filter;

use std::collections::{HashMap, HashSet};

use super::{
    bulk,
    faults::fault_error,
    reconcile::filter::{ReconciliationFilter, Sifted},
    upkeep,
};
use crate::{
    Error, Result,
    connector::{self, Connector},
    engine::{
        context::{BATCH, contact::note_contact},
        objects::assign,
        run::{Page, Run, brake::BrakeThresholds},
    },
    model::{
        account::Account,
        activation::Status,
        cause::AuditRecord,
        ids::{Oid, ShadowId},
        object::Kind,
        operation::{Operation, OperationKind, OperationStatus},
        resource::{Connection, GROUPS, Reaction, Resource, Target},
        shadow::{Doubt, Shadow, Situation},
        time::Time,
    },
    repo::{
        self, Db, audit, correlation, objects, operations, requests::Batch, resources, schema,
        shadows, values,
    },
};

/// How many accounts that need nothing are counted at a time.
const REPORTED: usize = 5_000;

struct Reconciliation<'a> {
    run: &'a Run<'a>,
    resource: &'a Resource,
    target: &'a Target,
    /// Database time. A shadow stored since then knows more than the listing does.
    began: Time,
}

/// What becomes of a listed account.
enum Fate {
    /// It is a user's, or fits exactly one.
    Owned,
    /// Nobody's, and the resource's reaction deletes such accounts.
    Condemned(Shadow),
    /// A person reported it deleted, and the export still has it.
    Undeleted(Shadow),
    LeftAlone,
}

pub async fn reconcile(run: &Run<'_>, resource: &Resource, target: &Target) -> Result<()> {
    let store = &run.context.store;
    if let Some(why) = connector::lacks(resource) {
        return Err(Error::unavailable(why).at(&resource.name));
    }
    if let Some((node, claim)) = &run.live {
        let waiting =
            operations::in_trouble(&mut *store.connection().await?, Some(&resource.name)).await?;
        upkeep::bring_forward(run, &waiting, false).await?;
        node.settle(Some(claim.run)).await?;
    } else {
        let mut page = Page::default();
        page.count(
            "to be retried first",
            operations::in_trouble(&mut *store.connection().await?, Some(&resource.name))
                .await?
                .len(),
        );
        run.report(page).await?;
    }
    let opened = connector::connect(resource).await;
    if !run.is_dry() {
        note_contact(run.context, &resource.name, opened.as_ref().err()).await?;
    }
    let mut connection = opened.map_err(Error::unavailable)?;
    let began = shadows::database_time(&mut *store.connection().await?).await?;
    if let Some(id) = run.cause.run {
        values::begin_reconciliation(&mut *store.connection().await?, &resource.name, id).await?;
    }
    let reconciliation = Reconciliation {
        run,
        resource,
        target,
        began,
    };
    let mut seen = HashSet::new();
    let mut condemned = Vec::new();
    let mut undeleted = Vec::new();
    let mut any_owned = false;
    let mut sieve = ReconciliationFilter::new(run.context, resource);
    let mut unreported = 0;
    while let Some(Sifted { at_rest, others }) = sieve.next(&mut *connection).await? {
        (any_owned, unreported) = (any_owned || !at_rest.is_empty(), unreported + at_rest.len());
        seen.extend(at_rest);
        if unreported >= REPORTED {
            reconciliation
                .report_linked(std::mem::take(&mut unreported))
                .await?;
        }
        let mut fates = Vec::new();
        for chunk in others.chunks(BATCH) {
            fates.extend(repo::retrying(|| reconciliation.listed(chunk)).await?);
        }
        for (id, fate) in fates {
            seen.insert(id);
            match fate {
                Fate::Owned => any_owned = true,
                Fate::Condemned(shadow) => condemned.push(shadow),
                Fate::Undeleted(shadow) => undeleted.push(shadow),
                Fate::LeftAlone => {}
            }
        }
    }
    reconciliation.report_linked(unreported).await?;
    let (gone, unlisted) = reconciliation.unseen(&*connection, &seen).await?;
    // Without a single account that is somebody's, the correlation is likelier wrong than all the accounts.
    let distrusted = !any_owned && !condemned.is_empty();
    if distrusted {
        condemned.clear();
    }
    let disabled = if target.reactions.deleted == Reaction::DisableUser {
        gone.as_slice()
    } else {
        &[]
    };
    if !run.is_dry()
        && let Some(gauge) =
            BrakeThresholds::for_up_to(run, disabled.len() + condemned.len()).await?
    {
        let survey = run.survey();
        Reconciliation {
            run: &survey,
            ..reconciliation
        }
        .conclude(disabled, &[], &condemned)
        .await?;
        gauge.enforce(run, survey).await?;
    }
    condemned.extend(undeleted);
    reconciliation
        .conclude(&gone, &unlisted, &condemned)
        .await?;
    if distrusted {
        let why = "no account there is any user's, so none is deleted; import the users first, or check correlate";
        return Err(Error::unavailable(why).at(&resource.name));
    }
    let mut transaction = store.begin().await?;
    if let Some(id) = run.cause.run {
        values::complete_reconciliation(&mut transaction, id, run.context.now()).await?;
    }
    run.commit(transaction, Page::default()).await
}

impl Reconciliation<'_> {
    async fn report_linked(&self, count: usize) -> Result<()> {
        let mut page = Page::of(count);
        page.count("linked", count);
        self.run.report(page).await
    }

    /// Synchronises one page of the listing.
    async fn listed(&self, accounts: &[Account]) -> Result<Vec<(ShadowId, Fate)>> {
        let name = self.resource.name.as_str();
        let now = self.run.context.now();
        let mut transaction = self.run.context.store.begin().await?;
        let mut page = Page::of(accounts.len());
        let db = &mut *transaction;
        let uids: Vec<&str> = accounts
            .iter()
            .filter_map(|account| account.uid.as_deref())
            .collect();
        let known = shadows::of_accounts(
            db,
            name,
            &uids,
            &accounts
                .iter()
                .map(|account| account.name.as_str())
                .collect::<Vec<_>>(),
        )
        .await?;
        let is_owned = |account: &Account| {
            known
                .iter()
                .any(|shadow| shadow.owner.is_some() && shadow.is_of(account))
        };
        let strangers: Vec<&Account> = accounts
            .iter()
            .filter(|account| !is_owned(account))
            .collect();
        let candidates =
            correlation::candidates(db, &self.resource.correlate, &strangers, |account, name| {
                account.values(name)
            })
            .await?;

        // Users, then shadows, then operations: the order in which the recompute below locks them.
        let fitting = candidates.iter().filter(|fits| fits.len() == 1).flatten();
        let owners: Vec<Oid> = known
            .iter()
            .filter_map(|shadow| shadow.owner)
            .chain(fitting.copied())
            .collect();
        objects::lock(db, &owners).await?;
        let of_owners = shadows::of_owners(db, &owners, name).await?;
        let ids: Vec<ShadowId> = known
            .iter()
            .chain(&of_owners)
            .map(|shadow| shadow.id)
            .collect();
        let mut stored = shadows::lock(db, &ids).await?;
        let open = operations::lock_open(db, &ids).await?;
        let executing: HashSet<ShadowId> = open
            .iter()
            .filter(|op| op.status == OperationStatus::Executing)
            .map(|op| op.shadow)
            .collect();
        let untouched: HashSet<ShadowId> = shadows::untouched(db, &ids, self.began)
            .await?
            .into_iter()
            .collect();
        let before: HashMap<ShadowId, Shadow> = stored
            .iter()
            .map(|shadow| (shadow.id, shadow.clone()))
            .collect();

        let mut seen = Vec::new();
        let mut records = Vec::new();
        let mut replaced = Vec::new();
        let names: Vec<&str> = strangers
            .iter()
            .map(|account| account.name.as_str())
            .collect();
        let deleted = shadows::deleted(db, name, &names).await?;
        let reactions = self.target.reactions;
        let is_corpse = |name: &str| {
            deleted
                .iter()
                .any(|dead| dead.name == name && dead.is_in_grace(now))
        };
        // A server's word on a delete was checked. A person's was not.
        let is_undeleted = |name: &str| {
            matches!(self.resource.connection, Connection::Manual(_))
                && deleted.iter().any(|dead| dead.name == name)
        };
        let mut candidates = candidates.into_iter();
        let mut to_correct = Vec::new();
        for account in accounts {
            let own = stored.iter().position(|shadow| shadow.is_of(account));
            seen.extend(own.map(|at| stored[at].id));
            if is_owned(account) {
                let differs = own
                    .map(|at| &mut stored[at])
                    .filter(|shadow| untouched.contains(&shadow.id) && !shadow.is_in_grace(now))
                    .is_some_and(|shadow| self.update(shadow, account));
                to_correct.extend(own.and_then(|at| stored[at].owner).filter(|_| {
                    reactions.linked == Reaction::Correct && !self.target.protects(account)
                }));
                page.count(
                    if differs {
                        "changed on the target"
                    } else {
                        "linked"
                    },
                    1,
                );
                continue;
            }
            let fits: Vec<Oid> = candidates.next().unwrap_or_default().into_iter().collect();
            let owners_shadow = stored
                .iter()
                .position(|shadow| shadow.owner.is_some_and(|owner| fits == [owner]));
            let situation = match (fits.len(), owners_shadow.map(|at| &stored[at])) {
                _ if self.target.protects(account) => Situation::Protected,
                _ if is_corpse(&account.name) => {
                    page.count("deleted within the grace period", 1);
                    continue;
                }
                _ if own.is_some_and(|at| stored[at].kept_apart) => Situation::Unlinked,
                (0, _) => Situation::Unmatched,
                // Its add is on its way, or has just landed: this is very likely that account.
                (1, Some(shadow)) if executing.contains(&shadow.id) || shadow.is_of(account) => {
                    page.count("linked", 1);
                    continue;
                }
                (1, Some(shadow)) if shadow.account.is_some() => Situation::Unlinked,
                (1, _) if reactions.unlinked == Reaction::Report => Situation::Unlinked,
                (1, _) => Situation::Linked,
                _ => Situation::Disputed,
            };
            let links = situation == Situation::Linked;
            let at = owners_shadow.filter(|_| links).or(own).unwrap_or_else(|| {
                stored.push(Shadow::new(name, &account.name, None, now));
                stored.len() - 1
            });
            replaced.extend(own.filter(|own| *own != at).map(|own| stored[own].id));
            let shadow = &mut stored[at];
            shadow.observe(account.clone());
            (shadow.situation, shadow.owner) = (situation, fits.first().copied().filter(|_| links));
            shadow.fits = if links {
                Vec::new()
            } else {
                fits.into_iter().take(10).collect()
            };
            seen.push(shadow.id);
            if links {
                shadow.granted |= is_undeleted(&account.name);
                to_correct.extend(shadow.owner);
                records.push(AuditRecord::new(
                    "link",
                    format!("account {name}/{}", account.name),
                    "by correlation",
                    &self.run.cause,
                ));
            }
            page.count(
                if links {
                    "newly linked"
                } else {
                    situation.into()
                },
                1,
            );
        }
        stored.retain(|shadow| !replaced.contains(&shadow.id));
        let batch: Batch = to_correct
            .into_iter()
            .map(|owner| (owner, self.run.cause.clone()))
            .collect();
        let fate = |id: ShadowId| match stored.iter().find(|shadow| shadow.id == id) {
            Some(shadow) if shadow.owner.is_some() || shadow.situation == Situation::Unlinked => {
                Fate::Owned
            }
            Some(shadow) if may_go(shadow) && is_undeleted(&shadow.name) => {
                Fate::Undeleted(shadow.clone())
            }
            Some(shadow) if self.condemns(shadow) => Fate::Condemned(shadow.clone()),
            _ => Fate::LeftAlone,
        };
        seen.dedup();
        let seen: Vec<_> = seen.into_iter().map(|id| (id, fate(id))).collect();
        stored.retain(|shadow| before.get(&shadow.id) != Some(shadow));
        stored.iter_mut().for_each(|shadow| shadow.changed_at = now);
        shadows::delete(db, &replaced).await?;
        shadows::save(db, &stored).await?;
        audit::add(db, &records, now).await?;
        page.recompute(self.run, db, &batch).await?;
        self.run.commit(transaction, page).await.map(|()| seen)
    }

    fn condemns(&self, shadow: &Shadow) -> bool {
        let reaction = match shadow.situation {
            Situation::Unmatched => self.target.reactions.unmatched,
            Situation::Disputed => self.target.reactions.disputed,
            _ => Reaction::Report,
        };
        reaction == Reaction::DeleteAccount && may_go(shadow)
    }

    /// Only after a complete listing, and only accounts that are still nobody's.
    async fn delete_strangers(&self, listed: &[Shadow]) -> Result<()> {
        let ids: &Vec<ShadowId> = &listed.iter().map(|shadow| shadow.id).collect();
        let mut transaction = self.run.context.store.begin().await?;
        let mut page = Page::default();
        let now = self.run.context.now();
        let stored = shadows::lock(&mut transaction, ids).await?;
        let busy = operations::any_open(&mut transaction, ids).await?;
        // A dry run has not kept the shadows that it made.
        let stored = if self.run.is_dry() { listed } else { &stored };
        // One that stands in the way of a user's account may well be that user's.
        let claimed = shadows::claimed_names(
            &mut transaction,
            &self.resource.name,
            &listed
                .iter()
                .map(|shadow| shadow.name.as_str())
                .collect::<Vec<_>>(),
        )
        .await?;
        let going = stored.iter().filter(|shadow| {
            may_go(shadow) && !busy.contains(&shadow.id) && !claimed.contains(&shadow.name)
        });
        let delete = |shadow: &Shadow| {
            Operation::new(
                shadow,
                OperationKind::Delete,
                Default::default(),
                self.run.cause.detailed(shadow.situation.into()),
                now,
            )
        };
        page.planned = going.map(delete).collect();
        page.count("to be deleted", page.planned.len());
        if !self.run.is_dry() {
            operations::save(&mut transaction, &page.planned).await?;
        }
        self.run.commit(transaction, page).await
    }

    /// What the resource's definition says about accounts that are gone.
    async fn see_off(&self, db: &mut Db, gone: &[Shadow], page: &mut Page) -> Result<()> {
        let run = self.run;
        let reaction = self.target.reactions.deleted;
        if reaction == Reaction::DisableUser {
            let schema = schema::hold(db).await?;
            let users = objects::lock_whole(
                db,
                &gone
                    .iter()
                    .filter_map(|shadow| shadow.owner)
                    .collect::<Vec<_>>(),
                &schema,
            )
            .await?;
            bulk::edit_users(
                run,
                db,
                &users,
                &bulk::Action::SetStatus(Status::Disabled),
                &schema.into(),
                page,
            )
            .await?;
        }
        // A real run has an operation read each account, which then finds it gone. A dry run goes straight to that.
        if reaction != Reaction::Report && !run.is_dry() {
            return doubt(run, db, gone, &[], page).await;
        }
        page.recomputed.extend(
            gone.iter()
                .filter_map(|shadow| shadow.owner)
                .filter(|_| reaction != Reaction::Report),
        );
        let ids: Vec<_> = gone.iter().map(|shadow| shadow.id).collect();
        let mut stored = shadows::lock(db, &ids).await?;
        let busy = operations::any_open(db, &ids).await?;
        stored.retain(|shadow| !busy.contains(&shadow.id));
        stored.iter_mut().for_each(Shadow::mark_dead);
        shadows::save(db, &stored).await
    }

    /// Stores what was listed for a linked account. Returns whether it differed.
    fn update(&self, shadow: &mut Shadow, listed: &Account) -> bool {
        let Some(known) = &shadow.account else {
            return false;
        };
        let address =
            |account: &Account| account.address.as_deref().map(crate::model::dn::normalise);
        if address(known) != address(listed) || !known.stale_addresses.is_empty() {
            // A listing cannot see memberships that stayed with the old name. Reading the account does, and a dry
            // run, which reads none, takes them to be as they were.
            if self.run.is_dry() {
                let mut moved = listed.clone();
                moved.set_groups([known.values(GROUPS), listed.values(GROUPS)].concat());
                shadow.observe(moved);
            }
            shadow.doubt = Some(Doubt::Changed);
            return true;
        }
        let differs = !known.agrees_with(listed, self.target);
        if differs || known.uid != listed.uid || shadow.doubt.is_some() {
            shadow.observe(listed.clone());
        }
        differs
    }

    /// What may happen only after a complete listing.
    async fn conclude(
        &self,
        gone: &[Shadow],
        unlisted: &[Shadow],
        condemned: &[Shadow],
    ) -> Result<()> {
        let chunks = gone
            .chunks(BATCH)
            .map(|chunk| (chunk, &[][..]))
            .chain(unlisted.chunks(BATCH).map(|chunk| (&[][..], chunk)));
        for (gone, unlisted) in chunks.collect::<Vec<_>>() {
            repo::retrying(|| async {
                let mut transaction = self.run.context.store.begin().await?;
                let mut page = Page::default();
                page.count("deleted on the target", gone.len());
                page.count("outside the listing", unlisted.len());
                // The engine may have put one right since it was looked for.
                let untouched = shadows::untouched(
                    &mut transaction,
                    &gone.iter().map(|shadow| shadow.id).collect::<Vec<_>>(),
                    self.began,
                )
                .await?;
                let gone: Vec<Shadow> = gone
                    .iter()
                    .filter(|shadow| untouched.contains(&shadow.id))
                    .cloned()
                    .collect();
                self.see_off(&mut transaction, &gone, &mut page).await?;
                doubt(self.run, &mut transaction, unlisted, &[], &mut page).await?;
                self.run.commit(transaction, page).await
            })
            .await?;
        }
        for chunk in condemned.chunks(BATCH) {
            repo::retrying(|| self.delete_strangers(chunk)).await?;
        }
        Ok(())
    }

    /// Fetches each account that the listing left out. Returns those that are gone, and those that it does not reach.
    async fn unseen(
        &self,
        connection: &dyn Connector,
        seen: &HashSet<ShadowId>,
    ) -> Result<(Vec<Shadow>, Vec<Shadow>)> {
        let store = &self.run.context.store;
        let mut after = None;
        let mut gone = Vec::new();
        let mut unlisted = Vec::new();
        loop {
            let listed = shadows::existing_after(
                &mut *store.connection().await?,
                &self.resource.name,
                after,
                50_000,
            )
            .await?;
            let Some(last) = listed.last() else {
                return Ok((gone, unlisted));
            };
            after = Some(last.id);
            for chunk in listed
                .into_iter()
                .map(|shadow| shadow.id)
                .filter(|id| !seen.contains(id))
                .collect::<Vec<_>>()
                .chunks(BATCH)
            {
                let stored = shadows::get(&mut *store.connection().await?, chunk).await?;
                let untouched =
                    shadows::untouched(&mut *store.connection().await?, chunk, self.began).await?;
                let (stored, known): (Vec<_>, Vec<_>) = stored
                    .iter()
                    .filter_map(|shadow| Some((shadow, shadow.account.as_ref()?)))
                    .unzip();

                for (shadow, found) in stored.into_iter().zip(connection.read(&known).await) {
                    let exists = found
                        .map_err(fault_error)?
                        .is_some_and(|found| shadow.is_of(&found));
                    if !untouched.contains(&shadow.id) || shadow.is_in_grace(self.run.context.now())
                    {
                        continue;
                    }
                    // One that exists where the listing does not reach must be kept right all the same.
                    if !exists {
                        gone.push(shadow.clone());
                    } else if shadow.owner.is_some()
                        && self.target.reactions.linked == Reaction::Correct
                    {
                        unlisted.push(shadow.clone());
                    }
                }
            }
        }
    }
}

fn may_go(shadow: &Shadow) -> bool {
    shadow.owner.is_none()
        && shadow.account.is_some()
        && !shadow.kept_apart
        && shadow.situation != Situation::Protected
}

/// Has the accounts read and put right by an operation each. Shadows that no one owns just die.
async fn doubt(
    run: &Run<'_>,
    db: &mut Db,
    doubted: &[Shadow],
    also: &[Oid],
    page: &mut Page,
) -> Result<()> {
    let owners: Vec<Oid> = doubted
        .iter()
        .filter_map(|shadow| shadow.owner)
        .chain(also.iter().copied())
        .collect();
    objects::lock(db, &owners).await?;
    let mut stored = shadows::lock(
        db,
        &doubted.iter().map(|shadow| shadow.id).collect::<Vec<_>>(),
    )
    .await?;
    stored.retain(|shadow| shadow.account.is_some());
    for shadow in &mut stored {
        shadow.changed_at = run.context.now();
        if shadow.owner.is_some() {
            shadow.doubt = Some(Doubt::Changed)
        } else {
            shadow.mark_dead()
        }
    }
    shadows::save(db, &stored).await?;
    page.recompute(
        run,
        db,
        &owners
            .into_iter()
            .map(|owner| (owner, run.cause.clone()))
            .collect(),
    )
    .await
}

/// Deals with an account that a read did not find: a granted one is created again, any other loses its shadow.
pub async fn discover(run: &Run<'_>, shadow: ShadowId) -> Result<()> {
    repo::retrying(|| async {
        let mut transaction = run.context.store.begin().await?;
        let mut page = Page::of(1);
        let stored = shadows::get(&mut transaction, &[shadow]).await?;
        doubt(run, &mut transaction, &stored, &[], &mut page).await?;
        run.commit(transaction, page).await
    })
    .await
}

/// Reads one user's accounts from their targets and corrects them.
pub async fn repair(run: &Run<'_>, user: &str) -> Result<()> {
    repo::retrying(|| async {
        let mut transaction = run.context.store.begin().await?;
        let mut page = Page::of(1);
        let db = &mut *transaction;
        let (_, owner) = assign::find(db, &[Kind::User], user).await?;
        let mut accounts = Vec::new();
        for resource in resources::all(db)
            .await?
            .values()
            .filter(|resource| resource.target().is_some())
        {
            accounts.extend(shadows::of_owners(db, &[owner], &resource.name).await?);
        }
        doubt(run, db, &accounts, &[owner], &mut page).await?;
        let open = operations::lock_open(
            db,
            &accounts.iter().map(|shadow| shadow.id).collect::<Vec<_>>(),
        )
        .await?;
        let waiting: Vec<_> = open
            .iter()
            .filter(|op| op.status == OperationStatus::Postponed)
            .filter_map(|op| op.id)
            .collect();
        crate::engine::provision::operations::retry(db, &waiting, &run.cause, run.context.now())
            .await?;
        page.tallies.clear();
        page.count("to read", accounts.len());
        run.commit(transaction, page).await
    })
    .await
}
