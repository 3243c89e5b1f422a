//! How far a run has come. Every node adds its pages to the same sums.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub processed: i64,
    pub total: i64,
    pub failed: i64,
}

/// A sub-activity with progress of its own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    #[serde(flatten)]
    pub counts: Counts,
    pub parts: Vec<Part>,
    /// What happened and how often, in the order it first did: `created`, `unchanged`.
    pub tallies: Vec<(String, i64)>,
}

impl Counts {
    fn add(&mut self, more: Counts) {
        self.processed += more.processed;
        self.failed += more.failed;
        self.total = (self.total + more.total).max(self.processed);
    }
}

impl Progress {
    pub fn add(&mut self, part: Option<&str>, more: Counts) {
        self.counts.add(more);
        let Some(name) = part else { return };
        match self.parts.iter_mut().find(|known| known.name == name) {
            Some(known) => known.counts.add(more),
            None => self.parts.push(Part {
                name: name.to_owned(),
                counts: more,
            }),
        }
    }

    pub fn tally(&mut self, what: &str, count: i64) {
        match self.tallies.iter_mut().find(|(known, _)| known == what) {
            Some((_, sum)) => *sum += count,
            None if count > 0 => self.tallies.push((what.to_owned(), count)),
            None => {}
        }
    }

    pub fn summary(&self) -> Option<String> {
        let parts: Vec<String> = self
            .tallies
            .iter()
            .map(|(what, count)| format!("{count} {what}"))
            .collect();
        (!parts.is_empty()).then(|| parts.join(", "))
    }
}
