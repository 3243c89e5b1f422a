//! What can be open over a view and take the keys.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{
    actions::Care,
    data::{Detail, Topic},
    listing::{Listing, Order},
    question::Question,
    repair::{Needs, Proposal, assignable},
    row::RowId,
};

/// The longest text that can be typed, in bytes.
const MAX_TYPED: usize = 2_000;

#[derive(Debug, Clone, PartialEq)]
pub enum Dialog {
    /// Scrolled by this many lines.
    Page(Page, usize),
    Filter(Field),
    Picker(Picker),
    Question(Box<Question>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Page {
    Help,
    Details(RowId),
    /// A title, and steps with what went wrong in them.
    Checks(String, Vec<(String, Option<String>)>),
}

impl Dialog {
    pub fn topic(&self) -> Option<Topic> {
        if let Self::Picker(picker) = self {
            picker.topic()
        } else {
            None
        }
    }

    /// Where typed and pasted text goes.
    pub fn field(&mut self) -> Option<&mut Field> {
        match self {
            Self::Page(..) => None,
            Self::Filter(field) | Self::Picker(Picker { typed: field, .. }) => Some(field),
            Self::Question(question) => question.field(),
        }
    }
}

/// One line of typed text.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Field {
    pub text: String,
    /// In bytes.
    pub cursor: usize,
}

impl Field {
    pub fn holding(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            cursor: text.len(),
        }
    }

    pub fn insert(&mut self, text: &str) {
        for c in text.chars().map(|c| if c.is_control() { ' ' } else { c }) {
            if self.text.len() < MAX_TYPED {
                self.text.insert(self.cursor, c);
                self.cursor += c.len_utf8();
            }
        }
    }

    pub fn press(&mut self, key: KeyEvent) {
        let (before, after) = self.text.split_at(self.cursor);
        let left = self.cursor - before.chars().next_back().map_or(0, char::len_utf8);
        let right = self.cursor + after.chars().next().map_or(0, char::len_utf8);
        let word = before.trim_end().rfind(' ').map_or(0, |space| space + 1);
        let removed = match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Backspace, _) | (KeyCode::Char('h'), true) => left..self.cursor,
            (KeyCode::Delete, _) => self.cursor..right,
            (KeyCode::Char('w'), true) => word..self.cursor,
            (KeyCode::Char('u'), true) => 0..self.cursor,
            (KeyCode::Left, _) => left..left,
            (KeyCode::Right, _) => right..right,
            (KeyCode::Home, _) | (KeyCode::Char('a'), true) => 0..0,
            (KeyCode::End, _) | (KeyCode::Char('e'), true) => self.text.len()..self.text.len(),
            (KeyCode::Char(c), false) => return self.insert(c.encode_utf8(&mut [0; 4])),
            _ => return,
        };
        self.cursor = removed.start;
        self.text.drain(removed);
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Pick {
    Action(&'static str),
    Go(Listing),
    Order(Option<Order>),
    Theme(String),
    Propose(Care, Box<Proposal>),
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
    Name(Needs, Care, Box<Proposal>),
}

/// A list that narrows as one types: the palette, the links, the columns, or names.
#[derive(Debug, Clone, PartialEq)]
pub struct Picker {
    pub title: String,
    pub typed: Field,
    pub chosen: usize,
    offer: Offer,
}

impl Picker {
    pub fn among(title: &str, choices: Vec<Choice>) -> Self {
        Self {
            title: title.to_owned(),
            typed: Field::default(),
            chosen: 0,
            offer: Offer::Among(choices),
        }
    }

    pub fn of_name(needs: Needs, care: Care, proposal: Proposal) -> Self {
        let title = needs.title;
        Self {
            offer: Offer::Name(needs, care, Box::new(proposal)),
            ..Self::among(title, Vec::new())
        }
    }

    /// How many choices it can come to have.
    pub fn most(&self) -> usize {
        if let Offer::Among(all) = &self.offer {
            all.len()
        } else {
            usize::MAX
        }
    }

    fn topic(&self) -> Option<Topic> {
        let Offer::Name(needs, ..) = &self.offer else {
            return None;
        };
        Some(Topic::Names(
            needs.kinds,
            self.typed.text.trim().trim_start_matches("org:").to_owned(),
        ))
    }

    /// What fits the typed text, the best first.
    pub fn choices(&self, fetched: Option<&(Topic, Detail)>) -> Vec<Choice> {
        let typed = self.typed.text.trim().to_lowercase();
        let (needs, care, proposal) = match &self.offer {
            Offer::Name(needs, care, proposal) => (needs, care, proposal),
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
        let mut names: Vec<String> = needs
            .likely
            .iter()
            .filter(|name| name.to_lowercase().starts_with(&typed))
            .cloned()
            .collect();
        match fetched {
            _ if !names.is_empty() => {}
            Some((topic, Detail::Names(found))) if Some(topic) == self.topic().as_ref() => {
                names.extend(found.iter().map(|(kind, name)| assignable(*kind, name)));
            }
            // Whoever types faster than the database answers means what is typed.
            _ => names.extend((!typed.is_empty()).then(|| self.typed.text.trim().to_owned())),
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
    pub fn press(&mut self, key: KeyEvent, fetched: Option<&(Topic, Detail)>) -> Option<Pick> {
        let choices = self.choices(fetched);
        let chosen = choices.get(self.chosen);
        let last = choices.len().saturating_sub(1);
        match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Enter, _) => return chosen.map(|choice| choice.pick.clone()),
            (KeyCode::Down, _) | (KeyCode::Char('n'), true) => {
                self.chosen = (self.chosen + 1).min(last)
            }
            (KeyCode::Up, _) | (KeyCode::Char('p'), true) => {
                self.chosen = self.chosen.saturating_sub(1)
            }
            (KeyCode::Tab, _) => (self.typed, self.chosen) = (Field::holding(&chosen?.label), 0),
            _ => {
                self.typed.press(key);
                self.chosen = 0;
            }
        }
        None
    }
}
