//! An open service, and the SCIM requests that reading and writing share: paged queries and PATCH.

use reqwest::Method;
use serde_json::{Value as Json, json};

use super::{
    client::Client,
    document::{elements, equals, field, text_field},
};
use crate::model::{
    account::Account,
    connection::ScimConnection,
    fault::{ConnectionStep, Fault, FaultKind},
    resource::{GROUPS, Target},
};

/// How many requests are open at once. Services limit rates, so it is fewer than for a directory.
pub const IN_FLIGHT: usize = 4;

/// SCIM counts a query's results from 1.
pub const FIRST_INDEX: usize = 1;

const PATCH_SCHEMA: &str = "urn:ietf:params:scim:api:messages:2.0:PatchOp";

pub struct Service {
    pub client: Client,
    pub target: Target,
    page_size: String,
}

pub struct Page {
    pub resources: Vec<Json>,
    /// The index at which the next page starts. `None` if this page is the last.
    pub next: Option<usize>,
}

pub struct Group {
    pub id: String,
    pub name: String,
}

impl Service {
    pub async fn open(settings: &ScimConnection, target: &Target) -> Result<Self, Fault> {
        let client = Client::new(settings)?;

        // Behind a wrong path, every account would look deleted.
        let answer = client.get(&["Users"], &[("count", "1")]).await?;
        if number_field(&answer, "totalResults").is_none() {
            let message = format!(
                "{} does not list users as SCIM does; check url",
                settings.url
            );
            return Err(Fault::new(FaultKind::Configuration, message).during(ConnectionStep::Base));
        }

        Ok(Self {
            client,
            target: target.clone(),
            page_size: settings.page_size.to_string(),
        })
    }

    pub fn has_groups(&self) -> bool {
        self.target.attributes.contains_key(GROUPS)
    }

    /// One page of a query, from the index `start`. The endpoint is `Users` or `Groups`.
    pub async fn page(
        &self,
        endpoint: &str,
        query: &[(&str, &str)],
        start: usize,
    ) -> Result<Page, Fault> {
        let start_index = start.to_string();
        let paging = [
            ("startIndex", start_index.as_str()),
            ("count", &self.page_size),
        ];
        let answer = self
            .client
            .get(&[endpoint], &[query, &paging].concat())
            .await?;

        let incomplete = || {
            let message = format!(
                "the service stopped listing {endpoint} at number {start}, before their end"
            );
            Fault::new(FaultKind::Incomplete, message)
        };

        // A service that ignores `startIndex` would return its first page again and again.
        if number_field(&answer, "startIndex").is_some_and(|echoed| echoed != start) {
            return Err(incomplete());
        }
        let total = number_field(&answer, "totalResults").ok_or_else(incomplete)?;

        let resources = elements(&answer, "Resources");
        let next_start = start + resources.len();
        let has_more = next_start <= total;
        if has_more && resources.is_empty() {
            return Err(incomplete());
        }

        Ok(Page {
            resources: resources.to_vec(),
            next: has_more.then_some(next_start),
        })
    }

    pub async fn all_pages(
        &self,
        endpoint: &str,
        query: &[(&str, &str)],
    ) -> Result<Vec<Json>, Fault> {
        let mut resources = Vec::new();

        let mut next = Some(FIRST_INDEX);
        while let Some(start) = next {
            let page = self.page(endpoint, query, start).await?;
            resources.extend(page.resources);
            next = page.next;
        }

        Ok(resources)
    }

    pub async fn groups_matching(&self, filter: &str) -> Result<Vec<Group>, Fault> {
        let query = [("filter", filter), ("attributes", "displayName")];
        let resources = self.all_pages("Groups", &query).await?;
        Ok(resources.iter().filter_map(group_of).collect())
    }

    /// Asks the groups, because a service need not fill in the user's own `groups`.
    pub async fn groups_of(&self, account: &Account) -> Result<Vec<Group>, Fault> {
        match &account.uid {
            Some(id) if self.has_groups() => {
                self.groups_matching(&equals("members.value", id)).await
            }
            _ => Ok(Vec::new()),
        }
    }

    /// Creates a user or a group, and returns the service's answer.
    pub async fn create(&self, endpoint: &str, resource: &Json) -> Result<Json, Fault> {
        self.client
            .call(Method::POST, &[endpoint], &[], Some(resource))
            .await
    }

    pub async fn patch(&self, path: &[&str], operations: &[Json]) -> Result<(), Fault> {
        let body = json!({ "schemas": [PATCH_SCHEMA], "Operations": operations });
        self.client
            .call(Method::PATCH, path, &[], Some(&body))
            .await?;
        Ok(())
    }

    /// Returns a result for each operation. A PATCH is all or nothing, so if the service refuses
    /// them together, each is sent alone.
    pub async fn patch_each(&self, path: &[&str], operations: Vec<Json>) -> Vec<Result<(), Fault>> {
        if operations.is_empty() {
            return Vec::new();
        }

        let result = self.patch(path, &operations).await;
        let is_refused = result
            .as_ref()
            .is_err_and(|fault| matches!(fault.kind, FaultKind::Schema | FaultKind::AlreadyExists));
        if !is_refused {
            return vec![result; operations.len()];
        }

        let mut results = Vec::new();
        for operation in operations {
            results.push(self.patch_alone(path, operation).await);
        }
        results
    }

    async fn patch_alone(&self, path: &[&str], operation: Json) -> Result<(), Fault> {
        let is_removal = operation["op"] == "remove";

        match self.patch(path, &[operation]).await {
            // The value to remove is gone already.
            Err(fault) if is_removal && fault.message.contains("noTarget") => Ok(()),
            result => result,
        }
    }
}

pub fn id_of_created(answer: &Json) -> Result<String, Fault> {
    text_field(answer, "id").ok_or_else(|| {
        Fault::new(
            FaultKind::Configuration,
            "the service did not return the id of what it created",
        )
    })
}

/// For the result of a removal: it is a success if there was nothing left to remove.
pub fn ignore_not_found<T>(result: Result<T, Fault>) -> Result<(), Fault> {
    match result {
        Err(fault) if fault.kind != FaultKind::NotFound => Err(fault),
        _ => Ok(()),
    }
}

fn group_of(resource: &Json) -> Option<Group> {
    Some(Group {
        id: text_field(resource, "id")?,
        name: text_field(resource, "displayName")?,
    })
}

fn number_field(answer: &Json, name: &str) -> Option<usize> {
    field(answer, name).as_u64().map(|number| number as usize)
}
