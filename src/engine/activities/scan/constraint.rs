//! A scan's validity constraint, which fires once for each date when `date + activate_on` passes.

use std::{collections::HashSet, sync::Arc};

use chrono::TimeDelta;

use super::{recompute::RecomputeHandler, window::Window};
use crate::{
    Error, Result,
    engine::{
        activities::{
            bulk::{self, Action},
            items::Handler,
        },
        context::BATCH,
        run::{Page, Run},
    },
    model::{
        cause::{AuditRecord, Cause},
        ids::Oid,
        item::Item,
        object::{Kind, Object},
        schema::{Indexing, Schema, Value, ValueType},
        task::ValidityConstraint,
        time::{Time, format_time},
    },
    query::{Collection, Field, Filter, Operator, Relation},
    repo::{
        Db, audit, objects, schema,
        search::Search,
        tasks::{self, ConstraintValue},
    },
};

const NO_LIMIT: usize = i32::MAX as usize;

/// The searchable field for an item, or an error if a constraint cannot watch that item.
pub fn time_field(item: &Item, schema: &Schema) -> Result<Field> {
    let is_searchable_time = |name| {
        let declared = schema.declaration(name);
        declared.value_type == ValueType::Time && declared.indexing != Indexing::NotIndexed
    };

    match item {
        Item::ValidFrom => Ok(Field::Column("valid_from", ValueType::Time)),
        Item::ValidTo => Ok(Field::Column("valid_to", ValueType::Time)),
        Item::Extension(name) if schema.awaits_reindex(name) => Err(Error::invalid(format!(
            "{item} cannot be scanned until it is reindexed; run `idtop reindex`"
        ))),
        Item::Extension(name) if is_searchable_time(name) => {
            Ok(Field::Extension(name.clone(), ValueType::Time))
        }
        _ => Err(Error::invalid(format!(
            "{item} is not valid_from, valid_to or an indexed extension item of type time"
        ))),
    }
}

/// The objects with a date that is due and has not fired yet.
pub async fn candidates(
    db: &mut Db,
    constraint: &ValidityConstraint,
    task: &str,
    window: Window,
) -> Result<Vec<Oid>> {
    let schema = schema::load(db).await?;
    let filter = due_filter(constraint, window, &schema)?;
    let search = Search::new(Collection::Objects, filter, window.this);
    let oids = search.oids(db, NO_LIMIT).await?;

    let mut owners = Vec::new();
    for chunk in oids.chunks(BATCH) {
        let mut found = objects::get(db, chunk).await?;
        objects::fill_index_only(db, &mut found, &schema).await?;

        let due = due_values(&found, constraint, window);
        for value in tasks::unfired(db, task, &due).await? {
            owners.push(value.owner);
        }
    }
    Ok(owners)
}

/// The filter for objects with a date that is due.
///
/// It reaches further back than the window, because a date may be entered after the moment at which
/// it should have fired. A constraint that warns ahead takes every date that had not passed at the
/// last scan. Any other has no lower bound, as HR may report a leaver weeks late.
fn due_filter(constraint: &ValidityConstraint, window: Window, schema: &Schema) -> Result<Filter> {
    let field = time_field(&constraint.item, schema)?;
    let latest = latest_due_date(constraint, window);
    let warns_ahead = |time: Time| constraint.activate_on.before(time) > time;

    let filter = match window.last {
        Some(last) if warns_ahead(last) => {
            // `Between` includes its lower bound and not its upper one. The opposite is wanted.
            let tick = TimeDelta::microseconds(1);
            field.compare(Operator::Between, [last + tick, latest + tick])
        }
        _ => field.compare(Operator::LessOrEqual, [latest]),
    };

    if constraint.of_assignments {
        return Ok(filter.within(Relation::Assignments));
    }
    Ok(filter)
}

fn latest_due_date(constraint: &ValidityConstraint, window: Window) -> Time {
    constraint.activate_on.before(window.this)
}

/// The objects' dates that are due, whether or not they have fired.
fn due_values(
    objects: &[Object],
    constraint: &ValidityConstraint,
    window: Window,
) -> Vec<ConstraintValue> {
    let latest = latest_due_date(constraint, window);

    let mut due = Vec::new();
    for object in objects {
        let owner = object.oid;
        for at in watched_dates(object, constraint) {
            if at <= latest {
                due.push(ConstraintValue { owner, at });
            }
        }
    }
    due
}

fn watched_dates(object: &Object, constraint: &ValidityConstraint) -> Vec<Time> {
    if !constraint.of_assignments {
        let values = object.values(&constraint.item);
        return values.iter().filter_map(Value::as_time).collect();
    }

    object
        .assignments()
        .iter()
        .filter_map(|assignment| match constraint.item {
            Item::ValidFrom => assignment.activation.valid_from,
            _ => assignment.activation.valid_to,
        })
        .collect()
}

/// Fires the constraint: applies the task's action, audits each date, and recomputes the objects.
pub struct ConstraintHandler<'a> {
    pub constraint: &'a ValidityConstraint,
    pub action: Option<Action<'a>>,
    pub window: Window,
}

impl Handler for ConstraintHandler<'_> {
    async fn handle(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        let schema = Arc::new(schema::hold(db).await?);
        let mut owners = objects::lock_whole(db, oids, &schema).await?;

        // The dates are read again under the lock, as they may have changed since the opening.
        let due = due_values(&owners, self.constraint, self.window);
        let mut values = tasks::unfired(db, &run.job.task, &due).await?;
        owners.retain(|object| values.iter().any(|value| value.owner == object.oid));

        if let Some(action) = &self.action {
            let users: Vec<Object> = owners
                .iter()
                .filter(|object| object.kind() == Kind::User)
                .cloned()
                .collect();
            bulk::edit_users(run, db, &users, action, &schema, page).await?;
        }

        // Where the action failed the constraint does not fire, so the next scan tries again.
        let failed: HashSet<Oid> = page
            .failures
            .iter()
            .filter_map(|failure| failure.oid)
            .collect();
        values.retain(|value| !failed.contains(&value.owner));
        owners.retain(|object| !failed.contains(&object.oid));

        tasks::mark_fired(db, &run.job.task, &values).await?;
        let records = self.audit_records(&values, &owners, &run.cause);
        audit::add(db, &records, run.context.now()).await?;
        page.tally("fired", values.len());

        let fired: Vec<Oid> = owners.iter().map(Object::oid).collect();
        RecomputeHandler.handle(run, db, &fired, page).await
    }
}

impl ConstraintHandler<'_> {
    fn audit_records(
        &self,
        values: &[ConstraintValue],
        owners: &[Object],
        cause: &Cause,
    ) -> Vec<AuditRecord> {
        let mut records = Vec::new();
        for value in values {
            let Some(owner) = owners.iter().find(|object| object.oid == value.owner) else {
                continue;
            };

            let detail = format!(
                "{} is {}",
                self.constraint.item_path(),
                format_time(value.at)
            );
            let record = AuditRecord::new("validity_constraint", owner.label(), detail, cause);
            records.push(record);
        }
        records
    }
}
