//! Whether something is in force at a given time.

use serde::{Deserialize, Serialize};

use super::time::{Time, format_time};

keywords! {
    /// Whether an object or assignment is in force.
    pub enum Status {
        /// In force.
        Enabled,
        /// Not in force.
        Disabled,
    }
}

/// When an object or assignment is in force.
///
/// An explicit status decides. Without one, it is in force from `valid_from` up to but not
/// including `valid_to`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Activation {
    /// Wins over the interval when it is set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status: Option<Status>,
    /// The first instant in force.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub valid_from: Option<Time>,
    /// The first instant no longer in force.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub valid_to: Option<Time>,
}

impl Activation {
    /// Whether it is in force at that time.
    pub fn holds_at(&self, now: Time) -> bool {
        if let Some(status) = self.status {
            return status == Status::Enabled;
        }

        let has_started = self.valid_from.is_none_or(|from| from <= now);
        let has_ended = self.valid_to.is_some_and(|to| to <= now);
        has_started && !has_ended
    }

    /// The next time after `now` at which `holds_at` changes, and what it changes to.
    pub(crate) fn next_change(&self, now: Time) -> Option<(Time, Status)> {
        // An explicit status wins over the dates, so they change nothing.
        if self.status.is_some() {
            return None;
        }

        match (self.valid_from, self.valid_to) {
            (Some(from), _) if from > now => Some((from, Status::Enabled)),
            (_, Some(to)) if to > now => Some((to, Status::Disabled)),
            _ => None,
        }
    }

    /// Refuses an interval that ends before it starts.
    pub(crate) fn check_interval(&self) -> Result<(), String> {
        match (self.valid_from, self.valid_to) {
            (Some(from), Some(to)) if from > to => Err(format!(
                "valid_from ({}) is after valid_to ({})",
                format_time(from),
                format_time(to)
            )),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Time {
        Time::from_timestamp(seconds, 0).unwrap()
    }

    #[test]
    fn the_interval_includes_its_start_and_not_its_end() {
        let interval = Activation {
            status: None,
            valid_from: Some(at(10)),
            valid_to: Some(at(20)),
        };

        let in_force = [9, 10, 19, 20].map(|seconds| interval.holds_at(at(seconds)));
        assert_eq!(in_force, [false, true, true, false]);

        assert_eq!(
            interval.next_change(at(10)),
            Some((at(20), Status::Disabled))
        );
        assert_eq!(interval.next_change(at(20)), None);

        let forced = Activation {
            status: Some(Status::Enabled),
            ..interval
        };
        assert!(forced.holds_at(at(30)));
        assert_eq!(forced.next_change(at(0)), None);
    }
}
