//! Themes: the built-in ones from `themes/`, and the user's partial overrides.

use std::{
    env,
    path::{Path, PathBuf},
};

use ratatui::style::{Color, Modifier, Style};

use super::config::config_folder;
use crate::{
    Error, Result,
    formats::toml::{self, Node},
    model::text::suggest,
};

/// The name and the text of each. The first is the base of all others.
const BUILT_IN: [(&str, &str); 5] = [
    ("default", include_str!("../../themes/default.toml")),
    ("dark", include_str!("../../themes/dark.toml")),
    ("light", include_str!("../../themes/light.toml")),
    (
        "high-contrast",
        include_str!("../../themes/high-contrast.toml"),
    ),
    ("colourless", include_str!("../../themes/colourless.toml")),
];

const MODIFIERS: [(&str, Modifier); 5] = [
    ("bold", Modifier::BOLD),
    ("dim", Modifier::DIM),
    ("italic", Modifier::ITALIC),
    ("underline", Modifier::UNDERLINED),
    ("reverse", Modifier::REVERSED),
];

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Theme {
    pub name: String,
    pub text: Style,
    pub faint: Style,
    pub border: Style,
    pub title: Style,
    pub accent: Style,
    pub key: Style,
    pub selected: Style,
    pub good: Style,
    pub warning: Style,
    pub critical: Style,
}

impl Theme {
    /// Loads the theme that was asked for, or else the usual one.
    pub fn choose(requested: Option<&str>) -> Result<Self> {
        let name = match requested {
            Some(name) if !name.is_empty() => name,
            _ => usual_name(),
        };

        Self::load(name, user_folder().as_deref())
    }

    /// The theme to use when `choose` fails: the usual one, without the user's overrides.
    pub fn fallback() -> Self {
        Self::load(usual_name(), None).unwrap_or_default()
    }

    /// The names of the built-in themes, and then of the user's own.
    pub fn names(user_folder: Option<&Path>) -> Vec<String> {
        let mut names: Vec<String> = BUILT_IN.map(|(name, _)| name.to_owned()).into();

        let mut own_names = user_folder.map(names_in).unwrap_or_default();
        own_names.retain(|name| !names.contains(name));
        own_names.sort();

        names.extend(own_names);
        names
    }

    /// Builds a theme from up to three layers: the default theme, the built-in theme of this name,
    /// and the user's file of this name. The name may also be the path of a file.
    pub fn load(name: &str, user_folder: Option<&Path>) -> Result<Self> {
        let mut theme = Self {
            name: name.to_owned(),
            ..Self::default()
        };

        let (base_name, base_text) = BUILT_IN[0];
        theme.overlay(base_name, base_text)?;

        let built_in = BUILT_IN.iter().find(|(known, _)| *known == name);
        if let Some((_, text)) = built_in {
            theme.overlay(name, text)?;
        }

        if let Some(path) = user_file(name, user_folder) {
            let text = toml::read_text(&path)?;
            theme.overlay(&path.display().to_string(), &text)?;
        } else if built_in.is_none() {
            let suggestion = suggest(name, BUILT_IN.map(|(name, _)| name));
            return Err(Error::invalid(format!(
                "there is no theme {name:?}{suggestion}"
            )));
        }

        Ok(theme)
    }

    /// Replaces the styles that a theme file names, and keeps the others.
    fn overlay(&mut self, file: &str, text: &str) -> Result<()> {
        let styles = [
            ("text", &mut self.text),
            ("faint", &mut self.faint),
            ("border", &mut self.border),
            ("title", &mut self.title),
            ("accent", &mut self.accent),
            ("key", &mut self.key),
            ("selected", &mut self.selected),
            ("good", &mut self.good),
            ("warning", &mut self.warning),
            ("critical", &mut self.critical),
        ];
        let names: Vec<&str> = styles.iter().map(|(name, _)| *name).collect();

        toml::parse(file, text, |table| {
            let table = table.allow_only(&names)?;
            for (name, style) in styles {
                if let Some(given) = table.optional(name, parse_style)? {
                    *style = given;
                }
            }
            Ok(())
        })
    }
}

pub fn user_folder() -> Option<PathBuf> {
    Some(config_folder()?.join("themes"))
}

fn usual_name() -> &'static str {
    let no_colour = env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    if no_colour { "colourless" } else { "default" }
}

/// The names of the theme files in a folder, which need not exist.
fn names_in(folder: &Path) -> Vec<String> {
    let Ok(entries) = folder.read_dir() else {
        return Vec::new();
    };

    let mut names = Vec::new();
    for entry in entries.flatten() {
        if let Some(file_name) = entry.file_name().to_str()
            && let Some(name) = file_name.strip_suffix(".toml")
        {
            names.push(name.to_owned());
        }
    }
    names
}

fn user_file(name: &str, user_folder: Option<&Path>) -> Option<PathBuf> {
    let is_path = name.contains('/') || name.ends_with(".toml");
    if is_path {
        return Some(PathBuf::from(name));
    }

    let path = user_folder?.join(format!("{name}.toml"));
    path.exists().then_some(path)
}

fn parse_style(node: Node<'_>) -> Result<Style> {
    let mut known_keys = vec!["fg", "bg"];
    known_keys.extend(MODIFIERS.map(|(name, _)| name));
    let table = node.table()?.allow_only(&known_keys)?;

    let mut style = Style {
        fg: table.optional("fg", parse_colour)?,
        bg: table.optional("bg", parse_colour)?,
        ..Style::new()
    };
    for (name, modifier) in MODIFIERS {
        if table.flag(name)? {
            style = style.add_modifier(modifier);
        }
    }

    Ok(style)
}

fn parse_colour(node: Node<'_>) -> Result<Color> {
    let text = node.scalar()?.to_string();

    text.parse().map_err(|_| {
        let message = format!("{text:?} is not a colour name, 0-255 or \"#rrggbb\"");
        node.error(message)
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_users_file_changes_only_what_it_names_and_a_wrong_one_names_its_line() {
        let temporary = tempfile::tempdir().unwrap();
        let folder = temporary.path();
        fs::write(folder.join("dark.toml"), "good = { fg = \"#00ff00\" }").unwrap();
        fs::write(folder.join("light.toml"), "\ngood = { fg = \"gren\" }").unwrap();

        let expected = Theme {
            good: Style::new().fg(Color::Rgb(0, 255, 0)),
            ..Theme::load("dark", None).unwrap()
        };
        assert_eq!(Theme::load("dark", Some(folder)).unwrap(), expected);

        let error = Theme::load("light", Some(folder)).unwrap_err();
        assert!(error.to_string().contains("light.toml:2: fg: \"gren\""));
    }

    #[test]
    fn every_built_in_theme_loads_and_marks_the_selection() {
        for (name, _) in BUILT_IN {
            let theme = Theme::load(name, None).unwrap();
            assert_ne!(theme.selected, Style::new(), "{name}");
        }

        let colourless = Theme::load("colourless", None).unwrap();
        assert!(!format!("{colourless:?}").contains("red"));
    }
}
