//! Distinguished names in the string form of RFC 4514.

use super::text::fold_case;

/// One level of a name: its attribute types with their unescaped values.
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

/// Splits a name into its levels, most specific first. `None` if the text is no DN.
pub fn parse(text: &str) -> Option<Vec<Rdn>> {
    let mut levels = Vec::new();
    let mut level = Rdn::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let (attribute, after) = rest.split_once('=')?;
        let attribute = attribute.trim();
        if attribute.is_empty()
            || !attribute
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"-.".contains(&b))
        {
            return None;
        }
        let (value, end) = unescape(after.trim_start_matches(' '))?;
        level.push((attribute.to_owned(), value));
        if !end.starts_with('+') {
            levels.push(std::mem::take(&mut level));
        }
        rest = end.get(1..).unwrap_or_default();
        if !end.is_empty() && rest.is_empty() {
            return None;
        }
    }
    Some(levels)
}

/// The text up to the first comma, if no escape can have made that comma part of a value. Otherwise all of it.
pub fn first_level(text: &str) -> &str {
    text.split(',')
        .next()
        .filter(|first| !first.contains('\\'))
        .unwrap_or(text)
}

/// Reads a value up to its separator. Returns it and the text from the separator on.
fn unescape(text: &str) -> Option<(String, &str)> {
    let bytes = text.as_bytes();
    let mut value = Vec::new();
    let mut significant = 0;
    let mut at = 0;
    while let Some(&byte) = bytes.get(at).filter(|b| !b",+".contains(b)) {
        at += 1;
        if byte == b'\\' {
            let hex = text
                .get(at..at + 2)
                .filter(|pair| pair.bytes().all(|b| b.is_ascii_hexdigit()));
            match hex {
                Some(pair) => value.push(u8::from_str_radix(pair, 16).ok()?),
                None => value.push(*bytes.get(at).filter(|b| b.is_ascii())?),
            }
            at += if hex.is_some() { 2 } else { 1 };
        } else {
            value.push(byte);
        }
        if byte != b' ' {
            significant = value.len();
        }
    }
    value.truncate(significant);
    Some((String::from_utf8(value).ok()?, &text[at..]))
}

/// Writes a value so that it stays one value, whatever it holds.
pub fn escape(value: &str) -> String {
    let mut escaped = String::with_capacity(value.len());
    for (at, c) in value.char_indices() {
        let at_edge = (at == 0 && matches!(c, ' ' | '#')) || (c == ' ' && at + 1 == value.len());
        if at_edge || c.is_ascii_control() || "\"+,;<=>\\".contains(c) {
            escaped.push_str(&format!("\\{:02X}", c as u32));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

pub fn format(levels: &[Rdn]) -> String {
    let level = |rdn: &Rdn| {
        rdn.iter()
            .map(|(a, v)| format!("{a}={}", escape(v)))
            .collect::<Vec<_>>()
            .join("+")
    };
    levels.iter().map(level).collect::<Vec<_>>().join(",")
}

/// The first level and the whole name with another value of `attribute`, if that names the entry and differs.
pub fn renamed(text: &str, attribute: &str, value: &str) -> Option<(String, String)> {
    let mut levels = parse(text)?;
    let naming = levels
        .first_mut()?
        .iter_mut()
        .find(|(name, _)| name.eq_ignore_ascii_case(attribute))?;
    (std::mem::replace(&mut naming.1, value.to_owned()) != value)
        .then(|| (format(&levels[..1]), format(&levels)))
}

/// Folds case and insignificant spaces, as a directory's caseIgnoreMatch does.
pub fn fold_value(value: &str) -> String {
    fold_case(value)
        .split(' ')
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

/// The form in which two spellings of one name are equal. Text that is no DN only has its case folded.
pub fn normalise(text: &str) -> String {
    // Most names are so plain that only their case can differ.
    let is_plain = |level: &str| {
        let is_word = |word: &str| {
            !word.is_empty()
                && word
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b"-._@".contains(&b))
        };
        level.split_once('=').is_some_and(|(attribute, value)| {
            attribute.len() <= 3 && is_word(attribute) && is_word(value)
        })
    };
    if text.split(',').all(is_plain) {
        text.to_ascii_lowercase()
    } else {
        normalise_parsed(text)
    }
}

fn normalise_parsed(text: &str) -> String {
    let Some(mut levels) = parse(text) else {
        return fold_case(text);
    };
    for level in &mut levels {
        for (attribute, value) in level.iter_mut() {
            attribute.make_ascii_lowercase();
            if let Some((short, _)) = ALIASES
                .iter()
                .find(|(_, others)| others.contains(&attribute.as_str()))
            {
                *attribute = (*short).to_owned();
            }
            *value = fold_value(value);
        }
        level.sort();
    }
    format(&levels)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spellings_of_one_name_are_equal() {
        for (a, b) in [
            ("cn=a, ou=b", "CN=A,OU=B"),
            (r"cn=Sample\, Jr.,ou=b", r"cn=sample\2c jr.,ou=b"),
            ("commonName=a,2.5.4.11=b", "cn=a,ou=b"),
            ("cn=a+sn=b,ou=c", "SN=b + CN=a,ou=c"),
            (r"cn=\C3\84", "cn=ä"),
        ] {
            assert_eq!(normalise(a), normalise(b));
        }
        assert_ne!(normalise(r"cn=a\,ou=b"), normalise("cn=a,ou=b"));
        for wrong in ["people", "cn=a,", "=a", r"cn=a\"] {
            assert_eq!(parse(wrong), None, "{wrong}");
        }
    }

    proptest! {
        #![proptest_config(test_support::seeding(2_000))]
        #[test]
        fn an_escaped_value_is_read_back_intact(value in "[ #,+=\\\\\"a-cé\\x00]{0,8}") {
            let levels = parse(&format!("cn={},ou=b", escape(&value))).unwrap();
            prop_assert_eq!(levels, vec![vec![("cn".into(), value)], vec![("ou".into(), "b".into())]]);
        }

        #[test]
        fn the_shortcut_for_plain_names_changes_no_result(text in "([cC_.]{1,3}=[aB2_@. -]{1,3},?){0,3}") {
            prop_assert_eq!(normalise(&text), normalise_parsed(&text));
        }

        #[test]
        fn normalising_twice_changes_nothing(text in "[ #,+=\\\\aB2é]{0,16}") {
            let once = normalise(&text);
            prop_assert_eq!(normalise(&once), once);
        }
    }
}
