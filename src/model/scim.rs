//! The SCIM attribute paths (RFC 7644, section 3.10) that a mapping may name.

/// The attributes of a user whose values are objects with a `value`.
const LISTS: [&str; 7] = [
    "emails",
    "phoneNumbers",
    "ims",
    "photos",
    "entitlements",
    "roles",
    "x509Certificates",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Path<'a> {
    /// The URN of an extension schema.
    pub schema: Option<&'a str>,
    pub attribute: &'a str,
    pub shape: Shape<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape<'a> {
    /// `title`
    Plain,
    /// `name.givenName`
    Inner(&'a str),
    /// `roles`: the `value` of each element.
    List,
    /// `emails[type eq "work"].value`: that of the elements of one type.
    Typed(&'a str),
}

impl<'a> Path<'a> {
    pub fn parse(text: &'a str) -> Result<Self, String> {
        let is_name = |name: &str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        };
        let (schema, rest) = text
            .rsplit_once(':')
            .filter(|_| text.starts_with("urn:"))
            .map_or((None, text), |(urn, rest)| (Some(urn), rest));
        let typed = rest
            .strip_suffix("\"].value")
            .and_then(|rest| rest.split_once("[type eq \""));
        let (attribute, shape) = match (typed, rest.split_once('.')) {
            (Some((attribute, kind)), _) if is_name(kind) => (attribute, Shape::Typed(kind)),
            (_, Some((attribute, inner))) if is_name(inner) && !LISTS.contains(&attribute) => {
                (attribute, Shape::Inner(inner))
            }
            _ if LISTS.iter().any(|list| list.eq_ignore_ascii_case(rest)) => (rest, Shape::List),
            _ => (rest, Shape::Plain),
        };
        if is_name(attribute) {
            Ok(Self {
                schema,
                attribute,
                shape,
            })
        } else {
            Err(format!(
                "{text:?} is not a SCIM path like title, name.givenName, roles or emails[type eq \"work\"].value"
            ))
        }
    }

    /// The attribute as a PATCH names it.
    pub fn outer(&self) -> String {
        self.schema.map_or_else(
            || self.attribute.to_owned(),
            |schema| format!("{schema}:{}", self.attribute),
        )
    }
}
