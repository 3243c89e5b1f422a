//! Limits a script's processor time and memory.
//!
//! Rhai's own limits are not enough: a single step can be enormous, and Rhai does not count the
//! memory that closures hold.

use std::cell::Cell;

use nix::sys::{
    resource::{UsageWho, getrusage},
    time::TimeValLike,
};
use rhai::Dynamic;

const MAX_SECONDS: i64 = 2;
const MAX_MEBIBYTES: i64 = 256;
const PAGE_BYTES: i64 = 4_096;
/// Usage is measured once in this many steps. An ordinary mapping ends before the first time.
const STEPS_PER_MEASUREMENT: u64 = 64;

// Going by the thread's own usage means that a busy or frozen machine stops no script.
#[cfg(target_os = "linux")]
const MEASURED: UsageWho = UsageWho::RUSAGE_THREAD;
#[cfg(not(target_os = "linux"))]
const MEASURED: UsageWho = UsageWho::RUSAGE_SELF;

#[derive(Clone, Copy)]
struct Usage {
    microseconds: i64,
    /// Minor page faults, of which there is one for each page of memory that is newly used.
    pages: i64,
}

impl Usage {
    const ZERO: Self = Self {
        microseconds: 0,
        pages: 0,
    };

    fn measure() -> Option<Self> {
        let usage = getrusage(MEASURED).ok()?;
        Some(Self {
            microseconds: (usage.user_time() + usage.system_time()).num_microseconds(),
            pages: usage.minor_page_faults() as _,
        })
    }
}

thread_local! {
    /// The first measurement for the script that runs on this thread.
    static BASELINE: Cell<Usage> = const { Cell::new(Usage::ZERO) };
}

/// Rhai calls this at each step, and stops the script if there is a reason.
pub fn reason_to_stop(steps: u64) -> Option<Dynamic> {
    if !steps.is_multiple_of(STEPS_PER_MEASUREMENT) {
        return None;
    }

    let usage = Usage::measure()?;
    if steps == STEPS_PER_MEASUREMENT {
        BASELINE.set(usage);
    }
    let baseline = BASELINE.get();

    let microseconds = usage.microseconds - baseline.microseconds;
    if microseconds > MAX_SECONDS * 1_000_000 {
        return Some(format!("{MAX_SECONDS} seconds of processor time").into());
    }

    let bytes = (usage.pages - baseline.pages) * PAGE_BYTES;
    if bytes > MAX_MEBIBYTES << 20 {
        return Some(format!("taking {MAX_MEBIBYTES} MiB of memory").into());
    }
    None
}
