//! What the macros register in a test build, so that the tests can find every statement.

use std::any::type_name;

use sqlx::{Postgres, Type, postgres::PgTypeInfo, types::Json};

/// One use of `sql!`.
pub struct Registered {
    pub file: &'static str,
    pub line: u32,
    pub text: &'static str,
    /// `None` for a statement whose rows are not read.
    pub expected: Option<fn() -> Vec<ExpectedColumn>>,
}
inventory::collect!(Registered);

macro_rules! register {
    ($text:expr, $expected:expr) => {
        inventory::submit! {
            $crate::repo::statement::registry::Registered {
                file: file!(),
                line: line!(),
                text: $text,
                expected: $expected,
            }
        }
    };
}
pub(in crate::repo) use register;

/// One use of `json_object!`.
pub struct JsonObject {
    pub keys: &'static [&'static str],
}
inventory::collect!(JsonObject);

/// A column that a row's type reads.
#[derive(Clone)]
pub struct ExpectedColumn {
    /// `None` for the only column of a row, whatever it is called.
    pub name: Option<&'static str>,
    pub rust_type: &'static str,
    pub accepts: fn(&PgTypeInfo) -> bool,
}

impl ExpectedColumn {
    pub fn of<T: Type<Postgres>>(name: Option<&'static str>) -> Self {
        Self {
            name,
            rust_type: type_name::<T>(),
            accepts: T::compatible,
        }
    }

    pub fn json(name: &'static str) -> Self {
        Self::of::<Json<()>>(Some(name))
    }
}
