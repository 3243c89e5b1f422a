//! The rows of all lists, and where each leads.

use tracing::Level;

use crate::{
    model::{
        ids::{AuditId, DirtyId, FailureId, HoldId, Oid, OperationId, RunId, ShadowId, ValueId},
        object::Kind,
        time::Time,
    },
    ops::{Attention, Named, rows::*},
};

#[derive(Debug, Clone, PartialEq)]
pub enum Row {
    Attention(Attention),
    Operation(OperationRow),
    Dirty(DirtyRow),
    Value(ValueRow),
    Task(TaskRow),
    Run(RunRow),
    Failure(FailureRow),
    Hold(HoldRow),
    Resource(ResourceRow),
    Account(ShadowRow),
    User(Named),
    /// Or an org.
    Role(Named),
    Problem(ProblemRow),
    Audit(AuditRow),
    Log(LogLine),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum RowId {
    Named(String),
    Operation(OperationId),
    Dirty(DirtyId),
    Value(ValueId),
    Run(RunId),
    Failure(FailureId),
    Hold(HoldId),
    Account(ShadowId),
    Object(Oid),
    Audit(AuditId),
    Log(u64),
}

impl Row {
    pub fn id(&self) -> RowId {
        match self {
            Self::Attention(item) => RowId::Named(item.key.clone()),
            Self::Operation(op) => RowId::Operation(op.id),
            Self::Dirty(state) => RowId::Dirty(state.id),
            Self::Value(value) => RowId::Value(value.id),
            Self::Task(TaskRow { name, .. }) | Self::Resource(ResourceRow { name, .. }) => {
                RowId::Named(name.clone())
            }
            Self::Run(run) => RowId::Run(run.id),
            Self::Failure(failure) => RowId::Failure(failure.id),
            Self::Hold(hold) => RowId::Hold(hold.id),
            Self::Account(shadow) => RowId::Account(shadow.id),
            Self::User(named) | Self::Role(named) => RowId::Object(named.object.oid),
            Self::Problem(it) => {
                RowId::Named(format!("{:?} {}/{}", it.owner, it.resource, it.attribute))
            }
            Self::Audit(record) => RowId::Audit(record.id),
            Self::Log(line) => RowId::Log(line.number),
        }
    }

    /// Whether what an operator decided on seeing `seen` still holds for this.
    pub fn is_as_seen(&self, seen: &Self) -> bool {
        match (self, seen) {
            (Self::Operation(now), Self::Operation(seen)) => {
                (now.id, now.kind, &now.delta) == (seen.id, seen.kind, &seen.delta)
            }
            (Self::User(now), Self::User(seen)) => now.object == seen.object,
            _ => self == seen,
        }
    }
}

/// As `assign` takes it.
pub fn assignment_name(kind: Kind, name: &str) -> String {
    if kind == Kind::Org {
        format!("org:{name}")
    } else {
        name.to_owned()
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LogLine {
    pub number: u64,
    pub at: Time,
    pub level: Level,
    pub text: String,
}
