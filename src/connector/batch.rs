//! What the connectors share for sending a batch of requests.

use futures_util::{StreamExt, stream};

use super::interface::Outcome;
use crate::model::{
    account::{Account, AccountDelta},
    fault::{Fault, FaultKind},
};

/// How far a request that takes several calls has come. In the end it becomes an [`Outcome`].
#[derive(Default)]
pub struct Progress {
    account: Option<Account>,
    fault: Option<Fault>,
    /// Something was sent that changed the target, or may have.
    pub target_changed: bool,
}

impl Progress {
    /// Records the result of one call. The first fault is kept, except that a communication fault
    /// replaces any other, because only that kind is retried.
    pub fn record(&mut self, result: Result<(), Fault>) {
        let Err(fault) = result else {
            return;
        };

        if self.fault.is_none() || fault.kind == FaultKind::Communication {
            self.fault = Some(fault);
        }
    }

    /// Records the result of an add or a modify: the account as it was written, or the fault.
    pub fn record_account(&mut self, result: Result<Account, Fault>) {
        match result {
            Ok(account) => self.account = Some(account),
            Err(fault) => self.record(Err(fault)),
        }
    }

    pub fn has_communication_fault(&self) -> bool {
        self.fault
            .as_ref()
            .is_some_and(|fault| fault.kind == FaultKind::Communication)
    }
}

impl From<Progress> for Outcome {
    fn from(progress: Progress) -> Self {
        match progress.fault {
            None => Self::Done(progress.account),
            Some(fault) if progress.target_changed => Self::Uncertain(fault),
            Some(fault) => Self::Refused(fault),
        }
    }
}

/// What a request to delete or forget an account takes away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Removal {
    /// A delete: the account, and all that refers to it.
    AccountAndReferences,
    /// A forget: the account is gone, but memberships or child rows may be left.
    ReferencesOnly,
}

/// Runs up to `at_once` of the futures side by side. The results keep the futures' order.
pub async fn pipelined<F: Future>(at_once: usize, futures: Vec<F>) -> Vec<F::Output> {
    stream::iter(futures).buffered(at_once).collect().await
}

/// One delta for each attribute. If they are sent separately, a value that the target refuses
/// cannot stop the change that locks a leaver out.
pub fn split_by_attribute(delta: &AccountDelta) -> Vec<AccountDelta> {
    let changes = delta.0.clone();
    changes
        .into_iter()
        .map(|change| AccountDelta([change].into()))
        .collect()
}
