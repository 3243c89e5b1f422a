//! What a screen needs: slices of long lists, and the detail behind one row.

use std::{collections::HashMap, sync::Arc};

use serde::de::DeserializeOwned;

use super::{CAP, Collection, ListRequest, Ops, Position, Reach, Search, Seek, rows::RunRow};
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
        search::{Positioned, ShadowColumn, Tally},
    },
};

/// An object, with the names of the roles and orgs that it refers to.
#[derive(Debug, Clone, PartialEq)]
pub struct Named {
    pub object: Object,
    names: Arc<HashMap<Oid, String>>,
}

impl Named {
    /// A reference that dangles has only its OID to show.
    pub fn name_of(&self, oid: Oid) -> String {
        self.names
            .get(&oid)
            .cloned()
            .unwrap_or_else(|| oid.to_string())
    }
}

/// How many of a resource's shadows have each state and each situation.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shadows {
    pub states: Vec<(String, i64)>,
    pub situations: Vec<(String, i64)>,
}

impl Ops {
    pub async fn slice<T: DeserializeOwned + 'static>(
        &self,
        search: &Search,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<(T, Position)>> {
        let found = search
            .slice(&mut *self.context.store.connection().await?, seek, size)
            .await?;
        Ok(found
            .into_iter()
            .map(|found| (found.row, found.position))
            .collect())
    }

    pub async fn slice_of_objects(
        &self,
        search: &Search,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<(Named, Position)>> {
        let db = &mut *self.context.store.connection().await?;
        let found: Vec<Positioned<Object>> = search.slice(db, seek, size).await?;
        let referred: Vec<Oid> = found
            .iter()
            .flat_map(|found| found.row.references())
            .collect();
        let names = Arc::new(objects::names(db, referred).await?);
        Ok(found
            .into_iter()
            .map(
                |Positioned {
                     row: object,
                     position,
                 }| {
                    (
                        Named {
                            object,
                            names: names.clone(),
                        },
                        position,
                    )
                },
            )
            .collect())
    }

    pub async fn count_capped(&self, search: &Search) -> Result<i64> {
        search
            .count(&mut *self.context.store.connection().await?, Some(CAP))
            .await
    }

    /// The id or OID of every row that the request finds.
    pub async fn keys<T: DeserializeOwned + 'static>(
        &self,
        request: &ListRequest,
    ) -> Result<Vec<T>> {
        let mut pages = self
            .search(request)
            .await?
            .0
            .ordered(Vec::new())
            .oid_pages(50_000);
        let mut keys = Vec::new();
        while let Some(page) = pages.next(&self.context.store).await? {
            keys.extend(page);
        }
        Ok(keys)
    }

    pub async fn completions(&self, kinds: &[Kind], text: &str) -> Result<Vec<(Kind, String)>> {
        let found = objects::completions(
            &mut *self.context.store.connection().await?,
            kinds,
            text,
            50,
        )
        .await?;
        Ok(found
            .into_iter()
            .map(|identity| (identity.kind, identity.name))
            .collect())
    }

    pub async fn reach(&self, role: Oid) -> Result<Reach> {
        roles::reach(&mut *self.context.store.connection().await?, role).await
    }

    pub async fn shadows_of(&self, resource: &str) -> Result<Shadows> {
        let db = &mut *self.context.store.connection().await?;
        let search = Search::new(
            Collection::Shadows,
            Filter::is("resource", resource),
            self.now(),
        );
        let pairs = |tallies: Vec<Tally>| {
            tallies
                .into_iter()
                .map(|tally| (tally.value, tally.count))
                .collect()
        };
        Ok(Shadows {
            states: pairs(search.tally(db, ShadowColumn::State).await?),
            situations: pairs(search.tally(db, ShadowColumn::Situation).await?),
        })
    }

    /// The newest first.
    pub async fn runs_of(&self, task: &str, count: usize) -> Result<Vec<RunRow>> {
        Search::new(Collection::Runs, Filter::is("task", task), self.now())
            .ordered(vec![SortKey::column("id", ValueType::Integer, true)])
            .first(&mut *self.context.store.connection().await?, count)
            .await
    }

    /// One cheap statement. Its answer differs when something has changed that no notification tells of.
    pub async fn heartbeat(&self) -> Result<String> {
        health::heartbeat(&mut *self.context.store.connection().await?).await
    }
}
