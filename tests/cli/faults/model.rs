//! What the targets must hold, worked out from the changes alone, and compared through the servers' own clients.

use std::collections::{BTreeMap, BTreeSet};

use test_support::{
    ldap::{GROUPS, PEOPLE},
    postgres::psql,
};

use super::{edits::Hand, stage::Stage};

pub const BY_FEED: &[&str] = &["legal", "sales", "support"];
pub const BY_HAND: &[&str] = &["vpn", "admin"];
/// What roles give. Any other value is foreign.
pub const VALUES: &[&str] = &["v0", "v1", "v2", "v3", "v4", "v5", "v6"];

#[derive(Default)]
pub struct Model {
    pub people: BTreeMap<usize, Person>,
    pub roles: BTreeMap<&'static str, Vec<&'static str>>,
}

#[derive(Debug, Default)]
pub struct Person {
    pub role: Option<&'static str>,
    pub by_hand: BTreeSet<&'static str>,
    pub renames: usize,
    pub marriages: usize,
    pub is_listed: bool,
    pub is_deleted: bool,
    /// At some time in this round, so that its entry may have been deleted with its foreign values.
    pub was_without_roles: bool,
}

impl Person {
    pub fn login(&self, number: usize) -> String {
        format!("p{number}v{}", self.renames)
    }

    pub fn surname(&self) -> String {
        format!("Sample{}", self.marriages)
    }

    /// A leaver keeps the feed's role of the last import that saw its row, which the model cannot know.
    pub fn roles(&self) -> Vec<&'static str> {
        let by_feed = self.role.filter(|_| self.is_listed);
        by_feed
            .into_iter()
            .chain(self.by_hand.iter().copied())
            .filter(|_| !self.is_deleted)
            .collect()
    }
}

/// An account as its target has it.
#[derive(Debug)]
pub struct Account {
    pub number: String,
    pub login: String,
    surname: String,
    is_active: bool,
    /// Of each merge attribute.
    values: Vec<BTreeSet<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Directory,
    Crm,
}

impl Target {
    /// Its accounts, and the groups' members that have no entry.
    fn read(self, stage: &Stage) -> (Vec<Account>, Vec<String>) {
        if self == Self::Crm {
            let rows = psql(
                &stage.crm,
                "SELECT number, login, name, active, array_to_string(rights, ' ') FROM accounts",
            );
            let account = |row: &str| {
                let [number, login, surname, active, rights] = row
                    .split('|')
                    .map(str::to_owned)
                    .collect::<Vec<_>>()
                    .try_into()
                    .unwrap();
                let values = vec![rights.split_whitespace().map(str::to_owned).collect()];
                Account {
                    number,
                    login,
                    surname,
                    is_active: active == "t",
                    values,
                }
            };
            return (rows.lines().map(account).collect(), Vec::new());
        }
        let directory = stage.directory();
        let mut groups = BTreeMap::<String, BTreeSet<String>>::new();
        for group in directory.search(GROUPS, "(member=*)") {
            for member in group["member"]
                .iter()
                .filter(|member| member.ends_with(PEOPLE))
            {
                groups
                    .entry(member.clone())
                    .or_default()
                    .insert(group["cn"][0].clone());
            }
        }
        let accounts = directory
            .search(PEOPLE, "(uid=*)")
            .into_iter()
            .map(|entry| {
                let all = |name: &str| entry.get(name).cloned().unwrap_or_default();
                Account {
                    number: all("employeeNumber").concat(),
                    login: all("uid").concat(),
                    surname: all("sn").concat(),
                    is_active: all("employeeType") == ["true"],
                    values: vec![
                        all("businessCategory").into_iter().collect(),
                        groups.remove(&entry["dn"][0]).unwrap_or_default(),
                    ],
                }
            });
        let accounts = accounts.collect();
        groups.retain(|_, groups| groups.iter().any(|group| VALUES.contains(&group.as_str())));
        (
            accounts,
            groups
                .into_iter()
                .map(|(member, groups)| {
                    let number = member["uid=p".len()..]
                        .split('v')
                        .next()
                        .and_then(|digits| digits.parse().ok());
                    format!(
                        "{member} has no entry and is in {groups:?}\n{}",
                        number
                            .map(|number| stage.history(number))
                            .unwrap_or_default()
                    )
                })
                .collect(),
        )
    }
}

impl Model {
    pub fn differences(&self, stage: &Stage, hand: &Hand) -> Vec<String> {
        let mut differences = Vec::new();
        for (target, name) in [(Target::Directory, "directory"), (Target::Crm, "crm")] {
            let (accounts, stranded) = target.read(stage);
            differences.extend(stranded);
            for (number, person) in &self.people {
                let own: Vec<&Account> = accounts
                    .iter()
                    .filter(|account| account.number == number.to_string())
                    .collect();
                if let Err(what) = self.check(target, *number, &own, hand) {
                    differences.push(format!(
                        "{name}: person {number} {what}\n  {person:?}\n  {own:?}\n{}",
                        stage.history(*number)
                    ));
                }
            }
            let strangers = accounts.iter().filter(|account| {
                account.number.starts_with("stranger") && account.surname == "By hand"
            });
            if strangers.count() != hand.strangers.iter().filter(|at| **at == target).count() {
                differences.push(format!("{name}: a stranger's account was touched"));
            }
        }
        let open = psql(
            &stage.repository,
            "SELECT status, resource, account, error FROM operations WHERE open",
        );
        differences.extend(
            open.lines()
                .map(|operation| format!("still open: {operation}")),
        );
        let verified = stage.insist(&["verify", "--targets"]);
        differences.extend((verified.status != 0).then_some(verified.out));
        differences
    }

    fn check(
        &self,
        target: Target,
        number: usize,
        own: &[&Account],
        hand: &Hand,
    ) -> Result<(), &'static str> {
        let person = &self.people[&number];
        let roles = self.people[&number].roles();
        let has_access = person.is_listed && !roles.is_empty();
        let is_revoked = target == Target::Directory
            && (person.is_deleted || (person.is_listed && roles.is_empty()));
        let account = match own {
            [] if has_access => return Err("has no account"),
            [] => return Ok(()),
            [_] if is_revoked => return Err("still has an account"),
            [account] => account,
            _ => return Err("has a double account"),
        };
        if account.is_active != has_access {
            return Err("is wrongly enabled or disabled");
        }
        if person.is_listed
            && (&account.login, &account.surname) != (&person.login(number), &person.surname())
        {
            return Err("has lost a change of name");
        }
        let wanted: BTreeSet<&str> = roles
            .iter()
            .filter(|_| has_access)
            .flat_map(|role| self.roles[role].iter().copied())
            .collect();
        let may_be_new =
            target == Target::Directory && (person.was_without_roles || !person.is_listed);
        for values in &account.values {
            let given: BTreeSet<&str> = values
                .iter()
                .map(String::as_str)
                .filter(|value| VALUES.contains(value))
                .collect();
            if !given.is_subset(&wanted) {
                return Err("has a revoked value");
            } else if given != wanted {
                return Err("lacks a value");
            } else if !may_be_new
                && hand
                    .foreign_values(target, number)
                    .any(|value| !values.contains(value))
            {
                return Err("has lost a foreign value");
            }
        }
        Ok(())
    }
}
