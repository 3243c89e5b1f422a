//! The record of what one transaction of a run did.

use serde_json::Value as Json;

use crate::{
    engine::objects::write::WrittenChange,
    model::{
        ids::Oid,
        object::Object,
        operation::Operation,
        progress::{Counts, Progress},
    },
    repo::runs::Failure,
};

/// What one transaction of a run did. It is committed together with the work that it describes.
#[derive(Default)]
pub struct Page {
    pub processed: usize,
    /// How many items this page adds to the run's total.
    pub discovered: usize,
    /// The sub-activity that the page counts for, if that is not its bucket's.
    pub part: Option<&'static str>,
    pub failures: Vec<Failure>,
    /// Further counts for the run's report, each with its label.
    pub tallies: Vec<(&'static str, usize)>,
    /// Where another node would go on if this one died after this page.
    pub checkpoint: Option<Json>,

    // `Run::commit` looks at the remaining fields only in a dry run.
    pub written: Vec<WrittenChange>,
    /// Users that are recomputed without having changed.
    pub recomputed: Vec<Oid>,
    /// Operations that the page made without a recompute.
    pub planned: Vec<Operation>,
    pub logged: Vec<LoggedLine>,
}

/// A line that a script logged.
pub struct LoggedLine {
    /// The label of the object that the script ran for.
    pub object: String,
    pub line: String,
}

/// Whether a step's work shows in the run's progress.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counting {
    AsItems,
    /// The step only prepares the run's real work.
    Uncounted,
}

impl Page {
    pub fn with_processed(processed: usize) -> Self {
        Self {
            processed,
            ..Self::default()
        }
    }

    pub fn tally(&mut self, label: &'static str, count: usize) {
        self.tallies.push((label, count));
    }

    /// Records the failure of an item that is not an object of the repository.
    pub fn fail(&mut self, item: impl ToString, error: impl ToString) {
        self.failures.push(Failure {
            item: item.to_string(),
            oid: None,
            error: error.to_string(),
        });
    }

    /// Records the failure of a feed's row. The row's user is kept so that `why` can show it.
    pub fn fail_row(&mut self, place: &str, user: Option<&Object>, error: String) {
        self.failures.push(Failure {
            item: place.to_owned(),
            oid: user.map(Object::oid),
            error,
        });
    }

    /// Records the failure of an object, which "retry failed items" can take again.
    pub fn fail_object(&mut self, oid: Oid, label: String, error: impl ToString) {
        self.failures.push(Failure {
            item: label,
            oid: Some(oid),
            error: error.to_string(),
        });
    }

    pub(super) fn add_to(&self, progress: &mut Progress, bucket_part: Option<&str>) {
        let counts = Counts {
            processed: self.processed as i64,
            total: self.discovered as i64,
            failed: self.failures.len() as i64,
        };
        progress.add(self.part.or(bucket_part), counts);

        for (label, count) in &self.tallies {
            progress.tally(label, *count as i64);
        }
    }
}
