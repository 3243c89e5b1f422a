//! Searches: counted, explained, seen through a window, or walked page by page.

mod compile;
mod sources;

use std::collections::HashSet;

use compile::{Compiler, Missing, Parameter, ROOT, Sorted};
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use sqlx::AssertSqlSafe;

use super::{Db, Sql, Store, objects, sql};
use crate::{
    Error, Result,
    model::{ids::Oid, object::Kind, text::suggest, time::Time},
    query::{Collection, Field, Filter, SortKey},
};

pub const DEFAULT_PAGE: usize = 100;
/// How many keys one step of the closing sweep compares.
const SWEEP_PAGE: usize = 5_000;

#[derive(Debug, Clone)]
pub struct Search {
    pub collection: Collection,
    pub filter: Filter,
    /// The row's key always follows these.
    pub order: Vec<SortKey>,
    /// What `effective_status` and other computed paths are computed for.
    pub now: Time,
}

/// What a statement returns for each row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fetch {
    Row,
    /// The first column of its key.
    Key,
}

/// The values of a row's sort keys, as text.
pub type Position = Vec<Option<String>>;

/// Which rows of the order a statement takes. Without a position, it starts at the first or the last.
#[derive(Debug, Clone, Copy)]
pub enum Seek<'a> {
    After(Option<&'a Position>),
    From(Option<&'a Position>),
    /// Walking backwards, the nearest first.
    Before(Option<&'a Position>),
}

/// The SQL of a search and PostgreSQL's plan for it.
#[derive(Debug, serde::Serialize)]
pub struct Explanation {
    pub sql: String,
    pub parameters: Vec<String>,
    pub plan: Vec<String>,
}

impl Search {
    pub fn new(collection: Collection, filter: Filter, now: Time) -> Self {
        Self {
            collection,
            filter,
            order: Vec::new(),
            now,
        }
    }

    pub fn ordered(self, order: Vec<SortKey>) -> Self {
        Self { order, ..self }
    }

    /// Refuses an org that does not exist. Under `not`, a slip in its name would match everybody.
    pub async fn check(&self, db: &mut Db) -> Result<()> {
        for org in self.filter.orgs() {
            let exists = match org.parse::<Oid>() {
                Ok(oid) => objects::identities(db, [oid])
                    .await?
                    .get(&oid)
                    .is_some_and(|identity| identity.kind == Kind::Org),
                Err(_) => !objects::named(db, Kind::Org, &[org]).await?.is_empty(),
            };
            if !exists {
                let hint = suggest(org, objects::names_near(db, Kind::Org, org).await?);
                return Err(Error::not_found(format!(
                    "in the query: there is no org {org:?}{hint}"
                )));
            }
        }
        Ok(())
    }

    /// Counts no further than `cap`, if there is one.
    pub async fn count(&self, db: &mut Db, cap: Option<i64>) -> Result<i64> {
        let mut compiler = Compiler::new(self.now);
        let rows = self.rows(&mut compiler);
        let cap = cap.map_or("ALL".to_owned(), |cap| cap.to_string());
        bound(
            format!("SELECT count(*) FROM (SELECT {rows} LIMIT {cap}) found"),
            compiler,
        )
        .value(db)
        .await
    }

    /// How many rows there are with each value of one of idtop's own columns.
    pub async fn tally(&self, db: &mut Db, column: ShadowColumn) -> Result<Vec<Tally>> {
        let mut compiler = Compiler::new(self.now);
        let rows = self.rows(&mut compiler);
        let text = format!(
            "SELECT jsonb_build_object('value', {column}, 'count', count(*)) {rows} GROUP BY {column} ORDER BY count(*) DESC, {column}"
        );
        bound(text, compiler).docs(db).await
    }

    pub async fn first<T: DeserializeOwned + 'static>(
        &self,
        db: &mut Db,
        count: usize,
    ) -> Result<Vec<T>> {
        Ok(self
            .slice(db, Seek::From(None), count)
            .await?
            .into_iter()
            .map(|found| found.row)
            .collect())
    }

    /// Rows with their positions. It costs the same anywhere in the order.
    pub async fn slice<T: DeserializeOwned + 'static>(
        &self,
        db: &mut Db,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<Positioned<T>>> {
        let (text, compiler) = self.select(Fetch::Row, seek, size);
        bound(text, compiler).docs(db).await
    }

    /// The OIDs of the first objects found.
    pub async fn oids(&self, db: &mut Db, limit: usize) -> Result<Vec<Oid>> {
        let (text, compiler) = self.select(Fetch::Key, Seek::From(None), limit);
        Ok(bound(text, compiler)
            .docs::<Positioned<Oid>>(db)
            .await?
            .into_iter()
            .map(|found| found.row)
            .collect())
    }

    pub async fn explain(&self, db: &mut Db, page_size: usize) -> Result<Explanation> {
        let (text, compiler) = self.select(Fetch::Row, Seek::From(None), page_size);
        let parameters = compiler.parameters.iter().map(|parameter| match parameter {
            Parameter::One(value) => format!("{value:?}"),
            Parameter::List(values) => format!("{values:?}"),
        });
        let parameters = parameters.collect();
        let plan = bound(format!("EXPLAIN {text}"), compiler)
            .column(db)
            .await?;
        Ok(Explanation {
            sql: text.split_whitespace().collect::<Vec<_>>().join(" "),
            parameters,
            plan,
        })
    }

    /// Walks the rows.
    pub fn pages(self, size: usize) -> Pages {
        let seen = (!self.has_fixed_order()).then(HashSet::new);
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

    fn rows(&self, compiler: &mut Compiler) -> String {
        format!(
            "FROM ({}) {ROOT} WHERE {}",
            sources::source(self.collection),
            compiler.condition(&self.filter, ROOT)
        )
    }

    /// Whether the order begins with the key, so that no write can move a row in it.
    fn has_fixed_order(&self) -> bool {
        let key = sources::key(self.collection);
        self.order
            .iter()
            .all(|sorted| key.iter().any(|column| column.field == sorted.field))
    }

    fn select(&self, fetch: Fetch, seek: Seek<'_>, size: usize) -> (String, Compiler) {
        let (Seek::After(after) | Seek::From(after) | Seek::Before(after)) = seek;
        let inclusive = matches!(seek, Seek::From(_));
        let backwards = matches!(seek, Seek::Before(_));
        let mut compiler = Compiler::new(self.now);
        let key = sources::key(self.collection);
        let sorted: Vec<Sorted> = (self.order.iter().chain(&key))
            .map(|sort| {
                let (expression, value_type) = compiler.sort_expression(sort);
                let always_there = key.iter().any(|column| column.field == sort.field)
                    || matches!(
                        sort.field,
                        Field::Column("name" | "resource" | "account" | "at", _)
                    );
                let missing = match (always_there, backwards) {
                    (true, _) => Missing::Never,
                    (_, true) => Missing::First,
                    (_, false) => Missing::Last,
                };
                Sorted {
                    expression,
                    value_type,
                    descending: sort.descending != backwards,
                    missing,
                }
            })
            .collect();
        let list = |show: &dyn Fn(&Sorted) -> String| {
            sorted.iter().map(show).collect::<Vec<_>>().join(", ")
        };
        let row = match (fetch, self.collection.holds_objects()) {
            (Fetch::Key, _) => sorted[self.order.len()].expression.clone(),
            (Fetch::Row, true) => format!("{ROOT}.doc"),
            (Fetch::Row, false) => format!("to_jsonb({ROOT})"),
        };
        let rows = self.rows(&mut compiler);
        let after = after.map_or(String::new(), |after| {
            format!(" AND {}", compiler.after(&sorted, after, inclusive))
        });
        let position = list(&|key| format!("{}::text", key.expression));
        let order = list(&Sorted::clause);
        (
            format!(
                "SELECT jsonb_build_object('row', {row}, 'position', ARRAY[{position}]) {rows}{after} ORDER BY {order} LIMIT {size}"
            ),
            compiler,
        )
    }
}

/// The text is made of idtop's own words and numbers alone. All that a user typed is in the parameters.
fn bound<'q>(text: String, compiler: Compiler) -> Sql<'q> {
    compiler
        .parameters
        .into_iter()
        .fold(
            sql(AssertSqlSafe(text)),
            |statement, parameter| match parameter {
                Parameter::One(value) => statement.bind(value),
                Parameter::List(values) => statement.bind(values),
            },
        )
}

enum Stage {
    First,
    After(Position),
    /// Looking, in key order, for rows that a write moved to where the walk had already been.
    Sweep(Option<Position>),
    Done,
}

/// An iterative search. It holds no connection or transaction between pages.
///
/// A row that matches from the first page to the last is returned exactly once, whatever others write.
pub struct Pages {
    search: Search,
    size: usize,
    fetch: Fetch,
    remaining: usize,
    stage: Stage,
    /// Digests of the keys returned so far, kept only when writes can reorder the rows.
    seen: Option<HashSet<[u8; 16]>>,
}

impl Pages {
    pub fn limited(self, limit: Option<usize>) -> Self {
        Self {
            remaining: limit.unwrap_or(usize::MAX),
            ..self
        }
    }

    /// The next rows, never none of them, or `None` at the end.
    pub async fn next<T: DeserializeOwned + 'static>(
        &mut self,
        store: &Store,
    ) -> Result<Option<Vec<T>>> {
        while self.remaining > 0 && !matches!(self.stage, Stage::Done) {
            let found = self.step(&mut *store.connection().await?).await?;
            let key_length = sources::key(self.search.collection).len();
            let fresh = found.into_iter().filter(|Positioned { position, .. }| {
                self.seen.as_mut().is_none_or(|seen| {
                    seen.insert(digest(&position[position.len() - key_length..]))
                })
            });
            let rows: Vec<T> = fresh.map(|found| found.row).take(self.remaining).collect();
            self.remaining -= rows.len();
            if !rows.is_empty() {
                return Ok(Some(rows));
            }
        }
        Ok(None)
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
        let (text, compiler) = self.search.select(self.fetch, Seek::After(after), size);
        let found: Vec<Positioned<T>> = bound(text, compiler).docs(db).await?;
        self.stage = match found.last() {
            Some(Positioned { position, .. }) if found.len() == size => {
                Stage::After(position.clone())
            }
            _ if self.seen.is_some() && after.is_some() => Stage::Sweep(None),
            _ => Stage::Done,
        };
        Ok(found)
    }

    async fn sweep<T: DeserializeOwned + 'static>(
        &mut self,
        db: &mut Db,
        after: Option<Position>,
    ) -> Result<Vec<Positioned<T>>> {
        let by_key = self.search.clone().ordered(Vec::new());
        let next = |last: Option<&Position>| {
            last.map_or(Stage::Done, |position| Stage::Sweep(Some(position.clone())))
        };
        let (text, compiler) = by_key.select(Fetch::Key, Seek::After(after.as_ref()), SWEEP_PAGE);
        let keys: Vec<Positioned<serde::de::IgnoredAny>> = bound(text, compiler).docs(db).await?;
        if keys.iter().all(|Positioned { position: key, .. }| {
            self.seen
                .as_ref()
                .is_some_and(|seen| seen.contains(&digest(key)))
        }) {
            self.stage = next(keys.last().map(|Positioned { position: key, .. }| key));
            return Ok(Vec::new());
        }
        let (text, compiler) = by_key.select(self.fetch, Seek::After(after.as_ref()), SWEEP_PAGE);
        let found: Vec<Positioned<T>> = bound(text, compiler).docs(db).await?;
        self.stage = next(found.last().map(|Positioned { position: key, .. }| key));
        Ok(found)
    }
}

fn digest(key: &[Option<String>]) -> [u8; 16] {
    let whole = Sha256::digest(format!("{key:?}"));
    std::array::from_fn(|at| whole[at])
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Positioned<T> {
    pub row: T,
    pub position: Position,
}

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tally {
    pub value: String,
    pub count: i64,
}

#[derive(Debug, Clone, Copy, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum ShadowColumn {
    State,
    Situation,
}
