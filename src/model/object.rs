//! Users, roles and orgs: the documents of the repository.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    ops::Range,
    str::FromStr,
};

use serde::{Deserialize, Serialize};

use super::{
    activation::{Activation, Status},
    ids::{ContainerId, Oid, Version},
    item::Item,
    mapping::Override,
    schema::Value,
    text::{check_name, compose_accents},
    time::Time,
};

/// The ids that an assignment may have. A reader of JSON may not hold larger numbers exactly.
const CONTAINER_IDS: Range<i64> = 1..1 << 53;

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

/// Who made an assignment or set a status. A file or a feed takes back only what it gave itself.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Origin {
    /// An operator, by a command, the console or the library.
    #[default]
    Manual,
    /// A definition file.
    File,
    /// The import of the source with this name.
    Feed(String),
}

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(feed) = text.strip_prefix("feed:") {
            return Ok(Self::Feed(feed.to_owned()));
        }

        match text {
            "manual" => Ok(Self::Manual),
            "file" => Ok(Self::File),
            _ => Err(format!(
                "{text:?} is not \"manual\", \"file\" or \"feed:NAME\""
            )),
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Manual => f.write_str("manual"),
            Self::File => f.write_str("file"),
            Self::Feed(feed) => write!(f, "feed:{feed}"),
        }
    }
}

stored_as_text!(Origin);

/// Gives a user a role, or membership of an org, perhaps for a limited time.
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

    /// An assignment that is not stored yet, without an end.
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

/// The part of an object that only users have.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct UserBody {
    pub given_name: Option<String>,
    pub family_name: Option<String>,
    pub employee_number: Option<String>,
    pub email: Option<String>,
    pub assignments: Vec<Assignment>,
    /// The highest id that an assignment has ever had, so that none is handed out twice.
    pub last_container_id: i64,
    /// The feeds that no longer list this user. Any one of them disables the user.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub disabled_by: BTreeSet<String>,
}

impl UserBody {
    /// Checks the assignments, gives an id to each that has none, and sorts them by id.
    fn check_and_number_assignments(&mut self) -> Result<(), String> {
        self.reserve_given_ids()?;

        for assignment in &mut self.assignments {
            if let Err(why) = assignment.activation.check_interval() {
                return Err(format!("in an assignment, {why}"));
            }
            if assignment.kind == Kind::User {
                return Err("only roles and orgs can be assigned".into());
            }

            if assignment.id.is_none() {
                self.last_container_id += 1;
                assignment.id = Some(ContainerId(self.last_container_id));
            }
        }

        self.assignments.sort_by_key(|assignment| assignment.id);
        Ok(())
    }

    /// Checks the ids that assignments already have, and moves the counter past them.
    fn reserve_given_ids(&mut self) -> Result<(), String> {
        let mut seen = BTreeSet::new();

        for assignment in &self.assignments {
            let Some(id) = assignment.id else {
                continue;
            };
            if !CONTAINER_IDS.contains(&id.0) {
                return Err(format!(
                    "{id} cannot be an assignment's id; use a positive number below 2^53"
                ));
            }
            if !seen.insert(id) {
                return Err(format!("two assignments have the id {id}"));
            }

            self.last_container_id = self.last_container_id.max(id.0);
        }

        Ok(())
    }
}

/// What a role gives on one resource: an account, with values for the attributes named here.
pub type Grant = BTreeMap<String, Override>;

/// The part of an object that only roles and orgs have.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RoleBody {
    /// The highest wins when several roles set one attribute.
    pub priority: i64,
    /// The roles that its holders get too.
    pub includes: BTreeSet<Oid>,
    /// Only for an org: the orgs above it. Its members do not get what those grant.
    pub parents: BTreeSet<Oid>,
    /// What its holders get, by resource name.
    pub grants: BTreeMap<String, Grant>,
}

/// The part of an object that depends on its kind.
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
    /// The extension items, by name. An index-only item is here only if it was loaded or set. An
    /// empty list means that the item is to be removed, whether or not it was loaded.
    pub(crate) extension: BTreeMap<String, Vec<Value>>,
    pub(crate) body: Body,
}

impl Object {
    /// An object that is not stored yet, with a new OID.
    pub fn new(kind: Kind, name: &str) -> Self {
        let body = match kind {
            Kind::User => Body::User(UserBody::default()),
            Kind::Role => Body::Role(RoleBody::default()),
            Kind::Org => Body::Org(RoleBody::default()),
        };

        Self {
            oid: Oid::generate(),
            version: Version(0),
            name: compose_accents(name),
            description: None,
            activation: Activation::default(),
            status_origin: None,
            extension: BTreeMap::new(),
            body,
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
        match (item, &self.body) {
            (Item::Name, _) => vec![self.name.as_str().into()],
            (Item::Description, _) => as_values(self.description.as_deref()),
            (Item::AdministrativeStatus, _) => as_values(self.activation.status.map(<&str>::from)),
            (Item::ValidFrom, _) => as_values(self.activation.valid_from),
            (Item::ValidTo, _) => as_values(self.activation.valid_to),
            (Item::Extension(name), _) => self.extension.get(name).cloned().unwrap_or_default(),

            (Item::GivenName, Body::User(user)) => as_values(user.given_name.as_deref()),
            (Item::FamilyName, Body::User(user)) => as_values(user.family_name.as_deref()),
            (Item::EmployeeNumber, Body::User(user)) => as_values(user.employee_number.as_deref()),
            (Item::Email, Body::User(user)) => as_values(user.email.as_deref()),
            (Item::GivenName | Item::FamilyName | Item::EmployeeNumber | Item::Email, _) => {
                Vec::new()
            }

            (Item::Priority, Body::Role(role) | Body::Org(role)) => vec![role.priority.into()],
            (Item::Includes, Body::Role(role) | Body::Org(role)) => {
                as_values(role.includes.iter().copied())
            }
            (Item::Parents, Body::Role(role) | Body::Org(role)) => {
                as_values(role.parents.iter().copied())
            }
            (Item::Priority | Item::Includes | Item::Parents, Body::User(_)) => Vec::new(),
        }
    }

    /// The activation that counts: disabled if a feed has dropped the user, and otherwise its own.
    pub(crate) fn effective_activation(&self) -> Activation {
        let mut activation = self.activation;

        if self.user().is_some_and(|user| !user.disabled_by.is_empty()) {
            activation.status = Some(Status::Disabled);
        }

        activation
    }

    /// Its body, if it is a user.
    pub(crate) fn user(&self) -> Option<&UserBody> {
        match &self.body {
            Body::User(user) => Some(user),
            Body::Role(_) | Body::Org(_) => None,
        }
    }

    pub(crate) fn user_mut(&mut self) -> Option<&mut UserBody> {
        match &mut self.body {
            Body::User(user) => Some(user),
            Body::Role(_) | Body::Org(_) => None,
        }
    }

    /// Its body, if it is a role or an org.
    pub(crate) fn role(&self) -> Option<&RoleBody> {
        match &self.body {
            Body::Role(role) | Body::Org(role) => Some(role),
            Body::User(_) => None,
        }
    }

    pub(crate) fn role_mut(&mut self) -> Option<&mut RoleBody> {
        match &mut self.body {
            Body::Role(role) | Body::Org(role) => Some(role),
            Body::User(_) => None,
        }
    }

    /// The roles and orgs that it is assigned, includes or has as parents.
    pub(crate) fn references(&self) -> impl Iterator<Item = Oid> + '_ {
        let assigned = self
            .assignments()
            .iter()
            .map(|assignment| assignment.target);
        let linked = self
            .role()
            .into_iter()
            .flat_map(|role| role.includes.iter().chain(&role.parents));

        assigned.chain(linked.copied())
    }

    /// Names it for messages and the audit, as in `user tcornish`.
    pub(crate) fn label(&self) -> String {
        format!("{} {}", self.kind(), self.name)
    }

    /// Checks the object as a whole, and numbers its new assignments. Every change ends with this.
    pub(crate) fn finish(&mut self) -> Result<(), String> {
        check_name(&self.name)?;
        self.activation.check_interval()?;

        if let Some(user) = self.user_mut() {
            user.check_and_number_assignments()?;
        }

        Ok(())
    }
}

/// The values of a field that is an `Option` or a set.
fn as_values(field: impl IntoIterator<Item: Into<Value>>) -> Vec<Value> {
    field.into_iter().map(Into::into).collect()
}
