//! Keeps a panic from ending a worker.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use crate::{Error, Result};

/// Turns a panic into an error, so that one bad item cannot take a worker down.
pub async fn guarded<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work)
        .catch_unwind()
        .await
        .unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            Err(Error::unavailable(format!(
                "idtop has a bug here: {}",
                message.unwrap_or("a panic")
            )))
        })
}
