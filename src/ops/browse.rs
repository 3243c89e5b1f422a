//! What a screen needs: slices of long lists, and the detail behind one row.

use std::{collections::HashMap, sync::Arc};

use serde::de::DeserializeOwned;

use super::{
    COUNT_CAP, Collection, ListRequest, Ops, Position, RoleUsage, Search, Seek, views::name_or_oid,
};
use crate::{
    Result,
    model::{
        ids::Oid,
        object::{Kind, Object},
        schema::ValueType,
    },
    query::{Filter, SortKey},
    repo::{
        health, objects, roles,
        rows::RunRow,
        search::{Positioned, ShadowColumn, Tally},
    },
};

const KEYS_PER_PAGE: usize = 50_000;
const MAX_COMPLETIONS: i64 = 50;

/// An object, with the names of the roles and orgs that it refers to.
#[derive(Debug, Clone, PartialEq)]
pub struct ObjectWithNames {
    pub object: Object,
    /// The objects of one slice share this map.
    names: Arc<HashMap<Oid, String>>,
}

impl ObjectWithNames {
    pub fn name_of(&self, oid: Oid) -> String {
        name_or_oid(&self.names, oid)
    }
}

/// How many of a resource's shadows have each state and each situation.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ShadowCounts {
    pub states: Vec<(String, i64)>,
    pub situations: Vec<(String, i64)>,
}

impl Ops {
    /// Up to `size` rows, each with the position from which another slice can continue.
    pub async fn slice<T: DeserializeOwned + 'static>(
        &self,
        search: &Search,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<(T, Position)>> {
        let db = &mut *self.context.store.connection().await?;
        let slice = search.slice(db, seek, size).await?;

        let rows = slice.into_iter().map(|entry| (entry.row, entry.position));
        Ok(rows.collect())
    }

    /// Like `slice`, for users, roles and orgs.
    pub async fn slice_of_objects(
        &self,
        search: &Search,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<(ObjectWithNames, Position)>> {
        let db = &mut *self.context.store.connection().await?;
        let slice: Vec<Positioned<Object>> = search.slice(db, seek, size).await?;

        let references: Vec<Oid> = slice
            .iter()
            .flat_map(|entry| entry.row.references())
            .collect();
        let names = Arc::new(objects::names(db, references).await?);

        let mut rows = Vec::with_capacity(slice.len());
        for entry in slice {
            let row = ObjectWithNames {
                object: entry.row,
                names: Arc::clone(&names),
            };
            rows.push((row, entry.position));
        }
        Ok(rows)
    }

    /// Stops counting at a fixed limit, so that it is quick however long the list is.
    pub async fn count_capped(&self, search: &Search) -> Result<i64> {
        let db = &mut *self.context.store.connection().await?;
        search.count(db, Some(COUNT_CAP)).await
    }

    /// The id or OID of every row that the request finds.
    pub async fn keys<T: DeserializeOwned + 'static>(
        &self,
        request: &ListRequest,
    ) -> Result<Vec<T>> {
        let search = self.search(request).await?;
        let unsorted = search.ordered(Vec::new());
        let mut pages = unsorted.oid_pages(KEYS_PER_PAGE);

        let mut keys = Vec::new();
        while let Some(page) = pages.next(&self.context.store).await? {
            keys.extend(page);
        }
        Ok(keys)
    }

    /// The objects to offer to an operator who has typed `text` as part of a name.
    pub async fn completions(&self, kinds: &[Kind], text: &str) -> Result<Vec<(Kind, String)>> {
        let db = &mut *self.context.store.connection().await?;
        let matches = objects::completions(db, kinds, text, MAX_COMPLETIONS).await?;

        let names = matches.into_iter().map(|object| (object.kind, object.name));
        Ok(names.collect())
    }

    pub async fn role_usage(&self, role: Oid) -> Result<RoleUsage> {
        let db = &mut *self.context.store.connection().await?;
        roles::usage(db, role).await
    }

    pub async fn shadow_counts(&self, resource: &str) -> Result<ShadowCounts> {
        let db = &mut *self.context.store.connection().await?;
        let of_resource = Filter::column_equals("resource", resource);
        let search = Search::new(Collection::Shadows, of_resource, self.now());

        let states = search.tally(db, ShadowColumn::State).await?;
        let situations = search.tally(db, ShadowColumn::Situation).await?;
        Ok(ShadowCounts {
            states: to_pairs(states),
            situations: to_pairs(situations),
        })
    }

    /// The task's last `count` runs, newest first.
    pub async fn runs_of(&self, task: &str, count: usize) -> Result<Vec<RunRow>> {
        let of_task = Filter::column_equals("task", task);
        let newest_first = vec![SortKey::descending("id", ValueType::Integer)];
        let search = Search::new(Collection::Runs, of_task, self.now()).ordered(newest_first);

        let db = &mut *self.context.store.connection().await?;
        search.first(db, count).await
    }

    /// A digest of the state that changes without a notification. It costs one cheap statement,
    /// so a console can poll it.
    pub async fn activity_digest(&self) -> Result<String> {
        let db = &mut *self.context.store.connection().await?;
        health::activity_digest(db).await
    }
}

fn to_pairs(tallies: Vec<Tally>) -> Vec<(String, i64)> {
    tallies
        .into_iter()
        .map(|tally| (tally.value, tally.count))
        .collect()
}
