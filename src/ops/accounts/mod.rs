//! What an operator can do to one account or resource.

mod diagnose;
mod link;
mod lookup;
mod manual;
mod read;

pub use read::Refresh;
