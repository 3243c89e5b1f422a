//! The values and functions that scripts get.

use std::sync::Arc;

use rhai::{Dynamic, Engine, EvalAltResult, ImmutableString};

use crate::model::{
    account::Attributes,
    item::Item,
    object::Object,
    schema::{Schema, Value},
    text::{column_key, suggest},
};

type Thrown<T> = Result<T, Box<EvalAltResult>>;

/// A source's row. Asking for a column that it lacks is an error, since that is nearly always a typing slip.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Row(Arc<Attributes>);

impl Row {
    pub fn new(columns: Attributes) -> Self {
        Self(Arc::new(columns))
    }

    /// Finds a column, whatever the case and spacing of its name.
    pub fn column(&self, name: &str) -> Result<&[String], String> {
        let loosely = || {
            let key = column_key(name);
            self.0
                .iter()
                .find(|(column, _)| column_key(column) == key)
                .map(|(_, values)| values)
        };
        let found = self.0.get(name).or_else(loosely).map(Vec::as_slice);
        found.ok_or_else(|| {
            format!(
                "the row has no column {name:?}{}",
                suggest(name, self.0.keys())
            )
        })
    }
}

#[derive(Clone)]
pub struct User {
    object: Arc<Object>,
    schema: Arc<Schema>,
}

#[derive(Clone)]
struct Extension(User);

impl User {
    pub fn new(object: Arc<Object>, schema: Arc<Schema>) -> Self {
        Self { object, schema }
    }

    fn get(&self, name: &str) -> Thrown<Dynamic> {
        Ok(match name {
            "oid" => self.object.oid.to_string().into(),
            "extension" => Dynamic::from(Extension(self.clone())),
            _ => self.item(&Item::of_user(name, &["oid", "extension"])?),
        })
    }

    fn item(&self, item: &Item) -> Dynamic {
        let values = self.object.values(item);
        let as_list = matches!(item, Item::Extension(name) if self.schema.is_list(name, &values));
        let mut values = values.into_iter().map(|value| match value {
            Value::Text(text) => Dynamic::from(text),
            Value::Integer(number) => number.into(),
            Value::Boolean(flag) => flag.into(),
        });
        if as_list {
            values.collect::<rhai::Array>().into()
        } else {
            values.next().unwrap_or(Dynamic::UNIT)
        }
    }
}

/// Lower-case ASCII letters and digits, with accents folded.
fn login(text: &str) -> String {
    deunicode::deunicode_with_tofu(text, "")
        .chars()
        .filter(char::is_ascii_alphanumeric)
        .collect::<String>()
        .to_lowercase()
}

pub fn register(engine: &mut Engine) {
    engine
        .register_type_with_name::<Row>("row")
        .register_indexer_get(|row: &mut Row, name: &str| -> Thrown<Dynamic> {
            Ok(match row.column(name)? {
                [] => "".into(),
                [one] => one.into(),
                many => many
                    .iter()
                    .cloned()
                    .map(Dynamic::from)
                    .collect::<rhai::Array>()
                    .into(),
            })
        })
        .register_fn("contains", |row: Row, name: &str| row.column(name).is_ok())
        .register_type_with_name::<User>("user")
        .register_indexer_get(|user: &mut User, name: &str| user.get(name))
        .register_type_with_name::<Extension>("extension")
        .register_indexer_get(|of: &mut Extension, name: &str| {
            of.0.item(&Item::Extension(name.to_owned()))
        })
        .register_fn("contains", |of: Extension, name: &str| {
            of.0.object
                .extension
                .get(name)
                .is_some_and(|values| !values.is_empty())
        })
        .register_fn("login", login)
        .register_fn("login", |(): ()| "")
        .register_fn("log", |text: &str| super::edit::log(text))
        .register_fn("sleep", |_: i64| -> Thrown<()> {
            Err("a script cannot sleep".into())
        })
        .register_fn("sleep", |_: f64| -> Thrown<()> {
            Err("a script cannot sleep".into())
        });

    // Rhai's own trim and replace work in place and return (), which a mapping would take for "no value".
    engine
        .register_fn("trim", |text: &mut ImmutableString| {
            *text = text.trim().into();
            text.clone()
        })
        .register_fn("pad", pad)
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

fn replace(text: &mut ImmutableString, old: &str, new: &str) -> Thrown<ImmutableString> {
    // Checked first: the engine's own limit would look only after the memory was taken.
    if text.matches(old).count().saturating_mul(new.len()) > crate::model::schema::MAX_VALUE {
        return Err("the text would be too large".into());
    }
    *text = text.replace(old, new).into();
    Ok(text.clone())
}

/// Rhai's own never returns when the padding is empty.
fn pad(text: &mut ImmutableString, length: i64, padding: &str) -> Thrown<()> {
    let missing = usize::try_from(length)
        .unwrap_or(0)
        .saturating_sub(text.chars().count());
    if missing > crate::model::schema::MAX_VALUE {
        return Err("the text would be too large".into());
    }
    text.make_mut()
        .extend(padding.chars().cycle().take(missing));
    Ok(())
}
