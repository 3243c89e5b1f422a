//! Rules for text that comes from people: comparing it, showing it, and guessing what was meant.

use std::{array, borrow::Cow, str::FromStr};

use sha2::{Digest, Sha256};
use strum::VariantNames;
use unicode_normalization::UnicodeNormalization;

/// The longest name of an object, account or attribute, in bytes.
pub const MAX_NAME: usize = 255;

/// The longest value that is indexed or controlled, in bytes.
///
/// It leaves room in a PostgreSQL index entry, which holds about 2,700.
pub const MAX_INDEXED: usize = 2_000;

/// How alike, from 0 to 1, a valid name must be to a wrong one in order to be suggested.
const MIN_LIKENESS: f64 = 0.75;

/// How many valid names an error message lists at most.
const MAX_LISTED_NAMES: usize = 20;

/// The form in which two names count as the same: lower case, with accents composed.
pub fn fold_case(text: &str) -> String {
    if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        text.to_lowercase().nfc().collect()
    }
}

/// Composes accents (Unicode NFC), so that a name is the same whichever system it was typed on.
pub fn compose_accents(text: &str) -> String {
    if text.is_ascii() {
        text.to_owned()
    } else {
        text.nfc().collect()
    }
}

/// The form in which column headings such as `First Name`, `first_name` and `firstName` are equal.
pub fn column_key(heading: &str) -> String {
    fold_case(heading)
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '_')
        .collect()
}

/// Refuses a name that is blank or too long, or has a control character.
pub fn check_name(name: &str) -> Result<(), String> {
    if name.trim().is_empty() {
        Err("the name is empty".into())
    } else if name.len() > MAX_NAME {
        Err(format!("the name is longer than {MAX_NAME} bytes"))
    } else if name.chars().any(char::is_control) {
        Err(format!("the name {name:?} holds a control character"))
    } else {
        Ok(())
    }
}

/// Refuses a value that PostgreSQL cannot store, or that is longer than `limit` bytes.
pub fn check_value(value: &str, limit: usize) -> Result<(), String> {
    if value.contains('\0') {
        Err("the value holds a NUL character".into())
    } else if value.len() > limit {
        Err(format!(
            "the value is {} bytes long; the limit is {limit}",
            value.len()
        ))
    } else {
        Ok(())
    }
}

/// Makes text safe to show, by escaping the characters that could change how a terminal shows it.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(affects_display) {
        return Cow::Borrowed(text);
    }

    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if affects_display(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }

    Cow::Owned(shown)
}

/// Control characters, Unicode's line separators, and the marks that change the direction of text.
fn affects_display(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Cuts the text after `limit` characters, and marks the cut with three dots.
pub fn shorten(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Whether the whole text matches a pattern in which `*` stands for anything.
pub fn matches_pattern(pattern: &str, text: &str) -> bool {
    let Some((prefix, after_first_star)) = pattern.split_once('*') else {
        return text == pattern;
    };
    let Some(mut rest) = text.strip_prefix(prefix) else {
        return false;
    };

    // The pieces between the stars must follow in their order, and the last must end the text.
    let mut pieces = after_first_star.split('*');
    let suffix = pieces.next_back().unwrap_or_default();
    for piece in pieces {
        match rest.split_once(piece) {
            Some((_, after_piece)) => rest = after_piece,
            None => return false,
        }
    }

    rest.ends_with(suffix)
}

/// The first 128 bits of the text's SHA-256, in hexadecimal. These hashes are stored.
pub fn digest(text: &str) -> String {
    let hash = Sha256::digest(text);
    let first_half: [u8; 16] = array::from_fn(|index| hash[index]);

    format!("{:032x}", u128::from_be_bytes(first_half))
}

/// The text as one word of a shell command that is shown to a person, in quotes if it needs them.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_.:@/+".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }

    format!("'{}'", text.replace('\'', "'\\''"))
}

/// A count with its noun, as in `1 user` and `2 users`.
pub fn counted(count: impl TryInto<i64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(i64::MAX);
    let ending = if count == 1 { "" } else { "s" };

    format!("{count} {noun}{ending}")
}

/// The end of an error message about a wrong name.
///
/// It suggests the nearest valid name. If none is near it lists them all, unless they are too many.
pub fn suggest<S: AsRef<str>>(wrong: &str, valid: impl IntoIterator<Item = S>) -> String {
    let valid: Vec<S> = valid.into_iter().collect();
    let names: Vec<&str> = valid.iter().map(AsRef::as_ref).collect();

    if let Some(name) = nearest_name(wrong, &names) {
        return format!("; did you mean {name:?}?");
    }
    if names.is_empty() || names.len() > MAX_LISTED_NAMES {
        return String::new();
    }

    format!("; known: {}", names.join(", "))
}

/// The name that is most like the wrong one, if any is near. A tie goes to the name that sorts
/// first.
fn nearest_name<'a>(wrong: &str, names: &[&'a str]) -> Option<&'a str> {
    // The comparison is slow on long text, and no valid name is longer than this.
    let wrong = fold_case(&shorten(wrong, MAX_NAME));

    let (likeness, name) = names
        .iter()
        .map(|name| (strsim::jaro_winkler(&wrong, &fold_case(name)), *name))
        .max_by(|(likeness, name), (other_likeness, other_name)| {
            likeness
                .total_cmp(other_likeness)
                .then(other_name.cmp(name))
        })?;

    (likeness >= MIN_LIKENESS).then_some(name)
}

/// Reads the word for one of an enum's variants. The error suggests a valid word.
pub fn parse_keyword<T: FromStr + VariantNames>(text: &str) -> Result<T, String> {
    text.parse()
        .map_err(|_| format!("{text:?} is not known here{}", suggest(text, T::VARIANTS)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_shown() {
        assert_eq!(
            printable("a\x1b[2J\n\u{9b}\u{202e}é"),
            "a\\u{1b}[2J\\n\\u{9b}\\u{202e}é"
        );
    }

    #[test]
    fn suggests_the_nearest_name_or_lists_all() {
        assert_eq!(
            suggest("emploee", ["sales", "employee"]),
            "; did you mean \"employee\"?"
        );
        assert_eq!(
            suggest("zzz", ["sales", "employee"]),
            "; known: sales, employee"
        );
    }
}
