//! Standard output and standard error. Nothing reaches either with a control character in it.

use std::{
    io::{self, Write},
    sync::atomic::{AtomicBool, Ordering},
};

use serde::Serialize;

use crate::{Error, Result, model::text::printable, ops::Effect};

pub struct Output {
    pub json: bool,
    closed: AtomicBool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            closed: AtomicBool::new(false),
        }
    }

    /// Whether the reader has gone away.
    pub fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Relaxed)
    }

    /// For text whose format has its own escapes.
    pub fn raw(&self, text: &str) -> Result<()> {
        io::stdout().write_all(text.as_bytes()).map_err(|error| {
            self.closed
                .store(error.kind() == io::ErrorKind::BrokenPipe, Ordering::Relaxed);
            Error::unavailable(format!(
                "cannot write the output: {}",
                crate::error::plain_io(&error)
            ))
        })
    }

    pub fn line(&self, text: &str) -> Result<()> {
        self.raw(&format!("{}\n", printable(text)))
    }

    pub fn json_lines<T: Serialize>(&self, rows: &[T]) -> Result<()> {
        let mut text = String::new();
        for row in rows {
            // JSON need not escape the 8-bit control characters, but a terminal obeys them.
            for c in serde_json::to_string(row)
                .map_err(Error::unavailable)?
                .chars()
            {
                if c.is_control() {
                    text.push_str(&format!("\\u{:04x}", c as u32))
                } else {
                    text.push(c)
                }
            }
            text.push('\n');
        }
        self.raw(&text)
    }

    /// One result, as JSON or as a line for people.
    pub fn either(&self, row: &impl Serialize, text: &str) -> Result<()> {
        if self.json {
            self.json_lines(&[row])
        } else {
            self.line(text)
        }
    }

    pub fn effects(&self, effects: &[Effect]) -> Result<()> {
        effects.iter().try_for_each(|effect| {
            let detail = if effect.detail.is_empty() || effect.action == "delete" {
                String::new()
            } else {
                format!(": {}", effect.detail)
            };
            self.either(
                effect,
                &format!("{:<6} {}{detail}", effect.action, effect.object),
            )
        })
    }
}

/// A message for the person. Its own line breaks stay.
pub fn say(message: impl AsRef<str>) {
    let lines: Vec<_> = message.as_ref().lines().map(printable).collect();
    // With the terminal gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}
