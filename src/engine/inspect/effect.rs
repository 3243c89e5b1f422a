//! One line of a preview.

use serde::Serialize;
use strum::VariantNames;

use crate::{
    engine::objects::write::Written,
    model::{
        account::AccountDelta,
        operation::{Operation, OperationKind},
        text::counted,
    },
};

/// One thing that a run or an `apply` does, or that a dry run would do.
#[derive(Debug, Clone, Serialize)]
pub struct Effect {
    pub action: String,
    pub object: String,
    pub detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delta: Option<AccountDelta>,
}

impl Effect {
    /// The action of a mapping that would fail.
    pub const FAIL: &str = "fail";

    /// The operations among them, as in `3 operations (1 add, 2 modify)`.
    pub fn totals(effects: &[Self]) -> String {
        let operations = || effects.iter().filter(|effect| effect.delta.is_some());
        let of_kind =
            |kind: &&str| match operations().filter(|effect| effect.action == *kind).count() {
                0 => None,
                count => Some(format!("{count} {kind}")),
            };
        let kinds: Vec<String> = OperationKind::VARIANTS.iter().filter_map(of_kind).collect();
        let total = counted(operations().count(), "operation");
        if kinds.is_empty() {
            total
        } else {
            format!("{total} ({})", kinds.join(", "))
        }
    }

    pub fn new(action: impl ToString, object: impl ToString, detail: impl ToString) -> Self {
        Self {
            action: action.to_string(),
            object: object.to_string(),
            detail: detail.to_string(),
            delta: None,
        }
    }
}

impl From<&Written> for Effect {
    fn from(written: &Written) -> Self {
        Self::new(
            written.change.action(),
            written.change.object().label(),
            &written.description,
        )
    }
}

impl From<&Operation> for Effect {
    fn from(op: &Operation) -> Self {
        Self {
            delta: Some(op.delta.clone()),
            ..Self::new(op.kind, op.label(), &op.delta)
        }
    }
}
