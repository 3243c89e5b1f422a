//! What `apply` takes, keeps and refuses.

use super::world::*;
use crate::{ErrorKind, model::task::BulkAction, ops::Collection::*};

#[tokio::test]
async fn a_wrong_definition_names_its_line_and_changes_nothing() {
    let world = World::new().await;
    let before = world.sql("SELECT count(*) FROM audit");

    // The body of either starts on line 3.
    let role = |body: &str| format!("[[role]]\nname = \"r\"\n{body}");
    let task = |body: &str| format!("[[task]]\nname = \"t\"\n{body}");

    // Each wrong text, and a part of the error that it must give.
    for (text, expected) in [
        (
            "[[rolle]]".to_owned(),
            r#":1: unknown key "rolle"; did you mean "role"?"#,
        ),
        ("[[role]\n".into(), ":1: "),
        (
            role("include = []"),
            r#":3: unknown key "include"; did you mean "includes"?"#,
        ),
        (
            role("includes = [\n\"emploee\"]"),
            r#":4: there is no role "emploee"; did you mean "employee"?"#,
        ),
        (
            role("grants.directry = {}"),
            r#":3: there is no resource "directry"; did you mean "directory"?"#,
        ),
        (role("grants.hr = {}"), ":3: hr is a source"),
        (
            role("grants.directory.group = { value = 1 }"),
            r#":3: role r: the resource's [resource.attributes] has no "group"; did you mean "groups"?"#,
        ),
        (
            role("grants.directory.groups = [\"x\"]"),
            ":3: groups: write { from",
        ),
        (
            role("grants.directory.groups.script = '1 +'"),
            ":3: script: the script does not parse",
        ),
        (
            role("grants.directory.groups.script = 'user.name'"),
            ":3: role r: groups: a merge script cannot use `user`",
        ),
        (
            role("grants.directory.groups.from = 'name'"),
            ":3: role r: groups: a merge cannot use \"from\"",
        ),
        (role("priority\u{a0}= 1"), "the line has U+00A0"),
        (role("description = “pasted”"), "the line has U+201C"),
        (
            role("priority = \"high\""),
            ":3: priority: \"high\" is not a whole number",
        ),
        (
            role("[[role]]\nname = \"R\""),
            ":3: the role \"R\" is defined at ",
        ),
        (
            format!("{}valid_to = \"soon\"", user("u", "")),
            ":5: valid_to: \"soon\" is not a time",
        ),
        (
            format!(
                "{}valid_from = 2027-01-01\nvalid_to = 2026-01-01",
                user("u", "")
            ),
            ":1: user u: valid_from (2027-01-01T00:00:00Z) is after",
        ),
        (
            user("u", "{ role = \"vnp\" }"),
            r#":4: there is no role "vnp""#,
        ),
        (
            user("a\\u001bb", ""),
            ":2: name: the name \"a\\u{1b}b\" holds a control character",
        ),
        (
            "[settings]\ntime_zone = \"Europe/Prag\"".into(),
            r#"did you mean "Europe/Prague"?"#,
        ),
        (
            task("activity = \"drain\"\ncron = \"61 * * * *\""),
            ":4: cron: \"61 * * * *\" is not a cron line",
        ),
        (
            task("activity = \"drain\"\nevery = \"5m\""),
            ":4: every: \"5m\" is not an ISO 8601 duration",
        ),
        (
            task("activity = \"reconcile\"\nresource = \"hrr\""),
            ":4: there is no resource \"hrr\"",
        ),
        (
            task("activity = \"recompute\"\nquery = 'nam = \"x\"'"),
            ":4: in the query at column 1",
        ),
        (
            world.resources(&[("{ file = \"ldap/password\" }", "\"hunter2\"")]),
            ":25: password: a secret is never stored",
        ),
        (
            world.resources(&[("{url}", "ldap://me:hunter2@host")]),
            ":23: url: write ldap://HOST",
        ),
        (
            world.resources(&[("family_name = {", "famly_name = {")]),
            "did you mean \"family_name\"?",
        ),
        (
            world.resources(&[(
                "businessCategory = { strategy = \"merge\", matching = \"ignore_case\" }",
                "",
            )]),
            "role sales: the resource's [resource.attributes] has no \"businessCategory\"",
        ),
    ] {
        // A correct definition in the same file must not be stored either.
        let file = format!("{text}\n[[org]]\nname = \"fine\"");
        let error = world.try_apply(&file).await.unwrap_err();

        assert_eq!(error.kind(), ErrorKind::Invalid, "{error}");
        assert_has(&error, expected);
        assert!(error.to_string().contains("d.toml:"), "{error}");
        assert!(!error.to_string().contains("hunter2"), "{error}");
    }

    assert_eq!(world.sql("SELECT count(*) FROM audit"), before);

    world.finish().await;
}

#[tokio::test]
async fn a_file_replaces_what_it_names_and_keeps_what_others_gave() {
    let world = World::new().await;
    let assignments = r#"{ role = "vpn" }, { role = "sales", valid_to = 2030-01-01 }"#;
    let first = user("u", assignments) + r#"email = "u@example.org""#;
    world.apply_all(&[user("unnamed", ""), first.clone()]).await;
    world.assign("u", "employee").await;
    let oid = world.show(Users, "name = 'u'", "oid").await;

    // Applying the same definitions again changes nothing.
    let same = [&first, "\n", test_support::ROLES, &world.resources(&[])];
    assert!(world.apply_all(&same).await.is_empty());

    // What the file gave and no longer gives goes. The manual assignment and the other user stay.
    world
        .apply(&user("U", r#"{ role = "sales", valid_to = 2031-01-01 }"#))
        .await;
    assert_eq!(
        world.show(Users, "name = 'U'", "oid email version").await,
        format!("{oid} null 3")
    );
    assert_eq!(
        world.show(Assignments, "", "id role origin").await,
        "2 sales file, 3 employee manual"
    );
    assert_eq!(world.show(Users, "", "name").await, "U, unnamed");

    // A file does not undo an operator's disabling.
    world.run(bulk("name = 'U'", BulkAction::Disable)).await;
    world.apply(&user("U", "")).await;
    assert_eq!(
        world.show(Users, "name = 'U'", "effective_status").await,
        "disabled"
    );

    world.finish().await;
}
