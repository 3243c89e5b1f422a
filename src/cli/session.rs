//! What every command is given.

use tokio_util::sync::CancellationToken;

use super::output::Output;
use crate::ops::Ops;

#[derive(Clone, Copy)]
pub struct Session<'a> {
    pub ops: &'a Ops,
    pub output: &'a Output,
    /// Cancelled when the process is asked to stop.
    pub stop: &'a CancellationToken,
}
