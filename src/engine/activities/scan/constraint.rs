//! A scan's custom validity constraint: fires once for each value whose `value + activate_on` has been crossed.

use std::{collections::HashSet, sync::Arc};

use super::{
    bulk::{self, Action},
    scan::{self, Window},
};
use crate::{
    Error, Result,
    engine::run::{Page, Run},
    model::{
        cause::AuditRecord,
        ids::Oid,
        item::Item,
        object::{Kind, Object},
        schema::{Indexing, Schema, Value, ValueType},
        task::ValidityConstraint,
        time::{Time, format_time},
    },
    query::{Collection, Field, Operator, Relation},
    repo::{
        Db, audit, objects, schema,
        search::Search,
        tasks::{self, ConstraintValue},
    },
};

/// The field of an item that a constraint can watch.
pub fn time_field(item: &Item, schema: &Schema) -> Result<Field> {
    let searchable_time = |name| {
        let declared = schema.declaration(name);
        declared.value_type == ValueType::Time && declared.indexing != Indexing::NotIndexed
    };
    match item {
        Item::ValidFrom => Ok(Field::Column("valid_from", ValueType::Time)),
        Item::ValidTo => Ok(Field::Column("valid_to", ValueType::Time)),
        Item::Extension(name) if schema.awaits_reindex(name) => Err(Error::invalid(format!(
            "{item} cannot be scanned until it is reindexed; run `idtop reindex`"
        ))),
        Item::Extension(name) if searchable_time(name) => {
            Ok(Field::Extension(name.clone(), ValueType::Time))
        }
        _ => Err(Error::invalid(format!(
            "{item} is not valid_from, valid_to or an indexed extension item of type time"
        ))),
    }
}

/// The objects with a value that has crossed and has not fired yet.
pub async fn candidates(
    db: &mut Db,
    rule: &ValidityConstraint,
    task: &str,
    window: Window,
) -> Result<Vec<Oid>> {
    let schema = schema::load(db).await?;
    let field = time_field(&rule.item, &schema)?;
    // A date that is entered inside the warning period was never seen to cross it, and deserves the warning.
    // One that acts afterwards has no lower bound, as HR may report a leaver weeks late.
    let after = window
        .last
        .filter(|last| rule.activate_on.before(*last) > *last);
    let until = rule.activate_on.before(window.this);
    let mut filter = field.compare(Operator::LessOrEqual, [until]);
    if let Some(after) = after {
        filter = field.compare(
            Operator::Between,
            [after, until].map(|bound| bound + chrono::TimeDelta::microseconds(1)),
        );
    }
    if rule.of_assignments {
        filter = filter.within(Relation::Assignments);
    }
    let mut due = Vec::new();
    for chunk in Search::new(Collection::Objects, filter, window.this)
        .oids(db, i32::MAX as usize)
        .await?
        .chunks(crate::engine::context::BATCH)
    {
        let mut found = objects::get(db, chunk).await?;
        objects::complete(db, &mut found, &schema).await?;
        due.extend(
            tasks::unfired(db, task, &crossed(&found, rule, until))
                .await?
                .into_iter()
                .map(|value| value.owner),
        );
    }
    Ok(due)
}

fn crossed(objects: &[Object], rule: &ValidityConstraint, until: Time) -> Vec<ConstraintValue> {
    let times = |object: &Object| -> Vec<Time> {
        let of_assignments = object.assignments().iter().map(|held| held.activation);
        match (rule.of_assignments, &rule.item) {
            (true, Item::ValidFrom) => of_assignments
                .filter_map(|activation| activation.valid_from)
                .collect(),
            (true, _) => of_assignments
                .filter_map(|activation| activation.valid_to)
                .collect(),
            (false, item) => object
                .values(item)
                .iter()
                .filter_map(Value::as_time)
                .collect(),
        }
    };
    objects
        .iter()
        .flat_map(|object| {
            times(object)
                .into_iter()
                .filter(|at| *at <= until)
                .map(|at| ConstraintValue {
                    owner: object.oid,
                    at,
                })
        })
        .collect()
}

pub struct Firing<'a> {
    pub rule: &'a ValidityConstraint,
    pub action: Option<Action<'a>>,
    pub window: Window,
}

impl Firing<'_> {
    pub async fn fire(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        let schema = Arc::new(schema::hold(db).await?);
        let mut found = objects::lock_whole(db, oids, &schema).await?;
        let until = self.rule.activate_on.before(self.window.this);
        let mut values =
            tasks::unfired(db, &run.job.task, &crossed(&found, self.rule, until)).await?;
        found.retain(|object| values.iter().any(|value| value.owner == object.oid));
        if let Some(action) = &self.action {
            let users: Vec<Object> = found
                .iter()
                .filter(|object| object.kind() == Kind::User)
                .cloned()
                .collect();
            bulk::edit_users(run, db, &users, action, &schema, page).await?;
        }
        // Where the action failed the constraint has not fired, and the next scan takes the object again.
        let failed: HashSet<Oid> = page
            .failures
            .iter()
            .filter_map(|failure| failure.oid)
            .collect();
        values.retain(|value| !failed.contains(&value.owner));
        found.retain(|object| !failed.contains(&object.oid));
        tasks::fire(db, &run.job.task, &values).await?;
        let record = |value: &ConstraintValue| {
            let label = found
                .iter()
                .find(|object| object.oid == value.owner)?
                .label();
            Some(AuditRecord::new(
                "validity_constraint",
                label,
                format!("{} is {}", self.rule.watched(), format_time(value.at)),
                &run.cause,
            ))
        };
        audit::add(
            db,
            &values.iter().filter_map(record).collect::<Vec<_>>(),
            run.context.now(),
        )
        .await?;
        page.count("fired", values.len());
        scan::recompute(
            run,
            db,
            &found.iter().map(Object::oid).collect::<Vec<_>>(),
            page,
        )
        .await
    }
}
