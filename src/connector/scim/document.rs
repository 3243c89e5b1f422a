//! Between an account's attributes and SCIM's JSON.

use serde_json::{Value as Json, json};

use super::client::equals;
use crate::model::{
    account::{Account, AccountDelta, AttributeChange, without},
    mapping::Matching,
    resource::{GROUPS, Target},
    scim::{Path, Shape},
};

pub const USER_SCHEMA: &str = "urn:ietf:params:scim:schemas:core:2.0:User";

/// SCIM's attribute names are the same in any case.
pub fn field<'a>(object: &'a Json, name: &str) -> &'a Json {
    let found = object.as_object().and_then(|fields| {
        fields
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
    });
    found.map_or(&Json::Null, |(_, value)| value)
}

pub fn elements<'a>(object: &'a Json, name: &str) -> &'a [Json] {
    field(object, name).as_array().map_or(&[], Vec::as_slice)
}

pub fn text(value: &Json) -> Option<String> {
    match value {
        Json::String(text) => Some(text.clone()).filter(|text| !text.is_empty()),
        Json::Bool(_) | Json::Number(_) => Some(value.to_string()),
        _ => None,
    }
}

/// The mapped attributes that are on the user itself.
pub fn paths(target: &Target) -> impl Iterator<Item = (&String, Path<'_>)> {
    target
        .attributes
        .keys()
        .filter(|name| *name != GROUPS)
        .filter_map(|name| Some((name, Path::parse(name).ok()?)))
}

pub fn account(user: &Json, target: &Target) -> Account {
    let mut account = Account {
        uid: text(field(user, "id")),
        ..Account::named(&text(field(user, "userName")).unwrap_or_default())
    };
    for (
        name,
        Path {
            schema,
            attribute,
            shape,
        },
    ) in paths(target)
    {
        let holder = schema.map_or(user, |schema| field(user, schema));
        let of_type = |element: &&Json| !matches!(shape, Shape::Typed(kind) if !field(element, "type").as_str().is_some_and(|found| found.eq_ignore_ascii_case(kind)));
        let values: Vec<String> = match shape {
            Shape::Plain => text(field(holder, attribute)).into_iter().collect(),
            Shape::Inner(inner) => text(field(field(holder, attribute), inner))
                .into_iter()
                .collect(),
            Shape::List | Shape::Typed(_) => elements(holder, attribute)
                .iter()
                .filter(of_type)
                .filter_map(|element| text(field(element, "value")))
                .collect(),
        };
        account
            .attributes
            .extend((!values.is_empty()).then(|| (name.clone(), values)));
    }
    account
}

/// `active` is the one attribute of a user that is not text.
fn scalar(path: &Path<'_>, value: &str) -> Json {
    value
        .to_ascii_lowercase()
        .parse::<bool>()
        .ok()
        .filter(|_| path.attribute.eq_ignore_ascii_case("active"))
        .map_or_else(|| value.into(), Json::from)
}

fn list(path: &Path<'_>, values: &[String]) -> Vec<Json> {
    let element = |value: &String| {
        if let Shape::Typed(kind) = path.shape {
            json!({ "type": kind, "value": value })
        } else {
            json!({ "value": value })
        }
    };
    values.iter().map(element).collect()
}

pub fn new_user(account: &Account, target: &Target) -> Json {
    let mut user = json!({});
    let mut schemas = vec![USER_SCHEMA];
    for (path, values) in paths(target)
        .map(|(name, path)| (path, account.values(name)))
        .filter(|(_, values)| !values.is_empty())
    {
        schemas.extend(path.schema.filter(|schema| !schemas.contains(schema)));
        let slot = &mut (if let Some(schema) = path.schema {
            &mut user[schema]
        } else {
            &mut user
        })[path.attribute];
        match path.shape {
            Shape::Plain => *slot = scalar(&path, &values[0]),
            Shape::Inner(inner) if slot.is_null() || slot.is_object() => {
                slot[inner] = scalar(&path, &values[0])
            }
            Shape::Inner(_) => {}
            Shape::List | Shape::Typed(_) => {
                *slot = slot
                    .as_array()
                    .into_iter()
                    .flatten()
                    .cloned()
                    .chain(list(&path, values))
                    .collect()
            }
        }
    }
    user["schemas"] = json!(schemas);
    user
}

/// The PATCH operations for a delta. They fit the account as it was just read, so none removes what is absent.
pub fn changes(account: &Account, delta: &AccountDelta, target: &Target) -> Vec<Json> {
    let mut operations = Vec::new();
    let after = account.clone().changed_by(delta, target);
    for (name, path) in paths(target) {
        let Some(change) = delta.0.get(name) else {
            continue;
        };
        let present = account.values(name);
        let wanted = after.values(name);
        match (path.shape, wanted.first()) {
            (Shape::Plain | Shape::Inner(_), Some(value)) => operations
                .push(json!({ "op": "replace", "path": name, "value": scalar(&path, value) })),
            (Shape::Plain | Shape::Inner(_), None) => operations
                .extend((!present.is_empty()).then(|| json!({ "op": "remove", "path": name }))),
            (Shape::List | Shape::Typed(_), _) => {
                let (add, delete) = match change {
                    AttributeChange::Edit { add, delete } => (add.clone(), delete.clone()),
                    AttributeChange::Replace { .. } => (
                        without(wanted, present, Matching::Exact),
                        without(present, wanted, Matching::Exact),
                    ),
                };
                let of_type = if let Shape::Typed(kind) = path.shape {
                    format!("{} and ", equals("type", kind))
                } else {
                    String::new()
                };
                operations.extend(delete.iter().map(|value| json!({ "op": "remove", "path": format!("{}[{of_type}{}]", path.outer(), equals("value", value)) })));
                operations.extend((!add.is_empty()).then(
                    || json!({ "op": "add", "path": path.outer(), "value": list(&path, &add) }),
                ));
            }
        }
    }
    operations
}
