//! Reads what the targets hold, through the servers' own clients.

use std::collections::{BTreeMap, BTreeSet};

use test_support::{
    ldap::{Directory, GROUPS, PEOPLE},
    postgres::psql,
};

use super::testbed::Testbed;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Directory,
    Crm,
}

/// An account as its target has it.
#[derive(Debug)]
pub struct Account {
    pub number: String,
    pub login: String,
    pub surname: String,
    pub is_active: bool,
    /// One set for each merge attribute.
    pub merge_values: Vec<BTreeSet<String>>,
}

/// The names of groups, by the DN of their member.
pub type Memberships = BTreeMap<String, BTreeSet<String>>;

pub struct Contents {
    pub accounts: Vec<Account>,
    /// The memberships whose member has no entry.
    pub dangling: Memberships,
}

impl Target {
    pub fn name(self) -> &'static str {
        match self {
            Self::Directory => "directory",
            Self::Crm => "crm",
        }
    }

    pub fn read(self, testbed: &Testbed) -> Contents {
        match self {
            Self::Directory => read_directory(&testbed.directory()),
            Self::Crm => read_table(&testbed.crm_url),
        }
    }
}

fn read_directory(directory: &Directory) -> Contents {
    let mut memberships = read_memberships(directory);

    let mut accounts = Vec::new();
    for entry in directory.search(PEOPLE, "(uid=*)") {
        let values = |name: &str| entry.get(name).cloned().unwrap_or_default();
        let categories = values("businessCategory").into_iter().collect();
        let groups = memberships.remove(&entry["dn"][0]).unwrap_or_default();

        accounts.push(Account {
            number: values("employeeNumber").concat(),
            login: values("uid").concat(),
            surname: values("sn").concat(),
            is_active: values("employeeType") == ["true"],
            merge_values: vec![categories, groups],
        });
    }

    Contents {
        accounts,
        dangling: memberships,
    }
}

fn read_memberships(directory: &Directory) -> Memberships {
    let mut memberships = Memberships::new();
    for group in directory.search(GROUPS, "(member=*)") {
        for member in &group["member"] {
            // An empty group has a placeholder member, which is not a person.
            if member.ends_with(PEOPLE) {
                let groups = memberships.entry(member.clone()).or_default();
                groups.insert(group["cn"][0].clone());
            }
        }
    }
    memberships
}

fn read_table(url: &str) -> Contents {
    let select = "SELECT number, login, name, active, array_to_string(rights, ' ') FROM accounts";
    Contents {
        accounts: psql(url, select).lines().map(parse_row).collect(),
        dangling: Memberships::new(),
    }
}

fn parse_row(row: &str) -> Account {
    let columns: Vec<String> = row.split('|').map(str::to_owned).collect();
    let [number, login, surname, active, rights] = columns.try_into().unwrap();
    let rights = rights.split_whitespace().map(str::to_owned).collect();

    Account {
        number,
        login,
        surname,
        is_active: active == "t",
        merge_values: vec![rights],
    }
}
