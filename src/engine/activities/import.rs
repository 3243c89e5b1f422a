//! The import of a source: joiners and movers page by page, and leavers once the listing is known complete.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::{
    fault_error,
    inbound::{self, Mapped},
};
use crate::{
    Result, connector,
    engine::{
        BATCH,
        provision::note_contact,
        run::{Page, Run},
        write::write,
    },
    model::{
        account::Account,
        changes::Change,
        ids::Oid,
        object::{Kind, Object, Origin},
        resource::{Feed, OnDeleted, OnUnmatched, Resource},
        schema::Schema,
        shadow::{Shadow, Situation},
        text::{digest, fold_case, suggest},
    },
    repo::{self, Db, Pulse, correlation, objects, resources, schema, shadows},
    script::Row,
};

struct Import<'a> {
    run: &'a Run<'a>,
    resource: &'a Resource,
    feed: &'a Feed,
    at: Checkpoint,
    /// The keys listed so far.
    seen: HashSet<String>,
    listing_complete: bool,
    /// The names that a dry run has handed out. It rolls each page back, so the repository forgets them.
    rehearsed_names: HashSet<String>,
    /// The keys that gave way to a new key of the same person, for the same reason.
    replaced_keys: HashSet<String>,
}

struct Line {
    key: String,
    place: String,
    row: Row,
    fingerprint: String,
}

/// What a page leaves for the pages after it.
#[derive(Default)]
struct Carry {
    /// Positions of rows whose user is linked to another key. Only the whole listing tells if that one left.
    deferred: Vec<usize>,
    names: Vec<String>,
    replaced_keys: Vec<String>,
}

/// How far the import has come. It holds for another node only if that one's file begins with the same rows.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Checkpoint {
    rows: usize,
    digest: String,
    /// The keys among those rows that wait for the end of the listing.
    deferred: Vec<String>,
}

pub async fn import(run: &Run<'_>, resource: &Resource, feed: &Feed) -> Result<()> {
    if !import_from(run, resource, feed, run.checkpoint().unwrap_or_default()).await? {
        run.start_over().await?;
        import_from(run, resource, feed, Checkpoint::default()).await?;
    }
    Ok(())
}

/// Returns false, with nothing done, if the file is not the one that the checkpoint is of.
async fn import_from(run: &Run<'_>, resource: &Resource, feed: &Feed, start: Checkpoint) -> Result<bool> {
    let opened = connector::connect(resource).await;
    if !run.is_dry() {
        note_contact(run.context, &resource.name, opened.as_ref().err()).await?;
    }
    let mut source = opened.map_err(fault_error)?;
    let zone = schema::load(&mut *run.context.store.connection().await?).await?.zone();
    let mappings = digest(&serde_json::json!([feed, resource.correlate, zone]).to_string());

    let doubtful_end = source.doubtful_end().map(|last| Line::new(last, &mappings));
    if start.rows == 0 {
        let (mut transaction, rows) = (run.context.store.begin().await?, source.size().unwrap_or(0));
        if let Some(last) = &doubtful_end {
            refuse_if_cut(&mut transaction, &resource.name, rows, last).await?;
        }
        resources::set_terminated(&mut transaction, &resource.name, doubtful_end.is_none()).await?;
        run.commit(transaction, Page { discovered: rows, ..Page::default() }).await?;
    }

    let (seen, rehearsed_names, replaced_keys, at) = Default::default();
    let mut import =
        Import { run, resource, feed, at, seen, listing_complete: false, rehearsed_names, replaced_keys };
    import.at.digest = format!("{:?}", source.size());
    let mut deferred = Vec::new();
    while let Some(accounts) = source.next_page().await.map_err(fault_error)? {
        let lines: Vec<Line> = accounts.into_iter().map(|account| Line::new(account, &mappings)).collect();
        import.seen.extend(lines.iter().map(|line| line.key.clone()));
        let was_before_start = import.at.rows < start.rows;
        import.at.rows += lines.len();
        import.at.digest = digest(
            &lines
                .iter()
                .map(|line| line.fingerprint.as_str())
                .chain([import.at.digest.as_str()])
                .collect::<String>(),
        );
        if !was_before_start {
            deferred.extend(import.page(lines).await?);
        } else if import.at.rows >= start.rows && import.at.digest != start.digest {
            return Ok(false);
        } else {
            deferred.extend(lines.into_iter().filter(|line| start.deferred.contains(&line.key)));
        }
        import.at.deferred = deferred.iter().map(|line| line.key.clone()).collect();
    }
    if import.at.rows < start.rows {
        return Ok(false);
    }
    import.listing_complete = true;
    while !deferred.is_empty() {
        let count = deferred.len().min(BATCH);
        import.at.deferred.drain(..count);
        import.page(deferred.drain(..count).collect()).await?;
    }
    import.leavers().await.map(|()| true)
}

/// Many programs write no final line end, so that alone is no fault. With the other signs of a cut, it is.
async fn refuse_if_cut(db: &mut Db, resource: &str, rows: usize, last: &Line) -> Result<()> {
    let Some(before) =
        resources::rows_if_terminated(db, resource).await?.filter(|before| *before > rows as i64)
    else {
        return Ok(());
    };
    if !shadows::unchanged_rows(db, resource, &[&last.key], &[&last.fingerprint]).await?.is_empty() {
        return Ok(());
    }
    let signs = format!(
        "it has {rows} rows after {before}, this one has changed, and unlike last time no line end follows it"
    );
    Err(crate::Error::invalid(format!("the file looks cut off: {signs}; if it is complete, add a line end"))
        .at(&last.place))
}

impl Line {
    /// `mappings` stands for all besides the row that decides what the row does.
    fn new(account: Account, mappings: &str) -> Self {
        let mut content = mappings.to_owned();
        for (column, values) in &account.attributes {
            [column].into_iter().chain(values).for_each(|part| content.extend([part, "\0"]));
            content.push('\0');
        }
        let place = account.address.unwrap_or_else(|| account.name.clone());
        Self { place, key: account.name, row: Row::new(account.attributes), fingerprint: digest(&content) }
    }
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

impl Import<'_> {
    /// Returns the lines that must wait for the end of the listing.
    async fn page(&mut self, mut lines: Vec<Line>) -> Result<Vec<Line>> {
        let (keys, fingerprints): (Vec<_>, Vec<_>) =
            lines.iter().map(|line| (line.key.as_str(), line.fingerprint.as_str())).unzip();
        let unchanged = shadows::unchanged_rows(
            &mut *self.run.context.store.connection().await?,
            &self.resource.name,
            &keys,
            &fingerprints,
        )
        .await?;
        let unchanged: HashSet<String> = unchanged.into_iter().collect();
        lines.retain(|line| !unchanged.contains(&line.key));
        let carry = repo::retrying(|| self.apply(&lines, unchanged.len())).await?;
        self.rehearsed_names.extend(carry.names.into_iter().filter(|_| self.run.is_dry()));
        self.replaced_keys.extend(carry.replaced_keys);
        Ok(lines
            .into_iter()
            .enumerate()
            .filter(|(at, _)| carry.deferred.contains(at))
            .map(|(_, line)| line)
            .collect())
    }

    async fn apply(&self, lines: &[Line], unchanged: usize) -> Result<Carry> {
        let (mut transaction, mut page, mut carry) =
            (self.run.context.store.begin().await?, Page::of(unchanged), Carry::default());
        page.count("unchanged", unchanged);
        if !lines.is_empty() {
            self.apply_in(&mut transaction, lines, &mut page, &mut carry).await?;
        }
        let mut reached = self.at.clone();
        reached.deferred.extend(carry.deferred.iter().map(|at| lines[*at].key.clone()));
        page.checkpoint = Some(serde_json::json!(reached));
        self.run.commit(transaction, page).await.map(|()| carry)
    }

    async fn apply_in(&self, db: &mut Db, lines: &[Line], page: &mut Page, carry: &mut Carry) -> Result<()> {
        let (name, now) = (self.resource.name.as_str(), self.run.context.now());
        let schema = schema::hold(db).await?;
        let stored =
            shadows::lock_named(db, name, &lines.iter().map(|line| line.key.as_str()).collect::<Vec<_>>())
                .await?;
        let stored: HashMap<&str, &Shadow> =
            stored.iter().map(|shadow| (shadow.name.as_str(), shadow)).collect();
        let (owners, former_keys) = self.owners(db, lines, &stored).await?;
        let oids: Vec<Oid> = owners
            .iter()
            .filter_map(|owner| if let Owner::Existing(oid) = owner { Some(*oid) } else { None })
            .collect();
        let users: HashMap<Oid, Object> =
            objects::lock_whole(db, &oids, &schema).await?.into_iter().map(|user| (user.oid, user)).collect();

        let (mut mapped, mut saved, mut pulse) = (Vec::new(), Vec::new(), Pulse::start());
        let shadow_of = |line: &Line, owner: Option<Oid>, situation| {
            let shadow = stored
                .get(line.key.as_str())
                .map_or_else(|| Shadow::new(name, &line.key, owner, now), |shadow| (*shadow).clone());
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
                Err(why) => page.fail(&line.place, why),
            }
        }
        page.processed += lines.len() - carry.deferred.len();

        let mut names = Names::of(db, mapped.iter().map(|(_, _, mapped)| mapped).collect()).await?;
        let mut changes = Vec::new();
        for (line, existing, mapped) in mapped {
            let user = match names.resolve(mapped, name, &self.rehearsed_names) {
                Ok(user) => user,
                Err(why) => {
                    page.fail(&line.place, why);
                    continue;
                }
            };
            if let Some(mut former) = former_keys.get(&user.oid).cloned() {
                carry.replaced_keys.push(former.name.clone());
                former.bury();
                saved.push(former);
            }
            carry.names.push(fold_case(&user.name));
            let (oid, version) = (user.oid, user.version);
            let change = Change::between(existing, user);
            page.count(
                change
                    .as_ref()
                    .map_or("unchanged", |_| if existing.is_some() { "updated" } else { "created" }),
                1,
            );
            let owner_version = Some(if change.is_some() { version.next() } else { version });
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
        let known =
            objects::names(db, stored.values().filter_map(|shadow| shadow.owner).collect::<Vec<_>>()).await?;
        // Without correlation, a returning row is known by its dead shadow.
        let linked = |line: &Line| {
            let shadow = stored.get(line.key.as_str()).filter(|shadow| !shadow.dead || rules.is_empty());
            shadow.and_then(|shadow| shadow.owner).filter(|owner| known.contains_key(owner))
        };
        let unlinked: Vec<&Line> = lines.iter().filter(|line| linked(line).is_none()).collect();
        let candidates = correlation::candidates(db, rules, &unlinked, |line, column| {
            line.row.column(column).unwrap_or_default()
        })
        .await?;
        let found: Vec<Oid> = candidates.iter().flatten().copied().collect();
        let names = objects::names(db, found.clone()).await?;
        let mut other_keys: HashMap<Oid, Shadow> = shadows::of_owners(db, &found, &self.resource.name)
            .await?
            .into_iter()
            .filter_map(|shadow| Some((shadow.owner?, shadow)))
            .collect();

        let (mut candidates, mut former_keys) = (candidates.into_iter(), HashMap::new());
        // The users, and the correlation values of new ones, that rows of this page have taken.
        let (mut claimed, mut new_identities) = (HashMap::new(), HashMap::new());
        let name = |oid: &Oid| names.get(oid).map_or("", String::as_str);
        let twin = |key: &str| {
            Owner::Unclear(Situation::Unlinked, format!("the row with the key {key:?} is the same person"))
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
                    let identity: Vec<_> =
                        rules.keys().map(|column| line.row.column(column).unwrap_or_default()).collect();
                    let identifies = !identity.is_empty() && identity.iter().all(|values| !values.is_empty());
                    match new_identities.entry(identity).or_insert(&line.key) {
                        first if identifies && **first != line.key => twin(first),
                        _ => Owner::New,
                    }
                }
                [oid] => match (other_keys.get(oid).map(|other| other.name.as_str()), claimed.get(oid)) {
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

    async fn leavers(&self) -> Result<()> {
        let mut after = None;
        loop {
            let listed = shadows::existing_after(
                &mut *self.run.context.store.connection().await?,
                &self.resource.name,
                after,
                10_000,
            )
            .await?;
            let Some(last) = listed.last() else { return Ok(()) };
            after = Some(last.id);
            let gone = listed.iter().filter(|shadow| {
                !self.seen.contains(&shadow.name) && !self.replaced_keys.contains(&shadow.name)
            });
            for chunk in gone.map(|shadow| shadow.id).collect::<Vec<_>>().chunks(BATCH) {
                repo::retrying(|| async {
                    let (mut transaction, mut page) =
                        (self.run.context.store.begin().await?, Page::default());
                    let schema = schema::hold(&mut transaction).await?;
                    let gone = shadows::lock(&mut transaction, chunk).await?;
                    self.see_off(&mut transaction, gone, &schema, &mut page).await?;
                    self.run.commit(transaction, page).await
                })
                .await?;
            }
        }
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
            &gone.iter().filter_map(|shadow| shadow.owner).collect::<Vec<_>>(),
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
        let changes = users.into_iter().filter_map(|user| react(user, &self.resource.name)).collect();
        page.written = write(db, changes, schema, &self.run.cause.urgent(), now).await?;
        for shadow in &mut gone {
            shadow.bury();
            shadow.changed_at = now;
        }
        shadows::save(db, &gone).await
    }
}

/// The names that one page's rows ask for, looked up together.
struct Names {
    /// Folded user names.
    taken: HashSet<String>,
    /// By folded name: the OID, or why there is none.
    assignable: HashMap<(Kind, String), Result<Oid, String>>,
}

impl Names {
    async fn of(db: &mut Db, rows: Vec<&Mapped>) -> Result<Self> {
        let stems: BTreeSet<String> =
            rows.iter().filter_map(|row| row.name.as_deref()).map(fold_case).collect();
        let taken =
            objects::numbered_names(db, &stems.into_iter().collect::<Vec<_>>()).await?.into_iter().collect();
        let mut assignable = HashMap::new();
        for kind in [Kind::Role, Kind::Org] {
            let given = rows
                .iter()
                .flat_map(|row| &row.assigned)
                .filter(|(of, _)| *of == kind)
                .flat_map(|(_, names)| names);
            let given: Vec<&String> = given.collect::<BTreeSet<_>>().into_iter().collect();
            let found = objects::named(db, kind, &given).await?;
            for name in given {
                let oid = match found.get(&fold_case(name)) {
                    Some(oid) => Ok(*oid),
                    None => Err(format!(
                        "there is no {kind} {name:?}{}",
                        suggest(name, objects::names_near(db, kind, name).await?)
                    )),
                };
                assignable.insert((kind, fold_case(name)), oid);
            }
        }
        Ok(Self { taken, assignable })
    }

    fn resolve(
        &mut self,
        mapped: Mapped,
        feed: &str,
        also_taken: &HashSet<String>,
    ) -> Result<Object, String> {
        let Mapped { mut user, name, assigned } = mapped;
        for (kind, names) in assigned {
            let oids = names.iter().filter_map(|name| self.assignable.get(&(kind, fold_case(name))).cloned());
            user.assign_exactly(&Origin::Feed(feed.to_owned()), kind, &oids.collect::<Result<Vec<_>, _>>()?);
        }
        if let Some(wanted) = name {
            user.name = inbound::unique_name(&wanted, &user.name, |name| {
                self.taken.contains(name) || also_taken.contains(name)
            })?;
        }
        user.finish()?;
        self.taken.insert(fold_case(&user.name));
        Ok(user)
    }
}
