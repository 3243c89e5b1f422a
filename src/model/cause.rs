//! Who or what asked for a change. It travels from the request to the operation to the audit.

use serde::{Deserialize, Serialize};

use super::{ids::RunId, text::shorten};

const MAX_CAUSE: usize = 400;

keywords! {
    /// Urgent work passes bulk work in every queue. The names sort the same way in SQL.
    pub enum Urgency {
        Bulk,
        Urgent,
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cause {
    pub actor: String,
    #[serde(rename = "cause")]
    pub text: String,
    pub run: Option<RunId>,
    pub urgency: Urgency,
}

impl Cause {
    pub fn new(actor: &str, text: &str, urgency: Urgency) -> Self {
        Self {
            actor: actor.to_owned(),
            text: shorten(text, MAX_CAUSE),
            run: None,
            urgency,
        }
    }

    /// The same cause with what it did to one object.
    pub fn detailed(&self, detail: &str) -> Self {
        Self {
            text: shorten(&format!("{}: {detail}", self.text), MAX_CAUSE),
            ..self.clone()
        }
    }

    pub fn urgent(&self) -> Self {
        Self {
            urgency: Urgency::Urgent,
            ..self.clone()
        }
    }

    /// One cause for work that serves both, the newer first.
    pub fn followed_by(&self, newer: &Self) -> Self {
        let text = if self.text.contains(&newer.text) {
            self.text.clone()
        } else if newer.text.contains(&self.text) {
            newer.text.clone()
        } else {
            shorten(&format!("{}; {}", newer.text, self.text), MAX_CAUSE)
        };
        let run = newer.run.or(self.run);
        let urgency = self.urgency.max(newer.urgency);
        Self {
            actor: newer.actor.clone(),
            text,
            run,
            urgency,
        }
    }
}

/// One line of the audit.
#[derive(Debug, Clone, Serialize)]
pub struct AuditRecord {
    pub action: String,
    pub object: String,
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
