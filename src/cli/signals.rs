//! Turns the signals that ask the process to stop into a cancellation.

use std::{fs, process};

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::{Error, Result};

/// Returns a token that is cancelled at the first interrupt, termination or hang-up.
pub fn stop_on_signals() -> Result<CancellationToken> {
    let stop = CancellationToken::new();

    cancel_on(SignalKind::interrupt(), stop.clone())?;
    cancel_on(SignalKind::terminate(), stop.clone())?;
    // Under `nohup` the hang-up is ignored already, and listening for it would undo that.
    if !is_hangup_ignored() {
        cancel_on(SignalKind::hangup(), stop.clone())?;
    }

    Ok(stop)
}

/// Drops the work at a signal. This is for work with nothing to clean up, whose transaction just
/// rolls back.
pub async fn unless_stopped<T>(
    stop: &CancellationToken,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    match stop.run_until_cancelled(work).await {
        Some(result) => result,
        None => Err(Error::unavailable("interrupted")),
    }
}

fn cancel_on(kind: SignalKind, stop: CancellationToken) -> Result<()> {
    let mut signals = signal(kind).map_err(Error::unavailable)?;

    tokio::spawn(async move {
        signals.recv().await;
        stop.cancel();

        // The process may be blocked where it cannot notice the token, as on a full pipe, so a
        // second signal ends it. A hang-up does not count: a closing terminal may send two.
        signals.recv().await;
        if kind != SignalKind::hangup() {
            process::exit(1);
        }
    });
    Ok(())
}

fn is_hangup_ignored() -> bool {
    /// SIGHUP is signal 1, and so the lowest bit of the mask.
    const HANGUP_BIT: u64 = 1;

    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored_signals = status
        .lines()
        .filter_map(|line| line.strip_prefix("SigIgn:"))
        .find_map(|mask| u64::from_str_radix(mask.trim(), 16).ok());

    ignored_signals.is_some_and(|mask| mask & HANGUP_BIT != 0)
}
