//! Converts between an account's attributes and SCIM's JSON.

use serde_json::{Value as Json, json};

use crate::model::{
    account::{Account, AccountDelta, AttributeChange},
    mapping::Matching,
    resource::{GROUPS, Target},
    scim::{Path, Shape},
    value_set::without,
};

pub const USER_SCHEMA: &str = "urn:ietf:params:scim:schemas:core:2.0:User";

/// A filter that compares an attribute with a value. SCIM quotes its strings as JSON does.
pub fn equals(attribute: &str, value: &str) -> String {
    format!("{attribute} eq {}", Json::from(value))
}

/// An object's field, or null. SCIM ignores the case of attribute names.
pub fn field<'a>(object: &'a Json, name: &str) -> &'a Json {
    let Some(fields) = object.as_object() else {
        return &Json::Null;
    };

    match fields
        .iter()
        .find(|(key, _)| key.eq_ignore_ascii_case(name))
    {
        Some((_, value)) => value,
        None => &Json::Null,
    }
}

/// The elements of an array field. There are none if it is missing or not an array.
pub fn elements<'a>(object: &'a Json, name: &str) -> &'a [Json] {
    field(object, name).as_array().map_or(&[], Vec::as_slice)
}

/// A string, boolean or number field as text. An empty string counts as missing.
pub fn text_field(object: &Json, name: &str) -> Option<String> {
    let value = field(object, name);
    match value {
        Json::String(text) if !text.is_empty() => Some(text.clone()),
        Json::Bool(_) | Json::Number(_) => Some(value.to_string()),
        _ => None,
    }
}

/// The names and paths of the mapped attributes that are stored on the user itself.
pub fn mapped_paths(target: &Target) -> impl Iterator<Item = (&String, Path<'_>)> {
    target
        .attributes
        .keys()
        .filter(|name| *name != GROUPS)
        .filter_map(|name| Some((name, Path::parse(name).ok()?)))
}

/// The user as an account, without its groups.
pub fn account_of(user: &Json, target: &Target) -> Account {
    let mut account = Account {
        name: text_field(user, "userName").unwrap_or_default(),
        uid: text_field(user, "id"),
        ..Account::default()
    };

    for (name, path) in mapped_paths(target) {
        let values = values_at(user, &path);
        if !values.is_empty() {
            account.attributes.insert(name.clone(), values);
        }
    }

    account
}

fn values_at(user: &Json, path: &Path<'_>) -> Vec<String> {
    // An extension's attributes are in an object named after its schema.
    let parent = match path.schema {
        Some(schema) => field(user, schema),
        None => user,
    };

    match path.shape {
        Shape::Plain => text_field(parent, path.attribute).into_iter().collect(),
        Shape::Inner(sub_attribute) => {
            let complex = field(parent, path.attribute);
            text_field(complex, sub_attribute).into_iter().collect()
        }
        Shape::List => elements(parent, path.attribute)
            .iter()
            .filter_map(|element| text_field(element, "value"))
            .collect(),
        Shape::Typed(wanted_type) => elements(parent, path.attribute)
            .iter()
            .filter(|element| has_type(element, wanted_type))
            .filter_map(|element| text_field(element, "value"))
            .collect(),
    }
}

fn has_type(element: &Json, wanted_type: &str) -> bool {
    let element_type = field(element, "type").as_str();
    element_type.is_some_and(|element_type| element_type.eq_ignore_ascii_case(wanted_type))
}

/// The body of the POST that creates the account.
pub fn new_user(account: &Account, target: &Target) -> Json {
    let mut user = json!({});
    let mut schemas = vec![USER_SCHEMA];

    for (name, path) in mapped_paths(target) {
        let values = account.values(name);
        if values.is_empty() {
            continue;
        }

        if let Some(schema) = path.schema
            && !schemas.contains(&schema)
        {
            schemas.push(schema);
        }
        set_values_at(&mut user, &path, values);
    }

    user["schemas"] = json!(schemas);
    user
}

/// `values` must not be empty.
fn set_values_at(user: &mut Json, path: &Path<'_>, values: &[String]) {
    let parent = match path.schema {
        Some(schema) => &mut user[schema],
        None => user,
    };
    let slot = &mut parent[path.attribute];

    match path.shape {
        Shape::Plain => *slot = scalar(path, &values[0]),
        Shape::Inner(sub_attribute) => {
            // Another mapping may have put a plain value here, and indexing that would panic.
            if slot.is_null() || slot.is_object() {
                slot[sub_attribute] = scalar(path, &values[0]);
            }
        }
        Shape::List | Shape::Typed(_) => {
            // Several mappings may fill one list, such as work and home addresses in `emails`.
            let mut list = slot.as_array().cloned().unwrap_or_default();
            list.extend(list_elements(path, values));
            *slot = Json::Array(list);
        }
    }
}

/// The PATCH operations for a delta. They are made to fit the account as it was just read, because
/// a service may refuse to remove what is absent.
pub fn patch_operations(account: &Account, delta: &AccountDelta, target: &Target) -> Vec<Json> {
    let changed = account.clone().with_delta_applied(delta, target);
    let mut operations = Vec::new();

    for (name, path) in mapped_paths(target) {
        let Some(change) = delta.0.get(name) else {
            continue;
        };
        let present = account.values(name);
        let wanted = changed.values(name);

        match (path.shape, change) {
            (Shape::Plain | Shape::Inner(_), _) => {
                if let Some(value) = wanted.first() {
                    let value = scalar(&path, value);
                    operations.push(json!({ "op": "replace", "path": name, "value": value }));
                } else if !present.is_empty() {
                    operations.push(json!({ "op": "remove", "path": name }));
                }
            }
            (Shape::List | Shape::Typed(_), AttributeChange::Edit { add, delete }) => {
                operations.extend(list_operations(&path, add, delete));
            }
            (Shape::List | Shape::Typed(_), AttributeChange::Replace { .. }) => {
                let add = without(wanted, present, Matching::Exact);
                let delete = without(present, wanted, Matching::Exact);
                operations.extend(list_operations(&path, &add, &delete));
            }
        }
    }

    operations
}

/// A list is edited value by value, so that its other elements stay.
fn list_operations(path: &Path<'_>, add: &[String], delete: &[String]) -> Vec<Json> {
    let list = path.qualified_attribute();
    let type_filter = match path.shape {
        Shape::Typed(element_type) => format!("{} and ", equals("type", element_type)),
        _ => String::new(),
    };

    let mut operations = Vec::new();
    for value in delete {
        let element = format!("{list}[{type_filter}{}]", equals("value", value));
        operations.push(json!({ "op": "remove", "path": element }));
    }

    if !add.is_empty() {
        let added = list_elements(path, add);
        operations.push(json!({ "op": "add", "path": list, "value": added }));
    }
    operations
}

/// `active` is the only attribute of a user that is not text.
fn scalar(path: &Path<'_>, value: &str) -> Json {
    if path.attribute.eq_ignore_ascii_case("active")
        && let Ok(is_active) = value.to_ascii_lowercase().parse()
    {
        return Json::Bool(is_active);
    }

    Json::from(value)
}

fn list_elements(path: &Path<'_>, values: &[String]) -> Vec<Json> {
    let element_of = |value: &String| match path.shape {
        Shape::Typed(element_type) => json!({ "type": element_type, "value": value }),
        _ => json!({ "value": value }),
    };
    values.iter().map(element_of).collect()
}
