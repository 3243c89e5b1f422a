//! One line of typed text, with the usual editing keys.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

/// Text that is typed or pasted beyond this length is dropped.
const MAX_BYTES: usize = 2_000;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TextField {
    pub text: String,
    /// An offset in bytes.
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
        for character in text.chars() {
            self.insert_char(character);
        }
    }

    pub fn press(&mut self, key: KeyEvent) {
        let (before, after) = self.text.split_at(self.cursor);
        let previous_char = self.cursor - before.chars().next_back().map_or(0, char::len_utf8);
        let next_char = self.cursor + after.chars().next().map_or(0, char::len_utf8);
        let word_start = before.trim_end().rfind(' ').map_or(0, |space| space + 1);

        let control = key.modifiers.contains(KeyModifiers::CONTROL);
        match key.code {
            KeyCode::Backspace => self.delete(previous_char, self.cursor),
            KeyCode::Delete => self.delete(self.cursor, next_char),
            KeyCode::Left => self.cursor = previous_char,
            KeyCode::Right => self.cursor = next_char,
            KeyCode::Home => self.cursor = 0,
            KeyCode::End => self.cursor = self.text.len(),

            KeyCode::Char('h') if control => self.delete(previous_char, self.cursor),
            KeyCode::Char('w') if control => self.delete(word_start, self.cursor),
            KeyCode::Char('u') if control => self.delete(0, self.cursor),
            KeyCode::Char('a') if control => self.cursor = 0,
            KeyCode::Char('e') if control => self.cursor = self.text.len(),

            KeyCode::Char(character) if !control => self.insert_char(character),
            _ => {}
        }
    }

    /// A control character, such as the line break in pasted text, becomes a space.
    fn insert_char(&mut self, character: char) {
        if self.text.len() >= MAX_BYTES {
            return;
        }

        let character = if character.is_control() {
            ' '
        } else {
            character
        };
        self.text.insert(self.cursor, character);
        self.cursor += character.len_utf8();
    }

    fn delete(&mut self, start: usize, end: usize) {
        self.text.drain(start..end);
        self.cursor = start;
    }
}
