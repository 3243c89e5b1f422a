//! A search, and the single statements that answer it.

use serde::{Serialize, de::DeserializeOwned};
use sqlx::{ColumnIndex, postgres::PgRow};

use super::{
    compile::{Compiled, Compiler, Parameter, ROOT},
    order::{Position, Seek, Sorted, seek_condition},
    sources,
};
#[cfg(test)]
use crate::repo::statement::registry::ExpectedColumn;
use crate::{
    Error, Result,
    model::{ids::Oid, object::Kind, text::suggest, time::Time},
    query::{Collection, Filter, SortKey},
    repo::{
        objects,
        statement::{Db, FromColumns, read_json, row},
    },
};

#[derive(Debug, Clone)]
pub struct Search {
    pub collection: Collection,
    pub filter: Filter,
    /// The row's key always follows these.
    pub order: Vec<SortKey>,
    /// The time that `effective_status` and other computed paths are computed for.
    pub now: Time,
}

/// What a statement returns for each row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fetch {
    Row,
    /// The first column of its key.
    Key,
}

/// A row, and where it stands in the order.
#[derive(Debug, Clone)]
pub struct Positioned<T> {
    pub row: T,
    pub position: Position,
}

// Written by hand, because `row!` takes no generic struct.
impl<T: DeserializeOwned + 'static> FromColumns for Positioned<T> {
    fn read(row: &PgRow, _: impl ColumnIndex<PgRow>) -> sqlx::Result<Self> {
        Ok(Self {
            row: read_json(row, "row")?,
            position: Position::read(row, "position")?,
        })
    }

    #[cfg(test)]
    fn expected(_: Option<&'static str>) -> Vec<ExpectedColumn> {
        vec![
            ExpectedColumn::json("row"),
            ExpectedColumn::of::<Position>(Some("position")),
        ]
    }
}

/// The SQL of a search and PostgreSQL's plan for it.
#[derive(Debug, Serialize)]
pub struct Explanation {
    pub sql: String,
    pub parameters: Vec<String>,
    pub plan: Vec<String>,
}

/// The columns that a search of shadows can be tallied by.
#[derive(Debug, Clone, Copy, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum ShadowColumn {
    State,
    Situation,
}

/// How many rows have one value.
#[derive(Debug, Clone)]
pub struct Tally {
    pub value: String,
    pub count: i64,
}
row! { Tally { value, count } }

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
        for org in self.filter.named_orgs() {
            if !org_exists(db, org).await? {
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
        let matching = self.matching_rows(&mut compiler);
        let limit = cap.map_or("ALL".to_owned(), |cap| cap.to_string());

        let text = format!("SELECT count(*) FROM (SELECT {matching} LIMIT {limit}) found");
        compiler.finish(text).into_statement().one(db).await
    }

    /// How many rows there are with each value of the column, the commonest first.
    pub async fn tally(&self, db: &mut Db, column: ShadowColumn) -> Result<Vec<Tally>> {
        let mut compiler = Compiler::new(self.now);
        let matching = self.matching_rows(&mut compiler);

        let text = format!(
            "SELECT {column} AS value, count(*) AS count {matching}
             GROUP BY {column}
             ORDER BY count(*) DESC, {column}"
        );
        compiler.finish(text).into_statement().all(db).await
    }

    pub async fn first<T: DeserializeOwned + 'static>(
        &self,
        db: &mut Db,
        count: usize,
    ) -> Result<Vec<T>> {
        let found = self.slice(db, Seek::From(None), count).await?;
        Ok(found.into_iter().map(|found| found.row).collect())
    }

    /// Rows with their positions. It costs the same anywhere in the order.
    pub async fn slice<T: DeserializeOwned + 'static>(
        &self,
        db: &mut Db,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<Positioned<T>>> {
        self.fetch(db, Fetch::Row, seek, size).await
    }

    /// The OIDs of the first objects found.
    pub async fn oids(&self, db: &mut Db, limit: usize) -> Result<Vec<Oid>> {
        let found = self.fetch(db, Fetch::Key, Seek::From(None), limit).await?;
        Ok(found.into_iter().map(|found| found.row).collect())
    }

    /// Explains the statement for the first page.
    pub async fn explain(&self, db: &mut Db, page_size: usize) -> Result<Explanation> {
        let mut compiled = self.compile(Fetch::Row, Seek::From(None), page_size);

        let words: Vec<&str> = compiled.text.split_whitespace().collect();
        let sql = words.join(" ");
        let quoted = |parameter: &Parameter| match parameter {
            Parameter::One(value) => format!("{value:?}"),
            Parameter::List(values) => format!("{values:?}"),
        };
        let parameters = compiled.parameters.iter().map(quoted).collect();

        compiled.text.insert_str(0, "EXPLAIN ");
        let plan = compiled.into_statement().all(db).await?;

        Ok(Explanation {
            sql,
            parameters,
            plan,
        })
    }

    pub(super) async fn fetch<T: DeserializeOwned + 'static>(
        &self,
        db: &mut Db,
        fetch: Fetch,
        seek: Seek<'_>,
        size: usize,
    ) -> Result<Vec<Positioned<T>>> {
        self.compile(fetch, seek, size)
            .into_statement()
            .all(db)
            .await
    }

    fn compile(&self, fetch: Fetch, seek: Seek<'_>, size: usize) -> Compiled {
        let mut compiler = Compiler::new(self.now);

        // The row's key comes last, so that no two rows have the same position.
        let row_key = sources::key(self.collection);
        let mut order = Vec::new();
        for sort_key in self.order.iter().chain(&row_key) {
            let sorted = Sorted::new(&mut compiler, self.collection, sort_key, &row_key, seek);
            order.push(sorted);
        }

        let row = match fetch {
            Fetch::Key => format!("to_jsonb({})", order[self.order.len()].operand.expression),
            Fetch::Row if self.collection.holds_objects() => format!("{ROOT}.doc"),
            Fetch::Row => format!("to_jsonb({ROOT})"),
        };
        let position = comma_separated(&order, |key| format!("{}::text", key.operand.expression));

        let mut matching = self.matching_rows(&mut compiler);
        if let Some(condition) = seek_condition(&mut compiler, &order, seek) {
            matching = format!("{matching} AND {condition}");
        }
        let order_by = comma_separated(&order, Sorted::clause);

        compiler.finish(format!(
            "SELECT {row} AS row, ARRAY[{position}] AS position {matching}
             ORDER BY {order_by}
             LIMIT {size}"
        ))
    }

    /// The `FROM` and `WHERE` clauses.
    fn matching_rows(&self, compiler: &mut Compiler) -> String {
        let source = sources::source(self.collection);
        let condition = compiler.condition(&self.filter, ROOT);
        format!("FROM ({source}) {ROOT} WHERE {condition}")
    }
}

fn comma_separated(order: &[Sorted], as_sql: impl Fn(&Sorted) -> String) -> String {
    let parts: Vec<String> = order.iter().map(as_sql).collect();
    parts.join(", ")
}

/// `org` is an OID or a name.
async fn org_exists(db: &mut Db, org: &str) -> Result<bool> {
    let Ok(oid) = org.parse::<Oid>() else {
        let found = objects::oids_by_name(db, Kind::Org, &[org]).await?;
        return Ok(!found.is_empty());
    };

    let found = objects::identities(db, [oid]).await?;
    Ok(found
        .get(&oid)
        .is_some_and(|identity| identity.kind == Kind::Org))
}
