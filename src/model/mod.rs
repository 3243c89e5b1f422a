//! Types and rules. Nothing here does I/O or reads a clock.

/// Declares an enum whose variants are written as snake_case words in files, tables and JSON.
macro_rules! keywords {
    ($(#[$meta:meta])* pub enum $name:ident { $($body:tt)* }) => {
        #[derive(
            Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
            strum::Display, strum::EnumString, strum::IntoStaticStr, strum::VariantNames,
        )]
        $(#[$meta])*
        #[serde(rename_all = "snake_case")]
        #[strum(serialize_all = "snake_case")]
        pub enum $name { $($body)* }
    };
}
pub(crate) use keywords;

/// The conversions that serde needs to store a type as the text it displays and parses.
macro_rules! stored_as_text {
    ($name:ty) => {
        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                value.to_string()
            }
        }
    };
}

pub mod access;
pub mod account;
pub mod activation;
pub mod brake;
pub mod cause;
pub mod changes;
pub mod dates;
pub mod delta;
pub mod dn;
pub mod graph;
pub mod ids;
pub mod item;
pub mod mapping;
pub mod merge;
pub mod object;
pub mod operation;
pub mod outcome;
pub mod plan;
pub mod progress;
pub mod resource;
pub mod schema;
pub mod scim;
pub mod shadow;
pub mod task;
pub mod text;
pub mod time;
