//! A list of choices that narrows as one types: the palette, a row's links, the columns to sort
//! by, or names from the repository.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{
    data_request::{Detail, DetailRequest, FetchedDetail},
    listing::{Listing, Order},
    proposal::{Confirmation, NamePrompt, Proposal},
    row::assignment_name,
    text_field::TextField,
};

/// What happens when a choice is picked.
#[derive(Debug, Clone, PartialEq)]
pub enum Pick {
    /// Runs the action of this name.
    Action(&'static str),
    Follow(Listing),
    /// `None` is the view's usual order.
    Sort(Option<Order>),
    Theme(String),
    Propose(Confirmation, Box<Proposal>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Choice {
    pub label: String,
    /// Shown beside the label, and searched too.
    pub note: String,
    pub pick: Pick,
}

/// How well a choice fits what is typed, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    WholeLabel,
    StartOfLabel,
    WordsInLabel,
    WordsInNote,
}

impl Choice {
    pub fn new(label: impl ToString, note: impl ToString, pick: Pick) -> Self {
        Self {
            label: label.to_string(),
            note: note.to_string(),
            pick,
        }
    }

    /// `None` if it does not fit at all. `typed` is in lower case.
    fn rank(&self, typed: &str) -> Option<Rank> {
        let label = self.label.to_lowercase();
        let has_all_words = |text: &str| typed.split_whitespace().all(|word| text.contains(word));

        if label == typed {
            Some(Rank::WholeLabel)
        } else if label.starts_with(typed) {
            Some(Rank::StartOfLabel)
        } else if has_all_words(&label) {
            Some(Rank::WordsInLabel)
        } else if has_all_words(&self.note.to_lowercase()) {
            Some(Rank::WordsInNote)
        } else {
            None
        }
    }
}

/// Where a picker's choices come from.
#[derive(Debug, Clone, PartialEq)]
enum Source {
    Fixed(Vec<Choice>),
    /// Names from the repository, of which the proposal needs one.
    Names {
        prompt: NamePrompt,
        confirmation: Confirmation,
        proposal: Box<Proposal>,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Picker {
    pub title: String,
    pub input: TextField,
    /// An index into `choices()`.
    pub cursor: usize,
    source: Source,
}

impl Picker {
    pub fn with_choices(title: &str, choices: Vec<Choice>) -> Self {
        Self::new(title, Source::Fixed(choices))
    }

    pub fn for_name(prompt: NamePrompt, confirmation: Confirmation, proposal: Proposal) -> Self {
        let title = prompt.title;
        let source = Source::Names {
            prompt,
            confirmation,
            proposal: Box::new(proposal),
        };
        Self::new(title, source)
    }

    fn new(title: &str, source: Source) -> Self {
        Self {
            title: title.to_owned(),
            input: TextField::default(),
            cursor: 0,
            source,
        }
    }

    /// The most choices that it can offer, whatever is typed.
    pub fn max_choices(&self) -> usize {
        match &self.source {
            Source::Fixed(choices) => choices.len(),
            Source::Names { .. } => usize::MAX,
        }
    }

    pub fn detail_request(&self) -> Option<DetailRequest> {
        let Source::Names { prompt, .. } = &self.source else {
            return None;
        };

        let typed = self.input.text.trim().trim_start_matches("org:");
        Some(DetailRequest::Names {
            kinds: prompt.kinds,
            typed: typed.to_owned(),
        })
    }

    /// The choices that fit the typed text, the best first.
    pub fn choices(&self, fetched: Option<&FetchedDetail>) -> Vec<Choice> {
        match &self.source {
            Source::Fixed(choices) => self.ranked(choices),
            Source::Names {
                prompt,
                confirmation,
                proposal,
            } => {
                let mut choices = Vec::new();
                for name in self.names(prompt, fetched) {
                    let proposal = Proposal::clone(proposal).with_picked_name(name.clone());
                    let pick = Pick::Propose(*confirmation, Box::new(proposal));
                    choices.push(Choice::new(name, "", pick));
                }
                choices
            }
        }
    }

    fn ranked(&self, choices: &[Choice]) -> Vec<Choice> {
        let typed = self.input.text.trim().to_lowercase();

        let mut ranked = Vec::new();
        for choice in choices {
            if let Some(rank) = choice.rank(&typed) {
                ranked.push((rank, choice.clone()));
            }
        }

        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.into_iter().map(|(_, choice)| choice).collect()
    }

    /// The prompt's suggestions that fit or, if none does, the names that the repository has.
    fn names(&self, prompt: &NamePrompt, fetched: Option<&FetchedDetail>) -> Vec<String> {
        let typed = self.input.text.trim();

        let prefix = typed.to_lowercase();
        let suggestions: Vec<String> = prompt
            .suggestions
            .iter()
            .filter(|name| name.to_lowercase().starts_with(&prefix))
            .cloned()
            .collect();
        if !suggestions.is_empty() {
            return suggestions;
        }

        if let Some(fetched) = fetched
            && let Some(request) = self.detail_request()
            && let Some(Detail::Names(found)) = fetched.answer_to(&request)
        {
            return found
                .iter()
                .map(|(kind, name)| assignment_name(*kind, name))
                .collect();
        }

        // The database has not answered yet. An operator who types that fast knows the name.
        if typed.is_empty() {
            Vec::new()
        } else {
            vec![typed.to_owned()]
        }
    }

    /// Handles a key, and returns what it picked, if anything.
    pub fn press(&mut self, key: KeyEvent, fetched: Option<&FetchedDetail>) -> Option<Pick> {
        let choices = self.choices(fetched);
        let selected = choices.get(self.cursor);
        let below = (self.cursor + 1).min(choices.len().saturating_sub(1));
        let above = self.cursor.saturating_sub(1);

        let control = key.modifiers.contains(KeyModifiers::CONTROL);
        match key.code {
            KeyCode::Enter => return selected.map(|choice| choice.pick.clone()),
            KeyCode::Down => self.cursor = below,
            KeyCode::Up => self.cursor = above,
            KeyCode::Char('n') if control => self.cursor = below,
            KeyCode::Char('p') if control => self.cursor = above,
            KeyCode::Tab => {
                if let Some(choice) = selected {
                    self.input = TextField::with_text(&choice.label);
                    self.cursor = 0;
                }
            }
            _ => {
                self.input.press(key);
                self.cursor = 0;
            }
        }

        None
    }
}
