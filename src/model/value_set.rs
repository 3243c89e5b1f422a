//! Compares lists of an attribute's values as sets, by the attribute's matching rule.

use std::collections::BTreeSet;

use super::mapping::Matching;

/// A list that is shorter than this is quicker to search than to normalise.
const SHORT_LIST: usize = 16;

/// The values in the form in which the matching rule compares them.
pub fn normalised(values: &[String], matching: Matching) -> BTreeSet<String> {
    values
        .iter()
        .map(|value| matching.normalise(value))
        .collect()
}

/// Whether both lists hold the same values, whatever their order, repeats and spelling.
pub fn same_values(left: &[String], right: &[String], matching: Matching) -> bool {
    left == right || normalised(left, matching) == normalised(right, matching)
}

/// The values that `others` lacks, sorted. Of several spellings of one value, the first is kept.
pub fn without(values: &[String], others: &[String], matching: Matching) -> Vec<String> {
    // In the usual case nothing is left, and that can be seen without normalising anything.
    let is_plainly_there = |value| others.len() < SHORT_LIST && others.contains(value);
    if values.iter().all(is_plainly_there) {
        return Vec::new();
    }

    let mut seen = normalised(others, matching);
    let mut rest = Vec::new();
    for value in values {
        if seen.insert(matching.normalise(value)) {
            rest.push(value.clone());
        }
    }

    rest.sort();
    rest
}

/// Each value once, sorted. Of several spellings of one value, the first is kept.
pub fn distinct(values: &[String], matching: Matching) -> Vec<String> {
    without(values, &[], matching)
}
