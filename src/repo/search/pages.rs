//! Walks a search page by page, while others may be writing.

use std::collections::HashSet;

use serde::de::{DeserializeOwned, IgnoredAny};
use sha2::{Digest, Sha256};

use super::{
    order::{Position, Seek},
    select::{Fetch, Positioned, Search},
    sources,
};
use crate::{
    Result,
    query::SortKey,
    repo::{statement::Db, store::Store},
};

pub const DEFAULT_PAGE: usize = 100;
/// How many keys one step of the closing sweep compares.
const SWEEP_PAGE: usize = 5_000;

impl Search {
    /// Walks the rows.
    pub fn pages(self, size: usize) -> Pages {
        let seen = if self.has_fixed_order() {
            None
        } else {
            Some(HashSet::new())
        };

        Pages {
            search: self,
            size: size.max(1),
            fetch: Fetch::Row,
            remaining: usize::MAX,
            stage: Stage::First,
            seen,
        }
    }

    /// Walks the keys alone: OIDs or ids.
    pub fn oid_pages(self, size: usize) -> Pages {
        Pages {
            fetch: Fetch::Key,
            ..self.pages(size)
        }
    }

    /// Whether the rows are sorted by their key alone, so that no write can move one in the order.
    fn has_fixed_order(&self) -> bool {
        let row_key = sources::key(self.collection);
        let is_in_key = |sorted: &SortKey| row_key.iter().any(|key| key.field == sorted.field);
        self.order.iter().all(is_in_key)
    }
}

enum Stage {
    First,
    After(Position),
    /// Looking, in key order, for rows that a write moved to where the walk had already been.
    Sweep(Option<Position>),
    Done,
}

impl Stage {
    /// What follows a page of the sweep.
    fn after_sweeping<T>(page: &[Positioned<T>]) -> Self {
        match page.last() {
            Some(last) => Self::Sweep(Some(last.position.clone())),
            None => Self::Done,
        }
    }
}

/// An iterative search. It holds no connection or transaction between pages.
///
/// A row that matches from the first page to the last is returned exactly once, whatever others
/// write.
pub struct Pages {
    search: Search,
    size: usize,
    fetch: Fetch,
    remaining: usize,
    stage: Stage,
    /// The keys returned so far. They are kept only when writes can reorder the rows.
    seen: Option<HashSet<KeyDigest>>,
}

impl Pages {
    pub fn limited(self, limit: Option<usize>) -> Self {
        Self {
            remaining: limit.unwrap_or(usize::MAX),
            ..self
        }
    }

    /// The next page, which is never empty, or `None` at the end.
    pub async fn next<T: DeserializeOwned + 'static>(
        &mut self,
        store: &Store,
    ) -> Result<Option<Vec<T>>> {
        while self.remaining > 0 && !matches!(self.stage, Stage::Done) {
            let found = self.step(&mut *store.connection().await?).await?;

            let rows = self.take_unseen(found);
            if !rows.is_empty() {
                return Ok(Some(rows));
            }
        }
        Ok(None)
    }

    /// The rows that have not been returned before, as far as the limit allows.
    fn take_unseen<T>(&mut self, found: Vec<Positioned<T>>) -> Vec<T> {
        let key_length = sources::key(self.search.collection).len();

        let mut rows = Vec::new();
        for Positioned { row, position } in found {
            if self.remaining == 0 {
                break;
            }

            let key = &position[position.len() - key_length..];
            let is_new = match &mut self.seen {
                Some(seen) => seen.insert(digest(key)),
                None => true,
            };
            if is_new {
                rows.push(row);
                self.remaining -= 1;
            }
        }
        rows
    }

    async fn step<T: DeserializeOwned + 'static>(
        &mut self,
        db: &mut Db,
    ) -> Result<Vec<Positioned<T>>> {
        let after = match &self.stage {
            Stage::First | Stage::Done => None,
            Stage::After(position) => Some(position),
            Stage::Sweep(position) => return self.sweep(db, position.clone()).await,
        };

        let size = self.size.min(self.remaining);
        let found = self
            .search
            .fetch(db, self.fetch, Seek::After(after), size)
            .await?;

        // A walk of one page saw a single snapshot, so it cannot have missed a row.
        let may_have_missed_rows = self.seen.is_some() && after.is_some();
        self.stage = match found.last() {
            Some(last) if found.len() == size => Stage::After(last.position.clone()),
            _ if may_have_missed_rows => Stage::Sweep(None),
            _ => Stage::Done,
        };
        Ok(found)
    }

    /// Reads the next keys, and then their rows only if one of the keys has not been seen.
    async fn sweep<T: DeserializeOwned + 'static>(
        &mut self,
        db: &mut Db,
        after: Option<Position>,
    ) -> Result<Vec<Positioned<T>>> {
        let by_key = self.search.clone().ordered(Vec::new());
        let seek = Seek::After(after.as_ref());

        let keys = by_key
            .fetch::<IgnoredAny>(db, Fetch::Key, seek, SWEEP_PAGE)
            .await?;
        if keys.iter().all(|key| self.has_seen(&key.position)) {
            self.stage = Stage::after_sweeping(&keys);
            return Ok(Vec::new());
        }

        let found = by_key.fetch(db, self.fetch, seek, SWEEP_PAGE).await?;
        self.stage = Stage::after_sweeping(&found);
        Ok(found)
    }

    fn has_seen(&self, key: &[Option<String>]) -> bool {
        self.seen
            .as_ref()
            .is_some_and(|seen| seen.contains(&digest(key)))
    }
}

/// It takes less memory than the key's text, and there may be millions.
type KeyDigest = [u8; 16];

fn digest(key: &[Option<String>]) -> KeyDigest {
    let whole = Sha256::digest(format!("{key:?}"));
    std::array::from_fn(|index| whole[index])
}
