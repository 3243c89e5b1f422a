//! The far side of each connector, as its own client sees it. Each is defined as the resource `t`.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};
use test_support::{
    ldap::{Directory, GROUPS, PEOPLE},
    postgres::{database, psql},
    scim::{Service, TOKEN},
};

use crate::{
    model::ids::OperationId,
    ops::{Collection, ListRequest},
    scenarios::world::Desk,
};

/// An account's name, shown name and groups.
pub type Seen = (String, String, Vec<String>);

pub trait Far {
    /// The connector and its connection, and the names of the identifier, the number and the shown name.
    fn definition(&self, desk: &Desk) -> (String, [&'static str; 3]);
    fn accounts(&self) -> Vec<Seen>;
    fn add(&mut self, name: &str, number: &str);
    fn join(&mut self, name: &str, group: &str);
    fn remove(&mut self, name: &str);
    fn set_up(&mut self, up: bool);

    /// Lets the engine, and whoever else it takes, do the work that is due.
    async fn settle(&mut self, desk: &Desk) {
        desk.settle().await;
    }

    /// `more` are further keys of the resource.
    fn resource(&self, desk: &Desk, more: &str) -> String {
        let (connection, [name, number, shown]) = self.definition(desk);
        format!(
            "[[resource]]\nname = 't'\n{more}\nsync.correlate.{number} = 'employee_number'\n{connection}
            attributes.{name} = {{ from = 'name', identifier = true }}
            attributes.{number} = {{ from = 'employee_number' }}
            attributes.{shown} = {{ script = 'if enabled {{ user.given_name }} else {{ \"off\" }}' }}
            attributes.groups = {{ strategy = 'merge' }}\n"
        )
    }
}

impl Far for Directory {
    fn definition(&self, _: &Desk) -> (String, [&'static str; 3]) {
        let text = format!(
            "connector = 'ldap'\nattributes.cn.from = 'name'\nattributes.sn.from = 'name'
            connection = {{ url = '{}', bind_dn = 'cn=admin,dc=example,dc=org', page_size = 2, \
            password.file = 'ldap/password', base_dn = '{PEOPLE}', object_classes = ['inetOrgPerson'], \
            groups.base_dn = '{GROUPS}' }}",
            self.server.url()
        );
        (text, ["uid", "employeeNumber", "displayName"])
    }

    fn accounts(&self) -> Vec<Seen> {
        let seen = |entry: test_support::ldap::Entry| {
            let member = entry["dn"][0]
                .replace('\\', "\\5c")
                .replace('(', "\\28")
                .replace(')', "\\29");
            let shown = entry
                .get("displayName")
                .map(|values| values.concat())
                .unwrap_or_default();
            (
                entry["uid"].concat(),
                shown,
                self.values(GROUPS, &format!("(member={member})"), "cn"),
            )
        };
        self.search(PEOPLE, "(uid=*)")
            .into_iter()
            .map(seen)
            .collect()
    }

    fn add(&mut self, name: &str, number: &str) {
        self.add_person(name, number);
    }

    fn join(&mut self, name: &str, group: &str) {
        self.add_member(group, name);
    }

    fn remove(&mut self, name: &str) {
        self.modify(&format!("dn: uid={name},{PEOPLE}\nchangetype: delete\n"));
    }

    fn set_up(&mut self, up: bool) {
        if up { self.up() } else { self.down() }
    }
}

/// A table whose names need quoting, with its groups in an array or in a child table.
pub struct Table {
    pub url: String,
    has_child: bool,
}

const TABLE: &str = r#""App ""Users""""#;

impl Table {
    pub fn new(has_child: bool) -> Self {
        let url = database();
        let array = if has_child {
            ""
        } else {
            ", groups text[] NOT NULL DEFAULT '{}'"
        };
        let columns = r#"id serial PRIMARY KEY, login text UNIQUE NOT NULL, "order" text, "Shown" varchar(60)"#;
        psql(&url, &format!("CREATE TABLE {TABLE} ({columns}{array})"));
        psql(
            &url,
            &format!(
                "CREATE TABLE rights (who int NOT NULL REFERENCES {TABLE}, what text NOT NULL)"
            ),
        );
        Self { url, has_child }
    }
}

impl Far for Table {
    fn definition(&self, _: &Desk) -> (String, [&'static str; 3]) {
        let child = if self.has_child {
            ", children.groups = { table = 'rights', key = 'who', value = 'what' }"
        } else {
            ""
        };
        let connection = format!(
            "url = '{}', table = 'App \"Users\"', key = 'id'{child}",
            self.url
        );
        (
            format!("connector = 'sql'\nconnection = {{ {connection} }}"),
            ["login", "order", "Shown"],
        )
    }

    fn accounts(&self) -> Vec<Seen> {
        let groups = if self.has_child {
            "array(SELECT what FROM rights WHERE who = id)"
        } else {
            "groups"
        };
        let sql = format!(
            r#"SELECT json_build_array(login, coalesce("Shown", ''), {groups}) FROM {TABLE}"#
        );
        psql(&self.url, &sql)
            .lines()
            .map(|row| serde_json::from_str(row).unwrap())
            .collect()
    }

    fn add(&mut self, name: &str, number: &str) {
        psql(
            &self.url,
            &format!(r#"INSERT INTO {TABLE} (login, "order") VALUES ('{name}', '{number}')"#),
        );
    }

    fn join(&mut self, name: &str, group: &str) {
        let change = if self.has_child {
            format!("INSERT INTO rights SELECT id, '{group}' FROM {TABLE}")
        } else {
            format!("UPDATE {TABLE} SET groups = groups || '{group}'::text")
        };
        psql(&self.url, &format!("{change} WHERE login = '{name}'"));
    }

    fn remove(&mut self, name: &str) {
        let row = format!("FROM {TABLE} WHERE login = '{name}'");
        psql(
            &self.url,
            &format!("DELETE FROM rights WHERE who IN (SELECT id {row}); DELETE {row}"),
        );
    }

    fn set_up(&mut self, up: bool) {
        let name = self.url.split(['/', '?']).nth(3).unwrap();
        let server = self.url.replace(&format!("/{name}?"), "/postgres?");
        psql(
            &server,
            &format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {up}"),
        );
    }
}

impl Far for Service {
    fn definition(&self, desk: &Desk) -> (String, [&'static str; 3]) {
        std::fs::write(desk.folder.path().join("token"), TOKEN).unwrap();
        let connection = format!("url = '{}', token.file = 'token', page_size = 2", self.url);
        (
            format!("connector = 'scim'\nconnection = {{ {connection} }}"),
            ["userName", "externalId", "displayName"],
        )
    }

    fn accounts(&self) -> Vec<Seen> {
        let groups = self.all("Groups");
        let text = |value: &Json| value.as_str().unwrap_or("").to_owned();
        let seen = |user: &Json| {
            let lists = |group: &&Json| {
                group["members"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .any(|member| member["value"] == user["id"])
            };
            let groups = groups
                .iter()
                .filter(lists)
                .map(|group| text(&group["displayName"]))
                .collect();
            (text(&user["userName"]), text(&user["displayName"]), groups)
        };
        self.all("Users").iter().map(seen).collect()
    }

    fn add(&mut self, name: &str, number: &str) {
        let schemas = ["urn:ietf:params:scim:schemas:core:2.0:User"];
        self.call(
            "POST",
            "Users",
            Some(json!({ "schemas": schemas, "userName": name, "externalId": number })),
        );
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
            self.call(
                "POST",
                "Groups",
                Some(json!({ "schemas": schemas, "displayName": group, "members": members })),
            );
        }
    }

    fn remove(&mut self, name: &str) {
        self.call(
            "DELETE",
            &format!("Users/{}", self.id_of("Users", "userName", name).unwrap()),
            None,
        );
    }

    fn set_up(&mut self, up: bool) {
        self.gate.lock().unwrap().closed = !up;
    }
}

/// A person who does what is held, and then exports the system to a file.
pub struct Clerk {
    export: std::path::PathBuf,
    /// The number, the shown name and the groups, by name.
    rows: BTreeMap<String, [String; 3]>,
    is_away: bool,
}

impl Clerk {
    pub fn new(desk: &Desk) -> Self {
        let clerk = Self {
            export: desk.folder.path().join("export.csv"),
            rows: BTreeMap::new(),
            is_away: false,
        };
        clerk.write();
        clerk
    }

    fn write(&self) {
        let mut file = csv::Writer::from_path(&self.export).unwrap();
        file.write_record(["login", "number", "shown", "groups"])
            .unwrap();
        for (name, cells) in &self.rows {
            file.write_record([name].into_iter().chain(cells)).unwrap();
        }
    }
}

impl Far for Clerk {
    fn definition(&self, _: &Desk) -> (String, [&'static str; 3]) {
        let text =
            "connector = 'manual'\nconnection.export = { path = 'export.csv', key = 'login' }";
        (text.into(), ["login", "number", "shown"])
    }

    fn accounts(&self) -> Vec<Seen> {
        let split = |cell: &str| {
            cell.split('|')
                .filter(|part| !part.is_empty())
                .map(str::to_owned)
                .collect()
        };
        self.rows
            .iter()
            .map(|(name, [_, shown, groups])| (name.clone(), shown.clone(), split(groups)))
            .collect()
    }

    fn add(&mut self, name: &str, number: &str) {
        self.rows
            .insert(name.into(), [number.into(), String::new(), String::new()]);
        self.write();
    }

    fn join(&mut self, name: &str, group: &str) {
        self.rows.get_mut(name).unwrap()[2] += &format!("|{group}");
        self.write();
    }

    fn remove(&mut self, name: &str) {
        self.rows.remove(name);
        self.write();
    }

    fn set_up(&mut self, up: bool) {
        self.is_away = !up;
    }

    async fn settle(&mut self, desk: &Desk) {
        desk.settle().await;
        let held = desk
            .try_list(ListRequest::of(Collection::Operations))
            .await
            .unwrap();
        for op in held
            .iter()
            .filter(|op| !self.is_away && op["status"] == "held")
        {
            desk.ops
                .complete(OperationId(op["id"].as_i64().unwrap()), None)
                .await
                .unwrap();
            self.rows.remove(op["account"].as_str().unwrap());
            let shadows = desk
                .try_list(ListRequest::of(Collection::Shadows))
                .await
                .unwrap();
            let is_result =
                |shadow: &&Json| shadow["owner"] == op["owner"] && op["kind"] != "delete";
            for attributes in shadows
                .iter()
                .filter(is_result)
                .map(|shadow| &shadow["attributes"])
            {
                let cell = |name: &str| {
                    let values = attributes[name].as_array().into_iter().flatten();
                    values
                        .filter_map(Json::as_str)
                        .collect::<Vec<_>>()
                        .join("|")
                };
                if attributes.is_object() {
                    self.rows
                        .insert(cell("login"), ["number", "shown", "groups"].map(cell));
                }
            }
            self.write();
        }
        desk.settle().await;
    }
}
