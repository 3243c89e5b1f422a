//! One line of typed text.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

/// The longest text that can be typed, in bytes.
const MAX_TYPED: usize = 2_000;

/// One line of typed text.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TextField {
    pub text: String,
    /// In bytes.
    pub cursor: usize,
}

impl TextField {
    pub fn with_text(text: &str) -> Self {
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
