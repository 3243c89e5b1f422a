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

/// An explicit status, or else the interval from `valid_from` up to but not including `valid_to`.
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
        match self.status {
            Some(status) => status == Status::Enabled,
            None => {
                self.valid_from.is_none_or(|from| from <= now)
                    && self.valid_to.is_none_or(|to| now < to)
            }
        }
    }

    /// The next time after `now` at which `holds_at` changes, and what it changes to.
    pub(crate) fn next_change(&self, now: Time) -> Option<(Time, Status)> {
        let starts = self.valid_from.map(|at| (at, Status::Enabled));
        let ends = self.valid_to.map(|at| (at, Status::Disabled));
        starts
            .into_iter()
            .chain(ends)
            .find(|(at, _)| *at > now && self.status.is_none())
    }

    pub(crate) fn check(&self) -> Result<(), String> {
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
        assert_eq!(
            [9, 10, 19, 20].map(|s| interval.holds_at(at(s))),
            [false, true, true, false]
        );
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
