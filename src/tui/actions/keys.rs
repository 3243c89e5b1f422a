//! Which key runs which action: the table's defaults, and the user's key file over them.

use std::path::Path;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{action::Action, table::ACTIONS};
use crate::{
    Result,
    formats::toml,
    model::text::suggest,
    tui::{
        config::config_folder,
        state::{keymap::Keymap, listing::View},
    },
};

const NAMED_KEYS: [&str; 16] = [
    "Space",
    "Enter",
    "Esc",
    "Tab",
    "BackTab",
    "Backspace",
    "Delete",
    "Insert",
    "Up",
    "Down",
    "Left",
    "Right",
    "Home",
    "End",
    "PgUp",
    "PgDn",
];

pub fn defaults() -> Keymap {
    let mut keymap = Keymap::empty();
    for action in ACTIONS {
        let keys = action.default_keys().map(str::to_owned).collect();
        keymap.bind(action.name, keys);
    }
    keymap
}

/// Reads the key file that was asked for, or else the user's own, if there is one.
pub fn load(requested: Option<&Path>) -> Result<Keymap> {
    let user_file = config_folder()
        .map(|folder| folder.join("keys.toml"))
        .filter(|path| path.exists());
    let Some(path) = requested.or(user_file.as_deref()) else {
        return Ok(defaults());
    };

    let text = toml::read_text(path)?;
    parse(&path.display().to_string(), &text)
}

/// An action that the file does not name keeps its default keys.
fn parse(file: &str, text: &str) -> Result<Keymap> {
    toml::parse(file, text, |table| {
        let names: Vec<&str> = ACTIONS.iter().map(|action| action.name).collect();
        let table = table.allow_only(&names)?;

        let mut keymap = defaults();
        let mut rebound = Vec::new();
        for action in ACTIONS {
            if let Some(node) = table.get(action.name) {
                let keys = table.list(action.name, |key| key.convert_text(parse_key))?;
                keymap.bind(action.name, keys);
                rebound.push((action, node));
            }
        }

        // Clashes are checked once all keys are bound, so that a file can swap two of them.
        for (action, node) in rebound {
            check_for_clash(&keymap, action).map_err(|message| node.error(message))?;
        }

        Ok(keymap)
    })
}

/// Refuses a key that two actions would have in one view, because it might run the wrong one. The
/// keys that the table itself gives to both are intended.
fn check_for_clash(keymap: &Keymap, action: &Action) -> Result<(), String> {
    for other in ACTIONS {
        let shares_a_view =
            other.views.is_empty() || other.views.iter().any(|view| action.applies_to(*view));
        if other.name == action.name || !shares_a_view {
            continue;
        }

        for key in keymap.keys_of(action.name) {
            let is_shared = keymap.keys_of(other.name).contains(key);
            let is_intended = is_default_key(action, key) && is_default_key(other, key);
            if is_shared && !is_intended {
                return Err(format!(
                    "{key} is a key of {:?} too; give that one another",
                    other.name
                ));
            }
        }
    }

    Ok(())
}

fn is_default_key(action: &Action, key: &str) -> bool {
    action.default_keys().any(|default| default == key)
}

/// Checks a key as a key file has it, and returns it as `key_name` would write it.
fn parse_key(key: &str) -> Result<String, String> {
    if let Some((prefix, letter)) = key.split_at_checked("Ctrl-".len())
        && prefix.eq_ignore_ascii_case("Ctrl-")
        && is_letter(letter)
    {
        return Ok(format!("Ctrl-{}", letter.to_ascii_uppercase()));
    }

    if key == " " {
        return Ok("Space".into());
    }

    let is_character = key.chars().count() == 1 && !key.contains(char::is_control);
    if is_character || is_function_key(key) || NAMED_KEYS.contains(&key) {
        return Ok(key.to_owned());
    }

    let suggestion = suggest(key, NAMED_KEYS);
    Err(format!(
        "{key:?} is not one character, Ctrl-LETTER, F1 to F12 or a key's name{suggestion}"
    ))
}

fn is_letter(text: &str) -> bool {
    matches!(text.as_bytes(), [byte] if byte.is_ascii_alphabetic())
}

fn is_function_key(key: &str) -> bool {
    let number = key.strip_prefix('F').map(str::parse::<u8>);
    matches!(number, Some(Ok(1..=12)))
}

/// The action that a key runs in this view.
pub fn action_for(keymap: &Keymap, view: View, key: &str) -> Option<&'static Action> {
    ACTIONS
        .iter()
        .filter(|action| action.applies_to(view))
        .find(|action| keymap.keys_of(action.name).iter().any(|bound| bound == key))
}

/// The name that the table and key files use for a key. A key with Alt has none.
pub fn key_name(key: KeyEvent) -> Option<String> {
    if key.modifiers.contains(KeyModifiers::ALT) {
        return None;
    }

    let control = key.modifiers.contains(KeyModifiers::CONTROL);
    let name = match key.code {
        KeyCode::Char(letter) if control => format!("Ctrl-{}", letter.to_ascii_uppercase()),
        KeyCode::Char(' ') => "Space".into(),
        KeyCode::Char(character) => character.into(),
        KeyCode::PageDown => "PgDn".into(),
        KeyCode::PageUp => "PgUp".into(),
        KeyCode::F(number) => format!("F{number}"),
        other => format!("{other:?}"),
    };

    Some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changes_only_what_it_names() {
        let keys = parse("k.toml", "scan = ['F5', 'ctrl-s']\ndrain = []\nsort = 'd'").unwrap();
        let action_name = |key| action_for(&keys, View::Users, key).map(|action| action.name);

        assert_eq!(action_name("F5"), Some("scan"));
        assert_eq!(action_name("Ctrl-S"), Some("scan"));
        assert_eq!(action_name("s"), None);
        assert_eq!(action_name("d"), Some("sort"));
        assert_eq!(action_name("f"), Some("refresh"));
        assert_eq!(keys.label("drain"), ":drain");
    }

    #[test]
    fn a_wrong_file_names_its_line() {
        let cases = [
            (
                "\nscna = 'S'",
                "k.toml:2: unknown key \"scna\"; did you mean \"scan\"?",
            ),
            (
                "\n\nscan = 'Escape'",
                "k.toml:3: scan: \"Escape\" is not one character",
            ),
            ("scan = 'x'", "k.toml:1: scan: x is a key of \"cancel\" too"),
        ];

        for (text, expected) in cases {
            let error = parse("k.toml", text).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
