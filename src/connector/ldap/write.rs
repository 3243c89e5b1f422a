//! Sends a batch in an order that frees names before they are needed and is safe to cut at any point.

use std::collections::HashSet;

use ldap3::{
    Mod,
    controls::{ControlType, PostRead, PostReadResp},
};

use super::{
    Directory,
    active_directory::UIDS,
    groups::{Direction, Membership},
    session::{check, code},
};
use crate::{
    connector::{self, Outcome, Request},
    model::{
        account::{Account, AccountDelta, AttributeChange},
        dn,
        operation::Fault,
        resource::GROUPS,
    },
};

/// One request, and what it leaves for the groups.
#[derive(Default)]
struct Progress {
    sent: connector::Progress,
    /// Pairs of group and member DN.
    joins: Vec<(String, String)>,
    leaves: Vec<(String, String)>,
    /// Memberships under an old DN. They go only once the new DN has joined in their place.
    replaced: Vec<(String, String)>,
}

impl Directory {
    pub(super) async fn send(&self, requests: &[Request]) -> Vec<Outcome> {
        let mut batch: Vec<Progress> = requests.iter().map(|_| Progress::default()).collect();

        let all: Vec<usize> = (0..requests.len()).collect();
        // Memberships go before their entry: the other way round, a cut would leave them to a namesake.
        self.each(requests, &mut batch, &all, Step::FindMemberships)
            .await;
        self.settle_memberships(&mut batch).await;
        self.each(requests, &mut batch, &all, Step::Delete).await;
        for round in self.rounds(requests) {
            self.each(requests, &mut batch, &round, Step::Write).await;
            self.settle_memberships(&mut batch).await;
        }

        batch
            .into_iter()
            .map(|progress| progress.sent.into())
            .collect()
    }

    /// Groups the requests so that a name is taken only after its holder has moved on, memberships and all.
    fn rounds(&self, requests: &[Request]) -> Vec<Vec<usize>> {
        let moves = requests.iter().map(|request| match request {
            Request::Add(account) => (None, Some(self.address(account))),
            Request::Modify(account, delta) => {
                let address = self.address(account);
                self.new_name(&address, delta)
                    .map_or((None, None), |(_, new)| (Some(address), Some(new)))
            }
            Request::Delete(_) | Request::Forget(_) => (None, None),
        });
        let mut waiting: Vec<_> = moves
            .map(|(from, to)| [from, to].map(|address| address.as_deref().map(dn::normalise)))
            .enumerate()
            .collect();
        let mut rounds = Vec::new();
        while !waiting.is_empty() {
            let occupied: HashSet<String> = waiting
                .iter()
                .filter_map(|(_, [from, _])| from.clone())
                .collect();
            let (blocked, free): (Vec<_>, Vec<_>) =
                waiting.into_iter().partition(|(_, [from, to])| {
                    from != to && to.as_ref().is_some_and(|to| occupied.contains(to))
                });
            // Names that are swapped in a circle block each other for good. They are sent, and the server says so.
            let (round, rest) = if free.is_empty() {
                (blocked, free)
            } else {
                (free, blocked)
            };
            rounds.push(round.into_iter().map(|(position, _)| position).collect());
            waiting = rest;
        }
        rounds
    }

    /// `chosen` are positions, in rising order.
    async fn each(
        &self,
        requests: &[Request],
        batch: &mut [Progress],
        chosen: &[usize],
        step: Step,
    ) {
        let all = requests
            .iter()
            .zip(batch)
            .enumerate()
            .filter(|(position, _)| chosen.binary_search(position).is_ok());
        self.pipelined(
            all.map(|(_, (request, progress))| self.step(step, request, progress))
                .collect(),
        )
        .await;
    }

    async fn step(&self, step: Step, request: &Request, progress: &mut Progress) {
        let result = match (step, request) {
            (Step::FindMemberships, Request::Delete(account)) => {
                self.leave_all(account, true, progress).await
            }
            (Step::FindMemberships, Request::Forget(account)) => {
                self.leave_all(account, false, progress).await
            }
            (Step::Delete, Request::Delete(account)) => self.delete(account, progress).await,
            (Step::Write, Request::Modify(account, delta)) => {
                self.modify(account, delta, progress).await
            }
            (Step::Write, Request::Add(account)) => self.add(account, progress).await,
            _ => Ok(()),
        };
        progress.sent.note(result);
    }

    async fn settle_memberships(&self, batch: &mut [Progress]) {
        for direction in [Direction::Join, Direction::Leave] {
            let mut changes = Vec::new();
            for (request, progress) in batch.iter_mut().enumerate() {
                let mut pairs = std::mem::take(if direction == Direction::Join {
                    &mut progress.joins
                } else {
                    &mut progress.leaves
                });
                if direction == Direction::Leave {
                    pairs.append(&mut progress.replaced);
                }
                progress.sent.touched |= !pairs.is_empty();
                changes.extend(pairs.into_iter().map(|(group, member)| Membership {
                    request,
                    group,
                    member,
                }));
            }
            for (request, fault) in self.change_members(direction, changes).await {
                batch[request].replaced.clear();
                batch[request].sent.note(Err(fault));
            }
        }
    }

    /// Sends one change to an entry, and keeps track of whether it may have landed.
    async fn change<F>(
        &self,
        progress: &mut Progress,
        request: impl FnOnce(ldap3::Ldap) -> F,
    ) -> Result<ldap3::LdapResult, Fault>
    where
        F: Future<Output = Result<ldap3::LdapResult, ldap3::LdapError>>,
    {
        let was_open = self.session.lost().is_none();
        let result = self.session.call(request).await;
        progress.sent.touched |= result
            .as_ref()
            .map_or(was_open, |result| result.rc == code::SUCCESS);
        result
    }

    async fn leave_all(
        &self,
        account: &Account,
        exists: bool,
        progress: &mut Progress,
    ) -> Result<(), Fault> {
        let address = self.address(account);
        let current = if exists {
            self.groups_listing(&address).await?
        } else {
            self.groups_stranded_at(&address).await?
        };
        progress
            .leaves
            .extend(current.into_iter().map(|group| (group, address.clone())));
        for old in &account.stale_addresses {
            progress.leaves.extend(
                self.groups_stranded_at(old)
                    .await?
                    .into_iter()
                    .map(|group| (group, old.clone())),
            );
        }
        Ok(())
    }

    /// The entry goes even if a group refused to let go of it: a login that still works is the greater harm.
    async fn delete(&self, account: &Account, progress: &mut Progress) -> Result<(), Fault> {
        let address = &self.address(account);
        let result = self
            .change(
                progress,
                |mut ldap| async move { ldap.delete(address).await },
            )
            .await?;
        if result.rc == code::NO_SUCH_OBJECT {
            Ok(())
        } else {
            check(&result, &format!("delete {address}"))
        }
    }

    async fn add(&self, account: &Account, progress: &mut Progress) -> Result<(), Fault> {
        let address = &self.address(account);
        let mut entry = vec![("objectClass", set(&self.settings.object_classes))];
        for (name, values) in account
            .attributes
            .iter()
            .filter(|(name, _)| *name != GROUPS)
        {
            if name.eq_ignore_ascii_case("objectClass") {
                entry[0].1.extend(set(values));
            } else {
                entry.push((name, set(values)));
            }
        }
        // RFC 4527 returns the new entry's uid with the answer. Without it, the next read finds the uid.
        let add = |mut ldap: ldap3::Ldap| async move {
            ldap.with_controls(PostRead::new(vec![UIDS[0]]))
                .add(address, entry)
                .await
        };
        let result = self.change(progress, add).await?;
        check(&result, &format!("add {address}"))?;
        let read_back = result
            .ctrls
            .iter()
            .find(|control| matches!(control.0, Some(ControlType::PostReadResp)));
        let uid = read_back.and_then(|control| {
            control
                .1
                .parse::<PostReadResp>()
                .attrs
                .into_values()
                .flatten()
                .next()
        });
        progress.joins = account
            .values(GROUPS)
            .iter()
            .map(|name| (self.group_address(name), address.clone()))
            .collect();
        progress.sent.account = Some(Account {
            uid,
            address: Some(address.clone()),
            ..account.clone()
        });
        Ok(())
    }

    /// A part that the server refuses does not stop the others: one bad value must not keep a leaver in.
    async fn modify(
        &self,
        account: &Account,
        delta: &AccountDelta,
        progress: &mut Progress,
    ) -> Result<(), Fault> {
        let mut address = self.address(account);
        let mut earlier: Vec<String> = account.stale_addresses.iter().cloned().collect();
        let mut rest = delta.clone();
        if let Some((rdn, renamed)) = self.new_name(&address, delta) {
            let old = &address;
            let rdn = &rdn;
            let result = self
                .change(progress, |mut ldap| async move {
                    ldap.modifydn(old, rdn, true, None).await
                })
                .await?;
            progress
                .sent
                .note(check(&result, &format!("rename {address} to {rdn}")));
            if result.rc == code::SUCCESS {
                earlier.push(std::mem::replace(&mut address, renamed));
            } else {
                rest.0.remove(&self.target.identifier);
            }
        }
        rest.0.remove(GROUPS);
        let (joins, leaves) = delta.group_changes(account);
        let pair = |name: &String| (self.group_address(name), address.clone());
        (progress.joins, progress.leaves) = (
            joins.iter().map(pair).collect(),
            leaves.iter().map(pair).collect(),
        );
        let revoked: HashSet<String> = progress
            .leaves
            .iter()
            .map(|(group, _)| dn::normalise(group))
            .collect();
        let mut joined: HashSet<String> = progress
            .joins
            .iter()
            .map(|(group, _)| dn::normalise(group))
            .collect();
        for old in earlier
            .iter()
            .filter(|old| dn::normalise(old) != dn::normalise(&address))
        {
            for group in self.groups_stranded_at(old).await? {
                if revoked.contains(&dn::normalise(&group)) {
                    progress.leaves.push((group, old.clone()));
                } else {
                    let is_new = joined.insert(dn::normalise(&group));
                    progress
                        .joins
                        .extend(is_new.then(|| (group.clone(), address.clone())));
                    progress.replaced.push((group, old.clone()));
                }
            }
        }
        self.modify_attributes(&address, &rest, progress).await?;
        let changed = account.clone().changed_by(delta, &self.target);
        progress.sent.account = Some(Account {
            address: Some(address),
            stale_addresses: Default::default(),
            ..changed
        });
        Ok(())
    }

    /// The new RDN and DN, if the delta changes the attribute that names the entry.
    fn new_name(&self, address: &str, delta: &AccountDelta) -> Option<(String, String)> {
        let name = delta.replacement(&self.target.identifier)?.first()?;
        dn::renamed(address, &self.target.identifier, name)
    }

    async fn modify_attributes(
        &self,
        address: &str,
        delta: &AccountDelta,
        progress: &mut Progress,
    ) -> Result<(), Fault> {
        let mut mods = Vec::new();
        for (name, change) in &delta.0 {
            match change {
                AttributeChange::Replace { replace } => {
                    mods.push(Mod::Replace(name.as_str(), set(replace)))
                }
                AttributeChange::Edit { add, delete } => {
                    let one = |value| HashSet::from([String::as_str(value)]);
                    // Removals first: the server may take a new value for another spelling of an old one.
                    mods.extend(
                        delete
                            .iter()
                            .map(|value| Mod::Delete(name.as_str(), one(value))),
                    );
                    mods.extend(add.iter().map(|value| Mod::Add(name.as_str(), one(value))));
                }
            }
        }
        let mut tries = if mods.is_empty() {
            Vec::new()
        } else {
            vec![mods]
        };
        let mut put_off = HashSet::new();
        while let Some(mods) = tries.pop() {
            let sent = mods.clone();
            let result = self
                .change(progress, |mut ldap| async move {
                    ldap.modify(address, sent).await
                })
                .await?;
            match (result.rc, mods.as_slice()) {
                (code::SUCCESS, _)
                | (code::VALUE_EXISTS, [Mod::Add(..)])
                | (code::NO_SUCH_ATTRIBUTE, [Mod::Delete(..)]) => {}
                // The last value of a required attribute can go once its successor is there.
                (code::OBJECT_CLASS_VIOLATION, [Mod::Delete(name, _)])
                    if !tries.is_empty() && put_off.insert(*name) =>
                {
                    tries.insert(0, mods)
                }
                (_, [_]) => progress
                    .sent
                    .note(check(&result, &format!("modify {address}"))),
                _ => tries.extend(mods.into_iter().rev().map(|one| vec![one])),
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Step {
    FindMemberships,
    Delete,
    Write,
}

fn set(values: &[String]) -> HashSet<&str> {
    values.iter().map(String::as_str).collect()
}
