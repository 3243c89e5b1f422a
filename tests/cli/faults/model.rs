//! The people and roles as they should be, worked out from the changes alone.

use std::collections::{BTreeMap, BTreeSet};

/// The roles that the HR file gives.
pub const FEED_ROLES: &[&str] = &["legal", "sales", "support"];
/// The roles that an operator assigns.
pub const MANUAL_ROLES: &[&str] = &["vpn", "admin"];
/// The values that roles give. Any other value is foreign.
pub const VALUES: &[&str] = &["v0", "v1", "v2", "v3", "v4", "v5", "v6"];

#[derive(Default)]
pub struct Model {
    /// By employee number.
    pub people: BTreeMap<usize, Person>,
    /// The values that each role gives.
    pub roles: BTreeMap<&'static str, Vec<&'static str>>,
}

impl Model {
    /// The values that each merge attribute of this person's accounts must have.
    pub fn wanted_values(&self, person: &Person) -> BTreeSet<&'static str> {
        if !person.has_access() {
            return BTreeSet::new();
        }

        let roles = person.roles().into_iter();
        roles.flat_map(|role| &self.roles[role]).copied().collect()
    }
}

#[derive(Debug, Default)]
pub struct Person {
    pub feed_role: Option<&'static str>,
    pub manual_roles: BTreeSet<&'static str>,
    pub login_changes: usize,
    pub surname_changes: usize,
    /// Whether the HR file has a row for the person.
    pub is_listed: bool,
    pub is_deleted: bool,
    /// Whether the person had no role at some time in this round. The directory's entry may then
    /// have been deleted, and its foreign values with it.
    pub was_without_roles: bool,
}

impl Person {
    pub fn login(&self, number: usize) -> String {
        format!("p{number}v{}", self.login_changes)
    }

    pub fn surname(&self) -> String {
        format!("Sample{}", self.surname_changes)
    }

    /// The roles that the person is certain to have. A leaver also keeps the feed's role from the
    /// last import that saw the row, but the model cannot know which import that was.
    pub fn roles(&self) -> Vec<&'static str> {
        if self.is_deleted {
            return Vec::new();
        }

        let mut roles = Vec::new();
        if self.is_listed
            && let Some(role) = self.feed_role
        {
            roles.push(role);
        }
        roles.extend(&self.manual_roles);
        roles
    }

    pub fn has_access(&self) -> bool {
        self.is_listed && !self.roles().is_empty()
    }

    pub fn note_if_without_roles(&mut self) {
        self.was_without_roles |= self.roles().is_empty();
    }
}
