//! The LDAP target: a slapd of the test's own.

use test_support::ldap::{Directory, Entry, GROUPS, PEOPLE};

use super::system::{AttributeNames, TargetAccount, TargetSystem};
use crate::scenarios::world::TestRepo;

impl TargetSystem for Directory {
    const ATTRIBUTES: AttributeNames = AttributeNames {
        name: "uid",
        number: "employeeNumber",
        display_name: "displayName",
    };

    fn connection(&self, _: &TestRepo) -> String {
        let url = self.server.url();
        format!(
            "
            connector = 'ldap'
            attributes.cn.from = 'name'
            attributes.sn.from = 'name'
            connection.url = '{url}'
            connection.bind_dn = 'cn=admin,dc=example,dc=org'
            connection.page_size = 2
            connection.password.file = 'ldap/password'
            connection.base_dn = '{PEOPLE}'
            connection.object_classes = ['inetOrgPerson']
            connection.groups.base_dn = '{GROUPS}'
            "
        )
    }

    fn accounts(&self) -> Vec<TargetAccount> {
        let to_account = |entry: Entry| {
            // The DN goes into a search filter, where these characters are special.
            let member = entry["dn"][0]
                .replace('\\', "\\5c")
                .replace('(', "\\28")
                .replace(')', "\\29");
            let display_name = entry.get("displayName").map(|values| values.concat());
            TargetAccount {
                name: entry["uid"].concat(),
                display_name: display_name.unwrap_or_default(),
                groups: self.values(GROUPS, &format!("(member={member})"), "cn"),
            }
        };

        let entries = self.search(PEOPLE, "(uid=*)");
        entries.into_iter().map(to_account).collect()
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

    fn set_reachable(&mut self, reachable: bool) {
        if reachable {
            self.bring_up()
        } else {
            self.take_down()
        }
    }
}
