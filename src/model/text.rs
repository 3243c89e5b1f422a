//! Rules for text that comes from people: comparing it, showing it, and guessing what was meant.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

/// The longest name of an object, account or attribute, in bytes.
pub const MAX_NAME: usize = 255;
/// The longest value that is indexed or controlled, in bytes. A PostgreSQL index entry holds about 2,700.
pub const MAX_INDEXED: usize = 2_000;

/// The form in which two names count as the same.
pub fn fold_case(text: &str) -> String {
    if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        text.to_lowercase().nfc().collect()
    }
}

/// Composes accents, so that one name typed on two systems is one name.
pub fn composed(text: &str) -> String {
    if text.is_ascii() {
        text.to_owned()
    } else {
        text.nfc().collect()
    }
}

/// The form in which two column headings count as the same: `First Name`, `first_name`, `firstName`.
pub fn column_key(heading: &str) -> String {
    fold_case(heading)
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '_')
        .collect()
}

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

/// Refuses what PostgreSQL cannot store.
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

/// Spells out the characters that would steer a terminal or reorder a line.
pub fn printable(text: &str) -> Cow<'_, str> {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(steers) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if steers(c) {
            shown.extend(c.escape_default())
        } else {
            shown.push(c)
        }
    }
    Cow::Owned(shown)
}

/// Cuts to at most `limit` characters and marks the cut.
pub fn shorten(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Whether the text fits a pattern in which `*` stands for anything.
pub fn fits_pattern(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = parts.next().and_then(|first| text.strip_prefix(first)) else {
        return false;
    };
    let Some(last) = parts.next_back() else {
        return rest.is_empty();
    };
    parts
        .try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))
        .is_some_and(|rest| rest.ends_with(last))
}

/// 128 bits that stand for the text, in hexadecimal.
pub fn digest(text: &str) -> String {
    let whole = <sha2::Sha256 as sha2::Digest>::digest(text);
    format!(
        "{:032x}",
        u128::from_be_bytes(std::array::from_fn(|at| whole[at]))
    )
}

/// The text as one word of a shell command that is shown to a person.
pub fn shell_word(text: &str) -> String {
    if !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_alphanumeric() || "-_.:@/+".contains(c))
    {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', "'\\''"))
    }
}

/// `1 user`, `2 users`.
pub fn counted(count: impl TryInto<i64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(i64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The end of an error message: the nearest valid name, or the valid names when none is near.
pub fn suggest<S: AsRef<str>>(wrong: &str, valid: impl IntoIterator<Item = S>) -> String {
    let valid: Vec<S> = valid.into_iter().collect();
    let wrong = fold_case(&shorten(wrong, MAX_NAME));
    let nearest = valid
        .iter()
        .map(|name| {
            (
                strsim::jaro_winkler(&wrong, &fold_case(name.as_ref())),
                name.as_ref(),
            )
        })
        .max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1)));
    match nearest {
        Some((likeness, name)) if likeness >= 0.75 => format!("; did you mean {name:?}?"),
        Some(_) if valid.len() <= 20 => {
            format!(
                "; known: {}",
                valid
                    .iter()
                    .map(AsRef::as_ref)
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        _ => String::new(),
    }
}

/// Reads one of an enum's words.
pub fn keyword<T: std::str::FromStr + strum::VariantNames>(text: &str) -> Result<T, String> {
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
