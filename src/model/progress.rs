//! How far a run has come. Every node adds its pages to the same sums.

use serde::{Deserialize, Serialize};

/// How many items a run, or a part of one, has dealt with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub processed: i64,
    /// How many items are known so far. It grows as the run finds more.
    pub total: i64,
    pub failed: i64,
}

impl Counts {
    fn add(&mut self, more: Counts) {
        self.processed += more.processed;
        self.failed += more.failed;

        // Some runs cannot count their items beforehand. The total then follows what is done.
        self.total = (self.total + more.total).max(self.processed);
    }
}

/// A part of a run that shows progress of its own, such as one query of a validity scan.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    #[serde(flatten)]
    pub counts: Counts,
}

/// The progress of a whole run.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// The sums, with the parts' counts included.
    #[serde(flatten)]
    pub counts: Counts,
    pub parts: Vec<Part>,
    /// How often each result, such as `created`, has come about, in the order of first appearance.
    pub tallies: Vec<(String, i64)>,
}

impl Progress {
    /// Adds to the sums, and to the part of this name if one is given.
    pub fn add(&mut self, part_name: Option<&str>, more: Counts) {
        self.counts.add(more);

        let Some(name) = part_name else {
            return;
        };
        match self.parts.iter_mut().find(|part| part.name == name) {
            Some(part) => part.counts.add(more),
            None => self.parts.push(Part {
                name: name.to_owned(),
                counts: more,
            }),
        }
    }

    /// Counts a result. One that has never come about is not listed.
    pub fn tally(&mut self, result: &str, count: i64) {
        match self.tallies.iter_mut().find(|(known, _)| known == result) {
            Some((_, sum)) => *sum += count,
            None if count > 0 => self.tallies.push((result.to_owned(), count)),
            None => {}
        }
    }

    /// The tallies in words, as in `3 created, 97 unchanged`.
    pub fn summary(&self) -> Option<String> {
        if self.tallies.is_empty() {
            return None;
        }

        let phrases: Vec<String> = self
            .tallies
            .iter()
            .map(|(result, count)| format!("{count} {result}"))
            .collect();
        Some(phrases.join(", "))
    }
}
