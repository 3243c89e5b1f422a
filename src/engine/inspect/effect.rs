//! One line of a preview.

use serde::Serialize;
use strum::VariantNames;

use crate::{
    engine::objects::write::WrittenChange,
    model::{
        account::AccountDelta, operation::Operation, operation_kind::OperationKind, text::counted,
    },
};

/// One thing that a run or an `apply` does, or that a dry run would do.
#[derive(Debug, Clone, Serialize)]
pub struct Effect {
    pub action: String,
    pub object: String,
    pub detail: String,
    /// Only an operation has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delta: Option<AccountDelta>,
}

impl Effect {
    /// The action of a mapping that would fail.
    pub const FAIL: &str = "fail";

    pub fn new(action: impl ToString, object: impl ToString, detail: impl ToString) -> Self {
        Self {
            action: action.to_string(),
            object: object.to_string(),
            detail: detail.to_string(),
            delta: None,
        }
    }

    /// Counts the operations among the effects, as in `3 operations (1 add, 2 modify)`.
    pub fn describe_totals(effects: &[Self]) -> String {
        let operations: Vec<&Self> = effects
            .iter()
            .filter(|effect| effect.delta.is_some())
            .collect();
        let total = counted(operations.len(), "operation");

        let mut by_kind = Vec::new();
        for kind in OperationKind::VARIANTS {
            let count = operations
                .iter()
                .filter(|effect| effect.action == *kind)
                .count();
            if count > 0 {
                by_kind.push(format!("{count} {kind}"));
            }
        }

        if by_kind.is_empty() {
            return total;
        }
        format!("{total} ({})", by_kind.join(", "))
    }
}

impl From<&WrittenChange> for Effect {
    fn from(written: &WrittenChange) -> Self {
        Self::new(
            written.change.action(),
            written.change.object().label(),
            &written.description,
        )
    }
}

impl From<&Operation> for Effect {
    fn from(operation: &Operation) -> Self {
        Self {
            delta: Some(operation.delta.clone()),
            ..Self::new(operation.kind, operation.label(), &operation.delta)
        }
    }
}
