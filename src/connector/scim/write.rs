//! Sends a batch: the users one by one, then each group's leaving and joining members together.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};

use super::{
    document::equals,
    service::{IN_FLIGHT, Service, id_of_created, ignore_not_found},
    users::UserWrite,
};
use crate::{
    connector::{
        batch::{Progress, pipelined},
        interface::{Outcome, Request},
    },
    model::{fault::Fault, text::fold_case},
};

/// The most members that one PATCH adds or removes.
const CHUNK_SIZE: usize = 100;

const GROUP_SCHEMA: &str = "urn:ietf:params:scim:schemas:core:2.0:Group";

/// A user that joins or leaves a group for the request at `position` in the batch.
#[derive(Clone, Copy)]
struct Member<'a> {
    position: usize,
    user_id: &'a str,
}

struct JoinedGroup<'a> {
    /// As the first request spells it.
    name: &'a str,
    members: Vec<Member<'a>>,
}

/// The membership changes of a batch, by group.
#[derive(Default)]
struct MemberChanges<'a> {
    /// By the group's id.
    leaves: BTreeMap<&'a str, Vec<Member<'a>>>,
    /// By the group's name, in folded case.
    joins: BTreeMap<String, JoinedGroup<'a>>,
}

impl<'a> MemberChanges<'a> {
    fn add_joins(&mut self, member: Member<'a>, group_names: &'a [String]) {
        for name in group_names {
            let group = self.joins.entry(fold_case(name)).or_insert(JoinedGroup {
                name,
                members: Vec::new(),
            });
            group.members.push(member);
        }
    }

    fn add_leaves(&mut self, member: Member<'a>, group_ids: &'a [String]) {
        for id in group_ids {
            self.leaves.entry(id).or_default().push(member);
        }
    }
}

impl Service {
    pub async fn write_batch(&self, requests: &[Request]) -> Vec<Outcome> {
        let calls = requests.iter().map(|request| self.write_user(request));
        let mut writes = pipelined(IN_FLIGHT, calls.collect()).await;

        self.send_memberships(&mut writes).await;

        writes
            .into_iter()
            .map(|write| write.progress.into())
            .collect()
    }

    /// Sends the membership changes that the writes have collected.
    async fn send_memberships(&self, writes: &mut [UserWrite]) {
        let mut changes = MemberChanges::default();
        let mut progress = Vec::with_capacity(writes.len());
        for (position, write) in writes.iter_mut().enumerate() {
            let member = Member {
                position,
                user_id: &write.user_id,
            };
            changes.add_joins(member, &write.joins);
            changes.add_leaves(member, &write.leaves);

            write.progress.target_changed |= !write.joins.is_empty() || !write.leaves.is_empty();
            progress.push(&mut write.progress);
        }

        for (group_id, members) in &changes.leaves {
            self.remove_members(group_id, members, &mut progress).await;
        }
        for group in changes.joins.values() {
            self.add_members(group, &mut progress).await;
        }
    }

    async fn remove_members(
        &self,
        group_id: &str,
        members: &[Member<'_>],
        progress: &mut [&mut Progress],
    ) {
        for chunk in members.chunks(CHUNK_SIZE) {
            let operations = chunk.iter().map(remove_operation).collect();
            let results = self.patch_each(&["Groups", group_id], operations).await;

            for (member, result) in chunk.iter().zip(results) {
                progress[member.position].record(ignore_not_found(result));
            }
        }
    }

    async fn add_members(&self, group: &JoinedGroup<'_>, progress: &mut [&mut Progress]) {
        let group_id = self.find_or_create_group(group.name).await;

        for chunk in group.members.chunks(CHUNK_SIZE) {
            let result = match &group_id {
                Ok(id) => self.patch(&["Groups", id], &[add_operation(chunk)]).await,
                Err(fault) => Err(fault.clone()),
            };

            for member in chunk {
                progress[member.position].record(result.clone());
            }
        }
    }

    /// Returns the group's id.
    async fn find_or_create_group(&self, name: &str) -> Result<String, Fault> {
        let groups = self.groups_matching(&equals("displayName", name)).await?;

        // If several groups have the name, every node must choose the same one.
        let lowest_id = groups
            .into_iter()
            .filter(|group| fold_case(&group.name) == fold_case(name))
            .map(|group| group.id)
            .min();
        if let Some(id) = lowest_id {
            return Ok(id);
        }

        let group = json!({ "schemas": [GROUP_SCHEMA], "displayName": name });
        let answer = self.create("Groups", &group).await?;
        id_of_created(&answer)
    }
}

fn add_operation(members: &[Member<'_>]) -> Json {
    let values: Vec<Json> = members
        .iter()
        .map(|member| json!({ "value": member.user_id }))
        .collect();
    json!({ "op": "add", "path": "members", "value": values })
}

fn remove_operation(member: &Member<'_>) -> Json {
    let path = format!("members[{}]", equals("value", member.user_id));
    json!({ "op": "remove", "path": path })
}
