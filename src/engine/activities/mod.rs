//! What tasks do, a module each.
//!
//! Every run begins with one opening bucket. An activity over objects uses it to put them into further
//! buckets, which any node may take; the others do all their work in it.

mod bulk;
mod constraint;
mod drain;
mod faults;
mod import;
mod items;
mod reconcile;
mod reindex;
pub mod runner;
mod scan;
mod upkeep;

use futures_util::future::BoxFuture;
use items::Handler;

use super::{context::Context, objects::assign, run::Run};
use crate::{
    Error, Result,
    model::{
        ids::Oid,
        object::Kind,
        resource::Flow,
        schema::Schema,
        task::{Activity, BulkAction},
        text::suggest,
        time::Time,
    },
    query::{self, Collection, Filter},
    repo::{Db, buckets::Stage, resources, schema, search::Search},
};

/// How many OIDs an opening lists at a time.
const LISTED: usize = 20_000;

/// Does one bucket. Boxed, because this future holds every activity's and would weigh on each caller's stack.
pub fn perform<'a>(run: &'a Run<'a>, stage: Stage, items: &'a [Oid]) -> BoxFuture<'a, Result<()>> {
    match stage {
        Stage::OPENING => Box::pin(open(run)),
        Stage::CLOSING if run.job.activity == Activity::Reindex => Box::pin(reindex::close(run)),
        Stage::CLOSING => Box::pin(scan::close(run)),
        _ => Box::pin(async move { handler(run).await?.work_through(run, items).await }),
    }
}

async fn open(run: &Run<'_>) -> Result<()> {
    let activity = &run.job.activity;
    validate(run.context, activity).await?;
    // An import plans nothing itself, and must store nothing if its file is refused.
    if !run.is_dry() && !matches!(activity, Activity::Initialise | Activity::Reconcile { .. }) {
        drain::finish_initialisation(run, false).await?;
    }
    match activity {
        Activity::ValidityScan(scan) => scan::open(run, scan).await,
        Activity::Recompute { .. } | Activity::Bulk { .. } => bulk::open(run).await,
        Activity::Reindex => reindex::open(run).await,
        Activity::ShadowRefresh => upkeep::refresh(run).await,
        Activity::CleanUp => upkeep::clean_up(run).await,
        Activity::Unsupported(_) => refuse_unsupported(activity),
        Activity::Retry { operations } => upkeep::retry(run, operations).await,
        Activity::Discover { shadow } => reconcile::discover(run, *shadow).await,
        Activity::Repair { user } => reconcile::repair(run, user).await,
        Activity::Drain(scope) => drain::drain(run, scope).await,
        Activity::Initialise => drain::initialise_again(run).await,
        Activity::Reconcile { resource } => {
            let resource =
                resources::get(&mut *run.context.store.connection().await?, resource).await?;
            match &resource.flow {
                Flow::Source(feed) => import::import(run, &resource, feed).await,
                Flow::Target(target) => reconcile::reconcile(run, &resource, target).await,
            }
        }
    }
}

async fn handler<'a>(run: &'a Run<'a>) -> Result<Handler<'a>> {
    let db = &mut *run.context.store.connection().await?;
    let activity = &run.job.activity;
    let action = match activity.action() {
        Some(action) => Some(bulk::Action::prepare(db, action).await?),
        None => None,
    };
    Ok(match activity {
        Activity::Reindex => Handler::Reindex(run.plan()?),
        Activity::ValidityScan(scan) => match &scan.constraint {
            Some(rule) => Handler::Constraint(constraint::Firing {
                rule,
                action,
                window: run.plan()?,
            }),
            None => Handler::Scan,
        },
        _ => {
            let search = search_for(db, activity, run.context.now()).await?;
            Handler::Bulk(bulk::Bulk {
                search,
                action: action.unwrap_or(bulk::Action::Recompute),
            })
        }
    })
}

pub fn refuse_unsupported(activity: &Activity) -> Result<()> {
    match activity {
        Activity::Unsupported(work) => Err(Error::invalid(format!(
            "this task cannot run: {}",
            work.reason
        ))),
        _ => Ok(()),
    }
}

pub async fn validate(context: &Context, activity: &Activity) -> Result<()> {
    refuse_unsupported(activity)?;
    let db = &mut *context.store.connection().await?;
    let schema = schema::load(db).await?;
    check(db, activity, &schema, context.now())
        .await
        .map_err(|(_, error)| error)?;
    // Only when it is run: a task may be defined before anybody has the item.
    if activity
        .action()
        .is_some_and(|action| *action != BulkAction::Recompute)
    {
        bulk::check_exclusions(db, &search(activity, &schema, context.now())?.filter).await?;
    }
    Ok(())
}

/// Whether all that the activity names exists. An error comes with the key of a definition that it is about.
pub async fn check(
    db: &mut Db,
    activity: &Activity,
    schema: &Schema,
    now: Time,
) -> Result<(), (&'static str, Error)> {
    let under = |key: &'static str| move |error: Error| (key, error);
    search(activity, schema, now)
        .map_err(under("query"))?
        .check(db)
        .await
        .map_err(under("query"))?;
    if let Some(resource) = activity.resource() {
        resources::get(db, resource)
            .await
            .map_err(under("resource"))?;
    }
    if let Some(action) = activity.action() {
        let key = if matches!(action, BulkAction::Script(_)) {
            "script"
        } else {
            "role"
        };
        bulk::Action::prepare(db, action)
            .await
            .map_err(under(key))?;
    }
    match activity {
        Activity::ValidityScan(scan) => scan
            .constraint
            .iter()
            .try_for_each(|rule| constraint::time_field(&rule.item, schema).map(drop))
            .map_err(under("validity_constraint")),
        Activity::Drain(scope) => {
            let known = resources::all(db).await.map_err(under("resource"))?;
            let in_scope = known.values().filter(|each| {
                scope
                    .resource
                    .as_ref()
                    .is_none_or(|name| *name == each.name)
            });
            let attributes: Vec<&String> = in_scope
                .filter_map(|each| each.target())
                .flat_map(|target| target.attributes.keys())
                .collect();
            match scope
                .attribute
                .as_ref()
                .filter(|name| !attributes.contains(name))
            {
                Some(name) => Err((
                    "attribute",
                    Error::not_found(format!(
                        "there is no attribute {name:?}{}",
                        suggest(name, attributes)
                    )),
                )),
                None => Ok(()),
            }
        }
        Activity::Repair { user } => assign::find(db, &[Kind::User], user)
            .await
            .map(drop)
            .map_err(under("user")),
        _ => Ok(()),
    }
}

/// What the activity's query finds, or everything if it has none. A scan's is over roles and orgs too.
fn search(activity: &Activity, schema: &Schema, now: Time) -> Result<Search> {
    let collection = if matches!(activity, Activity::ValidityScan(_)) {
        Collection::Objects
    } else {
        Collection::Users
    };
    let filter = activity
        .query()
        .map(|text| query::parse(text, collection, schema))
        .transpose()?;
    Ok(Search::new(collection, filter.unwrap_or(Filter::ALL), now))
}

async fn search_for(db: &mut Db, activity: &Activity, now: Time) -> Result<Search> {
    search(activity, &schema::load(db).await?, now)
}

/// Those of the objects that the search finds.
async fn matching(db: &mut Db, search: &Search, oids: &[Oid]) -> Result<Vec<Oid>> {
    let narrowed = Search {
        filter: search
            .filter
            .clone()
            .and(Filter::in_oids(oids.iter().copied())),
        ..search.clone()
    };
    narrowed.oids(db, oids.len()).await
}
