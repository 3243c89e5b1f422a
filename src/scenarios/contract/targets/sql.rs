//! The SQL target: a PostgreSQL table.

use test_support::postgres::{database, psql};

use super::system::{AttributeNames, TargetAccount, TargetSystem};
use crate::scenarios::world::TestRepo;

/// A table in a database of its own. Its name and those of its columns need quoting.
pub struct SqlTarget {
    pub url: String,
    has_child_table: bool,
}

const TABLE: &str = r#""App ""Users""""#;

impl SqlTarget {
    /// Keeps an account's groups in an array column.
    pub fn with_array() -> Self {
        Self {
            url: Self::create_database(", groups text[] NOT NULL DEFAULT '{}'"),
            has_child_table: false,
        }
    }

    /// Keeps an account's groups in the table `rights`, a row for each.
    pub fn with_child_table() -> Self {
        Self {
            url: Self::create_database(""),
            has_child_table: true,
        }
    }

    fn create_database(more_columns: &str) -> String {
        let columns = r#"id serial PRIMARY KEY, login text UNIQUE NOT NULL, "order" text, "Shown" varchar(60)"#;
        let accounts = format!("CREATE TABLE {TABLE} ({columns}{more_columns})");
        let rights = format!(
            "CREATE TABLE rights (who int NOT NULL REFERENCES {TABLE}, what text NOT NULL)"
        );

        let url = database();
        psql(&url, &accounts);
        psql(&url, &rights);
        url
    }
}

impl TargetSystem for SqlTarget {
    const ATTRIBUTES: AttributeNames = AttributeNames {
        name: "login",
        number: "order",
        display_name: "Shown",
    };

    fn connection(&self, _: &TestRepo) -> String {
        let child = if self.has_child_table {
            ", children.groups = { table = 'rights', key = 'who', value = 'what' }"
        } else {
            ""
        };
        let connection = format!(
            "url = '{}', table = 'App \"Users\"', key = 'id'{child}",
            self.url
        );
        format!("connector = 'sql'\nconnection = {{ {connection} }}")
    }

    fn accounts(&self) -> Vec<TargetAccount> {
        let groups = if self.has_child_table {
            "array(SELECT what FROM rights WHERE who = id)"
        } else {
            "groups"
        };
        let sql = format!(
            r#"SELECT json_build_array(login, coalesce("Shown", ''), {groups}) FROM {TABLE}"#
        );

        let mut accounts = Vec::new();
        for row in psql(&self.url, &sql).lines() {
            let (name, display_name, groups) = serde_json::from_str(row).unwrap();
            accounts.push(TargetAccount {
                name,
                display_name,
                groups,
            });
        }
        accounts
    }

    fn add(&mut self, name: &str, number: &str) {
        psql(
            &self.url,
            &format!(r#"INSERT INTO {TABLE} (login, "order") VALUES ('{name}', '{number}')"#),
        );
    }

    fn join(&mut self, name: &str, group: &str) {
        let change = if self.has_child_table {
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

    fn set_reachable(&mut self, reachable: bool) {
        // A database cannot be closed from a connection to itself.
        let name = self.url.split(['/', '?']).nth(3).unwrap();
        let server = self.url.replace(&format!("/{name}?"), "/postgres?");
        let sql = format!("ALTER DATABASE {name} ALLOW_CONNECTIONS {reachable}");
        psql(&server, &sql);
    }
}
