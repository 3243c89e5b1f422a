//! What a single change reports to the operator.

use crate::{engine::inspect::effect::Effect, model::object::Origin};

/// What a change did, and what the operator should know about it.
#[derive(Debug)]
pub struct ChangeOutcome {
    /// `None` if nothing changed.
    pub effect: Option<Effect>,
    pub remark: Option<String>,
}

/// Who made an assignment, as a remark names them.
pub(super) fn describe_origin(origin: &Origin) -> String {
    match origin {
        Origin::Manual => "an operator".into(),
        Origin::File => "a definition file".into(),
        Origin::Feed(feed) => format!("the feed {feed}"),
    }
}
