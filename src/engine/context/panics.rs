//! Keeps a panic from ending a worker.

use std::{any::Any, panic::AssertUnwindSafe};

use futures_util::FutureExt;

use crate::{Error, Result};

/// Turns a panic into an error, so that one bad item cannot take a worker down.
pub async fn catch_panic<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    match AssertUnwindSafe(work).catch_unwind().await {
        Ok(result) => result,
        Err(panic) => {
            let message = message_of(&*panic);
            Err(Error::unavailable(format!(
                "idtop has a bug here: {message}"
            )))
        }
    }
}

fn message_of(panic: &(dyn Any + Send)) -> &str {
    if let Some(formatted) = panic.downcast_ref::<String>() {
        formatted
    } else if let Some(literal) = panic.downcast_ref::<&str>() {
        literal
    } else {
        "a panic"
    }
}
