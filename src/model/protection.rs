//! Which accounts of a target idtop must never link, change or delete.

use super::{
    account::Account,
    dn,
    resource::Target,
    text::{fold_case, matches_pattern},
};

impl Target {
    /// Whether the account's name or address matches one of the `protected` patterns.
    pub fn protects(&self, account: &Account) -> bool {
        // Most targets protect nothing, and this is asked for every account.
        if self.protected.is_empty() {
            return false;
        }

        let name = fold_case(&account.name);
        let address = account.address.as_deref().map(dn::normalise);

        self.protected.iter().any(|pattern| {
            // A pattern may be written as a name or as a DN, so it is tried in both forms.
            let forms = [fold_case(pattern), dn::normalise(pattern)];
            let matches = |text: &str| forms.iter().any(|form| matches_pattern(form, text));

            matches(&name) || address.as_deref().is_some_and(matches)
        })
    }
}
