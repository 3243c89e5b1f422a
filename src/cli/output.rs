//! Standard output and standard error. Nothing reaches either with a control character in it.

use std::{
    io::{self, Write},
    sync::atomic::{AtomicBool, Ordering},
};

use serde::Serialize;

use crate::{Error, Result, error::describe_io_error, model::text::printable, ops::Effect};

/// Standard output, where results go.
pub struct Output {
    /// Whether `--json` was given.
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

    /// Prints the text as it is. This is for formats that have their own escapes.
    pub fn raw(&self, text: &str) -> Result<()> {
        let Err(error) = io::stdout().write_all(text.as_bytes()) else {
            return Ok(());
        };

        let is_closed = error.kind() == io::ErrorKind::BrokenPipe;
        self.closed.store(is_closed, Ordering::Relaxed);

        let message = format!("cannot write the output: {}", describe_io_error(&error));
        Err(Error::unavailable(message))
    }

    pub fn line(&self, text: &str) -> Result<()> {
        self.raw(&format!("{}\n", printable(text)))
    }

    pub fn json_lines<T: Serialize>(&self, rows: &[T]) -> Result<()> {
        let mut text = String::new();
        for row in rows {
            let json = serde_json::to_string(row).map_err(Error::unavailable)?;
            push_escaping_controls(&mut text, &json);
            text.push('\n');
        }

        self.raw(&text)
    }

    /// Prints one result: the row under `--json`, and otherwise the line.
    pub fn json_or_line(&self, row: &impl Serialize, line: &str) -> Result<()> {
        if self.json {
            self.json_lines(&[row])
        } else {
            self.line(line)
        }
    }

    pub fn effects(&self, effects: &[Effect]) -> Result<()> {
        for effect in effects {
            let mut line = format!("{:<6} {}", effect.action, effect.object);
            if !effect.detail.is_empty() && effect.action != "delete" {
                line += &format!(": {}", effect.detail);
            }

            self.json_or_line(effect, &line)?;
        }
        Ok(())
    }
}

/// JSON need not escape the 8-bit control characters, but a terminal obeys them.
fn push_escaping_controls(text: &mut String, json: &str) {
    for character in json.chars() {
        if character.is_control() {
            text.push_str(&format!("\\u{:04x}", character as u32));
        } else {
            text.push(character);
        }
    }
}

/// Prints a message for the operator on standard error. Its own line breaks stay.
pub fn say(message: impl AsRef<str>) {
    let lines: Vec<_> = message.as_ref().lines().map(printable).collect();

    // With the terminal gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", lines.join("\n"));
}
