//! Sends a batch: the users one by one, then each group's new and leaving members together.

use std::collections::BTreeMap;

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::{
    IN_FLIGHT, Service,
    client::equals,
    document::{self, field, text},
};
use crate::{
    connector::{Outcome, Progress, Request, pipelined},
    model::{
        account::{Account, AccountDelta},
        operation::{Fault, FaultKind},
        resource::GROUPS,
        text::fold_case,
    },
};

/// The most members that one PATCH adds or removes.
const CHUNK: usize = 100;

/// What one request leaves for the groups: the names that its user joins, and the ids that it leaves.
#[derive(Default)]
struct Memberships {
    member: String,
    joins: Vec<String>,
    leaves: Vec<String>,
}

impl Service {
    pub(super) async fn send(&self, requests: &[Request]) -> Vec<Outcome> {
        let (mut batch, memberships): (Vec<_>, Vec<_>) = pipelined(
            IN_FLIGHT,
            requests
                .iter()
                .map(|request| self.send_user(request))
                .collect(),
        )
        .await
        .into_iter()
        .unzip();
        let mut joining = BTreeMap::<String, (&str, Vec<usize>)>::new();
        let mut leaving = BTreeMap::<&str, Vec<usize>>::new();
        for (at, Memberships { joins, leaves, .. }) in memberships.iter().enumerate() {
            joins.iter().for_each(|name| {
                joining
                    .entry(fold_case(name))
                    .or_insert((name, Vec::new()))
                    .1
                    .push(at)
            });
            leaves
                .iter()
                .for_each(|id| leaving.entry(id).or_default().push(at));
            batch[at].touched |= !joins.is_empty() || !leaves.is_empty();
        }
        for (id, requests) in leaving {
            for chunk in requests.chunks(CHUNK) {
                let removals = chunk.iter().map(|at| json!({ "op": "remove", "path": format!("members[{}]", equals("value", &memberships[*at].member)) }));
                let results = self.patch_each(&["Groups", id], removals.collect()).await;
                chunk
                    .iter()
                    .zip(results)
                    .for_each(|(at, result)| batch[*at].note(result.or_else(gone)));
            }
        }
        for (name, requests) in joining.into_values() {
            let group = self.group_named(name).await;
            for chunk in requests.chunks(CHUNK) {
                let members: Vec<Json> = chunk
                    .iter()
                    .map(|at| json!({ "value": memberships[*at].member }))
                    .collect();
                let result = async {
                    self.patch(
                        &["Groups", &group.clone()?],
                        &[json!({ "op": "add", "path": "members", "value": members })],
                    )
                    .await
                }
                .await;
                chunk.iter().for_each(|at| batch[*at].note(result.clone()));
            }
        }
        batch.into_iter().map(Outcome::from).collect()
    }

    async fn send_user(&self, request: &Request) -> (Progress, Memberships) {
        let mut progress = Progress::default();
        let mut memberships = Memberships::default();
        let was_open = !self.client.is_lost();
        let result = match request {
            Request::Add(account) => self.add(account, &mut progress, &mut memberships).await,
            Request::Modify(account, delta) => {
                self.modify(account, delta, &mut progress, &mut memberships)
                    .await
            }
            Request::Delete(account) => {
                self.delete(account, true, &mut progress, &mut memberships)
                    .await
            }
            Request::Forget(account) => {
                self.delete(account, false, &mut progress, &mut memberships)
                    .await
            }
        };
        progress.note(result);
        // Without a clear refusal, the service may have done the work.
        progress.touched |= was_open
            && progress
                .fault
                .as_ref()
                .is_some_and(|fault| fault.kind == FaultKind::Communication);
        (progress, memberships)
    }

    async fn add(
        &self,
        account: &Account,
        progress: &mut Progress,
        memberships: &mut Memberships,
    ) -> Result<(), Fault> {
        let created = self
            .client
            .call(
                Method::POST,
                &["Users"],
                &[],
                Some(&document::new_user(account, &self.target)),
            )
            .await?;
        progress.touched = true;
        memberships.member = id_of(&created)?;
        memberships.joins = account.values(GROUPS).to_vec();
        progress.account = Some(Account {
            uid: Some(memberships.member.clone()),
            ..account.clone()
        });
        Ok(())
    }

    async fn modify(
        &self,
        account: &Account,
        delta: &AccountDelta,
        progress: &mut Progress,
        memberships: &mut Memberships,
    ) -> Result<(), Fault> {
        memberships.member = account.uid.clone().unwrap_or_default();
        for result in self
            .patch_each(
                &["Users", &memberships.member],
                document::changes(account, delta, &self.target),
            )
            .await
        {
            progress.touched |= result.is_ok();
            progress.note(result);
        }
        let (joins, leaves) = delta.group_changes(account);
        memberships.joins = joins;
        if !leaves.is_empty() {
            // By id: two groups may have one name.
            let leaves: Vec<String> = leaves.iter().map(|name| fold_case(name)).collect();
            let listing = self.groups_of(account).await?.into_iter();
            memberships.leaves = listing
                .filter(|(_, name)| leaves.contains(&fold_case(name)))
                .map(|(id, _)| id)
                .collect();
        }
        progress.account = Some(account.clone().changed_by(delta, &self.target));
        Ok(())
    }

    /// A service need not take a deleted user out of its groups, so they are asked afterwards.
    async fn delete(
        &self,
        account: &Account,
        exists: bool,
        progress: &mut Progress,
        memberships: &mut Memberships,
    ) -> Result<(), Fault> {
        memberships.member = account.uid.clone().unwrap_or_default();
        if exists {
            self.client
                .call(Method::DELETE, &["Users", &memberships.member], &[], None)
                .await
                .map(drop)
                .or_else(gone)?;
            progress.touched = true;
        }
        memberships.leaves = self
            .groups_of(account)
            .await?
            .into_iter()
            .map(|(id, _)| id)
            .collect();
        Ok(())
    }

    async fn patch(&self, path: &[&str], operations: &[Json]) -> Result<(), Fault> {
        let body = json!({ "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"], "Operations": operations });
        self.client
            .call(Method::PATCH, path, &[], Some(&body))
            .await
            .map(drop)
    }

    /// A PATCH is all or nothing. If it is refused, each operation goes alone, so that one stops no other.
    async fn patch_each(&self, path: &[&str], operations: Vec<Json>) -> Vec<Result<(), Fault>> {
        if operations.is_empty() {
            return Vec::new();
        }
        match self.patch(path, &operations).await {
            Err(fault) if matches!(fault.kind, FaultKind::Schema | FaultKind::AlreadyExists) => {
                let mut results = Vec::new();
                for operation in operations {
                    let removes = operation["op"] == "remove";
                    let result = self.patch(path, &[operation]).await;
                    results.push(result.or_else(|fault| {
                        if removes && fault.message.contains("noTarget") {
                            Ok(())
                        } else {
                            Err(fault)
                        }
                    }));
                }
                results
            }
            result => vec![result; operations.len()],
        }
    }

    /// The id of the group, which is created when it is first needed.
    async fn group_named(&self, name: &str) -> Result<String, Fault> {
        let found = self
            .groups(&equals("displayName", name))
            .await?
            .into_iter()
            .filter(|(_, found)| fold_case(found) == fold_case(name));
        if let Some((id, _)) = found.min() {
            return Ok(id);
        }
        let group = json!({ "schemas": ["urn:ietf:params:scim:schemas:core:2.0:Group"], "displayName": name });
        id_of(
            &self
                .client
                .call(Method::POST, &["Groups"], &[], Some(&group))
                .await?,
        )
    }
}

fn id_of(created: &Json) -> Result<String, Fault> {
    text(field(created, "id")).ok_or_else(|| {
        Fault::new(
            FaultKind::Configuration,
            "the service did not return the id of what it created",
        )
    })
}

/// What is to be removed may be gone already.
fn gone(fault: Fault) -> Result<(), Fault> {
    if fault.kind == FaultKind::NotFound {
        Ok(())
    } else {
        Err(fault)
    }
}
