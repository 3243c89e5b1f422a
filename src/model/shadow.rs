//! The repository's record of an account.

use serde::{Deserialize, Serialize};

use super::{
    account::{Account, Attributes},
    ids::{Oid, ShadowId, Version},
    object::Object,
    operation::OperationKind,
    time::Time,
};

keywords! {
    /// How an account relates to the users.
    pub enum Situation {
        Linked,
        /// It belongs to a user who is linked to another account of the resource.
        Unlinked,
        Unmatched,
        /// It fits several users.
        Disputed,
        Deleted,
        /// idtop never touches it.
        Protected,
    }
}

/// Why the shadow may not tell the truth. The account must be read before anything relies on it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Doubt {
    /// The known account may have changed.
    Changed,
    /// This account was sent to be created, and no answer said whether it was.
    Created(Account),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shadow {
    pub id: ShadowId,
    pub resource: String,
    pub owner: Option<Oid>,
    pub name: String,
    pub situation: Situation,
    /// The users that an unlinked or disputed account correlates to.
    pub fits: Vec<Oid>,
    /// An operator unlinked it, so nothing but an operator links it again.
    pub kept_apart: bool,
    /// As last seen or written. `None` while it is not known to exist.
    pub account: Option<Account>,
    pub doubt: Option<Doubt>,
    /// Dead shadows are history: they never lead to a read or a write.
    pub dead: bool,
    /// A role has asked for this account. One that was only linked is never deleted for want of a role.
    pub granted: bool,
    /// Values that a role's `set` put there. They are revoked when no role gives them.
    pub given: Attributes,
    /// Since when no role grants it, where such accounts are disabled instead of deleted.
    pub unassigned_at: Option<Time>,
    /// The owner as it was when it was deleted, for the mappings that disable the account.
    pub former_owner: Option<Box<Object>>,
    /// Of a source's row and mappings, when they were last applied to `owner_version` of the owner.
    pub fingerprint: Option<String>,
    pub owner_version: Option<Version>,
    /// Until then the last operation, of this kind, counts for more than what the target shows.
    pub grace_until: Option<Time>,
    /// It stays after that.
    pub grace_kind: Option<OperationKind>,
    pub changed_at: Time,
}

impl Shadow {
    pub fn new(resource: &str, name: &str, owner: Option<Oid>, now: Time) -> Self {
        Self::with_id(ShadowId::generate(), resource, name, owner, now)
    }

    pub fn with_id(
        id: ShadowId,
        resource: &str,
        name: &str,
        owner: Option<Oid>,
        now: Time,
    ) -> Self {
        Self {
            id,
            resource: resource.to_owned(),
            owner,
            name: name.to_owned(),
            situation: if owner.is_some() {
                Situation::Linked
            } else {
                Situation::Unmatched
            },
            fits: Vec::new(),
            kept_apart: false,
            account: None,
            doubt: None,
            dead: false,
            granted: false,
            given: Attributes::new(),
            unassigned_at: None,
            former_owner: None,
            fingerprint: None,
            owner_version: None,
            grace_until: None,
            grace_kind: None,
            changed_at: now,
        }
    }

    /// Records the account as the resource has it.
    pub fn observe(&mut self, account: Account) {
        self.name.clone_from(&account.name);
        self.account = Some(account);
        self.doubt = None;
    }

    pub fn mark_dead(&mut self) {
        self.account = None;
        self.doubt = None;
        self.dead = true;
        self.situation = Situation::Deleted;
    }

    pub fn revive(&mut self) {
        self.dead = false;
        self.situation = Situation::Linked;
    }

    /// Whether this is the record of that account.
    pub fn is_of(&self, account: &Account) -> bool {
        self.account
            .as_ref()
            .is_some_and(|known| known.is_same_as(account))
    }

    pub fn is_in_grace(&self, now: Time) -> bool {
        self.grace_until.is_some_and(|until| now < until)
    }

    /// The account that was sent to be created, while nobody knows whether it was.
    pub fn sent(&self) -> Option<&Account> {
        if let Some(Doubt::Created(sent)) = &self.doubt {
            Some(sent)
        } else {
            None
        }
    }

    pub fn may_exist(&self) -> bool {
        self.account.is_some() || self.doubt.is_some()
    }
}
