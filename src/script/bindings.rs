//! The types and functions that idtop adds to Rhai.

use deunicode::deunicode_with_tofu;
use rhai::{Array, Dynamic, Engine, EvalAltResult, ImmutableString};

use super::{
    input::{Row, User},
    log,
};
use crate::model::{
    item::Item,
    schema::{MAX_VALUE, Value},
};

/// An error here is thrown in the script.
type RhaiResult<T> = Result<T, Box<EvalAltResult>>;

/// What `user.extension` gives.
#[derive(Clone)]
struct Extension {
    user: User,
}

pub fn register(engine: &mut Engine) {
    // Rhai falls back on the indexer for `row.name`, and calls `contains` for `"name" in row`.
    engine
        .register_type_with_name::<Row>("row")
        .register_indexer_get(row_column)
        .register_fn("contains", |row: Row, name: &str| row.column(name).is_ok());
    engine
        .register_type_with_name::<User>("user")
        .register_indexer_get(user_property);
    engine
        .register_type_with_name::<Extension>("extension")
        .register_indexer_get(extension_item)
        .register_fn("contains", has_extension_item);

    // An item without a value is `()`, and its login is empty.
    engine
        .register_fn("login", login)
        .register_fn("login", |(): ()| "")
        .register_fn("log", log::write);

    override_built_ins(engine);
}

fn override_built_ins(engine: &mut Engine) {
    // A sleeping script takes no steps and no processor time, so no limit would stop it.
    engine
        .register_fn("sleep", |_: i64| refuse_to_sleep())
        .register_fn("sleep", |_: f64| refuse_to_sleep());

    // Rhai's own `pad` never returns when the padding is empty.
    engine.register_fn("pad", pad);

    // Rhai's own `trim` and `replace` work in place and return `()`, which a mapping would take
    // for "no value". These return the text too.
    engine
        .register_fn("trim", trim)
        .register_fn("replace", replace)
        .register_fn(
            "replace",
            |text: &mut ImmutableString, old: char, new: &str| replace(text, &old.to_string(), new),
        )
        .register_fn(
            "replace",
            |text: &mut ImmutableString, old: &str, new: char| replace(text, old, &new.to_string()),
        )
        .register_fn(
            "replace",
            |text: &mut ImmutableString, old: char, new: char| {
                replace(text, &old.to_string(), &new.to_string())
            },
        );
}

fn row_column(row: &mut Row, name: &str) -> RhaiResult<Dynamic> {
    let value = match row.column(name)? {
        [] => "".into(),
        [value] => value.into(),
        values => {
            let list: Array = values.iter().cloned().map(Dynamic::from).collect();
            list.into()
        }
    };
    Ok(value)
}

fn user_property(user: &mut User, name: &str) -> RhaiResult<Dynamic> {
    match name {
        "oid" => Ok(user.object.oid.to_string().into()),
        "extension" => Ok(Dynamic::from(Extension { user: user.clone() })),
        _ => {
            let item = Item::parse_user_item(name, &["oid", "extension"])?;
            Ok(item_value(user, &item))
        }
    }
}

fn extension_item(extension: &mut Extension, name: &str) -> Dynamic {
    item_value(&extension.user, &Item::Extension(name.to_owned()))
}

fn has_extension_item(extension: Extension, name: &str) -> bool {
    let values = extension.user.object.extension.get(name);
    values.is_some_and(|values| !values.is_empty())
}

/// A list for an extension item that holds a list. For any other item, its value or `()`.
fn item_value(user: &User, item: &Item) -> Dynamic {
    let values = user.object.values(item);
    let is_list = matches!(item, Item::Extension(name) if user.schema.is_list(name, &values));

    let mut values = values.into_iter().map(to_dynamic);
    if is_list {
        values.collect::<Array>().into()
    } else {
        values.next().unwrap_or(Dynamic::UNIT)
    }
}

fn to_dynamic(value: Value) -> Dynamic {
    match value {
        Value::Text(text) => Dynamic::from(text),
        Value::Integer(number) => number.into(),
        Value::Boolean(flag) => flag.into(),
    }
}

/// Lower-case ASCII letters and digits, with accents folded.
fn login(text: &str) -> String {
    deunicode_with_tofu(text, "")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect::<String>()
        .to_lowercase()
}

fn refuse_to_sleep() -> RhaiResult<()> {
    Err("a script cannot sleep".into())
}

fn trim(text: &mut ImmutableString) -> ImmutableString {
    *text = text.trim().into();
    text.clone()
}

fn replace(text: &mut ImmutableString, old: &str, new: &str) -> RhaiResult<ImmutableString> {
    let occurrences = text.matches(old).count();
    check_growth(occurrences.saturating_mul(new.len()))?;

    *text = text.replace(old, new).into();
    Ok(text.clone())
}

fn pad(text: &mut ImmutableString, length: i64, padding: &str) -> RhaiResult<()> {
    let length = usize::try_from(length).unwrap_or(0);
    let missing = length.saturating_sub(text.chars().count());
    check_growth(missing)?;

    let filler = padding.chars().cycle().take(missing);
    text.make_mut().extend(filler);
    Ok(())
}

/// The engine's own limit on a text would look only after the memory had been taken.
fn check_growth(added: usize) -> RhaiResult<()> {
    if added > MAX_VALUE {
        return Err("the text would be too large".into());
    }
    Ok(())
}
