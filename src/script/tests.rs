//! Tests of what scripts can read, and of the sandbox's limits.

use std::sync::Arc;

use super::{Input, Row, User, run_mapping};
use crate::model::{
    account::Attributes,
    item::Item,
    object::{Kind, Object},
    schema::Schema,
};

fn run(source: &str, input: &Input<'_>) -> String {
    match run_mapping(source, input) {
        Ok(values) => values.join("|"),
        Err(error) => format!("error: {error}"),
    }
}

#[test]
fn mappings_read_rows() {
    let cells = [
        ("firstName", " Žofie "),
        ("last name", "O'Sample-Ærø"),
        ("note", ""),
    ];
    let columns = cells.map(|(name, value)| (name.to_owned(), vec![value.to_owned()]));
    let row = Row::new(Attributes::from(columns));
    let input = Input::Row(&row);

    let login = r#"login(row.firstName.trim().sub_string(0, 1) + row["Last Name"])"#;
    assert_eq!(run(login, &input), "zosampleaero");

    let chained = r#"row.firstName.replace("Ž", "S").trim()"#;
    assert_eq!(run(chained, &input), "Sofie");
    assert_eq!(run(r#"["a", (), row.note, 7]"#, &input), "a|7");

    let error = run("row.frstName", &input);
    assert!(error.contains(r#"no column "frstName"; did you mean "firstName"?"#));
}

#[test]
fn mappings_read_users() {
    let schema = Arc::new(Schema::default());
    let mut object = Object::new(Kind::User, "sample");
    let floor = Item::Extension("floor".into());
    object.set_values(&floor, &["3".into()], &schema).unwrap();
    let user = User::new(Arc::new(object), schema);
    let input = Input::User {
        user: &user,
        enabled: false,
    };

    let items = "`${user.name}/${user.email}/${user.extension.floor}/${enabled}`";
    assert_eq!(run(items, &input), "sample//3/false");

    let presence = r#"[user.extension.room ?? "none", "floor" in user.extension]"#;
    assert_eq!(run(presence, &input), "none|true");

    assert!(run("user.nmae", &input).contains(r#"did you mean "name"?"#));
}

#[test]
fn the_sandbox_holds() {
    let cases = [
        ("loop {}", "stopped after"),
        (r#"let s = "x"; loop { s += s }"#, "too large"),
        (
            r#"let s = "x"; for i in 0..19 { s += s } let f = Fn("f"); loop { f = f.curry(s + "y") }"#,
            "the script was stopped after ",
        ),
        (
            r#"let s = "x"; for i in 0..19 { s += s } loop { s.to_upper().to_lower() }"#,
            "the script was stopped after ",
        ),
        (
            r#"let s = "x"; s.pad(3, ""); s.pad(4, "ab"); throw s"#,
            "xaba",
        ),
        ("fn f(n) { f(n + 1) } f(0)", "Stack overflow"),
        (r#"import "x" as x;"#, "does not parse"),
        (r#"eval("1")"#, "does not parse"),
        ("sleep(100)", "cannot sleep"),
        ("user.name", "could never be revoked"),
        ("1;\nthrow \"no\"", "no (script line 2)"),
        ("#{a: 1}", "type map"),
        (r#""a\x00""#, "NUL"),
    ];

    for (source, expected) in cases {
        let result = run(source, &Input::Nothing);
        assert!(
            result.starts_with("error: ") && result.contains(expected),
            "{source}: {result}"
        );
    }
}
