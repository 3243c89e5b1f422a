//! What a bulk script hands back: its log and its deltas.

use std::cell::RefCell;

use rhai::{Dynamic, Map};

use crate::model::{
    delta::Delta,
    item::Item,
    schema::Value,
    text::{shorten, suggest},
};

const MAX_LOG_LINES: usize = 20;

/// One change that a script asks for. Roles are still names.
pub enum Request {
    Delta(Delta),
    Assign(String),
    Unassign(String),
}

thread_local! {
    /// The log of the script that runs on this thread, while somebody wants it.
    static LOG: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

pub fn log(text: &str) {
    LOG.with_borrow_mut(|log| {
        if let Some(lines) = log.as_mut().filter(|lines| lines.len() < MAX_LOG_LINES) {
            lines.push(shorten(&text.replace('\0', ""), 1_000));
        }
    });
}

pub fn logging<T>(run: impl FnOnce() -> T) -> (T, Vec<String>) {
    LOG.set(Some(Vec::new()));
    let result = run();
    (result, LOG.take().unwrap_or_default())
}

/// Reads `()`, a map like `#{ replace: #{ email: "x" }, assign: ["vpn"] }`, or a list of such maps.
pub fn requests(returned: Dynamic) -> Result<Vec<Request>, String> {
    const KEYS: [&str; 5] = ["delete", "add", "replace", "unassign", "assign"];
    let maps = returned
        .flatten()
        .try_cast_result::<rhai::Array>()
        .unwrap_or_else(|single| vec![single]);
    let mut requests = Vec::new();
    for map in maps.into_iter().filter(|map| !map.is_unit()) {
        let mut map = map.try_cast::<Map>().ok_or(
            "a bulk script returns nothing, or a map like #{ replace: #{ email: \"x\" } }",
        )?;
        for key in KEYS {
            let Some(argument) = map.remove(key) else {
                continue;
            };
            let make = match key {
                "delete" => Delta::Delete,
                "add" => Delta::Add,
                "replace" => Delta::Replace,
                _ => {
                    let make = if key == "assign" {
                        Request::Assign
                    } else {
                        Request::Unassign
                    };
                    requests.extend(super::texts(argument)?.into_iter().map(make));
                    continue;
                }
            };
            requests.extend(
                items(argument, "")?
                    .into_iter()
                    .map(|(item, values)| Request::Delta(make(item, values))),
            );
        }
        if let Some(key) = map.keys().next() {
            return Err(format!(
                "the script's result has the key {key:?}{}",
                suggest(key, KEYS)
            ));
        }
    }
    Ok(requests)
}

fn items(argument: Dynamic, prefix: &str) -> Result<Vec<(Item, Vec<Value>)>, String> {
    let mut found = Vec::new();
    for (name, values) in argument
        .try_cast::<Map>()
        .ok_or("add, delete and replace take a map of items")?
    {
        if prefix.is_empty() && name == "extension" {
            found.extend(items(values, "extension.")?);
        } else {
            let values = super::texts(values)?.into_iter().map(Value::from).collect();
            found.push((Item::of_user(&format!("{prefix}{name}"), &[])?, values));
        }
    }
    Ok(found)
}
