//! Checks an activity against the repository, when a task is defined and again when it is run.

use super::{bulk::Action, scan, selection};
use crate::{
    Error, Result,
    engine::{context::Context, objects::assign},
    model::{
        object::Kind,
        schema::Schema,
        task::{Activity, BulkAction, Drain},
        text::suggest,
        time::Time,
    },
    query::{Exclusion, Filter, TextMatching},
    repo::{Db, objects, resources, schema},
};

/// An error, with the key of the task's definition that it is about.
pub struct KeyedError {
    pub key: &'static str,
    pub error: Error,
}

fn at_key(key: &'static str) -> impl Fn(Error) -> KeyedError {
    move |error| KeyedError { key, error }
}

pub fn refuse_unsupported(activity: &Activity) -> Result<()> {
    if let Activity::Unsupported(work) = activity {
        let message = format!("this task cannot run: {}", work.reason);
        return Err(Error::invalid(message));
    }
    Ok(())
}

/// Checks an activity that is about to be run.
pub async fn check_runnable(context: &Context, activity: &Activity) -> Result<()> {
    refuse_unsupported(activity)?;

    let db = &mut *context.store.connection().await?;
    let schema = schema::load(db).await?;
    check_definition(db, activity, &schema, context.now())
        .await
        .map_err(|keyed| keyed.error)?;

    // This is not part of `check_definition`, because a task may be defined before anybody has the
    // item that its query excludes.
    let edits_users = activity
        .action()
        .is_some_and(|action| *action != BulkAction::Recompute);
    if edits_users {
        let search = selection::search_of(activity, &schema, context.now())?;
        check_exclusions(db, &search.filter).await?;
    }
    Ok(())
}

/// Checks that everything that the activity names exists.
pub async fn check_definition(
    db: &mut Db,
    activity: &Activity,
    schema: &Schema,
    now: Time,
) -> Result<(), KeyedError> {
    let search = selection::search_of(activity, schema, now).map_err(at_key("query"))?;
    search.check(db).await.map_err(at_key("query"))?;

    if let Some(resource) = activity.resource() {
        resources::get(db, resource)
            .await
            .map_err(at_key("resource"))?;
    }

    if let Some(action) = activity.action() {
        let key = match action {
            BulkAction::Script(_) => "script",
            _ => "role",
        };
        Action::prepare(db, action).await.map_err(at_key(key))?;
    }

    match activity {
        Activity::ValidityScan(scan) => {
            if let Some(constraint) = &scan.constraint {
                scan::time_field(&constraint.item, schema)
                    .map_err(at_key("validity_constraint"))?;
            }
        }
        Activity::Drain(scope) => check_drain_scope(db, scope).await?,
        Activity::Repair { user } => {
            assign::find(db, &[Kind::User], user)
                .await
                .map_err(at_key("user"))?;
        }
        _ => {}
    }
    Ok(())
}

/// Checks that a target in the drain's scope has the attribute that the drain is limited to.
async fn check_drain_scope(db: &mut Db, scope: &Drain) -> Result<(), KeyedError> {
    let resources = resources::all(db).await.map_err(at_key("resource"))?;
    let Some(name) = &scope.attribute else {
        return Ok(());
    };

    let mut attributes: Vec<&String> = Vec::new();
    for resource in resources.values() {
        let is_in_scope = scope
            .resource
            .as_ref()
            .is_none_or(|only| *only == resource.name);
        if is_in_scope && let Some(target) = resource.target() {
            attributes.extend(target.attributes.keys());
        }
    }
    if attributes.contains(&name) {
        return Ok(());
    }

    let suggestion = suggest(name, attributes);
    let message = format!("there is no attribute {name:?}{suggestion}");
    Err(KeyedError {
        key: "attribute",
        error: Error::not_found(message),
    })
}

/// Refuses a query that excludes users by something that does not exist. It would exclude nobody,
/// so the action would reach the very users that it is meant to spare.
async fn check_exclusions(db: &mut Db, filter: &Filter) -> Result<()> {
    for excluded in filter.exclusions() {
        match excluded {
            Exclusion::Item(item) => check_excluded_item(db, item).await?,
            // A name that is compared in normalised form cannot be looked up as it stands.
            Exclusion::Role(_, TextMatching::Normalised) => {}
            Exclusion::Role(name, rule) => check_excluded_role(db, &name, rule).await?,
        }
    }
    Ok(())
}

async fn check_excluded_item(db: &mut Db, item: &str) -> Result<()> {
    let in_use = schema::items_in_use(db).await?;
    if in_use.iter().any(|name| name == item) {
        return Ok(());
    }

    let suggestion = suggest(item, &in_use);
    Err(excludes_nobody(format!(
        "extension/{item} is neither declared nor held by anybody{suggestion}"
    )))
}

async fn check_excluded_role(db: &mut Db, name: &str, rule: TextMatching) -> Result<()> {
    let oid = match assign::find(db, &[Kind::Role, Kind::Org], name).await {
        Ok(oid) => oid,
        Err(error) if error.is_refusal() => return Err(excludes_nobody(error.to_string())),
        Err(error) => return Err(error),
    };

    // The look-up ignores case, but an exact comparison in the query does not.
    let names = objects::names(db, [oid]).await?;
    if let Some(spelt) = names.get(&oid)
        && rule == TextMatching::Exact
        && spelt != name
    {
        return Err(excludes_nobody(format!("{name:?} is spelt {spelt:?}")));
    }
    Ok(())
}

fn excludes_nobody(what: String) -> Error {
    Error::invalid(format!("the query would exclude nobody: {what}"))
}
