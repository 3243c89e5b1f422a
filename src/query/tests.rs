//! Tests of the query language, from text to filter or error.

use proptest::prelude::*;

use super::{Collection, Filter, error::Parsed, parse};
use crate::model::schema::Schema;

fn users(text: &str) -> Parsed<Filter> {
    parse(text, Collection::Users, &Schema::default())
}

#[test]
fn spellings_of_one_query_are_equal() {
    let cases = [
        (r#"givenName = "x""#, "given_name equal 'x'"),
        (
            r#"activation/validTo < "2027-01-01""#,
            r#"c:activation matches (valid_to < "2027-01-01")"#,
        ),
        (r#"name != "x""#, r#"not name = "x""#),
        (
            r#"assignment/targetRef/@/name = "x""#,
            r#"assignment matches (targetRef matches (@/name = "x"))"#,
        ),
        (
            r#"name = "a" or name = "b" and email exists"#,
            r#"name = "a" or (name = "b" and email exists)"#,
        ),
        ("extension.floor = 3", r#"extension/floor = "3""#),
    ];

    for (spelling, other_spelling) in cases {
        assert_eq!(
            users(spelling).unwrap(),
            users(other_spelling).unwrap(),
            "{spelling}"
        );
    }
}

#[test]
fn errors_point_at_the_column_and_say_what_to_do() {
    let cases = [
        (
            r#"name = "é" and famliyName = "x""#,
            16,
            r#"did you mean "familyName"?"#,
        ),
        (
            r#"assignment/targetRef/@/nmae = "x""#,
            24,
            r#"did you mean "name"?"#,
        ),
        (
            r#"name startsWith[norm] "%_""#,
            23,
            "would match everything",
        ),
        ("email = null", 9, "not PATH exists"),
        (r#"name startWith "x""#, 6, r#"did you mean "startsWith"?"#),
        ("name = x", 8, "in quotes"),
        (r#"name = "x"#, 8, "never closed"),
        (r#"valid_to < "soon""#, 12, "is not a time"),
        (r#"valid_to contains "2""#, 10, "compares text"),
        (
            r#"effective_status = "enable""#,
            20,
            r#"did you mean "enabled"?"#,
        ),
        (r#"name = "a" name = "b""#, 12, r#"expected "and""#),
        ("", 1, "expected a path"),
    ];

    for (text, column, expected) in cases {
        let error = users(text).unwrap_err();
        assert!(
            error.column == column && error.message.contains(expected),
            "{text}: {error}"
        );
    }
}

#[test]
fn limits_are_refusals() {
    let cases = [
        ("(".repeat(60_000), "nested more than"),
        ("not ".repeat(15_000), "nested more than"),
        (
            format!("{}name exists", "assignment/../".repeat(4_000)),
            "nested more than",
        ),
        (
            ["name exists"; 501].join(" or "),
            "more than 500 conditions",
        ),
        (
            format!("name = \"{}\"", "x".repeat(70_000)),
            "the limit is 65536",
        ),
    ];

    for (text, expected) in cases {
        let error = users(&text).unwrap_err();
        assert!(error.message.contains(expected), "{expected}");
    }
}

const QUERY_LIKE_TEXT: &str = r#"(name|assignment|extension|targetRef|@|\.\.?|/|not|and|matches|type|inOrg|=|<|[()\[\],"'\\é: ]){0,14}"#;

proptest! {
    #![proptest_config(test_support::seeded_config(2_000))]
    #[test]
    fn any_text_gives_a_filter_or_a_column_inside_it(text in QUERY_LIKE_TEXT) {
        if let Err(error) = users(&text) {
            prop_assert!(error.column <= text.chars().count() + 1);
        }
    }
}
