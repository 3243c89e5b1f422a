//! The items of an object that deltas, mappings and scripts name.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use super::{
    schema::{ValueType, check_item_name},
    text::suggest,
    time::DayEdge,
};

/// An item of a user, role or org: one of its named fields.
///
/// It parses from its name, such as `given_name` or `extension.floor`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Item {
    /// Unique among the objects of its kind, whatever the case.
    Name,
    /// Free text.
    Description,
    /// A user's given name.
    GivenName,
    /// A user's family name.
    FamilyName,
    /// A user's employee number, as text.
    EmployeeNumber,
    /// A user's email address.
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
    /// The items that are not extensions, with their names.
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

    /// Whether users have this item.
    pub(crate) fn is_user_item(&self) -> bool {
        !matches!(self, Self::Priority | Self::Includes | Self::Parents)
    }

    /// Reads the name of an item that users have.
    ///
    /// `other_names` are what else the caller accepts in this place. An error may suggest them.
    pub(crate) fn parse_user_item(text: &str, other_names: &[&str]) -> Result<Self, String> {
        if let Some(name) = extension_name(text) {
            return Self::checked_extension(name);
        }
        if let Some(item) = Self::fixed_named(text)
            && item.is_user_item()
        {
            return Ok(item);
        }

        let valid_names = Self::FIXED
            .into_iter()
            .filter(|(_, item)| item.is_user_item())
            .map(|(name, _)| name)
            .chain(["extension.NAME"])
            .chain(other_names.iter().copied());
        let hint = suggest(text, valid_names);
        Err(format!("a user has no item {text:?}{hint}"))
    }

    fn checked_extension(name: &str) -> Result<Self, String> {
        check_item_name(name)?;
        Ok(Self::Extension(name.to_owned()))
    }

    fn fixed_named(text: &str) -> Option<Self> {
        Self::FIXED
            .into_iter()
            .find(|(name, _)| *name == text)
            .map(|(_, item)| item)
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

    /// Which end of its day a bare date stands for in this item.
    pub(crate) fn day_edge(&self) -> DayEdge {
        match self {
            Self::ValidTo => DayEdge::End,
            _ => DayEdge::Start,
        }
    }
}

/// The `NAME` of `extension.NAME`, or of `extension/NAME` as queries write it.
fn extension_name(text: &str) -> Option<&str> {
    text.strip_prefix("extension")?.strip_prefix(['.', '/'])
}

impl FromStr for Item {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(name) = extension_name(text) {
            return Self::checked_extension(name);
        }
        if let Some(item) = Self::fixed_named(text) {
            return Ok(item);
        }

        let hint = suggest(text, Self::FIXED.map(|(name, _)| name));
        Err(format!("there is no item {text:?}{hint}"))
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Extension(name) = self {
            return write!(f, "extension.{name}");
        }

        let name = Self::FIXED
            .iter()
            .find(|(_, item)| item == self)
            .map_or("", |(name, _)| name);
        f.write_str(name)
    }
}

stored_as_text!(Item);
