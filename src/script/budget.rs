//! Stops a script whose few steps are each enormous. Rhai counts steps and sizes, but not what closures hold.

use std::cell::Cell;

use nix::sys::{
    resource::{UsageWho, getrusage},
    time::TimeValLike,
};
use rhai::Dynamic;

const MAX_SECONDS: i64 = 2;
const MAX_MEBIBYTES: i64 = 256;
/// The system is asked after each so many steps, which an ordinary mapping never takes.
const STRIDE: u64 = 64;

#[cfg(target_os = "linux")]
const WHOSE: UsageWho = UsageWho::RUSAGE_THREAD;
#[cfg(not(target_os = "linux"))]
const WHOSE: UsageWho = UsageWho::RUSAGE_SELF;

thread_local! {
    /// Microseconds and pages at the script's first look.
    static START: Cell<(i64, i64)> = const { Cell::new((0, 0)) };
}

/// Why to stop, if so. It goes by the thread's own use, so a busy or frozen machine stops no script.
pub fn check(steps: u64) -> Option<Dynamic> {
    if !steps.is_multiple_of(STRIDE) {
        return None;
    }
    let usage = getrusage(WHOSE).ok()?;
    let (time, pages): (i64, i64) = (
        (usage.user_time() + usage.system_time()).num_microseconds(),
        usage.minor_page_faults() as _,
    );
    if steps == STRIDE {
        START.set((time, pages));
    }
    match START.get() {
        (start, _) if time - start > MAX_SECONDS * 1_000_000 => {
            Some(format!("{MAX_SECONDS} seconds of processor time").into())
        }
        (_, start) if (pages - start) * 4_096 > MAX_MEBIBYTES << 20 => {
            Some(format!("taking {MAX_MEBIBYTES} MiB of memory").into())
        }
        _ => None,
    }
}
