//! The one place that knows what time it is.

use chrono::SubsecRound;

use crate::model::time::Time;

/// Tells the time for validity, schedules and retries. Leases use the database's time instead.
#[derive(Clone, Default)]
pub enum Clock {
    #[default]
    System,
    #[cfg(test)]
    Manual(std::sync::Arc<std::sync::Mutex<Time>>),
}

impl Clock {
    pub fn now(&self) -> Time {
        match self {
            #[expect(clippy::disallowed_methods, reason = "this is the clock")]
            Self::System => chrono::Utc::now().trunc_subsecs(6),
            #[cfg(test)]
            Self::Manual(time) => *time.lock().unwrap(),
        }
    }
}
