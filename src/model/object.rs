//! Users, roles and orgs: the documents of the repository.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{
    activation::{Activation, Status},
    ids::{ContainerId, Oid, Version},
    item::Item,
    mapping::Override,
    schema::Value,
    text::{check_name, composed},
    time::Time,
};

keywords! {
    /// The kinds of object.
    #[non_exhaustive]
    pub enum Kind {
        /// A person.
        User,
        /// A bundle of access.
        Role,
        /// A unit of the organisation. It can grant as a role does.
        Org,
    }
}

/// Who made an assignment or set a status. Each maker takes back only what it gave.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Origin {
    #[default]
    Manual,
    File,
    Feed(String),
}

impl std::str::FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.strip_prefix("feed:")) {
            ("manual", _) => Ok(Self::Manual),
            ("file", _) => Ok(Self::File),
            (_, Some(feed)) => Ok(Self::Feed(feed.to_owned())),
            _ => Err(format!(
                "{text:?} is not \"manual\", \"file\" or \"feed:NAME\""
            )),
        }
    }
}

impl std::fmt::Display for Origin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Manual => f.write_str("manual"),
            Self::File => f.write_str("file"),
            Self::Feed(feed) => write!(f, "feed:{feed}"),
        }
    }
}

stored_as_text!(Origin);

/// A user's hold on a role or org.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Assignment {
    /// Given when the assignment is stored, unless it brings one.
    pub id: Option<ContainerId>,
    /// The role or org. The reference is soft: once that is deleted, the assignment gives nothing.
    pub target: Oid,
    /// Whether the target is a role or an org.
    pub kind: Kind,
    /// When the assignment is in force.
    #[serde(flatten)]
    pub activation: Activation,
    pub(crate) origin: Origin,
}

impl Assignment {
    /// An assignment of a role, without an end.
    pub fn role(role: Oid) -> Self {
        Self::of(Kind::Role, role, Origin::Manual)
    }

    /// A membership of an org, without an end.
    pub fn org(org: Oid) -> Self {
        Self::of(Kind::Org, org, Origin::Manual)
    }

    pub(crate) fn of(kind: Kind, target: Oid, origin: Origin) -> Self {
        Self {
            id: None,
            target,
            kind,
            activation: Activation::default(),
            origin,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct UserBody {
    pub given_name: Option<String>,
    pub family_name: Option<String>,
    pub employee_number: Option<String>,
    pub email: Option<String>,
    pub assignments: Vec<Assignment>,
    /// The highest container id handed out so far.
    pub last_container_id: i64,
    /// The feeds that no longer list this user. Any one of them disables the user.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub disabled_by: BTreeSet<String>,
}

/// What a role gives on one resource: the account, and values for these attributes.
pub type Grant = BTreeMap<String, Override>;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RoleBody {
    pub priority: i64,
    pub includes: BTreeSet<Oid>,
    pub parents: BTreeSet<Oid>,
    /// By resource name.
    pub grants: BTreeMap<String, Grant>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Body {
    User(UserBody),
    Role(RoleBody),
    Org(RoleBody),
}

/// A user, role or org, as it was when it was read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Object {
    pub(crate) oid: Oid,
    pub(crate) version: Version,
    pub(crate) name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) description: Option<String>,
    pub(crate) activation: Activation,
    /// Who set `activation.status`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) status_origin: Option<Origin>,
    /// An item with no values is one that is being removed, perhaps without having been read.
    pub(crate) extension: BTreeMap<String, Vec<Value>>,
    pub(crate) body: Body,
}

impl Object {
    /// An object that is not stored yet, with a new OID.
    pub fn new(kind: Kind, name: &str) -> Self {
        Self {
            oid: Oid::generate(),
            version: Version(0),
            name: composed(name),
            description: None,
            activation: Activation::default(),
            status_origin: None,
            extension: BTreeMap::new(),
            body: match kind {
                Kind::User => Body::User(UserBody::default()),
                Kind::Role => Body::Role(RoleBody::default()),
                Kind::Org => Body::Org(RoleBody::default()),
            },
        }
    }

    /// The same object with an OID of the caller's choice.
    #[must_use]
    pub fn with_oid(self, oid: Oid) -> Self {
        Self { oid, ..self }
    }

    /// Its identity.
    pub fn oid(&self) -> Oid {
        self.oid
    }

    /// The version that was read; 0 if it is not stored yet.
    pub fn version(&self) -> Version {
        self.version
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is a user, a role or an org.
    pub fn kind(&self) -> Kind {
        match self.body {
            Body::User(_) => Kind::User,
            Body::Role(_) => Kind::Role,
            Body::Org(_) => Kind::Org,
        }
    }

    /// A user's assignments, in force or not. Roles and orgs have none.
    pub fn assignments(&self) -> &[Assignment] {
        self.user().map_or(&[], |user| &user.assignments)
    }

    /// Whether it is in force at that time.
    pub fn is_enabled_at(&self, now: Time) -> bool {
        self.effective_activation().holds_at(now)
    }

    /// The values of an item; none if it has none or this kind lacks the item.
    pub fn values(&self, item: &Item) -> Vec<Value> {
        fn one(value: Option<impl Into<Value>>) -> Vec<Value> {
            value.into_iter().map(Into::into).collect()
        }
        let references = |oids: Option<&BTreeSet<Oid>>| {
            oids.into_iter()
                .flatten()
                .map(|oid| (*oid).into())
                .collect()
        };
        match item {
            Item::Name => one(Some(self.name.as_str())),
            Item::Description => one(self.description.as_deref()),
            Item::GivenName => one(self.user().and_then(|user| user.given_name.as_deref())),
            Item::FamilyName => one(self.user().and_then(|user| user.family_name.as_deref())),
            Item::EmployeeNumber => {
                one(self.user().and_then(|user| user.employee_number.as_deref()))
            }
            Item::Email => one(self.user().and_then(|user| user.email.as_deref())),
            Item::AdministrativeStatus => one(self.activation.status.map(<&str>::from)),
            Item::ValidFrom => one(self.activation.valid_from),
            Item::ValidTo => one(self.activation.valid_to),
            Item::Priority => one(self.role().map(|role| role.priority)),
            Item::Includes => references(self.role().map(|role| &role.includes)),
            Item::Parents => references(self.role().map(|role| &role.parents)),
            Item::Extension(name) => self.extension.get(name).cloned().unwrap_or_default(),
        }
    }

    /// The activation with the feeds' disabling counted in.
    pub(crate) fn effective_activation(&self) -> Activation {
        let left = self.user().is_some_and(|user| !user.disabled_by.is_empty());
        Activation {
            status: if left {
                Some(Status::Disabled)
            } else {
                self.activation.status
            },
            ..self.activation
        }
    }

    pub(crate) fn user(&self) -> Option<&UserBody> {
        if let Body::User(user) = &self.body {
            Some(user)
        } else {
            None
        }
    }

    pub(crate) fn user_mut(&mut self) -> Option<&mut UserBody> {
        if let Body::User(user) = &mut self.body {
            Some(user)
        } else {
            None
        }
    }

    pub(crate) fn role(&self) -> Option<&RoleBody> {
        if let Body::Role(role) | Body::Org(role) = &self.body {
            Some(role)
        } else {
            None
        }
    }

    pub(crate) fn role_mut(&mut self) -> Option<&mut RoleBody> {
        if let Body::Role(role) | Body::Org(role) = &mut self.body {
            Some(role)
        } else {
            None
        }
    }

    /// The roles and orgs that it names.
    pub(crate) fn references(&self) -> impl Iterator<Item = Oid> + '_ {
        let links = self
            .role()
            .into_iter()
            .flat_map(|role| role.includes.iter().chain(&role.parents));
        self.assignments()
            .iter()
            .map(|assignment| assignment.target)
            .chain(links.copied())
    }

    /// `user tcornish`, for messages and the audit.
    pub(crate) fn label(&self) -> String {
        format!("{} {}", self.kind(), self.name)
    }

    /// Numbers new assignments and checks the rules that span items. Every change ends with this.
    pub(crate) fn finish(&mut self) -> Result<(), String> {
        check_name(&self.name)?;
        self.activation.check()?;
        let Some(user) = self.user_mut() else {
            return Ok(());
        };
        let mut ids = BTreeSet::new();
        for id in user
            .assignments
            .iter()
            .filter_map(|assignment| assignment.id)
        {
            if !(1..1 << 53).contains(&id.0) {
                return Err(format!(
                    "{id} cannot be an assignment's id; use a positive number below 2^53"
                ));
            }
            if !ids.insert(id) {
                return Err(format!("two assignments have the id {id}"));
            }
            user.last_container_id = user.last_container_id.max(id.0);
        }
        for assignment in &mut user.assignments {
            assignment
                .activation
                .check()
                .map_err(|why| format!("in an assignment, {why}"))?;
            if assignment.kind == Kind::User {
                return Err("only roles and orgs can be assigned".into());
            }
            assignment.id.get_or_insert_with(|| {
                user.last_container_id += 1;
                ContainerId(user.last_container_id)
            });
        }
        user.assignments.sort_by_key(|assignment| assignment.id);
        Ok(())
    }
}
