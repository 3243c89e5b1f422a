//! Collects the lines that a script logs. All threads share one engine, so each has its own log.

use std::cell::RefCell;

use crate::model::text::shorten;

const MAX_LINES: usize = 20;
const MAX_LINE_LENGTH: usize = 1_000;

thread_local! {
    /// `None` outside `capture`, so that what a mapping logs is thrown away.
    static LINES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

pub fn write(text: &str) {
    LINES.with_borrow_mut(|lines| {
        if let Some(lines) = lines
            && lines.len() < MAX_LINES
        {
            lines.push(storable(text));
        }
    });
}

/// Returns the result of `run`, and the lines that were logged on this thread meanwhile.
pub fn capture<T>(run: impl FnOnce() -> T) -> (T, Vec<String>) {
    LINES.set(Some(Vec::new()));
    let result = run();
    let lines = LINES.take().unwrap_or_default();
    (result, lines)
}

/// A script's text, made fit for the database: short, and without NUL, which PostgreSQL refuses.
pub fn storable(text: &str) -> String {
    shorten(&text.replace('\0', ""), MAX_LINE_LENGTH)
}
