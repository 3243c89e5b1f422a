//! Distinguished names in the string form of RFC 4514.

use super::text::fold_case;

/// One level of a name, as pairs of an attribute and its unescaped value. Most have one pair.
pub type Rdn = Vec<(String, String)>;

/// The other names of the attributes that RFC 4514 lists for use in names.
const ALIASES: [(&str, [&str; 2]); 9] = [
    ("c", ["countryname", "2.5.4.6"]),
    ("cn", ["commonname", "2.5.4.3"]),
    ("dc", ["domaincomponent", "0.9.2342.19200300.100.1.25"]),
    ("l", ["localityname", "2.5.4.7"]),
    ("o", ["organizationname", "2.5.4.10"]),
    ("ou", ["organizationalunitname", "2.5.4.11"]),
    ("st", ["stateorprovincename", "2.5.4.8"]),
    ("street", ["streetaddress", "2.5.4.9"]),
    ("uid", ["userid", "0.9.2342.19200300.100.1.1"]),
];

/// Splits a name into its levels, most specific first. `None` if the text is not a DN.
pub fn parse(text: &str) -> Option<Vec<Rdn>> {
    let mut levels = Vec::new();
    let mut level = Rdn::new();
    let mut rest = text.trim_start();

    while !rest.is_empty() {
        let (attribute, after_equals) = rest.split_once('=')?;
        let attribute = attribute.trim();
        if !is_word(attribute, b"-.") {
            return None;
        }

        let (value, after_value) = read_value(after_equals.trim_start_matches(' '))?;
        level.push((attribute.to_owned(), value));

        // A plus sign joins another pair to this level. A comma or the end closes the level.
        if !after_value.starts_with('+') {
            levels.push(level);
            level = Rdn::new();
        }

        // Something must follow a separator.
        rest = after_value.get(1..).unwrap_or_default();
        if !after_value.is_empty() && rest.is_empty() {
            return None;
        }
    }

    Some(levels)
}

/// Whether the text is not empty and has only ASCII letters, digits and the given punctuation.
fn is_word(text: &str, punctuation: &[u8]) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || punctuation.contains(&byte);
    !text.is_empty() && text.bytes().all(is_allowed)
}

/// As little of a name as is sure to hold its first level, to spare parsing the rest.
///
/// That is the text up to the first comma. If a backslash may have escaped the comma, it is all.
pub fn first_level_prefix(text: &str) -> &str {
    match text.split_once(',') {
        Some((first, _)) if !first.contains('\\') => first,
        _ => text,
    }
}

/// Reads and unescapes a value. Returns it, and the rest of the text from its separator on.
fn read_value(text: &str) -> Option<(String, &str)> {
    let mut value = Vec::new();
    let mut position = 0;
    // Spaces at the end are not part of the value, unless they are escaped.
    let mut significant_length = 0;

    while let Some(&byte) = text.as_bytes().get(position) {
        if byte == b',' || byte == b'+' {
            break;
        }
        position += 1;

        if byte == b'\\' {
            let (escaped, length) = read_escape(&text[position..])?;
            value.push(escaped);
            position += length;
        } else {
            value.push(byte);
        }

        if byte != b' ' {
            significant_length = value.len();
        }
    }

    value.truncate(significant_length);
    let value = String::from_utf8(value).ok()?;
    Some((value, &text[position..]))
}

/// Reads what follows a backslash: two hexadecimal digits, or one ASCII character.
///
/// Returns the byte that it stands for, and how many bytes of the text it took.
fn read_escape(text: &str) -> Option<(u8, usize)> {
    if let Some(digits) = text.get(..2)
        && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    {
        let byte = u8::from_str_radix(digits, 16).ok()?;
        return Some((byte, 2));
    }

    let byte = text.bytes().next().filter(u8::is_ascii)?;
    Some((byte, 1))
}

/// Writes a value so that it stays one value, whatever it holds.
pub fn escape(value: &str) -> String {
    let mut escaped = String::with_capacity(value.len());

    for (position, c) in value.char_indices() {
        let is_special_at_start = position == 0 && matches!(c, ' ' | '#');
        let is_special_at_end = position + 1 == value.len() && c == ' ';
        let is_always_special = c.is_ascii_control() || "\"+,;<=>\\".contains(c);

        if is_special_at_start || is_special_at_end || is_always_special {
            escaped.push_str(&format!("\\{:02X}", c as u32));
        } else {
            escaped.push(c);
        }
    }

    escaped
}

/// Writes levels as a name. It is the reverse of [`parse`].
pub fn format(levels: &[Rdn]) -> String {
    let levels: Vec<String> = levels.iter().map(format_level).collect();
    levels.join(",")
}

fn format_level(level: &Rdn) -> String {
    let pairs: Vec<String> = level
        .iter()
        .map(|(attribute, value)| format!("{attribute}={}", escape(value)))
        .collect();
    pairs.join("+")
}

/// What an entry is called after a rename.
pub struct NewName {
    /// Its first level.
    pub rdn: String,
    /// The whole name.
    pub address: String,
}

/// The entry's name once `attribute` has this value.
///
/// `None` if that is no rename: the attribute does not name the entry, or has the value already.
pub fn renamed(text: &str, attribute: &str, value: &str) -> Option<NewName> {
    let mut levels = parse(text)?;

    let (_, naming_value) = levels
        .first_mut()?
        .iter_mut()
        .find(|(name, _)| name.eq_ignore_ascii_case(attribute))?;
    if naming_value == value {
        return None;
    }
    *naming_value = value.to_owned();

    Some(NewName {
        rdn: format_level(&levels[0]),
        address: format(&levels),
    })
}

/// Folds case and insignificant spaces, as a directory's caseIgnoreMatch does.
pub fn fold_value(value: &str) -> String {
    let folded = fold_case(value);
    let words: Vec<&str> = folded.split(' ').filter(|word| !word.is_empty()).collect();
    words.join(" ")
}

/// The form in which two spellings of one name are equal.
///
/// Text that is not a DN only has its case folded.
pub fn normalise(text: &str) -> String {
    // Most names are so plain that only their case can differ, and parsing is slow.
    if text.split(',').all(is_plain_level) {
        text.to_ascii_lowercase()
    } else {
        normalise_parsed(text)
    }
}

/// Whether a level has no spaces, escapes or second pair, and an attribute that is not an alias.
fn is_plain_level(level: &str) -> bool {
    const PUNCTUATION: &[u8] = b"-._@";

    let Some((attribute, value)) = level.split_once('=') else {
        return false;
    };

    let is_too_short_for_alias = attribute.len() <= 3;
    is_too_short_for_alias && is_word(attribute, PUNCTUATION) && is_word(value, PUNCTUATION)
}

fn normalise_parsed(text: &str) -> String {
    let Some(mut levels) = parse(text) else {
        return fold_case(text);
    };

    for level in &mut levels {
        for (attribute, value) in level.iter_mut() {
            attribute.make_ascii_lowercase();
            if let Some(short_name) = short_name_of(attribute) {
                *attribute = short_name.to_owned();
            }
            *value = fold_value(value);
        }

        // The order of the pairs within a level means nothing.
        level.sort();
    }

    format(&levels)
}

fn short_name_of(alias: &str) -> Option<&'static str> {
    ALIASES
        .iter()
        .find(|(_, aliases)| aliases.contains(&alias))
        .map(|(short_name, _)| *short_name)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spellings_of_one_name_are_equal() {
        for (one, other) in [
            ("cn=a, ou=b", "CN=A,OU=B"),
            (r"cn=Sample\, Jr.,ou=b", r"cn=sample\2c jr.,ou=b"),
            ("commonName=a,2.5.4.11=b", "cn=a,ou=b"),
            ("cn=a+sn=b,ou=c", "SN=b + CN=a,ou=c"),
            (r"cn=\C3\84", "cn=ä"),
        ] {
            assert_eq!(normalise(one), normalise(other));
        }

        assert_ne!(normalise(r"cn=a\,ou=b"), normalise("cn=a,ou=b"));

        for wrong in ["people", "cn=a,", "=a", r"cn=a\"] {
            assert_eq!(parse(wrong), None, "{wrong}");
        }
    }

    proptest! {
        #![proptest_config(test_support::seeded_config(2_000))]

        #[test]
        fn an_escaped_value_is_read_back_intact(value in "[ #,+=\\\\\"a-cé\\x00]{0,8}") {
            let levels = parse(&format!("cn={},ou=b", escape(&value))).unwrap();

            let expected: Vec<Rdn> = vec![
                vec![("cn".into(), value)],
                vec![("ou".into(), "b".into())],
            ];
            prop_assert_eq!(levels, expected);
        }

        #[test]
        fn the_shortcut_for_plain_names_changes_no_result(
            text in "([cC_.]{1,3}=[aB2_@. -]{1,3},?){0,3}"
        ) {
            prop_assert_eq!(normalise(&text), normalise_parsed(&text));
        }

        #[test]
        fn normalising_twice_changes_nothing(text in "[ #,+=\\\\aB2é]{0,16}") {
            let once = normalise(&text);
            prop_assert_eq!(normalise(&once), once);
        }
    }
}
