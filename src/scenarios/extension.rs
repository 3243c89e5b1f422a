//! Extension items, reindexing, and the export that carries them.

use test_support::ROLES;

use super::world::*;
use crate::{
    Delta, Item,
    model::task::{Activity, BulkAction, Drain},
    ops::{Collection::*, Edit},
};

/// The declaration of an extension item.
fn declare(name: &str, keys: &str) -> String {
    format!("[[extension]]\nname = \"{name}\"\n{keys}\n")
}

/// The error that a query for users is refused with.
async fn refusal(repo: &TestRepo, query: &str) -> String {
    let result = repo.try_list(matching(Users, query)).await;
    result.unwrap_err().to_string()
}

#[tokio::test]
async fn declared_items_have_their_type_and_their_place() {
    let repo = TestRepo::new().await;
    let boss = "00000000-0000-0000-0000-00000000000a";
    let declarations = [
        declare("badge", "type = 'integer'"),
        declare("remote", "type = 'boolean'"),
        declare("review", "type = 'time'"),
        declare("boss", "type = 'reference'"),
        declare("sites", "multi_valued = true"),
        declare("note", "indexing = 'not_indexed'"),
    ];
    let upper_case_boss = boss.to_uppercase();
    let long_text = "x".repeat(9_000);
    let values = format!(
        "
        extension.badge = '007'
        extension.remote = 'yes'
        extension.review = 2027-01-01
        extension.boss = '{upper_case_boss}'
        extension.sites = 'a'
        extension.note = '{long_text}'
        extension.other = 5
        "
    );
    repo.apply_all(&[declarations.concat(), user("u", ""), values])
        .await;

    // Each value is stored in its declared type. An undeclared item is a string.
    let query = format!(
        "extension matches (badge > 6 and remote = true and review = '2027-01-01' \
         and boss = '{boss}' and other = '5')"
    );
    let fields = "extension/badge extension/remote extension/review extension/sites";
    let shown = repo.show(Users, &query, fields).await;
    assert_eq!(shown, "7 true 2027-01-01T00:00:00Z [\"a\"]");

    assert_has(
        refusal(&repo, "extension/note contains 'x'").await,
        "extension/note is not indexed",
    );
    assert_has(
        refusal(&repo, "extension/badge = 'x'").await,
        "\"x\" is not a whole number",
    );
    assert_has(
        refusal(&repo, "badge = 7").await,
        "did you mean \"extension/badge\"?",
    );

    for (wrong, expected) in [
        ("badge = [1, 2]", "takes one value"),
        ("boss = 'u'", "is not an OID"),
        (&format!("other = '{long_text}'"), "the limit is 2000"),
    ] {
        let definition = format!("{}extension.{wrong}", user("u", ""));
        assert_has(repo.try_apply(&definition).await.unwrap_err(), expected);
    }

    assert_eq!(repo.violations(false).await, [""; 0]);
}

#[tokio::test]
async fn an_index_only_item_is_outside_the_document_and_survives_other_changes() {
    let repo = TestRepo::new().await;
    let definition = [
        declare("keys", "multi_valued = true\nindexing = 'index_only'"),
        user("u", ""),
        "extension.keys = ['a', 'b']".into(),
    ]
    .concat();
    repo.apply(&definition).await;
    assert!(repo.apply(&definition).await.is_empty());
    assert_eq!(repo.sql("SELECT doc -> 'extension' FROM objects"), "{}");

    let oid = repo.stored_user("u").await.oid;
    let keys = Item::Extension("keys".into());
    let values = |words: &str| words.split_whitespace().map(Into::into).collect();

    for (delta, expected) in [
        (Delta::Replace(Item::Email, values("u@example.org")), "a b"),
        (Delta::Add(keys.clone(), values("c")), "a b c"),
        (Delta::Delete(keys.clone(), values("a")), "b c"),
        (Delta::Replace(keys.clone(), values("z")), "z"),
        (Delta::Replace(keys.clone(), values("")), ""),
    ] {
        let deltas = [delta];
        let edit = Edit::Deltas(&deltas, None);
        repo.ops.modify(oid, &edit, "test").await.unwrap();

        assert_eq!(repo.stored_user("u").await.values(&keys), values(expected));

        let is_found = repo.show(Users, "extension/keys = 'b'", "name").await == "u";
        assert_eq!(is_found, expected.contains('b'));
    }
}

#[tokio::test]
async fn a_changed_declaration_is_reindexed_and_loses_no_value() {
    let repo = TestRepo::new().await;
    let user_with_n = |name, value| format!("{}extension.n = '{value}'\n", user(name, ""));
    repo.apply_all(&[
        user_with_n("a", "9"),
        user_with_n("b", "10"),
        user_with_n("c", "ten"),
    ])
    .await;

    // The item cannot be searched until every value has been reindexed as a number.
    repo.apply(&declare("n", "type = 'integer'")).await;
    assert_has(refusal(&repo, "extension/n > 9").await, "idtop reindex");
    assert_eq!(repo.run(Activity::Reindex).await.failures[0].item, "user c");
    assert_eq!(repo.show(Users, "", "extension/n").await, "9, 10, ten");
    assert_has(refusal(&repo, "extension/n > 9").await, "idtop reindex");

    repo.apply(&user_with_n("c", "11")).await;
    assert!(repo.run(Activity::Reindex).await.is_clean());

    // Every move between the three kinds of indexing. One user is written before the reindex
    // reaches it.
    let moves = [
        "index_only",
        "not_indexed",
        "indexed",
        "not_indexed",
        "index_only",
        "indexed",
    ];

    for (turn, indexing) in moves.into_iter().enumerate() {
        let keys = format!("type = 'integer'\nindexing = '{indexing}'");
        repo.apply(&declare("n", &keys)).await;

        let oid = repo.stored_user("b").await.oid;
        let deltas = [Delta::Replace(
            Item::Description,
            vec![(turn as i64).into()],
        )];
        let edit = Edit::Deltas(&deltas, None);
        repo.ops.modify(oid, &edit, "test").await.unwrap();
        repo.settle().await;

        let listed = if indexing == "index_only" {
            "null, null, null"
        } else {
            "9, 10, 11"
        };
        assert_eq!(repo.show(Users, "", "extension/n").await, listed);

        if indexing != "not_indexed" {
            let found = repo.show(Users, "extension/n > 9", "name").await;
            assert_eq!(found, "b, c", "{indexing}");
        }
        assert_eq!(repo.violations(false).await, [""; 0]);
    }
}

/// Definitions with awkward text and seldom-used keys.
const ODD_DEFINITIONS: &str = r#"
    [settings]
    time_zone = "Europe/Prague"
    [[extension]]
    name = "keys"
    type = "integer"
    multi_valued = true
    indexing = "index_only"
    [[role]]
    name = "it's \"odd\" \\ é"
    description = "two\nlines \u001b '''"
    priority = -3
    valid_from = 2026-01-01
    extension = { keys = [3, 20], "é" = "x" }
    grants.directory.title = { script = "// note\n`${user.name}'s`", strategy = "write_if_null" }
    grants.directory.groups = { value = [], disabled = true }
    [[role]]
    name = "gone"
    grants.directory.groups.value = "retired"
    [[role]]
    name = "outer"
    includes = ["gone", "it's \"odd\" \\ é"]
    [[task]]
    name = "sweep"
    activity = "bulk"
    query = 'name = "x"'
    action = "assign"
    role = "vpn"
    valid_to = 2027-01-01
    suspended = true
"#;

#[tokio::test]
async fn an_export_applies_to_an_equal_repository() {
    let world = World::new().await;
    world
        .redefine(&[
            (
                "on_unassigned = \"delete\"",
                "on_unassigned = \"disable\"\ndelete_after = \"P30D\"",
            ),
            ("attempts = 3", "attempts = \"unlimited\""),
        ])
        .await;

    let example = [
        include_str!("../../examples/company/people.toml"),
        include_str!("../../examples/company/tasks.toml"),
    ]
    .concat();
    world.apply_all(&[ODD_DEFINITIONS, &example]).await;

    // State that no file gave: a mover, a leaver, manual assignments, a deleted role and a
    // disabling.
    world
        .import(&["1,Azure,Acacia,Sales", "2,Beige,Baobab,Legal"])
        .await;
    world.import(&["1,Azure,Acacia,Legal"]).await;
    for role in ["gone", "outer", "vpn"] {
        world.assign("aacacia", role).await;
    }
    world.unassign("aacacia", "vpn").await;
    world.settle().await;

    world.delete_role("gone").await;
    world
        .run(bulk("name = 'visitor1'", BulkAction::Disable))
        .await;

    let text = world.export().await;
    let copy = TestRepo::new().await;
    assert!(world.apply(&text).await.is_empty());

    copy.apply(&text).await;

    // The copy names the same directory, and must not write to it.
    copy.set_maintenance("directory", true).await;
    copy.run(Activity::Drain(Drain::default())).await;
    assert_eq!(copy.export().await, text);

    let everything = "
        SELECT (doc - 'version')::text FROM objects
        UNION ALL SELECT doc::text FROM resources
        UNION ALL SELECT doc::text FROM settings
        UNION ALL SELECT v::text FROM extension_values v
        UNION ALL SELECT doc::text FROM extension_items
        UNION ALL SELECT doc::text FROM tasks
            WHERE name IN ('sweep', 'nightly import', 'expiring next week')
        ORDER BY 1";
    assert_eq!(copy.sql(everything), world.sql(everything));
    assert_eq!(
        copy.show(Values, "value = 'retired'", "state").await,
        "historic"
    );
    assert!(copy.apply(ROLES).await.is_empty());

    world.finish().await;
}
