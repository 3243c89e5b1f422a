//! Finds the users that accounts belong to.

use std::collections::{BTreeMap, BTreeSet};

use sqlx::AssertSqlSafe;

use super::{Db, sql};
use crate::{
    Result,
    model::{ids::Oid, item::Item, text::fold_case},
};

/// For each account, the users who match it on every item of `rules`.
///
/// `values` gives an account's values for an attribute. Names and email addresses match in any case.
pub async fn candidates<'a, A>(
    db: &mut Db,
    rules: &BTreeMap<String, Item>,
    accounts: &'a [A],
    values: impl Fn(&'a A, &str) -> &'a [String],
) -> Result<Vec<BTreeSet<Oid>>> {
    let mut result: Option<Vec<BTreeSet<Oid>>> = None;
    for (attribute, item) in rules.iter().filter(|_| !accounts.is_empty()) {
        let mut positions = Vec::new();
        let mut wanted = Vec::new();
        for (position, account) in accounts.iter().enumerate() {
            for value in values(account, attribute) {
                positions.push(position as i32);
                wanted.push(if *item == Item::Name {
                    fold_case(value)
                } else {
                    value.clone()
                });
            }
        }
        let (lookup, extension) = match item {
            Item::Name => ("SELECT oid FROM objects WHERE kind = 'user' AND name_key = wanted".to_owned(), ""),
            Item::Email => ("SELECT oid FROM users WHERE lower(email) = lower(wanted) AND email IS NOT NULL".to_owned(), ""),
            Item::Extension(name) => (
                "SELECT oid FROM extension_values JOIN users ON oid = owner WHERE item = $3 AND text = wanted".to_owned(),
                name.as_str(),
            ),
            column => (format!("SELECT oid FROM users WHERE {column} = wanted"), ""),
        };
        let text = format!(
            "SELECT jsonb_build_array(place, oid) FROM unnest($1::int[], $2::text[]) account (place, wanted),
             LATERAL ({lookup} OFFSET 0) found WHERE $3::text IS NOT NULL"
        );
        let pairs: Vec<(usize, Oid)> = sql(AssertSqlSafe(text))
            .bind(positions)
            .bind(wanted)
            .bind(extension)
            .docs(db)
            .await?;
        let mut matching = vec![BTreeSet::new(); accounts.len()];
        for (position, oid) in pairs {
            if result
                .as_ref()
                .is_none_or(|earlier| earlier[position].contains(&oid))
            {
                matching[position].insert(oid);
            }
        }
        result = Some(matching);
    }
    Ok(result.unwrap_or_else(|| vec![BTreeSet::new(); accounts.len()]))
}
