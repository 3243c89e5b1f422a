//! What tasks do, a module each.

mod bulk;
mod drain;
mod import;
mod inbound;
mod reconcile;
mod reindex;
mod scan;
mod upkeep;

use futures_util::future::BoxFuture;

use super::{BATCH, Context, assign, run::Run};
use crate::{
    Error, Result,
    model::{
        ids::Oid,
        object::Kind,
        operation::{Fault, FaultKind},
        resource::Flow,
        schema::Schema,
        task::{Activity, BulkAction},
        text::suggest,
        time::Time,
    },
    query::{self, Collection, Filter},
    repo::{Db, resources, schema, search::Search},
};

/// Boxed, because this future holds every activity's and would weigh on each caller's stack.
pub fn perform<'a>(run: &'a Run<'a>, activity: &'a Activity) -> BoxFuture<'a, Result<()>> {
    Box::pin(dispatch(run, activity))
}

async fn dispatch(run: &Run<'_>, activity: &Activity) -> Result<()> {
    validate(run.context, activity).await?;
    // An import plans nothing itself, and must store nothing if its file is refused.
    if !run.is_dry() && !matches!(activity, Activity::Initialise | Activity::Reconcile { .. }) {
        drain::finish_initialisation(run, false).await?;
    }
    match activity {
        Activity::Initialise => drain::initialise_again(run).await,
        Activity::ValidityScan(scan) => scan::scan(run, scan).await,
        Activity::ShadowRefresh => upkeep::refresh(run).await,
        Activity::CleanUp => upkeep::clean_up(run).await,
        Activity::Retry { operations } => upkeep::retry(run, operations).await,
        Activity::Repair { user } => reconcile::repair(run, user).await,
        Activity::Drain(scope) => drain::drain(run, scope).await,
        Activity::Recompute { query } => bulk::act(run, query.as_deref(), &BulkAction::Recompute).await,
        Activity::Bulk { query, action } => bulk::act(run, Some(query), action).await,
        Activity::Reindex => reindex::reindex(run).await,
        Activity::Reconcile { resource } => {
            let resource = resources::get(&mut *run.context.store.connection().await?, resource).await?;
            match &resource.flow {
                Flow::Source(feed) => import::import(run, &resource, feed).await,
                Flow::Target(target) => reconcile::reconcile(run, &resource, target).await,
            }
        }
    }
}

pub async fn validate(context: &Context, activity: &Activity) -> Result<()> {
    let db = &mut *context.store.connection().await?;
    let schema = schema::load(db).await?;
    check(db, activity, &schema, context.now()).await.map_err(|(_, error)| error)
}

/// Whether all that the activity names exists. An error comes with the key of a definition that it is about.
pub async fn check(
    db: &mut Db,
    activity: &Activity,
    schema: &Schema,
    now: Time,
) -> Result<(), (&'static str, Error)> {
    let under = |key: &'static str| move |error: Error| (key, error);
    if let Some(query) = activity.query() {
        let filter =
            query::parse(query, Collection::Users, schema).map_err(|error| ("query", error.into()))?;
        Search::new(Collection::Users, filter, now).check(db).await.map_err(under("query"))?;
    }
    if let Some(resource) = activity.resource() {
        resources::get(db, resource).await.map_err(under("resource"))?;
    }
    match activity {
        Activity::ValidityScan(scan) => scan
            .constraint
            .iter()
            .try_for_each(|rule| scan::time_field(&rule.item, schema).map(drop))
            .map_err(under("validity_constraint")),
        Activity::Drain(scope) => {
            let known = resources::all(db).await.map_err(under("resource"))?;
            let in_scope =
                known.values().filter(|each| scope.resource.as_ref().is_none_or(|name| *name == each.name));
            let attributes: Vec<&String> = in_scope
                .filter_map(|each| each.target())
                .flat_map(|target| target.attributes.keys())
                .collect();
            match scope.attribute.as_ref().filter(|name| !attributes.contains(name)) {
                Some(name) => Err((
                    "attribute",
                    Error::not_found(format!("there is no attribute {name:?}{}", suggest(name, attributes))),
                )),
                None => Ok(()),
            }
        }
        Activity::Bulk { action, .. } => {
            bulk::Action::prepare(db, action).await.map(drop).map_err(under("role"))
        }
        Activity::Repair { user } => {
            assign::find(db, &[Kind::User], user).await.map(drop).map_err(under("user"))
        }
        _ => Ok(()),
    }
}

/// The users that a task's query finds; all of them if it has none.
async fn users(db: &mut Db, query: Option<&str>, now: Time) -> Result<Search> {
    let filter = match query {
        Some(text) => query::parse(text, Collection::Users, &schema::load(db).await?)?,
        None => Filter::ALL,
    };
    Ok(Search::new(Collection::Users, filter, now))
}

/// Those of the objects that the search finds.
async fn matching(db: &mut Db, search: &Search, oids: &[Oid]) -> Result<Vec<Oid>> {
    let narrowed =
        Search { filter: search.filter.clone().and(Filter::in_oids(oids.iter().copied())), ..search.clone() };
    narrowed.oids(db, BATCH.max(oids.len())).await
}

/// A resource's trouble as a run's error. A faulty file is bad input; anything else means it could not run.
fn fault_error(fault: Fault) -> Error {
    if fault.kind == FaultKind::Schema { Error::invalid(fault) } else { Error::unavailable(fault) }
}
