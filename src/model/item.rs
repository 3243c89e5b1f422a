//! The items of an object that deltas, mappings and scripts name.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{
    schema::{ValueType, check_item_name},
    text::suggest,
    time::DayEdge,
};

/// An item of a user, role or org. It parses from its name, such as `given_name` or `extension.floor`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Item {
    /// Unique among the objects of its kind, whatever the case.
    Name,
    /// Free text.
    Description,
    /// Of a user.
    GivenName,
    /// Of a user.
    FamilyName,
    /// Of a user.
    EmployeeNumber,
    /// Of a user.
    Email,
    /// `enabled` or `disabled`. Without a value, the validity interval decides.
    AdministrativeStatus,
    /// The first instant in force.
    ValidFrom,
    /// The first instant no longer in force. A bare date means through the end of that day.
    ValidTo,
    /// Of a role or org: the highest wins when several set one attribute.
    Priority,
    /// Of a role or org: the OIDs of the roles that its holders get too.
    Includes,
    /// Of an org: the OIDs of the orgs above it.
    Parents,
    /// The extension item of that name.
    Extension(String),
}

impl Item {
    pub(crate) const FIXED: [(&str, Item); 12] = [
        ("name", Self::Name),
        ("description", Self::Description),
        ("given_name", Self::GivenName),
        ("family_name", Self::FamilyName),
        ("employee_number", Self::EmployeeNumber),
        ("email", Self::Email),
        ("administrative_status", Self::AdministrativeStatus),
        ("valid_from", Self::ValidFrom),
        ("valid_to", Self::ValidTo),
        ("priority", Self::Priority),
        ("includes", Self::Includes),
        ("parents", Self::Parents),
    ];

    pub(crate) fn is_of_users(&self) -> bool {
        !matches!(self, Self::Priority | Self::Includes | Self::Parents)
    }

    /// Reads the name of an item that a user has. `also` are the other names that are valid in this place.
    pub(crate) fn of_user(text: &str, also: &[&str]) -> Result<Self, String> {
        if let Some(name) = extension_name(text) {
            return check_item_name(name).map(|()| Self::Extension(name.to_owned()));
        }
        text.parse().ok().filter(Self::is_of_users).ok_or_else(|| {
            let fixed = Self::FIXED
                .into_iter()
                .filter(|(_, item)| item.is_of_users())
                .map(|(name, _)| name);
            let valid = fixed.chain(["extension.NAME"]).chain(also.iter().copied());
            format!("a user has no item {text:?}{}", suggest(text, valid))
        })
    }

    /// The type of an item that is not an extension.
    pub(crate) fn fixed_type(&self) -> ValueType {
        match self {
            Self::ValidFrom | Self::ValidTo => ValueType::Time,
            Self::Priority => ValueType::Integer,
            Self::Includes | Self::Parents => ValueType::Reference,
            _ => ValueType::String,
        }
    }

    pub(crate) fn day_edge(&self) -> DayEdge {
        if *self == Self::ValidTo {
            DayEdge::End
        } else {
            DayEdge::Start
        }
    }
}

fn extension_name(text: &str) -> Option<&str> {
    text.strip_prefix("extension")?.strip_prefix(['.', '/'])
}

impl FromStr for Item {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(name) = extension_name(text) {
            return check_item_name(name).map(|()| Self::Extension(name.to_owned()));
        }
        let found = Self::FIXED
            .into_iter()
            .find(|(name, _)| *name == text)
            .map(|(_, item)| item);
        found.ok_or_else(|| {
            format!(
                "there is no item {text:?}{}",
                suggest(text, Self::FIXED.map(|(name, _)| name))
            )
        })
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Extension(name) => write!(f, "extension.{name}"),
            _ => f.write_str(
                Self::FIXED
                    .iter()
                    .find(|(_, item)| item == self)
                    .map_or("", |(name, _)| name),
            ),
        }
    }
}

stored_as_text!(Item);
