//! Extension items, reindexing, and the export that carries them.

use test_support::ROLES;

use super::world::*;
use crate::{
    Delta, Item, Kind,
    model::task::Activity,
    ops::{Collection::*, Deletable, Edit, ListRequest},
};

fn declare(name: &str, keys: &str) -> String {
    format!("[[extension]]\nname = \"{name}\"\n{keys}\n")
}

async fn refusal(desk: &Desk, query: &str) -> String {
    desk.try_list(ListRequest {
        query: Some(query.into()),
        ..ListRequest::of(Users)
    })
    .await
    .unwrap_err()
    .to_string()
}

async fn exported(desk: &Desk) -> String {
    let mut text = String::new();
    let collect = |piece: &str| {
        text.push_str(piece);
        Ok(())
    };
    desk.ops.export(collect).await.unwrap();
    text
}

#[tokio::test]
async fn declared_items_have_their_type_and_their_place() {
    let desk = Desk::new().await;
    let boss = "00000000-0000-0000-0000-00000000000a";
    let declarations = [
        declare("badge", "type = 'integer'"),
        declare("remote", "type = 'boolean'"),
        declare("review", "type = 'time'"),
        declare("boss", "type = 'reference'"),
        declare("sites", "multi_valued = true"),
        declare("note", "indexing = 'not_indexed'"),
    ];
    let values = format!(
        "extension = {{ badge = '007', remote = 'yes', review = 2027-01-01, boss = '{}', sites = 'a', note = '{}', other = 5 }}",
        boss.to_uppercase(),
        "x".repeat(9_000)
    );
    desk.apply(&[declarations.concat(), user("u", ""), values].concat())
        .await;
    let query = format!(
        "extension matches (badge > 6 and remote = true and review = '2027-01-01' and boss = '{boss}' and other = '5')"
    );
    let shown = desk
        .show(
            Users,
            &query,
            "extension/badge extension/remote extension/review extension/sites",
        )
        .await;
    assert_eq!(shown, "7 true 2027-01-01T00:00:00Z [\"a\"]");
    assert_has(
        refusal(&desk, "extension/note contains 'x'").await,
        "extension/note is not indexed",
    );
    assert_has(
        refusal(&desk, "extension/badge = 'x'").await,
        "\"x\" is not a whole number",
    );
    assert_has(
        refusal(&desk, "badge = 7").await,
        "did you mean \"extension/badge\"?",
    );
    for (wrong, expected) in [
        ("badge = [1, 2]", "takes one value"),
        ("boss = 'u'", "is not an OID"),
        (
            &format!("other = '{}'", "x".repeat(9_000)),
            "the limit is 2000",
        ),
    ] {
        assert_has(
            desk.try_apply(&format!("{}extension.{wrong}", user("u", "")))
                .await
                .unwrap_err(),
            expected,
        );
    }
    assert_eq!(desk.violations(false).await, [""; 0]);
}

#[tokio::test]
async fn an_index_only_item_is_outside_the_document_and_survives_other_changes() {
    let desk = Desk::new().await;
    let definition = [
        declare("keys", "multi_valued = true\nindexing = 'index_only'"),
        user("u", ""),
        "extension.keys = ['a', 'b']".into(),
    ]
    .concat();
    desk.apply(&definition).await;
    assert!(desk.apply(&definition).await.is_empty());
    assert_eq!(desk.sql("SELECT doc -> 'extension' FROM objects"), "{}");

    let oid = desk.ops.object(Some(Kind::User), "u").await.unwrap().oid;
    let keys = Item::Extension("keys".into());
    let values = |words: &str| words.split_whitespace().map(Into::into).collect();
    for (delta, expected) in [
        (Delta::Replace(Item::Email, values("u@example.org")), "a b"),
        (Delta::Add(keys.clone(), values("c")), "a b c"),
        (Delta::Delete(keys.clone(), values("a")), "b c"),
        (Delta::Replace(keys.clone(), values("z")), "z"),
        (Delta::Replace(keys.clone(), values("")), ""),
    ] {
        desk.ops
            .modify(oid, &Edit::Deltas(&[delta], None), "test")
            .await
            .unwrap();
        assert_eq!(
            desk.ops
                .object(Some(Kind::User), "u")
                .await
                .unwrap()
                .values(&keys),
            values(expected)
        );
        assert_eq!(
            desk.show(Users, "extension/keys = 'b'", "name").await == "u",
            expected.contains('b')
        );
    }
}

#[tokio::test]
async fn a_changed_declaration_is_reindexed_and_loses_no_value() {
    let desk = Desk::new().await;
    let with = |name, value| format!("{}extension.n = '{value}'\n", user(name, ""));
    desk.apply(&[with("a", "9"), with("b", "10"), with("c", "ten")].concat())
        .await;
    desk.apply(&declare("n", "type = 'integer'")).await;
    assert_has(refusal(&desk, "extension/n > 9").await, "idtop reindex");
    assert_eq!(desk.run(Activity::Reindex).await.failures[0].item, "user c");
    assert_eq!(desk.show(Users, "", "extension/n").await, "9, 10, ten");
    assert_has(refusal(&desk, "extension/n > 9").await, "idtop reindex");
    desk.apply(&with("c", "11")).await;
    assert!(desk.run(Activity::Reindex).await.is_clean());

    // Every move between the three places, with a write to one user before the reindex reaches it.
    for (turn, indexing) in [
        "index_only",
        "not_indexed",
        "indexed",
        "not_indexed",
        "index_only",
        "indexed",
    ]
    .into_iter()
    .enumerate()
    {
        desk.apply(&declare(
            "n",
            &format!("type = 'integer'\nindexing = '{indexing}'"),
        ))
        .await;
        let oid = desk.ops.object(Some(Kind::User), "b").await.unwrap().oid;
        desk.ops
            .modify(
                oid,
                &Edit::Deltas(
                    &[Delta::Replace(
                        Item::Description,
                        vec![(turn as i64).into()],
                    )],
                    None,
                ),
                "test",
            )
            .await
            .unwrap();
        desk.settle().await;
        assert_eq!(
            desk.show(Users, "", "extension/n").await,
            if indexing == "index_only" {
                "null, null, null"
            } else {
                "9, 10, 11"
            }
        );
        if indexing != "not_indexed" {
            assert_eq!(
                desk.show(Users, "extension/n > 9", "name").await,
                "b, c",
                "{indexing}"
            );
        }
        assert_eq!(desk.violations(false).await, [""; 0]);
    }
}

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
    let odd = r#"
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
    let example = [
        include_str!("../../examples/company/people.toml"),
        include_str!("../../examples/company/tasks.toml"),
    ]
    .concat();
    world.apply(&[odd, &example].concat()).await;
    world
        .import(&["1,Azure,Acacia,Sales", "2,Beige,Baobab,Legal"])
        .await;
    world.import(&["1,Azure,Acacia,Legal"]).await;
    for role in ["gone", "outer", "vpn"] {
        world.assign("aacacia", role).await;
    }
    world.unassign("aacacia", "vpn").await;
    world.settle().await;
    world.ops.delete(Deletable::Role, "gone").await.unwrap();
    world
        .run(Activity::Bulk {
            query: "name = 'visitor1'".into(),
            action: crate::model::task::BulkAction::Disable,
        })
        .await;

    let text = exported(&world).await;
    let copy = Desk::new().await;
    assert!(world.apply(&text).await.is_empty());
    copy.apply(&text).await;
    // The copy names the same directory, and must not write to it.
    copy.ops.set_maintenance("directory", true).await.unwrap();
    copy.run(Activity::Drain(Default::default())).await;
    assert_eq!(exported(&copy).await, text);
    let everything = "SELECT (doc - 'version')::text FROM objects UNION ALL SELECT doc::text FROM resources UNION ALL SELECT doc::text FROM settings
                      UNION ALL SELECT v::text FROM extension_values v UNION ALL SELECT doc::text FROM extension_items
                      UNION ALL SELECT doc::text FROM tasks WHERE name IN ('sweep', 'nightly import', 'expiring next week') ORDER BY 1";
    assert_eq!(copy.sql(everything), world.sql(everything));
    assert_eq!(
        copy.show(Values, "value = 'retired'", "state").await,
        "historic"
    );
    assert!(copy.apply(ROLES).await.is_empty());
    world.finish().await;
}
