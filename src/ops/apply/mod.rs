//! `apply`: makes the repository agree with definition files, all or nothing.

mod imported;
mod objects;

use std::path::PathBuf;

use imported::{omitted, set_aside, tuned};

use super::{Effect, Ops};
use crate::{
    Result,
    engine::{activities, inspect::preview, values::contributors},
    formats::{
        Located,
        definitions::{Complaints, Definitions, Historic},
    },
    model::{
        cause::{AuditRecord, Cause, Urgency},
        graph::find_cycle,
        resource::Resource,
        schema::Schema,
        task::{Activity, Job, REINDEX, Schedule},
        time::Time,
    },
    repo::{
        self, Db, audit, dirty, overrides,
        requests::{self, HolderRequest},
        resources, runs, schema, tasks, values,
    },
};

#[derive(Debug, Default)]
pub struct Applied {
    pub effects: Vec<Effect>,
    /// Of a dry run: what would then happen to accounts.
    pub following: Vec<Effect>,
    /// What imported files hold that has no effect here, and the tasks that cannot run.
    pub omitted: Vec<Effect>,
    pub unchanged: usize,
    /// Whether a declaration changed under stored values, so that a reindex was queued.
    pub needs_reindex: bool,
}

struct Application<'a> {
    definitions: &'a Definitions,
    cause: &'a Cause,
    now: Time,
    applied: Applied,
    /// For what is not an object. Objects are audited as they are written.
    records: Vec<AuditRecord>,
}

impl Ops {
    pub async fn apply(&self, paths: &[PathBuf], dry_run: bool) -> Result<Applied> {
        let names: Vec<String> = paths
            .iter()
            .map(|path| path.display().to_string())
            .collect();
        self.apply_as(&format!("apply {}", names.join(" ")), paths, dry_run)
            .await
    }

    pub async fn apply_as(&self, cause: &str, paths: &[PathBuf], dry_run: bool) -> Result<Applied> {
        let cause = self.acting(cause, Urgency::Bulk)?;
        let definitions = Definitions::read(paths)?;
        repo::retrying(|| async {
            let mut transaction = self.context.store.begin().await?;
            repo::take_time(&mut transaction).await?;
            let (applied, records) = Default::default();
            let application = Application {
                definitions: &definitions,
                cause: &cause,
                now: self.now(),
                applied,
                records,
            };
            let mut applied = application.run(&mut transaction).await?;
            if dry_run {
                applied.following =
                    preview::following(&mut transaction, &cause, self.now()).await?;
                transaction.rollback().await?;
            } else {
                repo::commit(transaction).await?;
            }
            Ok(applied)
        })
        .await
    }
}

impl Application<'_> {
    async fn run(mut self, db: &mut Db) -> Result<Applied> {
        let schema = self.schema(db).await?;
        let redefined = self.resources(db).await?;
        let written = objects::apply(
            db,
            &self.definitions.objects,
            &redefined,
            &schema,
            self.cause,
            self.now,
        )
        .await?;
        self.applied.unchanged += self.definitions.objects.len() - written.len();
        self.applied.effects.extend(written);
        self.historic(db).await?;
        self.tasks(db, schema).await?;
        self.applied
            .omitted
            .splice(..0, omitted(&self.definitions.omissions));
        self.applied
            .omitted
            .extend(imported::dangling(db, self.definitions).await?);
        audit::add(db, &self.records, self.now).await?;
        Ok(self.applied)
    }

    /// Notes what happens to one definition. Returns whether it must be stored.
    fn differs<T: PartialEq>(&mut self, object: String, old: Option<&T>, new: &T) -> bool {
        if old == Some(new) {
            self.applied.unchanged += 1;
            return false;
        }
        let action = if old.is_some() { "modify" } else { "create" };
        self.records
            .push(AuditRecord::new(action, &object, "", self.cause));
        self.applied.effects.push(Effect::new(action, object, ""));
        true
    }

    async fn schema(&mut self, db: &mut Db) -> Result<Schema> {
        let old = schema::load(db).await?;
        if let Some(Located {
            value: settings, ..
        }) = &self.definitions.settings
            && self.differs("settings".into(), Some(&old.settings), settings)
        {
            schema::save_settings(db, settings).await?;
            for task in tasks::all(db)
                .await?
                .iter()
                .filter(|task| matches!(task.schedule, Some(Schedule::Cron(_))))
            {
                tasks::set_next_run(
                    db,
                    &task.name,
                    task.next_run_after(self.now, settings.time_zone),
                )
                .await?;
            }
        }
        for Located {
            value: (name, declaration),
            ..
        } in &self.definitions.extensions
        {
            if self.differs(
                format!("extension item {name}"),
                old.items.get(name),
                declaration,
            ) {
                self.applied.needs_reindex |= schema::declare(db, name, declaration).await?;
            }
        }
        if self.applied.needs_reindex {
            runs::queue(
                db,
                &Job::new(REINDEX, Activity::Reindex),
                &self.cause.actor,
                self.now,
            )
            .await?;
        }
        schema::hold(db).await
    }

    /// Returns the targets whose attributes changed, for the roles that grant on them to be checked again.
    async fn resources(&mut self, db: &mut Db) -> Result<Vec<Located<String>>> {
        let known = resources::all(db).await?;
        let mut redefined = Vec::new();
        for Located { value: new, place } in &tuned(self.definitions, &known)? {
            let old = known.get(&new.name);
            if !self.differs(format!("resource {}", new.name), old, new) {
                continue;
            }
            if old.is_some_and(|old| old.target().is_some() != new.target().is_some()) {
                return Err(place.error(format!(
                    "{} cannot change between source and target; delete it first",
                    new.name
                )));
            }
            resources::save(db, new).await?;
            let (Some(old), Some(was), Some(target)) =
                (old, old.and_then(Resource::target), new.target())
            else {
                continue;
            };
            for (name, attribute) in &target.attributes {
                if was
                    .attributes
                    .get(name)
                    .is_none_or(|was| was.matching != attribute.matching)
                {
                    values::renormalise(db, &new.name, name, attribute.matching).await?;
                    let contributors = overrides::contributors_of(db, &new.name, name).await?;
                    dirty::raise(db, &contributors, self.now).await?;
                }
            }
            if was != target {
                redefined.push(place.holding(new.name.clone()));
            }
            // A mended address or password is also what failed operations were waiting for.
            if (was, &old.connection, &old.correlate) != (target, &new.connection, &new.correlate) {
                let cause = self
                    .cause
                    .detailed(&format!("resource {} changed", new.name));
                requests::add_for_holders(db, &[HolderRequest::of_resource(&new.name, cause)])
                    .await?;
            }
        }
        self.dependencies(db).await.map(|()| redefined)
    }

    async fn dependencies(&self, db: &mut Db) -> Result<()> {
        let Some(first) = self.definitions.resources.first() else {
            return Ok(());
        };
        let known = resources::all(db).await?;
        for Located { value, place } in &self.definitions.resources {
            value
                .depends_on
                .keys()
                .try_for_each(|upstream| contributors::grantable(upstream, &known).map(drop))
                .map_err(|why| place.error(format!("depends_on: {why}")))?;
        }
        let links: Vec<_> = known
            .values()
            .flat_map(|each| {
                each.depends_on
                    .keys()
                    .map(|upstream| (each.name.as_str(), upstream.as_str()))
            })
            .collect();
        if let Some(cycle) = find_cycle(&links) {
            let place = &self
                .definitions
                .resources
                .iter()
                .find(|each| cycle.contains(&each.value.name.as_str()))
                .unwrap_or(first)
                .place;
            return Err(place.error(format!(
                "depends_on would make a cycle: {} → {}",
                cycle.join(" → "),
                cycle[0]
            )));
        }
        resources::save_dependencies(db).await
    }

    async fn historic(&mut self, db: &mut Db) -> Result<()> {
        for Located {
            value:
                Historic {
                    resource,
                    attribute,
                    values,
                },
            place,
        } in &self.definitions.historic
        {
            let target = super::values::target_with(db, resource, Some(attribute))
                .await
                .map_err(|error| error.at(place))?;
            let added =
                values::add(db, resource, attribute, target.matching(attribute), values).await?;
            for value in &added {
                self.differs(format!("value {resource}/{attribute} {value}"), None, value);
            }
            if !added.is_empty() {
                requests::add_for_holders(
                    db,
                    &[HolderRequest::of_resource(resource, self.cause.clone())],
                )
                .await?;
            }
        }
        Ok(())
    }

    async fn tasks(&mut self, db: &mut Db, mut schema: Schema) -> Result<()> {
        // A task may be defined together with the declaration that its query needs.
        schema.awaiting_reindex.clear();
        let known = tasks::all(db).await?;
        let mut complaints = Complaints::default();
        let resources = resources::all(db).await?;
        for definition in &self.definitions.tasks {
            let task = &mut definition.task.clone();
            if let Activity::Reconcile { resource } = &mut task.activity
                && let Some(named) = resources
                    .values()
                    .find(|each| each.oid.is_some() && each.oid == resource.parse().ok())
            {
                resource.clone_from(&named.name);
            }
            match activities::check(db, &task.activity, &schema, self.now).await {
                Err((key, error)) if definition.imported && error.is_refusal() => {
                    set_aside(task, key, &error)
                }
                checked => {
                    complaints
                        .note(checked.map_err(|(key, error)| error.at(definition.place_of(key))));
                }
            }
            if let (Activity::Unsupported(work), true) = (&task.activity, definition.imported) {
                let detail = format!("{} ({})", work.reason, definition.place);
                self.applied.omitted.push(Effect::new(
                    "suspend",
                    format!("task {}", task.name),
                    detail,
                ));
            }
            let task = &*task;
            if self.differs(
                format!("task {}", task.name),
                known.iter().find(|old| old.name == task.name),
                task,
            ) {
                let next = task.next_run_after(self.now, schema.zone());
                let is_new_time = known
                    .iter()
                    .all(|old| (&old.name, &old.schedule) != (&task.name, &task.schedule));
                // A single run whose time has passed before it was defined is a missed run like any other.
                let missed = matches!(task.schedule, Some(Schedule::At(_)))
                    && is_new_time
                    && !task.suspended;
                tasks::save(db, task, next.or(missed.then_some(self.now))).await?;
            }
        }
        complaints.into_result()
    }
}
