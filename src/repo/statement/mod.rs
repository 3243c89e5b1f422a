//! How to send a statement to the repository.
//!
//! Write it with `sql!`, and name the type of its rows if it returns any:
//!
//! ```text
//! sql!("DELETE FROM tasks WHERE name = $1").bind(name).run(db).await?;
//! sql!(Oid, "SELECT owner FROM problems").all(db).await?;
//! sql!(Json<Task>, "SELECT doc FROM tasks").documents(db).await?;
//! sql!(Presence, "SELECT owner, resource FROM shadows").all(db).await?;
//! ```
//!
//! A row of several columns is a struct that is declared with `row!`. The text must be known at
//! compile time: a literal, or `concat!` of literals and of macros that stand for shared fragments.
//!
//! In a test build, `sql!` also registers the statement. The tests of `repo` then have PostgreSQL
//! prepare each one, whether or not any test runs it, and compare its columns with the row's type.

#[cfg(test)]
mod batch_keys;
mod decode;
#[cfg(test)]
pub mod registry;

use std::marker::PhantomData;

#[cfg(test)]
pub use decode::expected_for_field;
pub use decode::{FromColumns, read_json};
pub(super) use decode::{column_name, json_object, keyword_columns, row};
use serde::{Serialize, de::DeserializeOwned};
pub use sqlx::types::Json;
use sqlx::{
    AssertSqlSafe, Connection, Encode, PgConnection, Postgres, SqlSafeStr, SqlStr, Type,
    postgres::PgArguments, query::Query,
};

use crate::Result;

pub type Db = PgConnection;

/// Makes a `Statement` from fixed text, with the type of its rows first if it returns any.
macro_rules! sql {
    ($row:ty, $text:expr) => {{
        #[cfg(test)]
        $crate::repo::statement::registry::register!(
            $text,
            Some(|| <$row as $crate::repo::statement::FromColumns>::expected(None))
        );
        $crate::repo::statement::Statement::<$row>::already_registered(concat!($text))
    }};
    ($text:expr) => {{
        #[cfg(test)]
        $crate::repo::statement::registry::register!($text, None);
        $crate::repo::statement::Statement::<()>::already_registered(concat!($text))
    }};
}
pub(super) use sql;

/// A fragment that lists columns, each with a prefix: `column_list!("new.", id, name)`.
macro_rules! column_list {
    ($prefix:literal, $first:ident $(, $column:ident)*) => {
        concat!($prefix, stringify!($first) $(, ", ", $prefix, stringify!($column))*)
    };
}
pub(super) use column_list;

/// How every transaction begins, except a migration's.
///
/// Even a lone statement gets a transaction. Behind a pooler, its two halves could otherwise reach
/// different servers, and settings made for the session would reach other clients. A pooler does
/// keep the application's name with its client, so that name carries read-only mode. `UNLISTEN`
/// clears what a `LISTEN` left behind on a pooled server.
///
/// The timeout frees the locks of a process that froze, soon after its lease ends.
macro_rules! begin {
    () => {
        "BEGIN ISOLATION LEVEL READ COMMITTED;
         UNLISTEN idtop;
         SET LOCAL jit = off;
         SET LOCAL idle_in_transaction_session_timeout = '12s';
         SELECT set_config('transaction_read_only', 'on', true)
         WHERE current_setting('application_name') = 'idtop read-only'"
    };
}
pub(super) use begin;

/// Sends the statement in the connection's transaction, or else in one of its own.
macro_rules! send {
    ($statement:expr, $method:ident, $db:expr) => {{
        #[cfg(test)]
        $statement.batch_keys.check($db).await?;

        if $db.is_in_transaction() {
            $statement.query.$method($db).await?
        } else {
            let mut transaction = $db.begin_with(begin!()).await?;
            let result = $statement.query.$method(&mut *transaction).await?;
            transaction.commit().await?;
            result
        }
    }};
}

/// A statement with its parameters. It returns rows of type `R`.
pub struct Statement<'q, R> {
    query: Query<'q, Postgres, PgArguments>,
    rows: PhantomData<fn() -> R>,
    #[cfg(test)]
    batch_keys: batch_keys::BatchKeys,
}

impl<'q, R> Statement<'q, R> {
    /// For `sql!` alone. A test refuses any other use.
    pub fn already_registered(text: &'static str) -> Self {
        Self::new(text.into_sql_str())
    }

    /// For searches alone, whose tests go through every form that the text can take. A test
    /// refuses any other use. Nothing that a user typed may be in the text.
    pub fn assembled_at_run_time(text: String) -> Self {
        Self::new(AssertSqlSafe(text).into_sql_str())
    }

    fn new(text: SqlStr) -> Self {
        Self {
            #[cfg(test)]
            batch_keys: batch_keys::BatchKeys::new(text.as_str()),
            // Planned each time: queues swing from empty to millions of rows, so no plan stays
            // right.
            query: sqlx::query(text).persistent(false),
            rows: PhantomData,
        }
    }

    /// Gives the next parameter its value.
    pub fn bind<T: 'q + Encode<'q, Postgres> + Type<Postgres>>(mut self, value: T) -> Self {
        #[cfg(test)]
        self.batch_keys.count_parameter();

        self.query = self.query.bind(value);
        self
    }

    /// Gives the next parameter a document or a batch of rows, as `jsonb`.
    pub fn json<T: 'q + Serialize>(self, value: T) -> Self {
        #[cfg(test)]
        self.batch_keys.note(&value);

        self.bind(Json(value))
    }
}

impl Statement<'_, ()> {
    pub async fn run(self, db: &mut Db) -> Result<()> {
        self.rows_affected(db).await?;
        Ok(())
    }

    pub async fn rows_affected(self, db: &mut Db) -> Result<u64> {
        Ok(send!(self, execute, db).rows_affected())
    }
}

impl<R: FromColumns> Statement<'_, R> {
    pub async fn all(self, db: &mut Db) -> Result<Vec<R>> {
        let found = send!(self, fetch_all, db);

        let mut rows = Vec::with_capacity(found.len());
        for row in &found {
            rows.push(R::read(row, 0)?);
        }
        Ok(rows)
    }

    /// For a statement that returns exactly one row.
    pub async fn one(self, db: &mut Db) -> Result<R> {
        let row = send!(self, fetch_one, db);
        Ok(R::read(&row, 0)?)
    }

    /// For a statement that returns one row or none.
    pub async fn optional(self, db: &mut Db) -> Result<Option<R>> {
        Ok(self.all(db).await?.pop())
    }
}

impl<T: DeserializeOwned + 'static> Statement<'_, Json<T>> {
    /// For a statement that returns one column of stored documents.
    pub async fn documents(self, db: &mut Db) -> Result<Vec<T>> {
        let rows = self.all(db).await?;
        Ok(rows.into_iter().map(|Json(document)| document).collect())
    }
}
