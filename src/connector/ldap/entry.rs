//! Takes the values of an entry's attributes as text.

use std::collections::HashMap;

use ldap3::SearchEntry;

/// An attribute's values that are text, sorted. The case of the name is ignored, because the server
/// spells it as its schema does.
pub fn text_values(entry: &SearchEntry, attribute: &str) -> Vec<String> {
    let mut found = Vec::new();
    for (name, values) in &entry.attrs {
        if name.eq_ignore_ascii_case(attribute) {
            found.extend_from_slice(values);
        }
    }

    for (name, values) in text_in_binary(&entry.bin_attrs) {
        if name.eq_ignore_ascii_case(attribute) {
            found.extend(values);
        }
    }

    storable(found)
}

/// The text values of each attribute that the driver took for binary. It does so for a whole
/// attribute as soon as one value is not UTF-8.
pub fn text_in_binary(
    attributes: &HashMap<String, Vec<Vec<u8>>>,
) -> impl Iterator<Item = (String, Vec<String>)> {
    attributes.iter().map(|(name, values)| {
        let texts = values
            .iter()
            .filter_map(|value| String::from_utf8(value.clone()).ok());
        (name.clone(), texts.collect())
    })
}

/// Sorts the values, and leaves out those with a NUL, which the repository cannot store.
pub fn storable(mut values: Vec<String>) -> Vec<String> {
    values.retain(|value| !value.contains('\0'));
    values.sort();
    values
}
