//! The definition of an outside system.

use std::{collections::BTreeMap, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::{
    account::Account,
    brake::Brake,
    dates::DateOrder,
    dn,
    ids::Oid,
    item::Item,
    mapping::{Attribute, Inbound, Matching},
    text::{fits_pattern, fold_case},
    time::Period,
};

/// The attribute whose values name an account's groups.
pub const GROUPS: &str = "groups";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resource {
    pub name: String,
    /// What midPoint's files call it.
    pub oid: Option<Oid>,
    pub description: Option<String>,
    pub connection: Connection,
    pub flow: Flow,
    /// An account belongs to the user whose items equal these attributes of it.
    pub correlate: BTreeMap<String, Item>,
    pub consistency: Consistency,
    pub brake: Brake,
    /// By the name of the target whose account must come first.
    pub depends_on: BTreeMap<String, Strictness>,
}

keywords! {
    pub enum Strictness {
        /// The account needs the upstream one.
        Strict,
        /// It waits for the upstream account only if that is wanted.
        Relaxed,
        /// It only comes second, and does not wait out the other's trouble.
        Lax,
    }
}

impl Resource {
    /// Whether groups list their members by an address that has the account's name in it.
    pub fn lists_members_by_name(&self) -> bool {
        matches!(&self.connection, Connection::Ldap(settings) if settings.groups.is_some())
    }

    pub fn target(&self) -> Option<&Target> {
        if let Flow::Target(target) = &self.flow {
            Some(target)
        } else {
            None
        }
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
    pub date_order: Option<DateOrder>,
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
    /// Names or addresses, in any case, where `*` stands for anything. These accounts are never touched.
    pub protected: Vec<String>,
    pub reactions: Reactions,
}

keywords! {
    /// What a reconciliation does about a situation. Each situation takes some of these.
    pub enum Reaction {
        Report,
        Correct,
        Link,
        DeleteAccount,
        Recreate,
        DisableUser,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reactions {
    pub linked: Reaction,
    pub unlinked: Reaction,
    pub unmatched: Reaction,
    pub disputed: Reaction,
    pub deleted: Reaction,
}

impl Target {
    pub fn protects(&self, account: &Account) -> bool {
        let names = || {
            [
                Some(fold_case(&account.name)),
                account.address.as_deref().map(dn::normalise),
            ]
            .into_iter()
            .flatten()
        };
        self.protected.iter().any(|pattern| {
            names().any(|name| {
                fits_pattern(&fold_case(pattern), &name)
                    || fits_pattern(&dn::normalise(pattern), &name)
            })
        })
    }

    pub fn matching(&self, attribute: &str) -> Matching {
        self.attributes
            .get(attribute)
            .map(|attribute| attribute.matching)
            .unwrap_or_default()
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
    Sql(SqlConnection),
    Scim(ScimConnection),
    Manual(ManualConnection),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SqlConnection {
    pub url: String,
    pub password: Option<SecretRef>,
    pub table: String,
    /// Of a source, the column that identifies a row. Of a target, one that outlasts renames.
    pub key: Option<String>,
    /// By attribute.
    pub children: BTreeMap<String, SqlChild>,
    pub timeout: Period,
}

/// A table with a row for each value of a multi-valued attribute.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SqlChild {
    pub table: String,
    /// Its column that refers to the account's key, or else to its name.
    pub key: String,
    pub value: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScimConnection {
    pub url: String,
    pub token: SecretRef,
    pub ca_file: Option<PathBuf>,
    pub timeout: Period,
    pub page_size: i32,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ManualConnection {
    /// A file in which the system lists its accounts.
    pub export: Option<CsvConnection>,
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
    /// How many requests are on the wire at once.
    pub in_flight: i32,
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
