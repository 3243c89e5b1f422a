//! Definitions as files give them, whether the files are TOML or midPoint's XML.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::errors::ErrorList;
use crate::{
    formats::place::{Located, Place},
    model::{
        activation::Status,
        ids::{ContainerId, Oid},
        item::Item,
        mapping::Override,
        object::{Kind, Origin},
        resource::{Consistency, Resource},
        schema::{Declaration, Settings, Value},
        task::Task,
        text::fold_case,
        time::Period,
    },
};

/// Everything that the files of one `apply` define.
#[derive(Debug, Default)]
pub struct Definitions {
    pub settings: Option<Located<Settings>>,
    pub extensions: Vec<Located<ExtensionDefinition>>,
    pub resources: Vec<Located<Resource>>,
    pub objects: Vec<ObjectDefinition>,
    pub tasks: Vec<TaskDefinition>,
    pub historic: Vec<Located<HistoricValues>>,
    pub consistency_updates: Vec<Located<ConsistencyUpdate>>,
    pub omissions: Vec<Omission>,
}

impl Definitions {
    /// Reports each name and OID that is defined twice. Case does not tell names apart.
    pub fn check_unique(&self, errors: &mut ErrorList) {
        let mut seen = HashMap::new();
        let mut check = |kind: &'static str, name: &str, place| {
            if let Some(earlier) = seen.insert((kind, fold_case(name)), place) {
                let message = format!("the {kind} {name:?} is defined at {earlier} too");
                errors.push(Place::error(place, message));
            }
        };

        for extension in &self.extensions {
            check("extension item", &extension.value.name, &extension.place);
        }
        for resource in &self.resources {
            check("resource", &resource.value.name, &resource.place);
        }
        for definition in &self.tasks {
            check("task", &definition.task.name, &definition.place);
        }
        for object in &self.objects {
            check(object.kind.into(), &object.name, &object.place);
        }

        for object in &self.objects {
            if let Some(oid) = object.oid {
                check("OID", &oid.to_string(), &object.place);
            }
        }
    }
}

/// The declaration of an extension item.
#[derive(Debug)]
pub struct ExtensionDefinition {
    pub name: String,
    pub declaration: Declaration,
}

/// An item of an object, and the values that a file gives it.
#[derive(Debug)]
pub struct ItemValues {
    pub item: Item,
    pub values: Vec<Value>,
}

/// A role's overrides on one resource, by attribute.
pub type Overrides = BTreeMap<String, Located<Override>>;

/// What a role grants, by resource.
pub type Grants = BTreeMap<String, Located<Overrides>>;

/// An object as a file gives it. Its references are still names, and its times have no zone yet.
#[derive(Debug)]
pub struct ObjectDefinition {
    pub place: Place,
    pub kind: Kind,
    pub name: String,
    pub oid: Option<Oid>,
    pub items: Vec<Located<ItemValues>>,
    pub includes: Vec<Located<String>>,
    pub parents: Vec<Located<String>>,
    /// `None` if the format cannot express grants. The stored ones are then kept.
    pub grants: Option<Grants>,
    pub assignments: Vec<AssignmentDefinition>,

    // `export` writes these three, so that a copy of the repository behaves as the original does.
    pub status_origin: Origin,
    pub disabled_by: Option<BTreeSet<String>>,
    pub last_assignment_id: i64,
}

impl ObjectDefinition {
    /// An object from another system's file, with nothing in it yet.
    pub fn imported(kind: Kind, name: String, oid: Option<Oid>, place: Place) -> Self {
        Self {
            place,
            kind,
            name,
            oid,
            items: Vec::new(),
            includes: Vec::new(),
            parents: Vec::new(),
            grants: None,
            assignments: Vec::new(),
            status_origin: Origin::File,
            disabled_by: None,
            last_assignment_id: 0,
        }
    }
}

#[derive(Debug)]
pub struct AssignmentDefinition {
    pub id: Option<ContainerId>,
    pub kind: Kind,
    /// The name or OID of the role or org.
    pub target: Located<String>,
    pub status: Option<Status>,
    pub valid_from: Option<String>,
    pub valid_to: Option<String>,
    pub origin: Origin,
}

impl AssignmentDefinition {
    pub fn is_always_in_force(&self) -> bool {
        self.status != Some(Status::Disabled)
            && self.valid_from.is_none()
            && self.valid_to.is_none()
    }
}

/// Where a task's definition comes from, which decides what a mistake in it does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TaskSource {
    /// It was written for idtop. A mistake in it fails the file.
    Native,
    /// It comes from another system. A mistake in it only suspends the task.
    Imported,
}

#[derive(Debug)]
pub struct TaskDefinition {
    pub task: Task,
    pub place: Place,
    pub source: TaskSource,
    /// The keys of the task's table in TOML.
    pub(super) keys: Vec<Located<String>>,
}

impl TaskDefinition {
    pub fn imported(task: Task, place: Place) -> Self {
        Self {
            task,
            place,
            source: TaskSource::Imported,
            keys: Vec::new(),
        }
    }

    /// The line of a key, for the errors of the checks that need the repository.
    pub fn place_of(&self, key: &str) -> &Place {
        match self.keys.iter().find(|given| given.value == key) {
            Some(given) => &given.place,
            None => &self.place,
        }
    }
}

/// Values that idtop is to remove wherever it finds them, although no role gives them.
#[derive(Debug, Clone, serde::Deserialize)]
pub struct HistoricValues {
    pub resource: String,
    pub attribute: String,
    pub values: Vec<String>,
}

/// The `consistency` section of a midPoint resource. It changes a resource that is defined in TOML,
/// which is found by its OID or its name.
#[derive(Debug, Clone, Default)]
pub struct ConsistencyUpdate {
    pub name: Option<String>,
    pub oid: Option<Oid>,
    pub retry_period: Option<Period>,
    pub max_attempts: Option<i32>,
    pub grace_period: Option<Period>,
    pub retention_period: Option<Period>,
    pub dead_retention_period: Option<Period>,
    pub refresh_on_read: Option<bool>,
}

impl ConsistencyUpdate {
    /// The new settings. What the section leaves out stays as it is in `old`.
    pub fn applied_to(&self, old: &Consistency) -> Consistency {
        let mut new = old.clone();

        if let Some(period) = &self.retry_period {
            new.operation_retry_period = period.clone();
        }
        if let Some(attempts) = self.max_attempts {
            new.operation_retry_max_attempts = Some(attempts);
        }
        if let Some(period) = &self.grace_period {
            new.pending_operation_grace_period = Some(period.clone());
        }
        if let Some(period) = &self.retention_period {
            new.pending_operation_retention_period = period.clone();
        }
        if let Some(period) = &self.dead_retention_period {
            new.dead_shadow_retention_period = period.clone();
        }
        if let Some(refresh) = self.refresh_on_read {
            new.refresh_on_read = refresh;
        }

        new
    }
}

/// Something in a midPoint file that has no effect here.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Omission {
    pub place: Place,
    /// The object that it belongs to, as in `user sample1`.
    pub object: String,
    /// The path of the element, or a phrase that says what was left out.
    pub detail: String,
}
