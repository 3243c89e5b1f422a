//! Why a script could not be compiled or run.

use std::fmt;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ScriptError {
    pub message: String,
    /// Counted from the script's first line.
    pub line: Option<usize>,
}

impl fmt::Display for ScriptError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let Some(line) = self.line {
            write!(f, " (script line {line})")?;
        }
        Ok(())
    }
}

impl From<String> for ScriptError {
    fn from(message: String) -> Self {
        Self {
            message,
            line: None,
        }
    }
}
