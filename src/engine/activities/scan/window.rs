//! The span of time that one validity scan covers.

use serde::{Deserialize, Serialize};

use crate::model::time::Time;

/// The times after `last`, up to and including `this`. It is stored as the run's plan.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Window {
    /// Where the task's previous scan ended. Its first scan has no lower bound.
    pub last: Option<Time>,
    pub this: Time,
}
