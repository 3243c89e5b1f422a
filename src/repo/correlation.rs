//! Finds the users that accounts belong to.

use std::collections::{BTreeMap, BTreeSet};

use super::statement::{Db, row, sql};
use crate::{
    Error, Result,
    model::{ids::Oid, item::Item, text::fold_case},
};

/// For each account, the users who match it on every item of `rules`.
///
/// `values_of` gives an account's values for an attribute. Names and email addresses match in any
/// case.
pub async fn candidates<'a, A>(
    db: &mut Db,
    rules: &BTreeMap<String, Item>,
    accounts: &'a [A],
    values_of: impl Fn(&'a A, &str) -> &'a [String],
) -> Result<Vec<BTreeSet<Oid>>> {
    if accounts.is_empty() {
        return Ok(Vec::new());
    }

    let mut candidates = vec![BTreeSet::new(); accounts.len()];
    for (rule_index, (attribute, item)) in rules.iter().enumerate() {
        let mut lookup = Lookup::new(item);
        for (account_index, account) in accounts.iter().enumerate() {
            for value in values_of(account, attribute) {
                lookup.add(account_index, value);
            }
        }

        // The first rule finds the candidates, and each later rule narrows them down.
        let mut remaining = vec![BTreeSet::new(); accounts.len()];
        for found in lookup.run(db).await? {
            let account_index = found.account_index as usize;
            if rule_index == 0 || candidates[account_index].contains(&found.oid) {
                remaining[account_index].insert(found.oid);
            }
        }
        candidates = remaining;
    }

    Ok(candidates)
}

/// A user who has one of an account's values.
struct Match {
    account_index: i32,
    oid: Oid,
}
row! { Match { account_index, oid } }

/// The statement that runs a query for users once for each `wanted` value.
///
/// OFFSET 0 keeps the query from being merged into a join, so that each value is one index lookup
/// and the users are never scanned.
macro_rules! for_each_value {
    ($users:literal) => {
        sql!(
            Match,
            concat!(
                "SELECT account_index, oid
                 FROM unnest($1::int[], $2::text[]) account (account_index, wanted),
                 LATERAL (",
                $users,
                " OFFSET 0) found"
            )
        )
    };
}

/// The values to look for in one item, each with the account that has it.
struct Lookup<'a> {
    item: &'a Item,
    account_indexes: Vec<i32>,
    values: Vec<String>,
}

impl<'a> Lookup<'a> {
    fn new(item: &'a Item) -> Self {
        Self {
            item,
            account_indexes: Vec::new(),
            values: Vec::new(),
        }
    }

    fn add(&mut self, account_index: usize, value: &str) {
        self.account_indexes.push(account_index as i32);
        self.values.push(match self.item {
            Item::Name => fold_case(value),
            _ => value.to_owned(),
        });
    }

    async fn run(self, db: &mut Db) -> Result<Vec<Match>> {
        let statement = match self.item {
            Item::Name => {
                for_each_value!("SELECT oid FROM objects WHERE kind = 'user' AND name_key = wanted")
            }
            Item::GivenName => for_each_value!("SELECT oid FROM users WHERE given_name = wanted"),
            Item::FamilyName => for_each_value!("SELECT oid FROM users WHERE family_name = wanted"),
            Item::EmployeeNumber => {
                for_each_value!("SELECT oid FROM users WHERE employee_number = wanted")
            }
            // The index holds only the users who have an address.
            Item::Email => for_each_value!(
                "SELECT oid FROM users WHERE lower(email) = lower(wanted) AND email IS NOT NULL"
            ),
            Item::Extension(_) => for_each_value!(
                "SELECT oid FROM extension_values
                 JOIN users ON oid = owner
                 WHERE item = $3 AND text = wanted"
            ),
            // A resource's definition cannot name any other item.
            other => {
                return Err(Error::invalid(format!(
                    "{other} does not identify a person"
                )));
            }
        };

        let mut statement = statement.bind(self.account_indexes).bind(self.values);
        if let Item::Extension(name) = self.item {
            statement = statement.bind(name);
        }
        statement.all(db).await
    }
}
