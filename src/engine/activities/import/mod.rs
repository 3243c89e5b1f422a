//! The import of a source: joiners and movers page by page, and leavers once the listing is known complete.

mod backlog;
mod inbound;
mod listing;
mod names;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::import::{
    backlog::Backlog,
    listing::{Checkpoint, FeedPage, Line, Listing},
    names::Names,
};
use crate::{
    Result,
    engine::{
        context::BATCH,
        objects::write::write,
        run::{Page, Run, brake::BrakeThresholds},
    },
    model::{
        account::Account,
        changes::Change,
        ids::{Oid, ShadowId},
        object::Object,
        resource::{Feed, OnDeleted, OnUnmatched, Resource},
        schema::Schema,
        shadow::{Shadow, Situation},
        text::fold_case,
    },
    repo::{self, Db, Pulse, correlation, objects, resources, schema, shadows},
};

struct Import<'a> {
    run: &'a Run<'a>,
    resource: &'a Resource,
    feed: &'a Feed,
    at: Checkpoint,
    /// The keys listed so far.
    seen: Arc<HashSet<String>>,
    listing_complete: bool,
    /// The lines that wait for the end of the listing.
    deferred: Vec<Line>,
    /// The names that a dry run has handed out. It rolls each page back, so the repository forgets them.
    rehearsed_names: HashSet<String>,
    /// The keys that gave way to a new key of the same person, for the same reason.
    replaced_keys: HashSet<String>,
}

/// What a page leaves for the pages after it.
#[derive(Default)]
struct Carry {
    /// Positions of rows whose user is linked to another key. Only the whole listing tells if that one left.
    deferred: Vec<usize>,
    names: Vec<String>,
    replaced_keys: Vec<String>,
}

pub async fn import(run: &Run<'_>, resource: &Resource, feed: &Feed) -> Result<()> {
    let mut listing = Listing::open(run, resource, feed).await?;
    let mut import = Import::new(run, resource, feed, Arc::default());
    if let Some(start) = run.checkpoint() {
        import.deferred = match listing
            .skip_to(&start, Arc::make_mut(&mut import.seen))
            .await?
        {
            Some(deferred) => deferred,
            None => {
                run.start_over().await?;
                (listing, import.seen) =
                    (Listing::open(run, resource, feed).await?, Arc::default());
                Vec::new()
            }
        };
    }
    import.at = listing.reached();
    if import.at.rows == 0 {
        listing.begin().await?;
    }
    // Where there are users to lose, nothing is stored until the whole listing has been read and judged.
    let at_stake = {
        let db = &mut *run.context.store.connection().await?;
        let fewest = resources::all(db)
            .await?
            .values()
            .map(|each| each.brake.count)
            .min()
            .unwrap_or(0);
        !run.is_dry() && repo::brake::has_more_users_than(db, fewest.into()).await?
    };
    let mut waiting = Backlog::default();
    while let Some(sheet) = listing.next(Arc::make_mut(&mut import.seen)).await? {
        if at_stake {
            waiting.add(sheet)?
        } else {
            import.sheet(&sheet).await?
        }
    }
    let missing = import.missing().await?;
    if !missing.is_empty() {
        listing.confirm().await?;
    }
    let changed = import.deferred.len() + waiting.lines;
    if at_stake
        && let Some(gauge) = BrakeThresholds::for_up_to(run, changed + missing.len()).await?
    {
        let survey = run.survey();
        let twin = Import {
            deferred: import.deferred.clone(),
            ..Import::new(&survey, resource, feed, import.seen.clone())
        };
        twin.finish(&waiting, &missing).await?;
        gauge.enforce(run, survey).await?;
    }
    import.finish(&waiting, &missing).await
}

/// Whose a row is.
enum Owner {
    Existing(Oid),
    New,
    /// Nobody's, and the feed only reports that.
    Nobody,
    Deferred,
    Unclear(Situation, String),
}

impl<'a> Import<'a> {
    fn new(
        run: &'a Run<'a>,
        resource: &'a Resource,
        feed: &'a Feed,
        seen: Arc<HashSet<String>>,
    ) -> Self {
        let (at, deferred, rehearsed_names, replaced_keys) = Default::default();
        Self {
            run,
            resource,
            feed,
            at,
            seen,
            listing_complete: false,
            deferred,
            rehearsed_names,
            replaced_keys,
        }
    }

    async fn finish(mut self, waiting: &Backlog, missing: &[(ShadowId, String)]) -> Result<()> {
        for position in 0.. {
            let Some(sheet) = waiting.get(position)? else {
                break;
            };
            self.sheet(&sheet).await?;
        }
        self.listing_complete = true;
        while !self.deferred.is_empty() {
            let lines: Vec<Line> = self
                .deferred
                .drain(..self.deferred.len().min(BATCH))
                .collect();
            self.page(&lines, 0).await?;
        }
        self.leavers(missing).await
    }

    async fn sheet(&mut self, sheet: &FeedPage) -> Result<()> {
        self.at.clone_from(&sheet.reached);
        self.page(&sheet.lines, sheet.unchanged).await
    }

    async fn page(&mut self, lines: &[Line], unchanged: usize) -> Result<()> {
        self.at.deferred = self.deferred.iter().map(|line| line.key.clone()).collect();
        let carry = repo::retrying(|| self.apply(lines, unchanged)).await?;
        self.rehearsed_names
            .extend(carry.names.into_iter().filter(|_| self.run.is_dry()));
        self.replaced_keys.extend(carry.replaced_keys);
        self.deferred
            .extend(carry.deferred.iter().map(|at| lines[*at].clone()));
        Ok(())
    }

    async fn apply(&self, lines: &[Line], unchanged: usize) -> Result<Carry> {
        let mut transaction = self.run.context.store.begin().await?;
        let mut page = Page::of(unchanged);
        let mut carry = Carry::default();
        page.count("unchanged", unchanged);
        if !lines.is_empty() {
            self.apply_in(&mut transaction, lines, &mut page, &mut carry)
                .await?;
        }
        let mut reached = self.at.clone();
        reached
            .deferred
            .extend(carry.deferred.iter().map(|at| lines[*at].key.clone()));
        page.checkpoint = Some(serde_json::json!(reached));
        self.run.commit(transaction, page).await.map(|()| carry)
    }

    async fn apply_in(
        &self,
        db: &mut Db,
        lines: &[Line],
        page: &mut Page,
        carry: &mut Carry,
    ) -> Result<()> {
        let name = self.resource.name.as_str();
        let now = self.run.context.now();
        let schema = schema::hold(db).await?;
        let stored = shadows::lock_named(
            db,
            name,
            &lines
                .iter()
                .map(|line| line.key.as_str())
                .collect::<Vec<_>>(),
        )
        .await?;
        let stored: HashMap<&str, &Shadow> = stored
            .iter()
            .map(|shadow| (shadow.name.as_str(), shadow))
            .collect();
        let (owners, former_keys) = self.owners(db, lines, &stored).await?;
        let oids: Vec<Oid> = owners
            .iter()
            .filter_map(|owner| {
                if let Owner::Existing(oid) = owner {
                    Some(*oid)
                } else {
                    None
                }
            })
            .collect();
        let users: HashMap<Oid, Object> = objects::lock_whole(db, &oids, &schema)
            .await?
            .into_iter()
            .map(|user| (user.oid, user))
            .collect();

        let mut mapped = Vec::new();
        let mut saved = Vec::new();
        let mut pulse = Pulse::start();
        let shadow_of = |line: &Line, owner: Option<Oid>, situation| {
            let shadow = stored.get(line.key.as_str()).map_or_else(
                || Shadow::new(name, &line.key, owner, now),
                |shadow| (*shadow).clone(),
            );
            Shadow {
                owner,
                situation,
                dead: false,
                account: Some(Account::named(&line.key)),
                owner_version: None,
                changed_at: now,
                ..shadow
            }
        };
        for (at, (line, owner)) in lines.iter().zip(owners).enumerate() {
            let existing = match owner {
                Owner::Existing(oid) if users.contains_key(&oid) => users.get(&oid),
                Owner::Existing(_) => {
                    return Err(crate::Error::new(
                        crate::ErrorKind::Busy,
                        "a user was deleted during the import",
                    ));
                }
                Owner::New => None,
                Owner::Deferred => {
                    carry.deferred.push(at);
                    continue;
                }
                Owner::Nobody => {
                    page.count("unmatched", 1);
                    saved.push(shadow_of(line, None, Situation::Unmatched));
                    continue;
                }
                Owner::Unclear(situation, why) => {
                    page.fail(&line.place, why);
                    saved.push(shadow_of(line, None, situation));
                    continue;
                }
            };
            pulse.beat(db).await?;
            match inbound::map(name, self.feed, &line.row, existing, &schema) {
                Ok(result) => mapped.push((line, existing, result)),
                Err(why) => page.fail_row(&line.place, existing, why),
            }
        }
        page.processed += lines.len() - carry.deferred.len();

        let mut names = Names::of(db, mapped.iter().map(|(_, _, mapped)| mapped).collect()).await?;
        let mut changes = Vec::new();
        for (line, existing, mapped) in mapped {
            let user = match names.resolve(mapped, name, &self.rehearsed_names) {
                Ok(user) => user,
                Err(why) => {
                    page.fail_row(&line.place, existing, why);
                    continue;
                }
            };
            if let Some(mut former) = former_keys.get(&user.oid).cloned() {
                carry.replaced_keys.push(former.name.clone());
                former.mark_dead();
                saved.push(former);
            }
            carry.names.push(fold_case(&user.name));
            let oid = user.oid;
            let version = user.version;
            let change = Change::between(existing, user);
            page.count(
                change.as_ref().map_or("unchanged", |_| {
                    if existing.is_some() {
                        "updated"
                    } else {
                        "created"
                    }
                }),
                1,
            );
            let owner_version = Some(if change.is_some() {
                version.next()
            } else {
                version
            });
            saved.push(Shadow {
                fingerprint: Some(line.fingerprint.clone()),
                owner_version,
                ..shadow_of(line, Some(oid), Situation::Linked)
            });
            changes.extend(change);
        }
        page.written = write(db, changes, &schema, &self.run.cause, now).await?;
        shadows::save(db, &saved).await
    }

    /// Whose each row is, and for a user whose key changed, the shadow of the old key.
    async fn owners(
        &self,
        db: &mut Db,
        lines: &[Line],
        stored: &HashMap<&str, &Shadow>,
    ) -> Result<(Vec<Owner>, HashMap<Oid, Shadow>)> {
        let rules = &self.resource.correlate;
        let known = objects::names(
            db,
            stored
                .values()
                .filter_map(|shadow| shadow.owner)
                .collect::<Vec<_>>(),
        )
        .await?;
        // Without correlation, a returning row is known by its dead shadow.
        let linked = |line: &Line| {
            let shadow = stored
                .get(line.key.as_str())
                .filter(|shadow| !shadow.dead || rules.is_empty());
            shadow
                .and_then(|shadow| shadow.owner)
                .filter(|owner| known.contains_key(owner))
        };
        let unlinked: Vec<&Line> = lines.iter().filter(|line| linked(line).is_none()).collect();
        let candidates = correlation::candidates(db, rules, &unlinked, |line, column| {
            line.row.column(column).unwrap_or_default()
        })
        .await?;
        let found: Vec<Oid> = candidates.iter().flatten().copied().collect();
        let names = objects::names(db, found.clone()).await?;
        let mut other_keys: HashMap<Oid, Shadow> =
            shadows::of_owners(db, &found, &self.resource.name)
                .await?
                .into_iter()
                .filter_map(|shadow| Some((shadow.owner?, shadow)))
                .collect();

        let mut candidates = candidates.into_iter();
        let mut former_keys = HashMap::new();
        // The users, and the correlation values of new ones, that rows of this page have taken.
        let mut claimed = HashMap::new();
        let mut new_identities = HashMap::new();
        let name = |oid: &Oid| names.get(oid).map_or("", String::as_str);
        let twin = |key: &str| {
            Owner::Unclear(
                Situation::Unlinked,
                format!("the row with the key {key:?} is the same person"),
            )
        };
        let mut owners = Vec::new();
        for line in lines {
            if let Some(owner) = linked(line) {
                owners.push(Owner::Existing(owner));
                continue;
            }
            let fits: Vec<Oid> = candidates.next().unwrap_or_default().into_iter().collect();
            owners.push(match fits.as_slice() {
                [] if self.feed.unmatched == OnUnmatched::Report => Owner::Nobody,
                [] => {
                    let identity: Vec<_> = rules
                        .keys()
                        .map(|column| line.row.column(column).unwrap_or_default())
                        .collect();
                    let identifies =
                        !identity.is_empty() && identity.iter().all(|values| !values.is_empty());
                    match new_identities.entry(identity).or_insert(&line.key) {
                        first if identifies && **first != line.key => twin(first),
                        _ => Owner::New,
                    }
                }
                [oid] => match (
                    other_keys.get(oid).map(|other| other.name.as_str()),
                    claimed.get(oid),
                ) {
                    (_, Some(&first)) => twin(first),
                    (Some(other), _) if self.seen.contains(other) => twin(other),
                    (Some(_), _) if !self.listing_complete => Owner::Deferred,
                    _ => {
                        former_keys.extend(other_keys.remove_entry(oid));
                        claimed.insert(*oid, line.key.as_str());
                        Owner::Existing(*oid)
                    }
                },
                several => {
                    let listed: Vec<&str> = several.iter().take(5).map(name).collect();
                    Owner::Unclear(
                        Situation::Disputed,
                        format!("the row fits several users: {}", listed.join(", ")),
                    )
                }
            });
        }
        Ok((owners, former_keys))
    }

    /// The rows of earlier imports that the listing does not have.
    async fn missing(&self) -> Result<Vec<(ShadowId, String)>> {
        let mut after = None;
        let mut missing = Vec::new();
        loop {
            let listed = shadows::existing_after(
                &mut *self.run.context.store.connection().await?,
                &self.resource.name,
                after,
                10_000,
            )
            .await?;
            let Some(last) = listed.last() else {
                return Ok(missing);
            };
            after = Some(last.id);
            missing.extend(
                listed
                    .into_iter()
                    .filter(|shadow| !self.seen.contains(&shadow.name))
                    .map(|shadow| (shadow.id, shadow.name)),
            );
        }
    }

    async fn leavers(&self, missing: &[(ShadowId, String)]) -> Result<()> {
        let gone: Vec<ShadowId> = missing
            .iter()
            .filter(|(_, key)| !self.replaced_keys.contains(key))
            .map(|(id, _)| *id)
            .collect();
        for chunk in gone.chunks(BATCH) {
            repo::retrying(|| async {
                let mut transaction = self.run.context.store.begin().await?;
                let mut page = Page::default();
                let schema = schema::hold(&mut transaction).await?;
                let gone = shadows::lock(&mut transaction, chunk).await?;
                self.see_off(&mut transaction, gone, &schema, &mut page)
                    .await?;
                self.run.commit(transaction, page).await
            })
            .await?;
        }
        Ok(())
    }

    async fn see_off(
        &self,
        db: &mut Db,
        mut gone: Vec<Shadow>,
        schema: &Schema,
        page: &mut Page,
    ) -> Result<()> {
        let now = self.run.context.now();
        let users = objects::lock_whole(
            db,
            &gone
                .iter()
                .filter_map(|shadow| shadow.owner)
                .collect::<Vec<_>>(),
            schema,
        )
        .await?;
        let (what, react): (_, fn(Object, &str) -> Option<Change>) = match self.feed.deleted {
            OnDeleted::Report => ("gone", |_, _| None),
            OnDeleted::DeleteUser => ("left and deleted", |user, _| Some(Change::Deleted(user))),
            OnDeleted::DisableUser => ("left and disabled", |user, feed| {
                let mut leaver = user.clone();
                leaver.user_mut()?.disabled_by.insert(feed.to_owned());
                Change::between(Some(&user), leaver)
            }),
        };
        page.count(what, users.len());
        let changes = users
            .into_iter()
            .filter_map(|user| react(user, &self.resource.name))
            .collect();
        page.written = write(db, changes, schema, &self.run.cause.urgent(), now).await?;
        for shadow in &mut gone {
            shadow.mark_dead();
            shadow.changed_at = now;
        }
        shadows::save(db, &gone).await
    }
}
