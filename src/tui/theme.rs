//! Themes: the built-in ones from `themes/`, and the user's partial overrides.

use std::path::{Path, PathBuf};

use ratatui::style::{Color, Modifier, Style};

use super::config::config_folder;
use crate::{
    Error, Result,
    formats::toml::{self, Node},
    model::text::suggest,
};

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
    /// The theme that was asked for, or else the usual one and the reason why not.
    pub fn choose(asked: Option<&str>) -> (Self, Option<Error>) {
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let usual = if no_colour { "colourless" } else { "default" };
        match Self::load(
            asked.filter(|name| !name.is_empty()).unwrap_or(usual),
            user_folder().as_deref(),
        ) {
            Ok(theme) => (theme, None),
            Err(error) => (Self::load(usual, None).unwrap_or_default(), Some(error)),
        }
    }

    /// The built-in themes, and then the user's own.
    pub fn names(user_folder: Option<&Path>) -> Vec<String> {
        let files = user_folder
            .and_then(|folder| folder.read_dir().ok())
            .into_iter()
            .flatten()
            .flatten();
        let mut own: Vec<String> = files
            .filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(".toml")?.to_owned()))
            .collect();
        own.retain(|name| BUILT_IN.iter().all(|(known, _)| known != name));
        own.sort();
        BUILT_IN
            .iter()
            .map(|(name, _)| (*name).to_owned())
            .chain(own)
            .collect()
    }

    /// Lays over each other: the default, the built-in theme of this name, and the user's file of this name.
    pub fn load(name: &str, user_folder: Option<&Path>) -> Result<Self> {
        let mut theme = Self {
            name: name.to_owned(),
            ..Self::default()
        };
        let built_in = BUILT_IN.iter().find(|(known, _)| *known == name);
        for (name, text) in BUILT_IN.first().into_iter().chain(built_in) {
            theme.overlay(name, text)?;
        }
        let is_path = name.contains('/') || name.ends_with(".toml");
        let own = user_folder
            .map(|folder| folder.join(format!("{name}.toml")))
            .filter(|path| path.exists());
        match if is_path {
            Some(PathBuf::from(name))
        } else {
            own
        } {
            Some(path) => theme.overlay(&path.display().to_string(), &toml::read_text(&path)?)?,
            None if built_in.is_none() => {
                return Err(Error::invalid(format!(
                    "there is no theme {name:?}{}",
                    suggest(name, BUILT_IN.map(|(name, _)| name))
                )));
            }
            None => {}
        }
        Ok(theme)
    }

    fn overlay(&mut self, file: &str, text: &str) -> Result<()> {
        let Self {
            name: _,
            text: plain,
            faint,
            border,
            title,
            accent,
            key,
            selected,
            good,
            warning,
            critical,
        } = self;
        let names = [
            "text", "faint", "border", "title", "accent", "key", "selected", "good", "warning",
            "critical",
        ];
        let styles = [
            plain, faint, border, title, accent, key, selected, good, warning, critical,
        ];
        toml::parse(file, text, |table| {
            let table = table.only(&names)?;
            for (name, slot) in names.into_iter().zip(styles) {
                *slot = table.optional(name, style)?.unwrap_or(*slot);
            }
            Ok(())
        })
    }
}

fn style(node: Node<'_>) -> Result<Style> {
    let modifiers = [
        ("bold", Modifier::BOLD),
        ("dim", Modifier::DIM),
        ("italic", Modifier::ITALIC),
        ("underline", Modifier::UNDERLINED),
        ("reverse", Modifier::REVERSED),
    ];
    let table = node
        .table()?
        .only(&[&["fg", "bg"], &modifiers.map(|(name, _)| name)[..]].concat())?;
    let colour = |node: Node<'_>| {
        let text = node.scalar()?.to_string();
        text.parse::<Color>().map_err(|_| {
            node.error(format!(
                "{text:?} is not a colour name, 0-255 or \"#rrggbb\""
            ))
        })
    };
    let mut style = Style {
        fg: table.optional("fg", colour)?,
        bg: table.optional("bg", colour)?,
        ..Style::new()
    };
    for (name, modifier) in modifiers {
        if table.flag(name)? {
            style = style.add_modifier(modifier);
        }
    }
    Ok(style)
}

pub fn user_folder() -> Option<PathBuf> {
    Some(config_folder()?.join("themes"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_users_file_changes_only_what_it_names_and_a_wrong_one_names_its_line() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(
            folder.path().join("dark.toml"),
            "good = { fg = \"#00ff00\" }",
        )
        .unwrap();
        std::fs::write(
            folder.path().join("light.toml"),
            "\ngood = { fg = \"gren\" }",
        )
        .unwrap();
        let expected = Theme {
            good: Style::new().fg(Color::Rgb(0, 255, 0)),
            ..Theme::load("dark", None).unwrap()
        };
        assert_eq!(Theme::load("dark", Some(folder.path())).unwrap(), expected);
        assert!(
            Theme::load("light", Some(folder.path()))
                .unwrap_err()
                .to_string()
                .contains("light.toml:2: fg: \"gren\"")
        );
    }

    #[test]
    fn every_built_in_theme_loads_and_marks_the_selection() {
        for (name, _) in BUILT_IN {
            assert_ne!(
                Theme::load(name, None).unwrap().selected,
                Style::new(),
                "{name}"
            );
        }
        assert!(!format!("{:?}", Theme::load("colourless", None).unwrap()).contains("red"));
    }
}
