//! A change that an action proposes, with the words of the question about it.

use super::change::{ChangeKind, ChangeRequest, Targets};
use crate::model::object::Kind;

/// How much stands between a key and its change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Confirmation {
    Skip,
    /// A question that names the count and the database, and defaults to no. Several rows need the count typed.
    Ask,
}

/// The name that must be picked first.
#[derive(Debug, Clone, PartialEq)]
pub struct NamePrompt {
    pub title: &'static str,
    pub kinds: &'static [Kind],
    /// Offered until something is typed.
    pub suggestions: Vec<String>,
}

/// A repair with the words that ask about it.
#[derive(Debug, Clone, PartialEq)]
pub struct Proposal {
    pub verb: ChangeKind,
    /// The operator's own choice first, and then all that match, if that is offered.
    pub targets: Vec<Targets>,
    /// What those that match have in common.
    pub match_summary: String,
    /// The number to type, for a mass change that has no rows as its targets.
    pub count_to_confirm: Option<usize>,
    pub name_prompt: Option<NamePrompt>,
    pub name: String,
    /// The question, before and after its targets, as in `Cancel` and nothing.
    pub title: (String, String),
    pub lines: Vec<String>,
    /// The words on the two buttons.
    pub no_label: &'static str,
    pub yes_label: &'static str,
}

impl Proposal {
    pub fn of(verb: ChangeKind) -> Self {
        Self {
            verb,
            targets: Vec::new(),
            match_summary: String::new(),
            count_to_confirm: None,
            name_prompt: None,
            name: String::new(),
            title: Default::default(),
            lines: Vec::new(),
            no_label: "Cancel",
            yes_label: "Yes",
        }
    }

    pub fn asking(
        self,
        title: impl ToString,
        line: impl ToString,
        yes_label: &'static str,
    ) -> Self {
        Self {
            title: (title.to_string(), String::new()),
            lines: vec![line.to_string()],
            yes_label,
            ..self
        }
    }

    /// With the name that was picked.
    pub fn naming(mut self, name: String) -> Self {
        self.title = (
            self.title.0.replace("{}", &name),
            self.title.1.replace("{}", &name),
        );
        Self {
            name,
            name_prompt: None,
            ..self
        }
    }

    pub fn repair(&self, scope: usize) -> ChangeRequest {
        let targets = self
            .targets
            .get(scope)
            .cloned()
            .unwrap_or(Targets::Rows(Vec::new()));
        ChangeRequest {
            verb: self.verb.clone(),
            targets,
            name: self.name.clone(),
            until: String::new(),
            reason: String::new(),
        }
    }
}
