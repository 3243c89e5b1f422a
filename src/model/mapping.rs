//! Where an attribute's values come from and how they meet what is already there.

use serde::{Deserialize, Serialize};

use super::{dn, text::fold_case};

keywords! {
    #[derive(Default)]
    pub enum Strategy {
        /// Leaves exactly the given values.
        #[default]
        Set,
        /// Writes only while the attribute has no value.
        WriteIfNull,
        /// Writes only when the account or user is created.
        Create,
        /// Adds the wanted values and removes only values that idtop controls.
        Merge,
        /// Leaves exactly the values that the user's roles give together.
        AuthoritativeMerge,
    }
}

impl Strategy {
    pub fn merges(self) -> bool {
        matches!(self, Self::Merge | Self::AuthoritativeMerge)
    }

    /// Whether it gives way to the others instead of clashing with them.
    pub fn yields(self) -> bool {
        matches!(self, Self::WriteIfNull | Self::Create)
    }
}

keywords! {
    /// When two values of an attribute are the same value.
    #[derive(Default)]
    pub enum Matching {
        #[default]
        Exact,
        IgnoreCase,
        Dn,
    }
}

impl Matching {
    pub fn normalise(self, value: &str) -> String {
        match self {
            Self::Exact => value.to_owned(),
            Self::IgnoreCase => dn::fold_value(&fold_case(value)),
            Self::Dn => dn::normalise(value),
        }
    }
}

/// Where values come from. `F` is what `from` names: an item of the user, or a column of the row.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source<F> {
    From(F),
    Script(String),
    Value(Vec<String>),
}

/// A source that may read the user.
pub type UserSource = Source<super::item::Item>;

/// A target's own rule for one attribute.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attribute {
    pub source: Option<UserSource>,
    pub strategy: Strategy,
    pub matching: Matching,
    #[serde(default)]
    pub single_valued: bool,
}

/// A role's values for one attribute.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Override {
    pub source: UserSource,
    /// Without one, the attribute's own strategy applies.
    pub strategy: Option<Strategy>,
    #[serde(default)]
    pub disabled: bool,
}

impl Override {
    pub fn strategy_on(&self, attribute: &Attribute) -> Strategy {
        self.strategy.unwrap_or(attribute.strategy)
    }
}

/// A source's rule for one item of the user.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inbound {
    pub source: Source<String>,
    pub strategy: Strategy,
}
