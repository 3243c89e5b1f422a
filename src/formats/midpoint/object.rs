//! `<user>`, `<role>` and `<org>`.

use std::collections::BTreeMap;

use super::{Notes, filter, name, oid, optional, poly_text};
use crate::{
    Result,
    formats::{
        Located,
        definitions::{AssignmentDefinition, ObjectDefinition},
        xml::{Element, local},
    },
    model::{
        activation::Status,
        ids::ContainerId,
        item::Item,
        object::{Kind, Origin},
        schema::{Value, check_item_name},
    },
};

const OF_USERS: [(&str, Item); 5] = [
    ("givenName", Item::GivenName),
    ("familyName", Item::FamilyName),
    ("personalNumber", Item::EmployeeNumber),
    ("employeeNumber", Item::EmployeeNumber),
    ("emailAddress", Item::Email),
];

/// With one of these, a link holds only sometimes or for somebody else. To carry it over would grant too much.
const NARROWING: [&str; 6] = [
    "condition",
    "orderConstraint",
    "focusType",
    "limitTargetContent",
    "limitOtherPrivileges",
    "tenantRef",
];

pub fn read(kind: Kind, element: &Element, notes: &mut Notes) -> Result<ObjectDefinition> {
    let mut object =
        ObjectDefinition::imported(kind, name(element)?, oid(element)?, element.place.clone());
    let plain = [("description", Item::Description)]
        .into_iter()
        .chain(OF_USERS.into_iter().filter(|_| kind == Kind::User));
    for (name, item) in plain {
        if object.items.iter().all(|given| given.value.0 != item) {
            object.items.extend(
                element
                    .child(name)
                    .map(|child| child.place.holding((item, vec![poly_text(child).into()]))),
            );
        }
    }
    let Activation {
        status,
        valid_from,
        valid_to,
    } = activation(element)?;
    let states = [
        (
            Item::AdministrativeStatus,
            status.map(|status| status.to_string()),
        ),
        (Item::ValidFrom, valid_from),
        (Item::ValidTo, valid_to),
    ];
    object.items.extend(
        states
            .into_iter()
            .filter_map(|(item, value)| Some(element.place.holding((item, vec![value?.into()])))),
    );
    object.items.extend(
        element
            .child("extension")
            .map(extension)
            .unwrap_or_default(),
    );

    for assignment in element.each("assignment") {
        let Some(link) = link(assignment, notes)? else {
            continue;
        };
        match (kind, link.kind) {
            (Kind::User, _) => add_assignment(&mut object.assignments, link),
            (Kind::Org, Kind::Org) if link.is_unlimited() => object.parents.push(link.target),
            _ => notes.push(assignment.place.holding(format!(
                "assignment of {}: only users hold roles, and only orgs have parents",
                link.target.value
            ))),
        }
    }
    for inducement in element.each("inducement").filter(|_| kind != Kind::User) {
        match link(inducement, notes)? {
            Some(link) if link.kind == Kind::Role && link.is_unlimited() => {
                object.includes.push(link.target)
            }
            Some(link) => notes.push(inducement.place.holding(format!(
                "inducement of {}: only a role can be included, and without dates",
                link.target.value
            ))),
            None => {}
        }
    }
    // midPoint derives these from the assignments. An org may also have them alone.
    for reference in element
        .children()
        .iter()
        .filter(|child| child.name == "parentOrgRef")
    {
        let Some(parent) = oid(reference)?.map(|oid| oid.to_string()) else {
            continue;
        };
        if kind == Kind::Org {
            object.parents.push(reference.take().place.holding(parent));
        } else if object
            .assignments
            .iter()
            .any(|held| held.target.value == parent)
        {
            reference.take();
        }
    }
    Ok(object)
}

/// A member who is also the manager has two assignments there, and one here.
fn add_assignment(all: &mut Vec<AssignmentDefinition>, new: AssignmentDefinition) {
    let key = |held: &AssignmentDefinition| {
        (
            held.target.value.clone(),
            held.status,
            held.valid_from.clone(),
            held.valid_to.clone(),
        )
    };
    if all.iter().all(|held| key(held) != key(&new)) {
        all.push(new);
    }
}

struct Activation {
    status: Option<Status>,
    valid_from: Option<String>,
    valid_to: Option<String>,
}

fn activation(owner: &Element) -> Result<Activation> {
    // Outside these states, midPoint treats the object or assignment as not in force.
    let is_dormant = owner
        .text_of("lifecycleState")
        .is_some_and(|state| !["", "active", "deprecated"].contains(&state));
    let dormant = is_dormant.then_some(Status::Disabled);
    let Some(section) = owner.child("activation") else {
        return Ok(Activation {
            status: dormant,
            valid_from: None,
            valid_to: None,
        });
    };
    let status = optional(section, "administrativeStatus", |text| match text {
        "enabled" => Ok(Status::Enabled),
        "disabled" | "archived" => Ok(Status::Disabled),
        _ => Err(format!("{text:?} is not enabled, disabled or archived")),
    })?;
    let time = |name| {
        section
            .text_of(name)
            .filter(|text| !text.is_empty())
            .map(str::to_owned)
    };
    Ok(Activation {
        status: dormant.or(status),
        valid_from: time("validFrom"),
        valid_to: time("validTo"),
    })
}

/// Items with an inner structure are left over.
fn extension(section: &Element) -> Vec<Located<(Item, Vec<Value>)>> {
    let mut items = BTreeMap::<&str, Located<(Item, Vec<Value>)>>::new();
    let is_plain = |item: &&Element| {
        item.children()
            .iter()
            .all(|part| ["orig", "norm"].contains(&part.name.as_str()))
    };
    for item in section
        .children()
        .iter()
        .filter(is_plain)
        .filter(|item| check_item_name(&item.name).is_ok())
    {
        let value = item
            .take()
            .attribute("oid")
            .unwrap_or_else(|| poly_text(item));
        let entry = items.entry(&item.name).or_insert_with(|| {
            item.place
                .holding((Item::Extension(item.name.clone()), Vec::new()))
        });
        entry.value.1.push(value.into());
    }
    items.into_values().collect()
}

/// An assignment or inducement of a role or org. Any other is noted and left out whole.
fn link(element: &Element, notes: &mut Notes) -> Result<Option<AssignmentDefinition>> {
    let mut leave_out = |why: String| {
        element.take_all();
        notes.push(element.place.holding(format!("{}{why}", element.name)));
        Ok(None)
    };
    let Some(reference) = element.child("targetRef") else {
        let is_construction = element.child("construction").is_some();
        return leave_out(
            if is_construction {
                "/construction: write it as grants in TOML"
            } else {
                " without a targetRef"
            }
            .into(),
        );
    };
    let order = element
        .text_of("order")
        .filter(|order| *order != "1")
        .map(|_| "order");
    if let Some(narrowing) = NARROWING
        .into_iter()
        .find(|name| element.child(name).is_some())
        .or(order)
    {
        return leave_out(format!(
            " with {narrowing}, because it would grant more here than there"
        ));
    }
    let kind = match reference.attribute("type").map(local) {
        Some("RoleType") | None => Kind::Role,
        Some("OrgType") => Kind::Org,
        Some(other) => return leave_out(format!(" of a {other}")),
    };
    let Some(target) = oid(reference)?
        .map(|oid| oid.to_string())
        .or_else(|| filter::name_sought(reference))
    else {
        return leave_out(" whose targetRef has no oid".into());
    };
    match reference.attribute("relation").map(local) {
        None | Some("default") => {}
        Some("manager") => notes.push(
            reference
                .place
                .holding("the relation manager; the membership is kept".into()),
        ),
        Some(other) => {
            return leave_out(format!(" with the relation {other}, which grants nothing"));
        }
    }
    let id = |text: &str| {
        text.parse().map(ContainerId).map_err(|_| {
            element
                .place
                .error(format!("the id {text:?} is not a number"))
        })
    };
    let Activation {
        status,
        valid_from,
        valid_to,
    } = activation(element)?;
    let id = element.attribute("id").map(id).transpose()?;
    let target = reference.place.holding(target);
    Ok(Some(AssignmentDefinition {
        id,
        kind,
        target,
        status,
        valid_from,
        valid_to,
        origin: Origin::File,
    }))
}
