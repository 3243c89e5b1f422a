//! Memberships. They are stored on the groups, and the engine sees them as an attribute of the account.

use std::collections::{BTreeMap, HashMap, HashSet};

use ldap3::{LdapResult, Mod, ldap_escape};

use super::{
    Directory,
    active_directory::all_values,
    session::{NO_ATTRIBUTES, check, code},
};
use crate::model::{
    dn,
    operation::{Fault, FaultKind},
    resource::LdapGroups,
};

/// The most members that one modify adds or removes.
const CHUNK: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Join,
    Leave,
}

/// One member entering or leaving one group, for the request at `request` in the batch.
#[derive(Debug, Clone)]
pub struct Membership {
    pub request: usize,
    pub group: String,
    pub member: String,
}

impl Directory {
    pub(super) fn group_address(&self, name: &str) -> String {
        format!(
            "cn={},{}",
            dn::escape(name),
            self.settings
                .groups
                .as_ref()
                .map_or("", |groups| &groups.base_dn)
        )
    }

    /// The value that stands for a group. Groups deeper below the base have none, so no merge touches them.
    pub(super) fn group_name(&self, address: &str) -> Option<String> {
        let (_, name) = dn::parse(address)?.into_iter().next()?.into_iter().next()?;
        (dn::normalise(&self.group_address(&name)) == dn::normalise(address)
            && !name.contains('\0'))
        .then_some(name)
    }

    /// The groups that list this DN.
    pub(super) async fn groups_listing(&self, member: &str) -> Result<Vec<String>, Fault> {
        let Some(groups) = &self.settings.groups else {
            return Ok(Vec::new());
        };
        let filter = format!("({}={})", groups.member_attribute, ldap_escape(member));
        Ok(self
            .session
            .search(&groups.base_dn, &filter, NO_ATTRIBUTES)
            .await?
            .into_iter()
            .map(|entry| entry.dn)
            .collect())
    }

    /// The groups that list this DN although no entry has it.
    pub(super) async fn groups_stranded_at(&self, member: &str) -> Result<Vec<String>, Fault> {
        if self.settings.groups.is_none()
            || self.session.entry(member, NO_ATTRIBUTES).await?.is_some()
        {
            return Ok(Vec::new());
        }
        self.groups_listing(member).await
    }

    pub(super) async fn all_memberships(&self) -> Result<HashMap<String, Vec<String>>, Fault> {
        let mut memberships = HashMap::<String, Vec<String>>::new();
        let Some(groups) = &self.settings.groups else {
            return Ok(memberships);
        };
        let filter = format!("({}=*)", groups.member_attribute);
        let mut next = Some(Vec::new());
        while let Some(cookie) = next {
            let (entries, cookie) = self
                .session
                .page(
                    &groups.base_dn,
                    &filter,
                    &[&groups.member_attribute],
                    cookie,
                )
                .await?;
            for (entry, name) in entries
                .iter()
                .filter_map(|entry| Some((entry, self.group_name(&entry.dn)?)))
            {
                let next_range =
                    |range: String| async move { self.session.entry(&entry.dn, &[&range]).await };
                for member in all_values(entry, &groups.member_attribute, next_range).await? {
                    memberships
                        .entry(dn::normalise(&member))
                        .or_default()
                        .push(name.clone());
                }
            }
            next = cookie;
        }
        Ok(memberships)
    }

    /// Applies the memberships with one modify for each chunk of a group. Returns the requests that failed.
    pub(super) async fn change_members(
        &self,
        direction: Direction,
        changes: Vec<Membership>,
    ) -> Vec<(usize, Fault)> {
        let Some(settings) = &self.settings.groups else {
            return Vec::new();
        };
        let mut by_group = BTreeMap::<String, Vec<Membership>>::new();
        for change in changes {
            by_group
                .entry(dn::normalise(&change.group))
                .or_default()
                .push(change);
        }
        let each = by_group
            .values()
            .map(|changes| self.change_group(settings, direction, changes));
        self.pipelined(each.collect()).await.concat()
    }

    async fn change_group(
        &self,
        settings: &LdapGroups,
        direction: Direction,
        changes: &[Membership],
    ) -> Vec<(usize, Fault)> {
        let mut failed = Vec::new();
        let mut chunks: Vec<&[Membership]> = changes.chunks(CHUNK).collect();
        while let Some(chunk) = chunks.pop() {
            let result = match self.change_chunk(settings, direction, chunk).await {
                // A modify is all or nothing, so one member who is there already, or gone, stops the rest.
                Ok(result) if matches!(result.rc, code::VALUE_EXISTS | code::NO_SUCH_ATTRIBUTE) => {
                    let (first, second) = chunk.split_at(chunk.len() / 2);
                    chunks.extend([first, second].into_iter().filter(|_| chunk.len() > 1));
                    continue;
                }
                Ok(result) => check(
                    &result,
                    &format!("change the members of {}", chunk[0].group),
                ),
                Err(fault) => Err(fault),
            };
            match result {
                Ok(()) => {}
                // The server may object to one member only.
                Err(fault) if fault.kind == FaultKind::Schema && chunk.len() > 1 => {
                    chunks.extend(<[_; 2]>::from(chunk.split_at(chunk.len() / 2)));
                }
                Err(fault) => {
                    failed.extend(chunk.iter().map(|change| (change.request, fault.clone())))
                }
            }
        }
        failed
    }

    async fn change_chunk(
        &self,
        settings: &LdapGroups,
        direction: Direction,
        chunk: &[Membership],
    ) -> Result<LdapResult, Fault> {
        let group = chunk[0].group.as_str();
        let attribute = settings.member_attribute.as_str();
        let members = || {
            chunk
                .iter()
                .map(|change| change.member.as_str())
                .collect::<HashSet<_>>()
        };
        let modify = |mods| {
            self.session
                .call(|mut ldap| async move { ldap.modify(group, mods).await })
        };
        if direction == Direction::Leave {
            let result = modify(vec![Mod::Delete(attribute, members())]).await?;
            return match result.rc {
                code::NO_SUCH_OBJECT => Ok(LdapResult {
                    rc: code::SUCCESS,
                    ..result
                }),
                // The group's class demands a member. It stays, because its name may be in use in ACLs.
                code::OBJECT_CLASS_VIOLATION => {
                    let placeholder = HashSet::from([settings.placeholder.as_str()]);
                    let swap = modify(vec![
                        Mod::Add(attribute, placeholder),
                        Mod::Delete(attribute, members()),
                    ])
                    .await?;
                    if swap.rc == code::VALUE_EXISTS {
                        modify(vec![Mod::Delete(attribute, members())]).await
                    } else {
                        Ok(swap)
                    }
                }
                _ => Ok(result),
            };
        }
        let result = modify(vec![Mod::Add(attribute, members())]).await?;
        let Some(name) = self
            .group_name(group)
            .filter(|_| result.rc == code::NO_SUCH_OBJECT)
        else {
            return Ok(result);
        };
        let entry = vec![
            (
                "objectClass",
                HashSet::from([settings.object_class.as_str()]),
            ),
            ("cn", HashSet::from([name.as_str()])),
            (attribute, members()),
        ];
        let created = self
            .session
            .call(|mut ldap| async move { ldap.add(group, entry).await })
            .await?;
        if created.rc == code::ALREADY_EXISTS {
            modify(vec![Mod::Add(attribute, members())]).await
        } else {
            Ok(created)
        }
    }
}
