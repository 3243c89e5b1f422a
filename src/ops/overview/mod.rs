//! The state of everything at a glance, and what in it needs attention.

mod load;
mod resource_triage;
mod summary;
mod triage;

pub use summary::{CHART_STEP_SECONDS, Overview};
