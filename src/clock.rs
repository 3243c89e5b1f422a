//! The one place that knows what time it is.

#[cfg(test)]
use std::sync::{Arc, Mutex};

use chrono::{SubsecRound, Utc};

use crate::model::time::Time;

/// Tells the time for validity, schedules and retries. Leases use the database's time instead.
#[derive(Clone, Default)]
pub enum Clock {
    /// The host's clock.
    #[default]
    System,
    /// A clock that stands still until a test moves it. Its clones move with it.
    #[cfg(test)]
    Manual(Arc<Mutex<Time>>),
}

impl Clock {
    /// The time in whole microseconds, so that it comes back from PostgreSQL unchanged.
    pub fn now(&self) -> Time {
        match self {
            #[expect(clippy::disallowed_methods, reason = "this is the clock")]
            Self::System => Utc::now().trunc_subsecs(6),
            #[cfg(test)]
            Self::Manual(time) => *time.lock().unwrap(),
        }
    }
}
