//! Reads the columns of a result into Rust values, by name.

use serde::de::DeserializeOwned;
use sqlx::{ColumnIndex, Decode, Postgres, Row, Type, postgres::PgRow, types::Json};

#[cfg(test)]
use super::registry::ExpectedColumn;

/// A value that is read from one column, or a struct that is read from a column for each field.
pub trait FromColumns: Sized {
    /// A struct ignores `column` and uses the names of its fields. So a struct that is a field of
    /// another reads from the same flat row.
    fn read(row: &PgRow, column: impl ColumnIndex<PgRow>) -> sqlx::Result<Self>;

    /// The columns that `read` needs. Without a name, a single value is the row's only column.
    #[cfg(test)]
    fn expected(name: Option<&'static str>) -> Vec<ExpectedColumn>;
}

impl<T: for<'r> Decode<'r, Postgres> + Type<Postgres>> FromColumns for T {
    fn read(row: &PgRow, column: impl ColumnIndex<PgRow>) -> sqlx::Result<Self> {
        row.try_get(column)
    }

    #[cfg(test)]
    fn expected(name: Option<&'static str>) -> Vec<ExpectedColumn> {
        vec![ExpectedColumn::of::<T>(name)]
    }
}

/// The accessor is never called. It lets the compiler work out the field's type.
#[cfg(test)]
pub fn expected_for_field<S, T: FromColumns>(
    _accessor: fn(&S) -> &T,
    name: &'static str,
) -> Vec<ExpectedColumn> {
    T::expected(Some(name))
}

/// Reads a JSON column with serde. SQL's NULL counts as JSON's null.
pub fn read_json<T: DeserializeOwned + 'static>(row: &PgRow, column: &str) -> sqlx::Result<T> {
    match row.try_get(column)? {
        Some(Json(value)) => Ok(value),
        None => {
            T::deserialize(serde_json::Value::Null).map_err(|error| sqlx::Error::ColumnDecode {
                index: column.to_owned(),
                source: error.into(),
            })
        }
    }
}

/// Lets statements return a struct. Each field is read from the column of its name:
///
/// ```text
/// row! { Job { task, bucket_size, retry_of } json { activity } }
/// row! { Cause { actor, text as "cause", run, urgency } }
/// ```
///
/// The fields under `json` are JSON columns, which serde reads. `as` names a column that is not
/// called like its field. serde's `rename` has no effect here.
macro_rules! row {
    (
        $name:ident { $($field:ident $(as $column:literal)?),* $(,)? }
        $(json { $($json_field:ident $(as $json_column:literal)?),* $(,)? })?
    ) => {
        const _: () = {
            use sqlx::{ColumnIndex, postgres::PgRow};
            use $crate::repo::statement::{FromColumns, column_name};
            #[cfg(test)]
            use $crate::repo::statement::registry::ExpectedColumn;

            impl FromColumns for $name {
                fn read(row: &PgRow, _: impl ColumnIndex<PgRow>) -> sqlx::Result<Self> {
                    Ok(Self {
                        $($field: FromColumns::read(row, column_name!($field $($column)?))?,)*
                        $($($json_field: $crate::repo::statement::read_json(
                            row,
                            column_name!($json_field $($json_column)?),
                        )?,)*)?
                    })
                }

                #[cfg(test)]
                fn expected(_: Option<&'static str>) -> Vec<ExpectedColumn> {
                    [
                        $($crate::repo::statement::expected_for_field(
                            |row: &Self| &row.$field,
                            column_name!($field $($column)?),
                        ),)*
                        $($(
                            vec![ExpectedColumn::json(column_name!($json_field $($json_column)?))],
                        )*)?
                    ]
                    .concat()
                }
            }
        };
    };
}
pub(in crate::repo) use row;

macro_rules! column_name {
    ($field:ident) => {
        stringify!($field)
    };
    ($field:ident $column:literal) => {
        $column
    };
}
pub(in crate::repo) use column_name;

/// Declares that statements build this struct with `jsonb_build_object`, for a list inside a row.
/// The tests refuse a call whose keys are not the fields of a struct that is declared so.
macro_rules! json_object {
    ($name:ident { $($field:ident),* $(,)? }) => {
        // This compiles only if the list names every field.
        const _: fn($name) = |$name { $($field: _),* }| {};

        #[cfg(test)]
        inventory::submit! {
            $crate::repo::statement::registry::JsonObject { keys: &[$(stringify!($field)),*] }
        }
    };
}
pub(in crate::repo) use json_object;

/// Lets these enums be read from text columns, under the names that serde stores them with.
macro_rules! keyword_columns {
    ($($name:ty),* $(,)?) => {$(
        const _: () = {
            use serde::{Deserialize, de::value::StrDeserializer};
            use sqlx::{
                Decode, Postgres, Type,
                error::BoxDynError,
                postgres::{PgTypeInfo, PgValueRef},
            };

            impl Type<Postgres> for $name {
                fn type_info() -> PgTypeInfo {
                    <str as Type<Postgres>>::type_info()
                }
            }

            impl Decode<'_, Postgres> for $name {
                fn decode(value: PgValueRef<'_>) -> std::result::Result<Self, BoxDynError> {
                    let word = StrDeserializer::<serde::de::value::Error>::new(value.as_str()?);
                    Ok(<Self as Deserialize>::deserialize(word)?)
                }
            }
        };
    )*};
}
pub(in crate::repo) use keyword_columns;
