//! What can be searched, and the paths that each kind of row offers.

use strum::VariantNames;

use crate::model::{
    activation::Status,
    keywords,
    object::Kind,
    operation::{OperationKind, OperationStatus},
    resource::Availability,
    schema::ValueType::{self, Boolean, Integer, Reference, Time},
    shadow::Situation,
    task::RunStatus,
};

keywords! {
    /// The kinds of row that `get` lists.
    pub enum Collection {
        Users,
        Roles,
        Orgs,
        /// Users, roles and orgs together.
        Objects,
        Assignments,
        Resources,
        Shadows,
        Operations,
        Dirty,
        Values,
        Problems,
        Transitions,
        Tasks,
        Runs,
        Failures,
Holds,
        Nodes,
        Audit,
    }
}

impl Collection {
    pub fn of(kind: Kind) -> Self {
        match kind {
            Kind::User => Self::Users,
            Kind::Role => Self::Roles,
            Kind::Org => Self::Orgs,
        }
    }

    pub fn holds_objects(self) -> bool {
        self == Self::Objects || self.kind().is_some()
    }

    pub fn kind(self) -> Option<Kind> {
        [Kind::User, Kind::Role, Kind::Org]
            .into_iter()
            .find(|kind| Self::of(*kind) == self)
    }
}

/// A step from one row to others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Relation {
    Assignments,
    Includes,
    /// The orgs directly above: an org's parents, or those that a user is assigned to and in force.
    Parents,
    /// The roles and orgs that a user holds now, through inclusion too.
    Memberships,
    Shadows,
    /// The roles that give a controlled value.
    Givers,
    /// To the object whose OID this column holds.
    Object(&'static str),
}

/// Where a path stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Rows(Collection),
    /// At a reference, whose OID is in this column of the current row.
    Reference(&'static str),
    /// At an object's extension.
    Extension,
}

/// What one step of a path leads to.
#[derive(Debug, Clone, Copy)]
pub enum Step {
    Column(&'static str, ValueType),
    /// A text column that holds one of these words.
    Keyword(&'static str, &'static [&'static str]),
    /// Into a container or reference, through a relation if that has rows of its own.
    Into(Option<Relation>, Scope),
}

/// The names of a step, ours first, and the step.
type Path = (&'static str, Step);

const fn text(names: &'static str, column: &'static str) -> Path {
    (names, Step::Column(column, ValueType::String))
}

const fn own(name: &'static str) -> Path {
    text(name, name)
}

const fn typed(name: &'static str, value_type: ValueType) -> Path {
    (name, Step::Column(name, value_type))
}

const fn word(name: &'static str, words: &'static [&'static str]) -> Path {
    (name, Step::Keyword(name, words))
}

const ACTIVATION: &[Path] = &[
    ("valid_from validFrom", Step::Column("valid_from", Time)),
    ("valid_to validTo", Step::Column("valid_to", Time)),
    (
        "administrative_status administrativeStatus",
        Step::Keyword("administrative_status", Status::VARIANTS),
    ),
    (
        "effective_status effectiveStatus",
        Step::Keyword("effective_status", Status::VARIANTS),
    ),
];
const OBJECT: &[Path] = &[
    own("name"),
    typed("oid", Reference),
    own("description"),
    ("extension", Step::Into(None, Scope::Extension)),
];
const USER: &[Path] = &[
    text("given_name givenName", "given_name"),
    text("family_name familyName", "family_name"),
    text(
        "employee_number employeeNumber personalNumber",
        "employee_number",
    ),
    text("email emailAddress", "email"),
    (
        "assignments assignment",
        Step::Into(
            Some(Relation::Assignments),
            Scope::Rows(Collection::Assignments),
        ),
    ),
    (
        "shadows shadow linkRef",
        Step::Into(Some(Relation::Shadows), Scope::Rows(Collection::Shadows)),
    ),
    (
        "holds roleMembershipRef",
        Step::Into(Some(Relation::Memberships), Scope::Reference("target")),
    ),
];
const ROLE: &[Path] = &[
    typed("priority", Integer),
    (
        "includes",
        Step::Into(Some(Relation::Includes), Scope::Reference("target")),
    ),
];
const ORG: &[Path] = &[(
    "parents parentOrgRef",
    Step::Into(Some(Relation::Parents), Scope::Reference("target")),
)];
const OWNED: &[Path] = &[
    own("owner"),
    ("ownerRef", Step::Into(None, Scope::Reference("owner_oid"))),
    (
        "..",
        Step::Into(
            Some(Relation::Object("owner_oid")),
            Scope::Rows(Collection::Users),
        ),
    ),
];
const ASSIGNMENT: &[Path] = &[
    typed("id", Integer),
    own("role"),
    own("org"),
    own("origin"),
    (
        "target targetRef",
        Step::Into(None, Scope::Reference("target")),
    ),
];
const SHADOW: &[Path] = &[
    own("resource"),
    text("account name", "account"),
    word(
        "state",
        &[
            "proposed",
            "conceived",
            "gestating",
            "live",
            "reaping",
            "corpse",
            "tombstone",
        ],
    ),
    (
        "situation synchronizationSituation",
        Step::Keyword("situation", Situation::VARIANTS),
    ),
    typed("dead", Boolean),
    typed("changed_at", Time),
];
const OPERATION: &[Path] = &[
    typed("id", Integer),
    own("resource"),
    own("account"),
    word("kind", OperationKind::VARIANTS),
    word("status", OperationStatus::VARIANTS),
    typed("attempts", Integer),
    own("change"),
    own("error"),
    own("reason"),
    own("cause"),
    own("actor"),
    typed("run", Integer),
    typed("created_at", Time),
    typed("next_attempt_at", Time),
    typed("completed_at", Time),
];
const ATTRIBUTE: &[Path] = &[own("resource"), own("attribute")];
const DIRTY: &[Path] = &[
    own("role"),
    ("roleRef", Step::Into(None, Scope::Reference("role_oid"))),
    word("state", &["blocked", "exception"]),
    own("error"),
    typed("raised_at", Time),
];
const VALUE: &[Path] = &[
    own("value"),
    (
        "roleRef",
        Step::Into(Some(Relation::Givers), Scope::Reference("target")),
    ),
    word("state", &["active", "historic"]),
];
const RESOURCE: &[Path] = &[
    own("name"),
    own("connector"),
    word("availability", Availability::VARIANTS),
    typed("maintenance", Boolean),
];
const TASK: &[Path] = &[
    own("name"),
    own("activity"),
    typed("next_run_at", Time),
    typed("suspended", Boolean),
];
const RUN: &[Path] = &[
    typed("id", Integer),
    own("task"),
    word("status", RunStatus::VARIANTS),
    own("actor"),
    typed("processed", Integer),
    typed("total", Integer),
    typed("failed", Integer),
    typed("started_at", Time),
    typed("finished_at", Time),
];
const AUDIT: &[Path] = &[
    typed("id", Integer),
    typed("at", Time),
    own("actor"),
    own("action"),
    own("object"),
    own("cause"),
    own("detail"),
    typed("run", Integer),
];

impl Scope {
    fn paths(self) -> Vec<Path> {
        use Collection::*;
        let here = [("activation", Step::Into(None, self))];
        match self {
            Self::Rows(Users) => [OBJECT, ACTIVATION, &here, USER, ORG].concat(),
            Self::Rows(Roles) => [OBJECT, ACTIVATION, &here, ROLE].concat(),
            Self::Rows(Orgs) => [OBJECT, ACTIVATION, &here, ROLE, ORG].concat(),
            Self::Rows(Objects) => [
                OBJECT,
                &[word("kind", Kind::VARIANTS)],
                ACTIVATION,
                &here,
                USER,
                ROLE,
                ORG,
            ]
            .concat(),
            Self::Rows(Assignments) => [ASSIGNMENT, ACTIVATION, &here, OWNED].concat(),
            Self::Rows(Shadows) => [SHADOW, OWNED, &[("@", Step::Into(None, self))]].concat(),
            Self::Rows(Operations) => [OPERATION, OWNED].concat(),
            Self::Rows(Dirty) => [ATTRIBUTE, DIRTY].concat(),
            Self::Rows(Values) => [ATTRIBUTE, VALUE].concat(),
            Self::Rows(Problems) => {
                [ATTRIBUTE, OWNED, &[own("error"), typed("run", Integer)]].concat()
            }
            Self::Rows(Transitions) => [OWNED, &[typed("at", Time), own("what")]].concat(),
            Self::Rows(Resources) => RESOURCE.to_vec(),
            Self::Rows(Tasks) => TASK.to_vec(),
            Self::Rows(Runs) => RUN.to_vec(),
            Self::Rows(Failures) => vec![typed("run", Integer), own("item"), own("error")],
            Self::Rows(Holds) => vec![
                typed("run", Integer),
                word("status", RunStatus::VARIANTS),
                own("resource"),
                own("object"),
                word("harm", crate::model::brake::Harm::VARIANTS),
            ],
            Self::Rows(Nodes) => vec![own("name"), own("kind"), typed("started_at", Time)],
            Self::Rows(Audit) => AUDIT.to_vec(),
            Self::Reference(column) => vec![
                ("oid", Step::Column(column, Reference)),
                (
                    "targetType",
                    Step::Into(Some(Relation::Object(column)), Self::Rows(Objects)),
                ),
                (
                    "@",
                    Step::Into(Some(Relation::Object(column)), Self::Rows(Objects)),
                ),
            ],
            Self::Extension => Vec::new(),
        }
    }

    pub fn step(self, name: &str) -> Option<Step> {
        self.paths()
            .into_iter()
            .find(|(names, _)| names.split(' ').any(|known| known == name))
            .map(|(_, step)| step)
    }

    /// Every spelling, for a suggestion.
    pub fn names(self) -> Vec<&'static str> {
        self.paths()
            .into_iter()
            .flat_map(|(names, _)| names.split(' '))
            .collect()
    }

    /// Our spelling of each path, for a list.
    pub fn own_names(self) -> Vec<&'static str> {
        self.paths()
            .into_iter()
            .filter_map(|(names, _)| names.split(' ').next())
            .collect()
    }

    pub fn text_columns(self) -> Vec<&'static str> {
        let text = |(_, step)| match step {
            Step::Column(column, ValueType::String) | Step::Keyword(column, _) => Some(column),
            _ => None,
        };
        self.paths().into_iter().filter_map(text).collect()
    }

    pub fn is_object(self) -> bool {
        matches!(self, Self::Rows(collection) if collection.holds_objects())
    }
}
