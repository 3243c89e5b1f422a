//! Where Active Directory differs: a binary identity, and large attributes that come in ranges.

use ldap3::{SearchEntry, ldap_escape};

use super::read::values;
use crate::model::operation::{Fault, FaultKind};

/// A server has one of the two.
pub const UIDS: [&str; 2] = ["entryUUID", "objectGUID"];
const GUID_MARK: &str = "guid:";

pub fn uid(entry: &SearchEntry) -> Option<String> {
    // The library files bytes that happen to be UTF-8 as text.
    let as_text = entry
        .attrs
        .get(UIDS[1])
        .and_then(|values| values.first())
        .map(String::as_bytes);
    let guid = entry
        .bin_attrs
        .get(UIDS[1])
        .and_then(|values| values.first())
        .map(Vec::as_slice)
        .or(as_text);
    let hexadecimal = |bytes: &[u8]| {
        bytes
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    };
    values(entry, UIDS[0])
        .pop()
        .or_else(|| guid.map(|bytes| format!("{GUID_MARK}{}", hexadecimal(bytes))))
}

pub fn uid_filter(uid: &str) -> String {
    match uid
        .strip_prefix(GUID_MARK)
        .filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
    {
        Some(digits) => {
            let escaped: String = digits
                .as_bytes()
                .chunks(2)
                .map(|pair| format!("\\{}", String::from_utf8_lossy(pair)))
                .collect();
            format!("({}={escaped})", UIDS[1])
        }
        None => format!("({}={})", UIDS[0], ldap_escape(uid)),
    }
}

/// All values of an attribute that may come as `member;range=0-1499`. `fetch` reads the entry for one more range.
pub async fn all_values<F>(
    entry: &SearchEntry,
    attribute: &str,
    fetch: impl Fn(String) -> F,
) -> Result<Vec<String>, Fault>
where
    F: Future<Output = Result<Option<SearchEntry>, Fault>>,
{
    let prefix = format!("{attribute};range=").to_ascii_lowercase();
    let range_of = |entry: &SearchEntry| {
        entry.attrs.iter().find_map(|(name, values)| {
            Some((
                name.to_ascii_lowercase()
                    .strip_prefix(&prefix)?
                    .split_once('-')?
                    .1
                    .to_owned(),
                values.clone(),
            ))
        })
    };
    let mut all = values(entry, attribute);
    let mut range = range_of(entry);
    let mut start = 0;
    while let Some((end, found)) = range {
        all.extend(found);
        if end == "*" {
            break;
        }
        let cut = || {
            Fault::new(
                FaultKind::Incomplete,
                format!(
                    "the server stopped listing {attribute} of {} after value {end}",
                    entry.dn
                ),
            )
        };
        start = end
            .parse::<usize>()
            .ok()
            .map(|end| end + 1)
            .filter(|next| *next > start)
            .ok_or_else(cut)?;
        range = Some(
            fetch(format!("{attribute};range={start}-*"))
                .await?
                .as_ref()
                .and_then(range_of)
                .ok_or_else(cut)?,
        );
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(name: &str, values: &[&str]) -> SearchEntry {
        let attrs = [(
            name.to_owned(),
            values.iter().map(|value| (*value).to_owned()).collect(),
        )]
        .into();
        SearchEntry {
            dn: "cn=g".into(),
            attrs,
            bin_attrs: Default::default(),
        }
    }

    #[tokio::test]
    async fn ranges_are_followed_to_their_end_or_reported_as_cut() {
        let first = entry("member;range=0-1", &["a", "b"]);
        let server = |last: Option<&'static str>| {
            move |asked: String| async move {
                Ok(match asked.as_str() {
                    "member;range=2-*" => Some(entry("member;Range=2-3", &["c", "d"])),
                    _ => last.map(|name| entry(name, &["e"])),
                })
            }
        };
        assert_eq!(
            all_values(&first, "member", server(Some("member;range=4-*")))
                .await
                .unwrap(),
            ["a", "b", "c", "d", "e"]
        );
        for last in [None, Some("member;range=2-3")] {
            assert_eq!(
                all_values(&first, "member", server(last))
                    .await
                    .unwrap_err()
                    .kind,
                FaultKind::Incomplete
            );
        }
        assert_eq!(
            all_values(&entry("member", &["a"]), "member", server(None))
                .await
                .unwrap(),
            ["a"]
        );
    }

    #[test]
    fn a_guid_is_searched_by_its_bytes() {
        let binary = SearchEntry {
            bin_attrs: [("objectGUID".to_owned(), vec![vec![0x00, 0xff, b')']])].into(),
            ..entry("cn", &[])
        };
        assert_eq!(
            uid_filter(&uid(&binary).unwrap()),
            r"(objectGUID=\00\ff\29)"
        );
        assert_eq!(
            uid_filter(&uid(&entry("objectGUID", &["a\0"])).unwrap()),
            r"(objectGUID=\61\00)"
        );
    }
}
