//! A list of choices that narrows as one types.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{
    data_request::{Detail, DetailRequest},
    listing::{Listing, Order},
    proposal::{Confirmation, NamePrompt, Proposal},
    row::assignment_name,
    text_field::TextField,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Pick {
    Action(&'static str),
    Go(Listing),
    Order(Option<Order>),
    Theme(String),
    Propose(Confirmation, Box<Proposal>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Choice {
    pub label: String,
    pub note: String,
    pub pick: Pick,
}

impl Choice {
    pub fn new(label: impl ToString, note: impl ToString, pick: Pick) -> Self {
        Self {
            label: label.to_string(),
            note: note.to_string(),
            pick,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
enum Offer {
    Among(Vec<Choice>),
    /// A name from the repository, for this proposal.
    Name(NamePrompt, Confirmation, Box<Proposal>),
}

/// A list that narrows as one types: the palette, the links, the columns, or names.
#[derive(Debug, Clone, PartialEq)]
pub struct Picker {
    pub title: String,
    pub input: TextField,
    pub cursor: usize,
    offer: Offer,
}

impl Picker {
    pub fn among(title: &str, choices: Vec<Choice>) -> Self {
        Self {
            title: title.to_owned(),
            input: TextField::default(),
            cursor: 0,
            offer: Offer::Among(choices),
        }
    }

    pub fn of_name(name_prompt: NamePrompt, care: Confirmation, proposal: Proposal) -> Self {
        let title = name_prompt.title;
        Self {
            offer: Offer::Name(name_prompt, care, Box::new(proposal)),
            ..Self::among(title, Vec::new())
        }
    }

    /// How many choices it can come to have.
    pub fn max_choices(&self) -> usize {
        if let Offer::Among(all) = &self.offer {
            all.len()
        } else {
            usize::MAX
        }
    }

    pub fn topic(&self) -> Option<DetailRequest> {
        let Offer::Name(name_prompt, ..) = &self.offer else {
            return None;
        };
        Some(DetailRequest::Names(
            name_prompt.kinds,
            self.input.text.trim().trim_start_matches("org:").to_owned(),
        ))
    }

    /// What fits the typed text, the best first.
    pub fn choices(&self, fetched: Option<&(DetailRequest, Detail)>) -> Vec<Choice> {
        let typed = self.input.text.trim().to_lowercase();
        let (name_prompt, care, proposal) = match &self.offer {
            Offer::Name(name_prompt, care, proposal) => (name_prompt, care, proposal),
            Offer::Among(all) => {
                let rank = |choice: &Choice| {
                    let label = choice.label.to_lowercase();
                    let has_all =
                        |text: &str| typed.split_whitespace().all(|word| text.contains(word));
                    [
                        label == typed,
                        label.starts_with(&typed),
                        has_all(&label),
                        has_all(&choice.note.to_lowercase()),
                    ]
                    .iter()
                    .position(|fits| *fits)
                };
                let mut ranked: Vec<_> = all
                    .iter()
                    .filter_map(|choice| Some((rank(choice)?, choice.clone())))
                    .collect();
                ranked.sort_by_key(|(rank, _)| *rank);
                return ranked.into_iter().map(|(_, choice)| choice).collect();
            }
        };
        let mut names: Vec<String> = name_prompt
            .suggestions
            .iter()
            .filter(|name| name.to_lowercase().starts_with(&typed))
            .cloned()
            .collect();
        match fetched {
            _ if !names.is_empty() => {}
            Some((topic, Detail::Names(found))) if Some(topic) == self.topic().as_ref() => {
                names.extend(
                    found
                        .iter()
                        .map(|(kind, name)| assignment_name(*kind, name)),
                );
            }
            // Whoever types faster than the database answers means what is typed.
            _ => names.extend((!typed.is_empty()).then(|| self.input.text.trim().to_owned())),
        }
        let choice = |name: String| {
            Choice::new(
                &name,
                "",
                Pick::Propose(
                    *care,
                    Box::new(proposal.as_ref().clone().naming(name.clone())),
                ),
            )
        };
        names.into_iter().map(choice).collect()
    }

    /// Returns what was picked.
    pub fn press(
        &mut self,
        key: KeyEvent,
        fetched: Option<&(DetailRequest, Detail)>,
    ) -> Option<Pick> {
        let choices = self.choices(fetched);
        let chosen = choices.get(self.cursor);
        let last = choices.len().saturating_sub(1);
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Enter, _) => return chosen.map(|choice| choice.pick.clone()),
            (KeyCode::Down, _) | (KeyCode::Char('n'), true) => {
                self.cursor = (self.cursor + 1).min(last)
            }
            (KeyCode::Up, _) | (KeyCode::Char('p'), true) => {
                self.cursor = self.cursor.saturating_sub(1)
            }
            (KeyCode::Tab, _) => {
                (self.input, self.cursor) = (TextField::with_text(&chosen?.label), 0)
            }
            _ => {
                self.input.press(key);
                self.cursor = 0;
            }
        }
        None
    }
}
