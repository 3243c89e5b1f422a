//! What an activity works with: its run, the pages that it commits, and the brake.
//!
//! A run is cut into buckets, which any node may claim. A node works through a bucket in pages,
//! one transaction each. A dry run goes through the same code and rolls every page back.

pub mod brake;
mod dry_run;
mod fence;
mod handle;
mod harm;
pub mod lifecycle;
mod page;
mod page_recompute;

pub use dry_run::DryRunReport;
pub use fence::fence;
pub use handle::Run;
pub use page::{Counting, LoggedLine, Page};
