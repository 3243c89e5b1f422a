//! The SCIM target: a service of the test's own.

use serde_json::{Value as Json, json};
use test_support::scim::{Service, TOKEN};

use super::system::{AttributeNames, TargetAccount, TargetSystem};
use crate::scenarios::world::TestRepo;

impl TargetSystem for Service {
    const ATTRIBUTES: AttributeNames = AttributeNames {
        name: "userName",
        number: "externalId",
        display_name: "displayName",
    };

    fn connection(&self, repo: &TestRepo) -> String {
        std::fs::write(repo.folder.path().join("token"), TOKEN).unwrap();
        let connection = format!("url = '{}', token.file = 'token', page_size = 2", self.url);
        format!("connector = 'scim'\nconnection = {{ {connection} }}")
    }

    fn accounts(&self) -> Vec<TargetAccount> {
        let groups = self.all("Groups");
        let text = |value: &Json| value.as_str().unwrap_or("").to_owned();
        let has_member = |group: &Json, user: &Json| {
            let mut members = group["members"].as_array().into_iter().flatten();
            members.any(|member| member["value"] == user["id"])
        };

        let to_account = |user: &Json| TargetAccount {
            name: text(&user["userName"]),
            display_name: text(&user["displayName"]),
            groups: groups
                .iter()
                .filter(|group| has_member(group, user))
                .map(|group| text(&group["displayName"]))
                .collect(),
        };
        self.all("Users").iter().map(to_account).collect()
    }

    fn add(&mut self, name: &str, number: &str) {
        let schemas = ["urn:ietf:params:scim:schemas:core:2.0:User"];
        let user = json!({ "schemas": schemas, "userName": name, "externalId": number });
        self.call("POST", "Users", Some(user));
    }

    fn join(&mut self, name: &str, group: &str) {
        let members = json!([{ "value": self.id_of("Users", "userName", name) }]);

        if let Some(id) = self.id_of("Groups", "displayName", group) {
            let patch = json!({
                "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
                "Operations": [{ "op": "add", "path": "members", "value": members }],
            });
            self.call("PATCH", &format!("Groups/{id}"), Some(patch));
        } else {
            let schemas = ["urn:ietf:params:scim:schemas:core:2.0:Group"];
            let group = json!({ "schemas": schemas, "displayName": group, "members": members });
            self.call("POST", "Groups", Some(group));
        }
    }

    fn remove(&mut self, name: &str) {
        let id = self.id_of("Users", "userName", name).unwrap();
        self.call("DELETE", &format!("Users/{id}"), None);
    }

    fn set_reachable(&mut self, reachable: bool) {
        self.gate.lock().unwrap().closed = !reachable;
    }
}
