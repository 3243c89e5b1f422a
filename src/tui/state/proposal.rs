//! A change that an action proposes, with the words of the question about it.

use super::change::{ChangeKind, ChangeRequest, Targets};
use crate::model::object::Kind;

/// Whether the operator is asked before a change is made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Confirmation {
    Skip,
    /// The question names the count and the database, and defaults to no. For several rows, the
    /// operator must type the count.
    Ask,
}

/// Asks for the name of an object before the change goes ahead.
#[derive(Debug, Clone, PartialEq)]
pub struct NamePrompt {
    pub title: &'static str,
    pub kinds: &'static [Kind],
    /// These are offered as long as one of them starts with what is typed.
    pub suggestions: Vec<String>,
}

/// The words around the targets in a question's title, as in "Close" 2 operations " as failed".
/// A `{}` in them stands for the picked name.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Title {
    pub before: String,
    pub after: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Proposal {
    pub kind: ChangeKind,
    /// The alternatives that the question offers: first what the operator selected, and then
    /// perhaps all that match. Empty if `kind` itself names what is changed.
    pub targets: Vec<Targets>,
    /// What the matching rows have in common, such as the filter.
    pub match_summary: String,
    /// The number to type, for a mass change that has no rows as its targets.
    pub count_to_confirm: Option<usize>,
    pub name_prompt: Option<NamePrompt>,
    pub picked_name: String,
    pub title: Title,
    /// What the question says will happen.
    pub lines: Vec<String>,
    pub no_label: &'static str,
    pub yes_label: &'static str,
}

impl Proposal {
    pub fn new(kind: ChangeKind) -> Self {
        Self {
            kind,
            targets: Vec::new(),
            match_summary: String::new(),
            count_to_confirm: None,
            name_prompt: None,
            picked_name: String::new(),
            title: Title::default(),
            lines: Vec::new(),
            no_label: "Cancel",
            yes_label: "Yes",
        }
    }

    /// Sets the part of the title that comes before the targets.
    pub fn title(mut self, words: impl ToString) -> Self {
        self.title.before = words.to_string();
        self
    }

    pub fn line(mut self, line: impl ToString) -> Self {
        self.lines.push(line.to_string());
        self
    }

    pub fn yes(mut self, label: &'static str) -> Self {
        self.yes_label = label;
        self
    }

    pub fn no(mut self, label: &'static str) -> Self {
        self.no_label = label;
        self
    }

    pub fn prompt(mut self, prompt: NamePrompt) -> Self {
        self.name_prompt = Some(prompt);
        self
    }

    /// Answers the name prompt.
    pub fn with_picked_name(mut self, name: String) -> Self {
        self.title.before = self.title.before.replace("{}", &name);
        self.title.after = self.title.after.replace("{}", &name);
        self.picked_name = name;
        self.name_prompt = None;
        self
    }

    /// The request for one of the alternatives. `scope` is its index in `targets`.
    pub fn request(&self, scope: usize) -> ChangeRequest {
        let targets = self.targets.get(scope).cloned();

        ChangeRequest {
            kind: self.kind.clone(),
            targets: targets.unwrap_or(Targets::Rows(Vec::new())),
            picked_name: self.picked_name.clone(),
            until: String::new(),
            reason: String::new(),
        }
    }
}
