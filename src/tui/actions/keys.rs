//! Which key does what: the table's defaults, and the user's partial overrides.

use std::path::Path;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{ACTIONS, action::Action};
use crate::{
    Error, Result,
    formats::toml,
    model::text::suggest,
    tui::{
        config::config_folder,
        state::{keymap::Keymap, listing::View},
    },
};

const NAMED: [&str; 16] = [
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
        keymap.bind(
            action.name,
            action.keys.split(' ').map(str::to_owned).collect(),
        );
    }
    keymap
}

/// The file that was asked for, or else the user's if there is one. With a wrong file, the defaults and why.
pub fn choose(asked: Option<&Path>) -> (Keymap, Option<Error>) {
    let own = config_folder()
        .map(|folder| folder.join("keys.toml"))
        .filter(|path| path.exists());
    let Some(path) = asked.or(own.as_deref()) else {
        return (defaults(), None);
    };
    match toml::read_text(path).and_then(|text| parse(&path.display().to_string(), &text)) {
        Ok(keys) => (keys, None),
        Err(error) => (defaults(), Some(error)),
    }
}

pub fn parse(file: &str, text: &str) -> Result<Keymap> {
    toml::parse(file, text, |table| {
        let mut keymap = defaults();
        let names = ACTIONS.iter().map(|action| action.name).collect::<Vec<_>>();
        let table = table.only(&names)?;
        let changed: Vec<_> = ACTIONS
            .iter()
            .filter_map(|action| Some((action, table.get(action.name)?)))
            .collect();
        for (action, _) in &changed {
            keymap.bind(action.name, table.each(action.name, |key| key.with(check))?);
        }
        // A key that did two things in one view would do the wrong one.
        for (action, node) in changed {
            let shares_a_view = |other: &&Action| {
                other.views.is_empty() || other.views.iter().any(|view| action.applies_to(*view))
            };
            for other in ACTIONS
                .iter()
                .filter(|other| other.name != action.name)
                .filter(shares_a_view)
            {
                let is_default = |key: &str| {
                    [action, other]
                        .iter()
                        .all(|each| each.keys.split(' ').any(|own| own == key))
                };
                if let Some(key) = keymap
                    .keys_of(action.name)
                    .iter()
                    .find(|key| keymap.keys_of(other.name).contains(key) && !is_default(key))
                {
                    return Err(node.error(format!(
                        "{key} is a key of {:?} too; give that one another",
                        other.name
                    )));
                }
            }
        }
        Ok(keymap)
    })
}

pub fn action_for(keymap: &Keymap, view: View, key: &str) -> Option<&'static Action> {
    ACTIONS.iter().find(|action| {
        action.applies_to(view) && keymap.keys_of(action.name).iter().any(|own| own == key)
    })
}

fn check(key: &str) -> Result<String, String> {
    let is_letter =
        |text: &str| text.len() == 1 && text.bytes().all(|byte| byte.is_ascii_alphabetic());
    let is_function = key
        .strip_prefix('F')
        .and_then(|number| number.parse().ok())
        .is_some_and(|number| (1..=12u8).contains(&number));
    match key
        .get(..5)
        .filter(|start| start.eq_ignore_ascii_case("Ctrl-"))
        .map(|_| &key[5..])
    {
        Some(letter) if is_letter(letter) => Ok(format!("Ctrl-{}", letter.to_ascii_uppercase())),
        _ if key == " " => Ok("Space".into()),
        _ if is_function
            || NAMED.contains(&key)
            || (key.chars().count() == 1 && !key.contains(char::is_control)) =>
        {
            Ok(key.to_owned())
        }
        _ => Err(format!(
            "{key:?} is not one character, Ctrl-LETTER, F1 to F12 or a key's name{}",
            suggest(key, NAMED)
        )),
    }
}

pub fn key_name(key: KeyEvent) -> Option<String> {
    Some(match key.code {
        _ if key.modifiers.contains(KeyModifiers::ALT) => return None,
        KeyCode::Char(c) if key.modifiers.contains(KeyModifiers::CONTROL) => {
            format!("Ctrl-{}", c.to_ascii_uppercase())
        }
        KeyCode::Char(' ') => "Space".into(),
        KeyCode::Char(c) => c.into(),
        KeyCode::PageDown => "PgDn".into(),
        KeyCode::PageUp => "PgUp".into(),
        KeyCode::F(number) => format!("F{number}"),
        named => format!("{named:?}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changes_only_what_it_names() {
        let keys = parse("k.toml", "scan = ['F5', 'ctrl-s']\ndrain = []\nsort = 'd'").unwrap();
        let does = |key| action_for(&keys, View::Users, key).map(|action| action.name);
        assert_eq!(
            ["F5", "Ctrl-S", "s", "d", "f"].map(does),
            [
                Some("scan"),
                Some("scan"),
                None,
                Some("sort"),
                Some("refresh")
            ]
        );
        assert_eq!(keys.label("drain"), ":drain");
    }

    #[test]
    fn a_wrong_file_names_its_line() {
        for (text, expected) in [
            (
                "\nscna = 'S'",
                "k.toml:2: unknown key \"scna\"; did you mean \"scan\"?",
            ),
            (
                "\n\nscan = 'Escape'",
                "k.toml:3: scan: \"Escape\" is not one character",
            ),
            ("scan = 'x'", "k.toml:1: scan: x is a key of \"cancel\" too"),
        ] {
            let error = parse("k.toml", text).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
