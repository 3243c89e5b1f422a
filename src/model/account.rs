//! An account on a resource, and changes to one.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use serde::{Deserialize, Serialize};

use super::{
    mapping::Matching,
    resource::{GROUPS, Target},
};

/// Values by attribute name. An attribute without values is absent.
pub type Attributes = BTreeMap<String, Vec<String>>;

/// An entry of a target or a row of a source.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    pub name: String,
    /// The resource's own identity for it, which outlasts renames.
    pub uid: Option<String>,
    /// A key that the resource may later give to another account, so that it identifies only with the name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reusable_key: Option<String>,
    /// Where the connector finds it: a DN, or a file and line.
    pub address: Option<String>,
    /// Other addresses that groups may list for it, after renames that were cut short or made by hand.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub stale_addresses: BTreeSet<String>,
    pub attributes: Attributes,
}

impl Account {
    pub fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    /// By uid, or by name where one of them has no uid or both have the same reusable key.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let same_key = self.reusable_key.is_some() && self.reusable_key == other.reusable_key;
        match (&self.uid, &other.uid) {
            (Some(ours), Some(theirs)) => ours == theirs || (same_key && self.name == other.name),
            _ => self.name == other.name,
        }
    }

    pub fn values(&self, attribute: &str) -> &[String] {
        self.attributes.get(attribute).map_or(&[], Vec::as_slice)
    }

    pub fn set_groups(&mut self, mut groups: Vec<String>) {
        groups.sort();
        groups.dedup();
        self.attributes
            .extend((!groups.is_empty()).then(|| (GROUPS.to_owned(), groups)));
    }

    /// Whether a plan made for one holds for the other.
    pub fn agrees_with(&self, other: &Self, target: &Target) -> bool {
        self.stale_addresses == other.stale_addresses
            && target.attributes.iter().all(|(name, attribute)| {
                same_values(self.values(name), other.values(name), attribute.matching)
            })
    }

    /// The account with the values that the delta removes counted in, whether or not they were seen.
    ///
    /// A target may store a value in another spelling than it was sent in. Only it can tell that they match.
    pub fn presuming(mut self, delta: &AccountDelta, target: &Target) -> Self {
        for (name, change) in delta.0.iter().filter(|(name, _)| *name != GROUPS) {
            if let AttributeChange::Edit { delete, .. } = change {
                let unseen = without(delete, self.values(name), target.matching(name));
                if !unseen.is_empty() {
                    self.attributes
                        .entry(name.clone())
                        .or_default()
                        .extend(unseen);
                }
            }
        }
        self
    }

    /// The account as it is once the delta has landed.
    pub fn changed_by(mut self, delta: &AccountDelta, target: &Target) -> Self {
        for (name, change) in &delta.0 {
            let values = match change {
                AttributeChange::Replace { replace } => replace.clone(),
                AttributeChange::Edit { add, delete } => {
                    let matching = target.matching(name);
                    let kept = without(self.values(name), delete, matching);
                    [without(add, &kept, matching), kept].concat()
                }
            };
            if values.is_empty() {
                self.attributes.remove(name);
            } else {
                self.attributes.insert(name.clone(), values);
            }
        }
        if let Some([name]) = delta.replacement(&target.identifier) {
            self.name.clone_from(name);
        }
        self
    }
}

pub fn normalised(values: &[String], matching: Matching) -> BTreeSet<String> {
    values
        .iter()
        .map(|value| matching.normalise(value))
        .collect()
}

pub fn same_values(a: &[String], b: &[String], matching: Matching) -> bool {
    a == b || normalised(a, matching) == normalised(b, matching)
}

/// The values that `others` lacks, each once, in order.
pub fn without(values: &[String], others: &[String], matching: Matching) -> Vec<String> {
    if values
        .iter()
        .all(|value| others.len() < 16 && others.contains(value))
    {
        return Vec::new();
    }
    let mut seen = normalised(others, matching);
    let mut rest: Vec<_> = values
        .iter()
        .filter(|value| seen.insert(matching.normalise(value)))
        .cloned()
        .collect();
    rest.sort();
    rest
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum AttributeChange {
    Replace {
        replace: Vec<String>,
    },
    /// Touches only these values, so that what others wrote meanwhile stays.
    Edit {
        add: Vec<String>,
        delete: Vec<String>,
    },
}

/// What an operation does to an account's attributes. Replacing the identifier renames it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct AccountDelta(pub BTreeMap<String, AttributeChange>);

impl AccountDelta {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn replacement(&self, attribute: &str) -> Option<&[String]> {
        match self.0.get(attribute)? {
            AttributeChange::Replace { replace } => Some(replace),
            AttributeChange::Edit { .. } => None,
        }
    }

    /// The groups that the account joins and those that it leaves.
    pub fn group_changes(&self, account: &Account) -> (Vec<String>, Vec<String>) {
        match (self.0.get(GROUPS), account.values(GROUPS)) {
            (Some(AttributeChange::Edit { add, delete }), _) => (add.clone(), delete.clone()),
            (Some(AttributeChange::Replace { replace }), present) => (
                without(replace, present, Matching::IgnoreCase),
                without(present, replace, Matching::IgnoreCase),
            ),
            (None, _) => Default::default(),
        }
    }

    /// Whether it takes a value away.
    pub fn revokes(&self) -> bool {
        self.0.values().any(
            |change| matches!(change, AttributeChange::Edit { delete, .. } if !delete.is_empty()),
        )
    }
}

impl fmt::Display for AccountDelta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, (name, change)) in self.0.iter().enumerate() {
            write!(f, "{}{name}", if position == 0 { "" } else { "; " })?;
            match change {
                AttributeChange::Replace { replace } if replace.is_empty() => {
                    f.write_str(" cleared")?
                }
                AttributeChange::Replace { replace } => write!(f, " = {}", replace.join(", "))?,
                AttributeChange::Edit { add, delete } => {
                    add.iter().try_for_each(|value| write!(f, " +{value}"))?;
                    delete.iter().try_for_each(|value| write!(f, " −{value}"))?;
                }
            }
        }
        Ok(())
    }
}
