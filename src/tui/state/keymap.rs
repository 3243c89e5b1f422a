//! The keys that are bound to each action. `actions::keys` fills this in.

use std::collections::BTreeMap;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Keymap {
    by_action: BTreeMap<&'static str, Vec<String>>,
}

impl Keymap {
    pub fn empty() -> Self {
        Self {
            by_action: BTreeMap::new(),
        }
    }

    /// Replaces the action's keys.
    pub fn bind(&mut self, action: &'static str, keys: Vec<String>) {
        self.by_action.insert(action, keys);
    }

    pub fn keys_of(&self, action: &str) -> &[String] {
        self.by_action.get(action).map_or(&[], Vec::as_slice)
    }

    /// What to tell the operator to press: the action's first key or, if it has none, what to type
    /// in the palette.
    pub fn label(&self, action: &str) -> String {
        match self.keys_of(action).first() {
            Some(key) => key.clone(),
            None => format!(":{action}"),
        }
    }
}
