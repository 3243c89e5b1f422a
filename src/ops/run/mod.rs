//! Tasks in the foreground: this process runs the activity and the provisioning that it causes.

mod execute;
mod foreground;
mod progress;
mod report;

pub use progress::Stage;
pub use report::Report;
