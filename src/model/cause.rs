//! Who or what asked for a change. It travels from the request to the operation to the audit.

use serde::{Deserialize, Serialize};

use super::{ids::RunId, text::shorten};

/// How many characters of a cause's text are kept. Causes that are joined would grow without end.
const MAX_TEXT_LENGTH: usize = 400;

keywords! {
    /// Which work goes first: urgent work passes bulk work in every queue.
    ///
    /// SQL compares the names as text, so they must sort in the same order as the variants.
    pub enum Urgency {
        Bulk,
        Urgent,
    }
}

/// Why a piece of work is done, and for whom.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cause {
    /// Who asked for it, as the audit names them.
    pub actor: String,
    /// What was asked for, in words.
    #[serde(rename = "cause")]
    pub text: String,
    /// The run that the work belongs to, if any.
    pub run: Option<RunId>,
    pub urgency: Urgency,
}

impl Cause {
    pub fn new(actor: &str, text: &str, urgency: Urgency) -> Self {
        Self {
            actor: actor.to_owned(),
            text: shorten(text, MAX_TEXT_LENGTH),
            run: None,
            urgency,
        }
    }

    /// The same cause, with what it did to one object added to its text.
    pub fn with_detail(&self, detail: &str) -> Self {
        let text = format!("{}: {detail}", self.text);

        Self {
            text: shorten(&text, MAX_TEXT_LENGTH),
            ..self.clone()
        }
    }

    /// The same cause, made urgent.
    pub fn urgent(&self) -> Self {
        Self {
            urgency: Urgency::Urgent,
            ..self.clone()
        }
    }

    /// One cause for work that serves both.
    ///
    /// The newer text comes first, so that it is the older one that is cut off.
    pub fn merged_with_newer(&self, newer: &Self) -> Self {
        let text = if self.text.contains(&newer.text) {
            self.text.clone()
        } else if newer.text.contains(&self.text) {
            newer.text.clone()
        } else {
            let both = format!("{}; {}", newer.text, self.text);
            shorten(&both, MAX_TEXT_LENGTH)
        };

        Self {
            actor: newer.actor.clone(),
            text,
            run: newer.run.or(self.run),
            urgency: self.urgency.max(newer.urgency),
        }
    }
}

/// One line of the audit.
#[derive(Debug, Clone, Serialize)]
pub struct AuditRecord {
    /// What happened, as in `create` or `modify succeeded`.
    pub action: String,
    /// What it happened to, as in `user tcornish`.
    pub object: String,
    /// What changed, in words.
    pub detail: String,
    #[serde(flatten)]
    pub cause: Cause,
}

impl AuditRecord {
    pub fn new(
        action: impl ToString,
        object: impl ToString,
        detail: impl ToString,
        cause: &Cause,
    ) -> Self {
        Self {
            action: action.to_string(),
            object: object.to_string(),
            detail: detail.to_string(),
            cause: cause.clone(),
        }
    }
}
