//! Compares the targets and the repository with the model.

use std::collections::BTreeSet;

use test_support::postgres::psql;

use super::{
    edits::HandEdits,
    model::{Model, VALUES},
    targets::{Account, Memberships, Target},
    testbed::Testbed,
};

/// A report for each thing that is not as it should be.
pub fn differences(model: &Model, testbed: &Testbed, edits: &HandEdits) -> Vec<String> {
    let mut differences = Vec::new();
    for target in [Target::Directory, Target::Crm] {
        let comparison = Comparison {
            model,
            edits,
            target,
        };
        differences.extend(comparison.differences(testbed));
    }

    let select_open = "SELECT status, resource, account, error FROM operations WHERE open";
    for operation in psql(&testbed.repository_url, select_open).lines() {
        differences.push(format!("still open: {operation}"));
    }

    let verification = testbed.run_with_retries(&["verify", "--targets"]);
    if verification.status != 0 {
        differences.push(verification.stdout);
    }

    differences
}

/// The comparison of one target.
struct Comparison<'a> {
    model: &'a Model,
    edits: &'a HandEdits,
    target: Target,
}

impl Comparison<'_> {
    fn differences(&self, testbed: &Testbed) -> Vec<String> {
        let name = self.target.name();
        let contents = self.target.read(testbed);
        let mut differences = dangling_members(&contents.dangling, testbed);

        for (&number, person) in &self.model.people {
            let own: Vec<&Account> = contents
                .accounts
                .iter()
                .filter(|account| account.number == number.to_string())
                .collect();
            if let Err(problem) = self.check_person(number, &own) {
                let history = testbed.history(number);
                differences.push(format!(
                    "{name}: person {number} {problem}\n  {person:?}\n  {own:?}\n{history}"
                ));
            }
        }

        let intact_strangers = contents.accounts.iter().filter(|account| {
            account.number.starts_with("stranger") && account.surname == "By hand"
        });
        if intact_strangers.count() != self.edits.stranger_count(self.target) {
            differences.push(format!("{name}: a stranger's account was touched"));
        }

        differences
    }

    /// Checks the accounts that have this person's number.
    fn check_person(&self, number: usize, accounts: &[&Account]) -> Result<(), &'static str> {
        let person = &self.model.people[&number];

        // The directory deletes an account that no role grants. The table only disables it.
        let is_unassigned = person.is_deleted || (person.is_listed && person.roles().is_empty());
        let must_be_gone = self.target == Target::Directory && is_unassigned;
        let account = match accounts {
            [] if person.has_access() => return Err("has no account"),
            [] => return Ok(()),
            [_] if must_be_gone => return Err("still has an account"),
            [account] => account,
            _ => return Err("has a double account"),
        };

        if account.is_active != person.has_access() {
            return Err("is wrongly enabled or disabled");
        }

        let has_current_name =
            account.login == person.login(number) && account.surname == person.surname();
        if person.is_listed && !has_current_name {
            return Err("has lost a change of name");
        }

        for values in &account.merge_values {
            self.check_values(number, values)?;
        }
        Ok(())
    }

    /// Checks one merge attribute of this person's account.
    fn check_values(&self, number: usize, values: &BTreeSet<String>) -> Result<(), &'static str> {
        let person = &self.model.people[&number];

        let wanted = self.model.wanted_values(person);
        let granted: BTreeSet<&str> = values
            .iter()
            .map(String::as_str)
            .filter(|value| VALUES.contains(value))
            .collect();
        if !granted.is_subset(&wanted) {
            return Err("has a revoked value");
        }
        if granted != wanted {
            return Err("lacks a value");
        }

        // An entry that was deleted and made again has rightly lost its foreign values.
        let may_be_new =
            self.target == Target::Directory && (person.was_without_roles || !person.is_listed);
        let mut foreign = self.edits.foreign_values(self.target, number);
        if !may_be_new && foreign.any(|value| !values.contains(value)) {
            return Err("has lost a foreign value");
        }

        Ok(())
    }
}

/// Reports each member without an entry that is in a group which roles give.
fn dangling_members(dangling: &Memberships, testbed: &Testbed) -> Vec<String> {
    let mut reports = Vec::new();
    for (member, groups) in dangling {
        if !groups.iter().any(|group| VALUES.contains(&group.as_str())) {
            continue;
        }

        let history = match employee_number(member) {
            Some(number) => testbed.history(number),
            None => String::new(),
        };
        reports.push(format!(
            "{member} has no entry and is in {groups:?}\n{history}"
        ));
    }
    reports
}

/// The 12 in `uid=p12v3,...`.
fn employee_number(dn: &str) -> Option<usize> {
    let digits = dn["uid=p".len()..].split('v').next()?;
    digits.parse().ok()
}
