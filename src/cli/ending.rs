//! How a command ends, and the exit status for each way.

use std::process::ExitCode;

use crate::{Error, model::keywords};

const COULD_NOT_RUN: u8 = 1;
const BAD_INPUT: u8 = 2;
const TROUBLED: u8 = 3;

/// How a command that ran to its end went.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Clean,
    /// Something failed, was postponed or is held.
    Troubled,
    /// `status` has exit statuses of its own.
    Checked(Health),
}

impl Ending {
    pub fn clean_if(clean: bool) -> Self {
        if clean { Self::Clean } else { Self::Troubled }
    }

    pub fn exit_code(self) -> ExitCode {
        match self {
            Self::Clean => ExitCode::SUCCESS,
            Self::Troubled => ExitCode::from(TROUBLED),
            Self::Checked(health) => ExitCode::from(health as u8),
        }
    }
}

keywords! {
    /// The verdicts of `status`, with the exit statuses that monitoring plugins give them.
    pub enum Health {
        Ok = 0,
        Warning = 1,
        Critical = 2,
        Unknown = 3,
    }
}

/// The exit status of a command that did not run to its end.
pub fn exit_code_for(error: &Error) -> ExitCode {
    if error.is_refusal() {
        ExitCode::from(BAD_INPUT)
    } else {
        ExitCode::from(COULD_NOT_RUN)
    }
}
