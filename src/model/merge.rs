//! How the wanted values of one attribute meet those on the target.

use super::{
    account::{AttributeChange, normalised, same_values, without},
    mapping::{Matching, Strategy},
};

/// What is wanted for one attribute of one account.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Wanted {
    pub strategy: Strategy,
    pub values: Vec<String>,
    /// A contributor's script is broken: revoke as usual, but grant nothing new.
    pub hold_grants: bool,
    /// A role's `set` gave the values, so the shadow must remember them to revoke them later.
    pub set_by_role: bool,
}

impl Wanted {
    pub fn new(strategy: Strategy, values: Vec<String>) -> Self {
        Self {
            strategy,
            values,
            hold_grants: false,
            set_by_role: false,
        }
    }

    /// The change that takes the attribute there from `present`, which is `None` for a new account.
    ///
    /// `controlled` says whether a value is idtop's to remove. For a merge the result is
    /// (present − controlled) ∪ wanted.
    pub fn change(
        &self,
        present: Option<&[String]>,
        matching: Matching,
        controlled: impl Fn(&str) -> bool,
    ) -> Option<AttributeChange> {
        let on_target = present.unwrap_or_default();
        let replace = || AttributeChange::Replace {
            replace: without(&self.values, &[], matching),
        };
        let mut delete = without(on_target, &self.values, matching);
        if self.strategy != Strategy::AuthoritativeMerge {
            delete.retain(|value| controlled(value));
        }
        let writes_whole = match self.strategy {
            Strategy::Set => {
                return (!same_values(on_target, &self.values, matching)).then(replace);
            }
            Strategy::Create => present.is_none(),
            Strategy::WriteIfNull => without(on_target, &delete, matching).is_empty(),
            Strategy::Merge | Strategy::AuthoritativeMerge => false,
        };
        if writes_whole && !self.values.is_empty() {
            return Some(replace());
        }
        let grants = self.strategy.merges() && !self.hold_grants;
        let mut add = if grants {
            without(&self.values, on_target, matching)
        } else {
            Vec::new()
        };
        // The target may match more loosely than the attribute says. Removing "vpn" would then take "VPN" too.
        if !delete.is_empty() && self.strategy.merges() {
            let going = normalised(&delete, Matching::Dn);
            let staying = normalised(on_target, matching);
            let is_twin = |value: &&String| {
                staying.contains(&matching.normalise(value))
                    && going.contains(&Matching::Dn.normalise(value))
            };
            add.extend(without(
                &self
                    .values
                    .iter()
                    .filter(is_twin)
                    .cloned()
                    .collect::<Vec<_>>(),
                &[],
                matching,
            ));
        }
        (!add.is_empty() || !delete.is_empty()).then_some(AttributeChange::Edit { add, delete })
    }
}

#[cfg(test)]
mod tests {
    use super::{Strategy::*, *};
    use crate::model::account::AccountDelta;

    fn words(text: &str) -> Vec<String> {
        text.split_whitespace().map(str::to_owned).collect()
    }

    fn delta(wanted: &Wanted, target: Option<&str>, controlled: &str) -> String {
        let present = target.map(words);
        let controlled = words(controlled);
        let change = wanted.change(present.as_deref(), Matching::IgnoreCase, |v| {
            controlled.contains(&v.to_lowercase())
        });
        AccountDelta(
            change
                .map(|change| ("a".to_owned(), change))
                .into_iter()
                .collect(),
        )
        .to_string()
    }

    #[test]
    fn each_strategy_gives_its_delta() {
        for (strategy, target, controlled, wanted, expected) in [
            (Merge, Some("vpn manual"), "vpn dev", "dev", "a +dev −vpn"),
            (Merge, Some("b a"), "a b", "a b", ""),
            (Merge, Some("VPN Dev"), "vpn dev", "dev", "a −VPN"),
            (Merge, None, "", "dev DEV", "a +dev"),
            (
                AuthoritativeMerge,
                Some("vpn manual"),
                "",
                "dev vpn",
                "a +dev −manual",
            ),
            (Set, Some("x"), "", "y", "a = y"),
            (Set, Some("x"), "", "", "a cleared"),
            (Set, None, "", "", ""),
            (WriteIfNull, Some("x"), "", "y", ""),
            (WriteIfNull, Some(""), "", "y", "a = y"),
            (WriteIfNull, Some("x"), "x", "y", "a = y"),
            (Create, Some(""), "", "y", ""),
            (Create, None, "", "y", "a = y"),
        ] {
            let found = delta(&Wanted::new(strategy, words(wanted)), target, controlled);
            assert_eq!(found, expected, "{strategy} {target:?} {wanted}");
        }
    }

    #[test]
    fn a_hold_stops_grants_and_lets_revocations_pass() {
        let wanted = Wanted {
            hold_grants: true,
            ..Wanted::new(Merge, words("kept new"))
        };
        assert_eq!(delta(&wanted, Some("kept old"), "kept old new"), "a −old");
    }
}
