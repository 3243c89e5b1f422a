//! The definition of an outside system.

use std::{collections::BTreeMap, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::{
    item::Item,
    mapping::{Attribute, Inbound, Matching},
    time::Period,
};

/// The attribute whose values name an account's groups.
pub const GROUPS: &str = "groups";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resource {
    pub name: String,
    pub description: Option<String>,
    pub connection: Connection,
    pub flow: Flow,
    /// An account belongs to the user whose items equal these attributes of it.
    pub correlate: BTreeMap<String, Item>,
    pub consistency: Consistency,
}

impl Resource {
    pub fn target(&self) -> Option<&Target> {
        if let Flow::Target(target) = &self.flow { Some(target) } else { None }
    }
}

/// Which way data moves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Flow {
    Source(Feed),
    Target(Target),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Feed {
    pub items: BTreeMap<Item, Inbound>,
    pub roles: Option<Inbound>,
    pub orgs: Option<Inbound>,
    pub unmatched: OnUnmatched,
    pub deleted: OnDeleted,
}

keywords! {
    /// What a row that belongs to no user leads to.
    pub enum OnUnmatched {
        CreateUser,
        Report,
    }
}

keywords! {
    /// What a row that is gone leads to.
    pub enum OnDeleted {
        DisableUser,
        DeleteUser,
        Report,
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    /// The attribute that names the account.
    pub identifier: String,
    pub attributes: BTreeMap<String, Attribute>,
    pub on_unassigned: OnUnassigned,
    /// With `OnUnassigned::Disable`: how long the disabled account is kept. Without it, for ever.
    pub delete_after: Option<Period>,
}

impl Target {
    pub fn matching(&self, attribute: &str) -> Matching {
        self.attributes.get(attribute).map(|attribute| attribute.matching).unwrap_or_default()
    }
}

keywords! {
    pub enum OnUnassigned {
        Delete,
        Disable,
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Connection {
    Csv(CsvConnection),
    Ldap(Box<LdapConnection>),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CsvConnection {
    pub path: PathBuf,
    /// The column that identifies a row.
    pub key: String,
    pub delimiter: Option<char>,
    pub encoding: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LdapConnection {
    pub url: String,
    pub start_tls: bool,
    pub ca_file: Option<PathBuf>,
    pub bind_dn: String,
    pub password: SecretRef,
    pub base_dn: String,
    pub object_classes: Vec<String>,
    pub groups: Option<LdapGroups>,
    pub timeout: Period,
    pub page_size: i32,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LdapGroups {
    pub base_dn: String,
    pub object_class: String,
    pub member_attribute: String,
    /// The member that keeps a group valid when the last real one leaves.
    pub placeholder: String,
}

/// Where a node finds a secret. The value itself is never stored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SecretRef {
    Env(String),
    File(PathBuf),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Consistency {
    pub operation_retry_period: Period,
    /// Executions in all. `None` is unlimited.
    pub operation_retry_max_attempts: Option<i32>,
    pub pending_operation_grace_period: Option<Period>,
    pub pending_operation_retention_period: Period,
    pub dead_shadow_retention_period: Period,
    pub refresh_on_read: bool,
}

impl Default for Consistency {
    fn default() -> Self {
        Self {
            operation_retry_period: Period::of_seconds("PT30M", 30 * 60),
            operation_retry_max_attempts: Some(3),
            pending_operation_grace_period: None,
            pending_operation_retention_period: Period::of_seconds("P1D", 86_400),
            dead_shadow_retention_period: Period::of_seconds("P7D", 7 * 86_400),
            refresh_on_read: false,
        }
    }
}

keywords! {
    /// How the last contact with a resource went.
    pub enum Availability {
        Unknown,
        Up,
        /// It did not answer.
        Down,
        /// It answered, but cannot be used as it is defined.
        Broken,
    }
}
