//! Turns an activity's query into the search for the objects that it works on.

use crate::{
    Result,
    model::{ids::Oid, schema::Schema, task::Activity, time::Time},
    query::{self, Collection, Filter},
    repo::{Db, schema, search::Search},
};

/// The search for the activity's query, or for everything if it has none.
///
/// A scan's search covers roles and orgs too. Any other covers only users.
pub fn search_of(activity: &Activity, schema: &Schema, now: Time) -> Result<Search> {
    let collection = match activity {
        Activity::ValidityScan(_) => Collection::Objects,
        _ => Collection::Users,
    };
    let filter = match activity.query() {
        Some(text) => query::parse(text, collection, schema)?,
        None => Filter::ALL,
    };

    Ok(Search::new(collection, filter, now))
}

/// As `search_of`, with the stored schema.
pub async fn load_search(db: &mut Db, activity: &Activity, now: Time) -> Result<Search> {
    let schema = schema::load(db).await?;
    search_of(activity, &schema, now)
}

/// Those of the objects that the search finds.
pub async fn matching(db: &mut Db, search: &Search, oids: &[Oid]) -> Result<Vec<Oid>> {
    let among_oids = Filter::in_oids(oids.iter().copied());
    let narrowed = Search {
        filter: search.filter.clone().and(among_oids),
        ..search.clone()
    };

    narrowed.oids(db, oids.len()).await
}
