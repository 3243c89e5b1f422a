//! Reads `<user>`, `<role>` and `<org>`.

use std::collections::BTreeMap;

use super::fields::{Notes, read_name, read_oid, read_optional, read_polystring, read_target_name};
use crate::{
    Result,
    formats::{
        definitions::{AssignmentDefinition, ItemValues, ObjectDefinition},
        place::{Located, Place},
        xml::{Element, local_name},
    },
    model::{
        activation::Status,
        ids::ContainerId,
        item::Item,
        object::{Kind, Origin},
        schema::check_item_name,
    },
};

/// The elements of a user that are items here. If two give the same item, the first wins.
const USER_ITEMS: [(&str, Item); 5] = [
    ("givenName", Item::GivenName),
    ("familyName", Item::FamilyName),
    ("personalNumber", Item::EmployeeNumber),
    ("employeeNumber", Item::EmployeeNumber),
    ("emailAddress", Item::Email),
];

/// With one of these elements, an assignment or inducement applies only sometimes, or to somebody
/// else. To carry it over without them would grant too much.
const RESTRICTIONS: [&str; 6] = [
    "condition",
    "orderConstraint",
    "focusType",
    "limitTargetContent",
    "limitOtherPrivileges",
    "tenantRef",
];

pub fn read_object(kind: Kind, element: &Element, notes: &mut Notes) -> Result<ObjectDefinition> {
    let name = read_name(element)?;
    let oid = read_oid(element)?;
    let mut object = ObjectDefinition::imported(kind, name, oid, element.place.clone());

    add_text_item(&mut object, element, "description", Item::Description);
    if kind == Kind::User {
        for (child_name, item) in USER_ITEMS {
            add_text_item(&mut object, element, child_name, item);
        }
    }

    add_activation(&mut object, element)?;
    if let Some(extension) = element.read_child("extension") {
        object.items.extend(read_extension(extension));
    }

    add_assignments(&mut object, element, notes)?;
    if kind != Kind::User {
        add_inducements(&mut object, element, notes)?;
    }
    add_parent_references(&mut object, element)?;

    Ok(object)
}

/// If the object has the item already, the child stays unread, and is reported.
fn add_text_item(object: &mut ObjectDefinition, element: &Element, child_name: &str, item: Item) {
    let has_item = object.items.iter().any(|given| given.value.item == item);
    if has_item {
        return;
    }

    if let Some(child) = element.read_child(child_name) {
        let text = read_polystring(child).to_owned();
        add_item(object, item, text, &child.place);
    }
}

fn add_item(object: &mut ObjectDefinition, item: Item, text: String, place: &Place) {
    let values = vec![text.into()];
    object.items.push(place.locate(ItemValues { item, values }));
}

fn add_activation(object: &mut ObjectDefinition, element: &Element) -> Result<()> {
    let activation = read_activation(element)?;
    let place = &element.place;

    if let Some(status) = activation.status {
        add_item(
            object,
            Item::AdministrativeStatus,
            status.to_string(),
            place,
        );
    }
    if let Some(time) = activation.valid_from {
        add_item(object, Item::ValidFrom, time, place);
    }
    if let Some(time) = activation.valid_to {
        add_item(object, Item::ValidTo, time, place);
    }

    Ok(())
}

/// The activation of an object or an assignment. Times stay text until the zone is known.
#[derive(Default)]
struct ActivationText {
    status: Option<Status>,
    valid_from: Option<String>,
    valid_to: Option<String>,
}

fn read_activation(owner: &Element) -> Result<ActivationText> {
    let mut activation = ActivationText::default();

    if let Some(section) = owner.read_child("activation") {
        activation.status = read_optional(section, "administrativeStatus", parse_status)?;
        activation.valid_from = read_time(section, "validFrom");
        activation.valid_to = read_time(section, "validTo");
    }

    // In any other lifecycle state, midPoint treats the owner as not in force, whatever its status.
    let lifecycle_state = owner.read_text("lifecycleState").unwrap_or_default();
    if !matches!(lifecycle_state, "" | "active" | "deprecated") {
        activation.status = Some(Status::Disabled);
    }

    Ok(activation)
}

fn parse_status(text: &str) -> Result<Status, String> {
    match text {
        "enabled" => Ok(Status::Enabled),
        "disabled" | "archived" => Ok(Status::Disabled),
        _ => Err(format!("{text:?} is not enabled, disabled or archived")),
    }
}

fn read_time(activation: &Element, name: &str) -> Option<String> {
    let text = activation.read_text(name);
    text.filter(|text| !text.is_empty()).map(str::to_owned)
}

/// An element that has an inner structure, or a name that no item can have, stays unread.
fn read_extension(extension: &Element) -> Vec<Located<ItemValues>> {
    let mut items_by_name = BTreeMap::<&str, Located<ItemValues>>::new();

    for element in extension.children() {
        if !is_simple_value(element) || check_item_name(&element.name).is_err() {
            continue;
        }
        element.mark_read();

        // A reference is stored as the OID that it refers to.
        let value = match element.attribute("oid") {
            Some(oid) => oid,
            None => read_polystring(element),
        };

        // A multi-valued item repeats its element.
        let entry = items_by_name.entry(&element.name).or_insert_with(|| {
            let item = Item::Extension(element.name.clone());
            let values = Vec::new();
            element.place.locate(ItemValues { item, values })
        });
        entry.value.values.push(value.into());
    }

    items_by_name.into_values().collect()
}

/// Whether the element has no children but those of a polystring.
fn is_simple_value(element: &Element) -> bool {
    let mut children = element.children().iter();
    children.all(|child| matches!(child.name.as_str(), "orig" | "norm"))
}

/// A user's assignments stay assignments. An org's assignment of another org gives it a parent.
fn add_assignments(
    object: &mut ObjectDefinition,
    element: &Element,
    notes: &mut Notes,
) -> Result<()> {
    for child in element.read_children("assignment") {
        let Some(assignment) = read_assignment(child, notes)? else {
            continue;
        };

        match (object.kind, assignment.kind) {
            (Kind::User, _) => {
                // In midPoint, a member who is also the manager has two assignments of the org.
                let mut earlier = object.assignments.iter();
                if !earlier.any(|earlier| is_duplicate(earlier, &assignment)) {
                    object.assignments.push(assignment);
                }
            }
            (Kind::Org, Kind::Org) if assignment.is_always_in_force() => {
                object.parents.push(assignment.target);
            }
            _ => {
                let target = assignment.target.value;
                let note = format!(
                    "assignment of {target}: only users hold roles, and only orgs have parents"
                );
                notes.push(child.place.locate(note));
            }
        }
    }

    Ok(())
}

fn is_duplicate(first: &AssignmentDefinition, second: &AssignmentDefinition) -> bool {
    first.target.value == second.target.value
        && first.status == second.status
        && first.valid_from == second.valid_from
        && first.valid_to == second.valid_to
}

/// An inducement of a role becomes an included role.
fn add_inducements(
    object: &mut ObjectDefinition,
    element: &Element,
    notes: &mut Notes,
) -> Result<()> {
    for child in element.read_children("inducement") {
        let Some(inducement) = read_assignment(child, notes)? else {
            continue;
        };

        if inducement.kind == Kind::Role && inducement.is_always_in_force() {
            object.includes.push(inducement.target);
        } else {
            let target = inducement.target.value;
            let note =
                format!("inducement of {target}: only a role can be included, and without dates");
            notes.push(child.place.locate(note));
        }
    }

    Ok(())
}

/// midPoint derives `parentOrgRef` from the assignments, so one that repeats an assignment is no
/// omission. An org may also have the reference alone, and then it names a parent.
fn add_parent_references(object: &mut ObjectDefinition, element: &Element) -> Result<()> {
    for child in element.children() {
        if child.name != "parentOrgRef" {
            continue;
        }
        let Some(oid) = read_oid(child)? else {
            continue;
        };

        let parent = oid.to_string();
        let is_of_parent = |assignment: &AssignmentDefinition| assignment.target.value == parent;
        if object.kind == Kind::Org {
            child.mark_read();
            object.parents.push(child.place.locate(parent));
        } else if object.assignments.iter().any(is_of_parent) {
            child.mark_read();
        }
    }

    Ok(())
}

/// Reads an `<assignment>` or an `<inducement>`, which have the same form. One that cannot be
/// carried over is left out whole, with a note that says why.
fn read_assignment(element: &Element, notes: &mut Notes) -> Result<Option<AssignmentDefinition>> {
    let (kind, target) = match read_target(element, notes)? {
        AssignmentTarget::Usable { kind, name_or_oid } => (kind, name_or_oid),
        AssignmentTarget::LeftOut { reason } => {
            element.mark_all_read();
            notes.push(element.place.locate(format!("{}{reason}", element.name)));
            return Ok(None);
        }
    };

    let activation = read_activation(element)?;
    Ok(Some(AssignmentDefinition {
        id: read_container_id(element)?,
        kind,
        target,
        status: activation.status,
        valid_from: activation.valid_from,
        valid_to: activation.valid_to,
        origin: Origin::File,
    }))
}

enum AssignmentTarget {
    Usable {
        kind: Kind,
        name_or_oid: Located<String>,
    },
    /// In the note, `reason` directly follows the word `assignment` or `inducement`.
    LeftOut { reason: String },
}

fn read_target(assignment: &Element, notes: &mut Notes) -> Result<AssignmentTarget> {
    let left_out = |reason: String| Ok(AssignmentTarget::LeftOut { reason });

    let Some(reference) = assignment.read_child("targetRef") else {
        if assignment.read_child("construction").is_some() {
            return left_out("/construction: write it as grants in TOML".into());
        }
        return left_out(" without a targetRef".into());
    };

    if let Some(restriction) = read_restriction(assignment) {
        return left_out(format!(
            " with {restriction}, because it would grant more here than there"
        ));
    }

    let kind = match reference.attribute("type").map(local_name) {
        Some("RoleType") | None => Kind::Role,
        Some("OrgType") => Kind::Org,
        Some(other) => return left_out(format!(" of a {other}")),
    };

    let oid = read_oid(reference)?.map(|oid| oid.to_string());
    let Some(name_or_oid) = oid.or_else(|| read_target_name(reference)) else {
        return left_out(" whose targetRef has no oid".into());
    };

    match reference.attribute("relation").map(local_name) {
        None | Some("default") => {}
        Some("manager") => {
            let note = "the relation manager; the membership is kept";
            notes.push(reference.place.locate(note.into()));
        }
        Some(other) => {
            return left_out(format!(" with the relation {other}, which grants nothing"));
        }
    }

    Ok(AssignmentTarget::Usable {
        kind,
        name_or_oid: reference.place.locate(name_or_oid),
    })
}

/// The name of an element that restricts the assignment, if it has one.
fn read_restriction(assignment: &Element) -> Option<&'static str> {
    for name in RESTRICTIONS {
        if assignment.read_child(name).is_some() {
            return Some(name);
        }
    }

    // Only an inducement of order 1 applies to the role's own holders.
    match assignment.read_text("order") {
        None | Some("1") => None,
        Some(_) => Some("order"),
    }
}

fn read_container_id(assignment: &Element) -> Result<Option<ContainerId>> {
    let Some(text) = assignment.attribute("id") else {
        return Ok(None);
    };

    let Ok(id) = text.parse() else {
        let message = format!("the id {text:?} is not a number");
        return Err(assignment.place.error(message));
    };

    Ok(Some(ContainerId(id)))
}
