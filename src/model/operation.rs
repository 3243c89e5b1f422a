//! One recorded add, modify or delete of an account.
//!
//! An account has at most one open operation. It holds the whole difference between the shadow and what is
//! wanted, and is rewritten while it waits. That is how an account's changes keep their order, and why a
//! value that is revoked while its grant waits is never sent.

use serde::{Deserialize, Serialize};

use super::{
    account::AccountDelta,
    cause::{AuditRecord, Cause},
    ids::{FencingToken, NodeId, Oid, OperationId, ShadowId},
    resource::Consistency,
    shadow::Shadow,
    time::Time,
};

keywords! {
    pub enum OperationKind {
        Add,
        Modify,
        Delete,
    }
}

keywords! {
    pub enum OperationStatus {
        Queued,
        Executing,
        Postponed,
        Held,
        Succeeded,
        Failed,
        Cancelled,
    }
}

keywords! {
    /// What kind of trouble a resource gave. Only `Communication` is worth waiting out.
    pub enum FaultKind {
        Communication,
        Security,
        Schema,
        Configuration,
        AlreadyExists,
        NotFound,
        /// A listing stopped before its end.
        Incomplete,
    }
}

keywords! {
    /// The steps of reaching a resource, in their order.
    pub enum Check {
        /// The secrets and files that this process needs.
        Files,
        Address,
        Tls,
        Login,
        /// The base entries, the table, or the SCIM endpoint.
        Base,
        Attributes,
    }
}

/// A resource's trouble, in its own words with a hint.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub kind: FaultKind,
    pub message: String,
    /// The step that it would stop a connection at.
    pub check: Check,
    /// The target has asked to be left alone for this long. That is no failed attempt.
    pub retry_after: Option<chrono::TimeDelta>,
}

impl Fault {
    pub fn new(kind: FaultKind, message: impl ToString) -> Self {
        Self {
            kind,
            message: message.to_string().replace('\0', ""),
            check: Check::Address,
            retry_after: None,
        }
    }

    pub fn unreachable(server: &str, why: impl std::fmt::Display) -> Self {
        Self::new(
            FaultKind::Communication,
            format!("cannot reach {server}: {why}"),
        )
    }

    pub fn silence(server: &str, timeout: std::time::Duration) -> Self {
        Self::unreachable(server, format!("no answer within {timeout:?}"))
    }

    /// Names the step, unless the link itself failed.
    pub fn during(self, check: Check) -> Self {
        if self.kind == FaultKind::Communication {
            self
        } else {
            Self { check, ..self }
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Operation {
    /// Given by the repository when the operation is first stored.
    pub id: Option<OperationId>,
    pub shadow: ShadowId,
    pub resource: String,
    pub owner: Option<Oid>,
    pub account: String,
    pub kind: OperationKind,
    pub delta: AccountDelta,
    pub status: OperationStatus,
    /// Unfinished, or failed and neither repaired nor dismissed.
    pub open: bool,
    pub attempts: i32,
    /// An edit or an operator brought the next try forward, so it spends no attempt.
    pub free_try: bool,
    /// How often this try found the account other than expected and was planned again.
    pub rechecks: i32,
    /// A change came while it was executing. The owner is recomputed, for this cause, when it ends.
    pub replan: Option<Cause>,
    /// A node that had lost its claim wrote to the account while this was executing.
    pub overtaken: bool,
    /// The resource's cap on deletes does not stop it: it has been counted already, or a date caused it.
    pub uncapped: bool,
    pub node: Option<NodeId>,
    pub token: Option<FencingToken>,
    pub error: Option<String>,
    #[serde(flatten)]
    pub cause: Cause,
    pub created_at: Time,
    pub last_attempt_at: Option<Time>,
    pub next_attempt_at: Option<Time>,
    pub completed_at: Option<Time>,
}

impl Operation {
    pub fn new(
        shadow: &Shadow,
        kind: OperationKind,
        delta: AccountDelta,
        cause: Cause,
        now: Time,
    ) -> Self {
        Self {
            id: None,
            shadow: shadow.id,
            resource: shadow.resource.clone(),
            owner: shadow.owner,
            account: shadow.name.clone(),
            kind,
            delta,
            status: OperationStatus::Queued,
            open: true,
            attempts: 0,
            free_try: false,
            rechecks: 0,
            replan: None,
            overtaken: false,
            uncapped: false,
            node: None,
            token: None,
            error: None,
            cause,
            created_at: now,
            last_attempt_at: None,
            next_attempt_at: None,
            completed_at: None,
        }
    }

    /// Queues it now. If that is ahead of its schedule, the try is free.
    pub fn bring_forward(&mut self) {
        if matches!(
            self.status,
            OperationStatus::Postponed | OperationStatus::Failed
        ) {
            self.status = OperationStatus::Queued;
            self.free_try = true;
            self.completed_at = None;
        }
    }

    /// Takes it out of view as succeeded or cancelled. One that had failed stays a failure in the record.
    pub fn close(&mut self, status: OperationStatus, now: Time) {
        if self.status != OperationStatus::Failed {
            self.status = status;
        }
        if self.status == OperationStatus::Succeeded {
            self.error = None;
        }
        self.open = false;
        self.next_attempt_at = None;
        self.completed_at = Some(now);
    }

    /// Counts a try that ended, whichever way.
    pub fn count_try(&mut self, now: Time) {
        self.attempts += i32::from(!self.free_try);
        self.free_try = false;
        self.rechecks = 0;
        self.last_attempt_at = Some(now);
    }

    /// Postpones it, or gives up.
    pub fn record_failure(&mut self, fault: &Fault, consistency: &Consistency, now: Time) {
        let scheduled = fault
            .retry_after
            .map(|wait| now + wait)
            .or(self.next_attempt_at.filter(|at| self.free_try && *at > now));
        self.free_try |= fault.retry_after.is_some();
        self.count_try(now);
        self.error = Some(fault.message.clone());
        let attempts_left = consistency
            .operation_retry_max_attempts
            .is_none_or(|most| self.attempts < most);
        if fault.kind == FaultKind::Communication && (attempts_left || fault.retry_after.is_some())
        {
            self.status = OperationStatus::Postponed;
            self.next_attempt_at =
                Some(scheduled.unwrap_or_else(|| consistency.operation_retry_period.after(now)));
        } else {
            self.status = OperationStatus::Failed;
            self.next_attempt_at = None;
            self.completed_at = Some(now);
        }
    }

    /// The record of how it ended, as in `modify succeeded`.
    pub fn audit(&self) -> AuditRecord {
        let detail = match &self.error {
            Some(error) if self.status == OperationStatus::Failed => {
                format!("{error} [{}]", self.delta)
            }
            _ => self.delta.to_string(),
        };
        AuditRecord::new(
            format!("{} {}", self.kind, self.status),
            self.label(),
            detail,
            &self.cause,
        )
    }

    pub fn label(&self) -> String {
        format!("account {}/{}", self.resource, self.account)
    }
}
