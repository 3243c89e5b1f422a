//! Reads what a script returns: a mapping's values, or the changes that a bulk script asks for.

use rhai::{Array, Dynamic, Map};

use super::sandbox::ENGINE;
use crate::model::{
    delta::Delta,
    item::Item,
    schema::{MAX_VALUE, Value},
    text::{check_value, suggest},
};

/// The keys of a bulk script's map, in the order in which they take effect.
const KEYS: [&str; 5] = ["delete", "add", "replace", "unassign", "assign"];

/// One change that a bulk script asks for. A role is given by its name, for the caller to look up.
pub enum RequestedChange {
    Delta(Delta),
    Assign(String),
    Unassign(String),
}

/// Reads one plain value or a list of them. `()` and empty text are left out.
pub fn to_texts(returned: Dynamic) -> Result<Vec<String>, String> {
    let mut texts = Vec::new();

    for element in elements(returned) {
        if !is_plain_value(&element) {
            let type_name = ENGINE.map_type_name(element.type_name());
            return Err(format!(
                "the script gave a value of type {type_name}; \
                 give text, a number, or a list of them"
            ));
        }

        let text = element.to_string();
        check_value(&text, MAX_VALUE)?;
        if !text.is_empty() {
            texts.push(text);
        }
    }
    Ok(texts)
}

/// Reads `()`, a map like `#{ replace: #{ email: "x" }, assign: ["vpn"] }`, or a list of such maps.
pub fn to_requests(returned: Dynamic) -> Result<Vec<RequestedChange>, String> {
    let mut requests = Vec::new();

    for element in elements(returned) {
        let Some(mut map) = element.try_cast::<Map>() else {
            let message =
                "a bulk script returns nothing, or a map like #{ replace: #{ email: \"x\" } }";
            return Err(message.to_owned());
        };

        for key in KEYS {
            if let Some(argument) = map.remove(key) {
                requests.extend(requests_under(key, argument)?);
            }
        }

        if let Some(unknown) = map.keys().next() {
            let hint = suggest(unknown, KEYS);
            return Err(format!("the script's result has the key {unknown:?}{hint}"));
        }
    }
    Ok(requests)
}

/// The requests under one of `KEYS`.
fn requests_under(key: &str, argument: Dynamic) -> Result<Vec<RequestedChange>, String> {
    match key {
        "delete" => deltas(argument, "", Delta::Delete),
        "add" => deltas(argument, "", Delta::Add),
        "replace" => deltas(argument, "", Delta::Replace),
        "unassign" => roles(argument, RequestedChange::Unassign),
        _ => roles(argument, RequestedChange::Assign),
    }
}

fn roles(
    names: Dynamic,
    make_request: fn(String) -> RequestedChange,
) -> Result<Vec<RequestedChange>, String> {
    let names = to_texts(names)?;
    Ok(names.into_iter().map(make_request).collect())
}

/// Reads a map from items to their values. `prefix` goes before each item's name.
fn deltas(
    items: Dynamic,
    prefix: &str,
    make_delta: fn(Item, Vec<Value>) -> Delta,
) -> Result<Vec<RequestedChange>, String> {
    let Some(items) = items.try_cast::<Map>() else {
        return Err("add, delete and replace take a map of items".to_owned());
    };

    let mut requests = Vec::new();
    for (name, values) in items {
        // Extension items may stand in a map of their own: `#{ extension: #{ floor: 3 } }`.
        if prefix.is_empty() && name == "extension" {
            requests.extend(deltas(values, "extension.", make_delta)?);
            continue;
        }

        let values = to_texts(values)?.into_iter().map(Value::from).collect();
        let item = Item::parse_user_item(&format!("{prefix}{name}"), &[])?;
        requests.push(RequestedChange::Delta(make_delta(item, values)));
    }
    Ok(requests)
}

/// The elements of a list, or else the value itself. `()` is left out.
fn elements(returned: Dynamic) -> impl Iterator<Item = Dynamic> {
    let list = match returned.flatten().try_cast_result::<Array>() {
        Ok(list) => list,
        Err(single) => vec![single],
    };
    list.into_iter().filter(|element| !element.is_unit())
}

fn is_plain_value(value: &Dynamic) -> bool {
    value.is_string() || value.is_int() || value.is_bool() || value.is_char() || value.is_float()
}
