//! The memory and processor time that a process uses, read from `/proc`.

use std::{fs, path::Path};

/// One of the sizes in a process's status, such as `VmRSS`. It is 0 once the process has ended.
pub fn megabytes(pid: u32, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        let value = line.strip_prefix(field)?;
        let digits = value.trim_matches([':', '\t', ' ', 'k', 'B']);
        digits.parse::<f64>().ok()
    });

    kilobytes.unwrap_or(0.0) * 1_024.0 / 1e6
}

/// Seconds of processor time, over all threads.
pub fn processor_seconds(pid: u32) -> f64 {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap();
    let nanoseconds: f64 = threads
        .flatten()
        .filter_map(|thread| thread_nanoseconds(&thread.path()))
        .sum();

    nanoseconds / 1e9
}

/// `None` if the thread has ended since it was listed.
fn thread_nanoseconds(thread: &Path) -> Option<f64> {
    let statistics = fs::read_to_string(thread.join("schedstat")).ok()?;
    let on_processor = statistics.split(' ').next()?;
    on_processor.parse().ok()
}
