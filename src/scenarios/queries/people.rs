//! Random users to run queries on, both as values in memory and as definitions.

use test_support::Dice;

/// Texts that differ in case, accents and spaces, or hold characters that are special somewhere.
pub const TEXTS: &[&str] = &[
    "a", "A", "ab", "Áb", "a%", "a_b", "a.b", "o'x", "q\"\\", "b  A",
];
/// Every time is noon on one of these days of March. The clock stands at noon on the 3rd.
pub const DAYS: &[i64] = &[1, 2, 3, 4, 5];
pub const ROLES: &[&str] = &["r0", "r1", "r2"];
/// Each org and its parents.
pub const ORGS: &[(&str, &[&str])] = &[
    ("top", &[]),
    ("left", &["top"]),
    ("right", &["top"]),
    ("both", &["left", "right"]),
    ("alone", &[]),
];

pub struct Assignment {
    pub owner: String,
    /// The name of a role or an org.
    pub target: &'static str,
    pub valid_to: Option<i64>,
}

/// A user. `tags`, `level` and `due` are extension items, and times are days of `DAYS`.
pub struct Person {
    pub name: String,
    pub given_name: Option<&'static str>,
    pub tags: Vec<&'static str>,
    pub level: Option<i64>,
    pub due: Vec<i64>,
    pub valid_to: Option<i64>,
    pub assignments: Vec<Assignment>,
}

/// The text as a string literal, which TOML and the query language write alike.
pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

pub fn noon(day: i64) -> String {
    format!("2026-03-0{day}T12:00:00Z")
}

pub fn in_force(valid_to: Option<i64>) -> bool {
    valid_to.is_none_or(|day| day > 3)
}

/// Whether `org` is `top`, or lies anywhere below it.
pub fn is_within(org: &str, top: &str) -> bool {
    if org == top {
        return true;
    }
    ORGS.iter()
        .any(|(name, parents)| *name == org && parents.iter().any(|parent| is_within(parent, top)))
}

impl Assignment {
    pub fn is_of_role(&self) -> bool {
        ROLES.contains(&self.target)
    }

    fn definition(&self) -> String {
        let kind = if self.is_of_role() { "role" } else { "org" };
        let end = match self.valid_to {
            Some(day) => format!(", valid_to = {}", noon(day)),
            None => String::new(),
        };
        format!("{{ {kind} = \"{}\"{end} }}", self.target)
    }
}

impl Person {
    pub fn random(dice: &mut Dice, name: String) -> Self {
        let mut targets = ROLES.to_vec();
        targets.extend(ORGS.iter().map(|(org, _)| *org));

        let mut assignments = Vec::new();
        for target in dice.subset(&targets) {
            assignments.push(Assignment {
                owner: name.clone(),
                target,
                valid_to: dice.pick_or_none(DAYS),
            });
        }

        Self {
            name,
            given_name: dice.pick_or_none(TEXTS),
            tags: dice.subset(&TEXTS[..4]),
            level: dice.pick_or_none(&[-1, 2, 10]),
            due: dice.subset(DAYS),
            valid_to: dice.pick_or_none(DAYS),
            assignments,
        }
    }

    pub fn definition(&self) -> String {
        let mut text = format!("[[user]]\nname = \"{}\"\n", self.name);
        if let Some(given_name) = self.given_name {
            text += &format!("given_name = {}\n", quoted(given_name));
        }
        if let Some(day) = self.valid_to {
            text += &format!("valid_to = {}\n", noon(day));
        }
        if let Some(level) = self.level {
            text += &format!("extension.level = {level}\n");
        }

        let tags = self.tags.iter().copied().map(quoted);
        let due = self.due.iter().copied().map(noon);
        let assignments = self.assignments.iter().map(Assignment::definition);
        text += &array_line("extension.tags", tags);
        text += &array_line("extension.due", due);
        text += &array_line("assignments", assignments);
        text
    }
}

fn array_line(key: &str, values: impl Iterator<Item = String>) -> String {
    let values: Vec<String> = values.collect();
    format!("{key} = [{}]\n", values.join(", "))
}
