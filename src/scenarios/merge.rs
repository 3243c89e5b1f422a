//! Strategies, dirty states and controlled values.

use super::world::*;
use crate::{
    engine::values::initialise,
    model::{
        cause::{Cause, Urgency},
        task::{Activity, BulkAction, Drain},
    },
    ops::{Collection::*, Deletable, ListRequest, Selection},
};

/// A role with one override on the directory.
pub fn role(name: &str, attribute: &str, keys: &str) -> String {
    format!("[[role]]\nname = \"{name}\"\ngrants.directory.{attribute} = {{ {keys} }}\n")
}

pub fn giving(name: &str, values: &str) -> String {
    role(
        name,
        "businessCategory",
        &format!(
            "script = '{:?}'",
            values.split_whitespace().collect::<Vec<_>>()
        ),
    )
}

pub fn selecting(value: &str) -> Selection {
    Selection {
        resource: "directory".into(),
        attribute: Some("businessCategory".into()),
        value: Some(value.into()),
    }
}

impl World {
    /// The states of the values that the tests here give.
    pub async fn values(&self) -> String {
        self.show(
            Values,
            "attribute = 'businessCategory' and value != 'field-sales'",
            "value state",
        )
        .await
    }

    pub fn category(&self, uid: &str) -> String {
        self.ldap.get(uid, "businessCategory")
    }

    /// `u` holds `r`, which gives these values, and has an account in any case.
    pub async fn holding(values: &str) -> Self {
        let world = Self::new().await;
        world
            .apply(&[giving("r", values), user("u", "{ role = 'employee' }")].concat())
            .await;
        world.assign("u", "r").await;
        assert!(world.settle().await.is_clean());
        world
    }
}

#[tokio::test]
async fn a_value_is_active_or_historic_and_comes_back() {
    let world = World::holding("a b").await;
    world.ldap.add_value("u", "businessCategory", "manual");
    world.apply(&giving("r", "b c")).await;
    world.settle().await;
    assert_eq!(
        [world.values().await, world.category("u")],
        ["a historic, b active, c active", "b c manual"]
    );

    let before = world.ldap.change_marks();
    world
        .apply(&[giving("r", "C b"), giving("other", "a c")].concat())
        .await;
    world.settle().await;
    assert_eq!(world.ldap.change_marks(), before);
    assert_eq!(
        world
            .show(Values, "value = ('a', 'c')", "state roles")
            .await,
        r#"active ["other"], active ["other","r"]"#
    );

    // No drain in between: deleting releases the links at once.
    world.ops.delete(Deletable::Role, "r").await.unwrap();
    assert_eq!(world.values().await, "a active, b historic, c active");
    world.apply("[[role]]\nname = 'other'").await;
    assert_eq!(
        [world.values().await, world.show(Dirty, "", "role").await],
        ["a historic, b historic, c historic", ""]
    );
    world.settle().await;
    assert_eq!(world.category("u"), "manual");
    world.finish().await;
}

#[tokio::test]
async fn one_dirty_state_is_raised_and_only_by_a_contributors_own_changes() {
    let world = World::holding("a").await;
    let script = "script = '[\"a\"]'";
    for (saved, raised) in [
        (
            format!(
                "{}priority = 5\ndescription = 'x'\nincludes = ['vpn']",
                giving("r", "a")
            ),
            "",
        ),
        (
            format!(
                "{}grants.directory.title.value = 'set, not merged'",
                giving("r", "a")
            ),
            "",
        ),
        (
            role(
                "r",
                "businessCategory",
                &format!("{script}, strategy = 'merge'"),
            ),
            "",
        ),
        (
            role(
                "r",
                "businessCategory",
                &format!("{script}, disabled = true"),
            ),
            "r blocked",
        ),
        (
            role("r", "businessCategory", "value = 'other', disabled = true"),
            "",
        ),
        (giving("r", "a"), "r blocked"),
        (
            role(
                "r",
                "businessCategory",
                &format!("{script}, strategy = 'write_if_null'"),
            ),
            "r blocked",
        ),
        (role("new", "groups", "value = 'x', disabled = true"), ""),
    ] {
        world.apply(&saved).await;
        assert_eq!(world.show(Dirty, "", "role state").await, raised, "{saved}");
        world.settle().await;
    }
    for values in ["x", "y", "z"] {
        world.apply(&giving("r", values)).await;
    }
    assert_eq!(
        world.sql("SELECT count(*) FROM dirty_states d WHERE d::text NOT LIKE '%\"z\"%'"),
        "1"
    );
    let only = |attribute: &str| {
        Activity::Drain(Drain {
            attribute: Some(attribute.into()),
            resource: Some("directory".into()),
            full: false,
        })
    };
    assert_eq!(
        world
            .run(only("businessCategory"))
            .await
            .run
            .unwrap()
            .processed,
        1
    );
    assert_eq!(world.values().await, "a historic, z active");
    assert_has(
        world.try_run("drain", only("grups")).await.unwrap_err(),
        "did you mean \"groups\"?",
    );
    world.finish().await;
}

#[tokio::test]
async fn a_drain_queues_the_affected_holders_and_only_those() {
    let world = World::holding("a").await;
    let outer = "[[role]]\nname = 'outer'\nincludes = ['r']\n".to_owned();
    world
        .apply(
            &[
                outer,
                user("indirect", "{ role = 'outer' }"),
                user("bystander", "{ role = 'sales' }"),
            ]
            .concat(),
        )
        .await;
    world.settle().await;
    let queued = async |saved: String| {
        world.apply(&saved).await;
        let mut transaction = world.ops.context.store.begin().await.unwrap();
        super::merge_races::drain_all(&mut transaction, &world).await;
        crate::repo::requests::expand_holders(&mut transaction)
            .await
            .unwrap();
        transaction.commit().await.unwrap();
        world.sql(
            "SELECT string_agg(name, ' ' ORDER BY name) FROM recompute_requests JOIN objects ON oid = owner",
        )
    };
    assert_eq!(
        queued(role("r", "businessCategory", "value = 'A'")).await,
        ""
    );
    assert_eq!(queued(giving("r", "b")).await, "indirect u");
    world.settle().await;
    assert_eq!(
        [world.category("u"), world.category("indirect")],
        ["b", "b"]
    );
    world.finish().await;
}

#[tokio::test]
async fn a_script_that_throws_holds_new_grants_and_lets_the_rest_proceed() {
    let world = World::holding("a").await;
    world.apply(&user("leaver", "{ role = 'r' }")).await;
    world.settle().await;
    let throwing = |words: &str| {
        role(
            "r",
            "businessCategory",
            &format!("script = \"1;\\nthrow `{words}`\""),
        )
    };
    world
        .apply(
            &[
                throwing("first"),
                user("joiner", "{ role = 'r' }, { role = 'sales' }"),
                user("bystander", "{ role = 'sales' }"),
            ]
            .concat(),
        )
        .await;
    world
        .run(Activity::Bulk {
            query: "name = 'leaver'".into(),
            action: BulkAction::Disable,
        })
        .await;
    assert_eq!(
        world.show(Dirty, "", "state error line").await,
        "exception first 2"
    );
    assert_eq!(
        ["u", "leaver", "joiner", "bystander"].map(|uid| world.category(uid)),
        ["a", "", "", "field-sales"]
    );
    assert_eq!(
        [
            world.ldap.get("leaver", "employeeType"),
            world.ldap.groups("joiner")
        ],
        ["disabled", "crm sales staff"]
    );
    assert_has(
        world.show(Problems, "", "owner error").await,
        "joiner a, field-sales held back",
    );

    world.apply(&throwing("second")).await;
    assert_eq!(world.show(Dirty, "", "state").await, "blocked");
    world.settle().await;
    // Mended to what it gave before: no link changes, and the held grants must still be released.
    world.apply(&giving("r", "a")).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(
        [
            world.category("joiner"),
            world.show(Dirty, "", "state").await
        ],
        ["a field-sales", ""]
    );
    world.ops.delete(Deletable::Role, "r").await.unwrap();
    let all = world
        .try_list(ListRequest {
            all: true,
            ..ListRequest::of(Dirty)
        })
        .await
        .unwrap();
    assert_eq!(
        columns(&all, "role error superseded"),
        "r first true, r second true"
    );
    world.settle().await;
    world.finish().await;
}

#[tokio::test]
async fn set_follows_priority_then_name_and_the_weak_strategies_yield() {
    let world = World::with_user("employee").await;
    let title = |name, keys| role(name, "title", keys);
    let roles = [
        title("first", "value = 'at creation', strategy = 'create'"),
        title("weak", "value = 'if empty', strategy = 'write_if_null'"),
        title("a", "value = 'by a'"),
        title("b", "script = '`by b for ${user.name}`'"),
        format!(
            "{}priority = 1\n",
            title("above", "from = 'employee_number'")
        ),
        format!(
            "{}priority = 9\n",
            title("off", "value = 'never', disabled = true")
        ),
    ];
    world
        .apply(&[roles.concat(), user("new", "{ role = 'first' }")].concat())
        .await;
    for (given, taken, expected) in [
        ("first off", "", ""),
        ("weak", "", "if empty"),
        ("a", "", "by a"),
        ("b", "", "by b for u"),
        ("above", "", "N-u"),
        ("", "above b a", "if empty"),
        ("a", "weak", "by a"),
        ("", "a", ""),
    ] {
        for role in given.split_whitespace() {
            world.assign("u", role).await;
        }
        for role in taken.split_whitespace() {
            world.unassign("u", role).await;
        }
        world.settle().await;
        assert_eq!(world.ldap.get("u", "title"), expected, "+{given} -{taken}");
    }
    world.ldap.add_value("u", "title", "by hand");
    world.assign("u", "weak").await;
    world.reconcile("directory").await.unwrap();
    assert_eq!(
        [world.ldap.get("u", "title"), world.ldap.get("new", "title")],
        ["by hand", "at creation"]
    );
    world.finish().await;
}

#[tokio::test]
async fn an_authoritative_merge_leaves_only_what_roles_give() {
    let world = World::holding("a").await;
    world.ldap.add_value("u", "businessCategory", "manual");
    world
        .redefine(&[("\"merge\", matching", "\"authoritative_merge\", matching")])
        .await;
    world.assign("u", "sales").await;
    world.settle().await;
    assert_eq!(world.category("u"), "a field-sales");
    world.finish().await;
}

#[tokio::test]
async fn matching_rules_decide_what_is_the_same_value() {
    let world = World::with_user("employee").await;
    let attributes = |matching: &str| {
        format!(
            "seeAlso = {{ strategy = 'merge', matching = 'dn' }}\nlabeledURI = {{ strategy = 'merge', matching = '{matching}' }}"
        )
    };
    world
        .redefine(&[("title = {}", &attributes("exact"))])
        .await;
    world.ldap.add_value("u", "seeAlso", "CN=A,OU=B");
    world.ldap.add_value("u", "labeledURI", "X");
    world
        .apply(&format!(
            "{}grants.directory.labeledURI.value = 'x'",
            role("r", "seeAlso", "value = 'cn=a, ou=b'")
        ))
        .await;
    let held = || {
        [
            world.ldap.get("u", "seeAlso"),
            world.ldap.get("u", "labeledURI"),
        ]
    };
    world.assign("u", "r").await;
    world.settle().await;
    assert_eq!(held(), ["cn=A,ou=B", "X x"]);
    world.ops.delete(Deletable::Role, "r").await.unwrap();
    world.settle().await;
    assert_eq!(held(), ["", "X"]);

    // The historic value is still known under the new rule.
    world
        .redefine(&[("title = {}", &attributes("ignore_case"))])
        .await;
    world.settle().await;
    assert_eq!(held(), ["", ""]);
    world.finish().await;
}

#[tokio::test]
async fn a_clash_is_refused_naming_both_roles() {
    let world = World::new().await;
    let refused = async |text: String| world.try_apply(&text).await.unwrap_err().to_string();
    let message = refused(role(
        "boss",
        "businessCategory",
        "value = 'x', strategy = 'set'",
    ))
    .await;
    assert_has(
        message,
        "d.toml:1: the strategies for directory/businessCategory clash: \"boss\" uses set and \"sales\" uses merge",
    );
    let merging = |name, attribute, strategy| {
        role(
            name,
            attribute,
            &format!("value = 'x', strategy = '{strategy}'"),
        )
    };
    assert_has(
        refused(
            [
                merging("a", "title", "merge"),
                merging("b", "title", "authoritative_merge"),
            ]
            .concat(),
        )
        .await,
        "\"a\" uses merge and \"b\" uses auth",
    );
    assert_has(
        refused(merging("a", "mail", "merge")).await,
        "clashes with the resource's own mapping",
    );

    world
        .redefine(&[("title = {}", "title = {}\ndisplayName = {}")])
        .await;
    let message = refused(
        [
            merging("a", "displayName", "merge"),
            merging("b", "displayName", "merge"),
        ]
        .concat(),
    )
    .await;
    assert_has(&message, "role a: displayName is single-valued");
    assert_has(&message, "role b: displayName is single-valued");

    // Both change together, and a resource's new default reaches the roles that rely on it.
    world
        .apply(
            &[
                merging("a", "title", "merge"),
                merging("b", "title", "merge"),
            ]
            .concat(),
        )
        .await;
    world
        .apply(
            &[
                merging("a", "title", "set"),
                role("b", "title", "value = 'x'"),
            ]
            .concat(),
        )
        .await;
    assert_has(
        refused(world.resources(&[("title = {}", "title = { strategy = 'merge' }")])).await,
        "\"b\" uses merge and \"a\" uses set",
    );
    world.finish().await;
}

#[tokio::test]
async fn the_full_recompute_and_the_evict_mark_mend_lost_links() {
    let world = World::holding("a b").await;
    let lose = |value| {
        world.sql(&format!(
            "DELETE FROM value_links WHERE value = (SELECT id FROM controlled_values WHERE value = '{value}')"
        ))
    };
    lose("a");
    assert_has(
        &world.violations(false).await[0],
        "role r: directory/businessCategory +a",
    );
    assert_eq!(
        world
            .run(Activity::Drain(Drain::default()))
            .await
            .run
            .unwrap()
            .processed,
        0
    );
    let run = world
        .run(Activity::Drain(Drain {
            full: true,
            ..Drain::default()
        }))
        .await
        .run
        .unwrap();
    let mut reported = Vec::new();
    world
        .ops
        .logged_by(run.id, |record| {
            reported.push(format!("{} {}", record.object, record.detail))
        })
        .await
        .unwrap();
    assert_eq!(
        (run.processed, reported),
        (5, vec!["role r: directory/businessCategory +a".to_owned()])
    );

    lose("b");
    world
        .ops
        .evict("directory", "businessCategory")
        .await
        .unwrap();
    world.settle().await;
    assert_eq!(
        world.show(Resources, "name = 'directory'", "evicted").await,
        "[\"businessCategory\"]"
    );
    world.assign("u", "vpn").await;
    world.settle().await;
    assert_eq!(
        [
            world.category("u"),
            world.show(Resources, "name = 'directory'", "evicted").await
        ],
        ["a b", "[]"]
    );
    world.finish().await;
}

#[tokio::test]
async fn the_initialisation_resumes_comes_before_provisioning_and_outlives_a_throwing_script() {
    let world = World::holding("a").await;
    let many: String = (0..600)
        .map(|number| {
            role(
                &format!("m{number}"),
                "groups",
                &format!("value = 'g{number}'"),
            )
        })
        .collect();
    world
        .apply(
            &[
                many,
                giving("last", "z"),
                giving("drifted", "d"),
                role("broken", "groups", "script = 'throw 1'"),
            ]
            .concat(),
        )
        .await;
    world.assign("u", "last").await;
    world.settle().await;
    world.sql(
        "DELETE FROM value_links; DELETE FROM dirty_states; DELETE FROM controlled_values WHERE value = 'd'",
    );
    world.sql("INSERT INTO initialisation DEFAULT VALUES");

    // One page is committed, and the node dies in the next.
    let store = &world.ops.context.store;
    let cause = Cause::new("test", "test", Urgency::Bulk);
    for survives in [true, false] {
        let mut transaction = store.begin().await.unwrap();
        let step = initialise::step(&mut transaction, &cause, world.ops.now())
            .await
            .unwrap()
            .unwrap();
        assert_eq!(
            (step.roles, step.drifted),
            if survives { (500, 0) } else { (107, 2) }
        );
        if survives {
            transaction.commit().await.unwrap();
        }
    }
    // Planned on the missing link, this would take z away.
    world.assign("u", "vpn").await;
    tokio::join!(world.settle(), world.settle());
    assert_eq!(
        world.show(Audit, "detail contains '−z'", "object").await,
        ""
    );
    assert_eq!(
        [world.category("u"), world.values().await],
        ["a z", "a active, d active, z active"]
    );
    assert_eq!(
        world.show(Dirty, "", "role state").await,
        "broken exception"
    );
    assert_eq!(world.sql("SELECT count(*) FROM initialisation UNION ALL SELECT count(*) FROM audit WHERE action = 'initialise'"), "0\n2");

    world.sql("DELETE FROM dirty_states; DELETE FROM overrides; DELETE FROM grants");
    world.run(Activity::Initialise).await;
    assert_eq!(
        [world.category("u"), world.values().await],
        ["a z", "a active, d active, z active"]
    );
    world.finish().await;
}

#[tokio::test]
async fn a_historic_value_is_purged_only_when_nobody_holds_it_or_on_the_operators_word() {
    let mut world = World::holding("a b c").await;
    let kept = async |world: &World, value| {
        world
            .ops
            .purge(&selecting(value))
            .await
            .unwrap()
            .remove(0)
            .kept_because
            .unwrap_or_default()
    };
    world.ldap.add_person("service", "none");
    world.ldap.add_value("service", "businessCategory", "B");
    world.reconcile("directory").await.unwrap();
    assert_eq!(kept(&world, "a").await, "a role gives it");
    assert!(world.ops.release(&selecting("a"), "test").await.is_err());
    world.apply(&giving("r", "c")).await;
    world.settle().await;
    assert_has(
        kept(&world, "a").await,
        "has not run to its end since it became historic",
    );
    world.reconcile("directory").await.unwrap();
    assert_eq!(
        [kept(&world, "A").await, kept(&world, "b").await],
        ["", "the account service holds it"]
    );

    // Released while its removal waits.
    world.ldap.down();
    world.apply(&giving("r", "")).await;
    world.settle().await;
    world
        .ops
        .release(&selecting("c"), "now managed by the help desk")
        .await
        .unwrap();
    world.ldap.up();
    world.retry_all().await;
    assert_eq!(
        [world.values().await, world.category("u")],
        ["b historic", "c"]
    );
    let audited = world
        .show(Audit, "action = ('purge', 'release')", "object cause")
        .await;
    assert_eq!(
        audited,
        "value directory/businessCategory a purge, value directory/businessCategory c release: now managed by the help desk"
    );

    // The runbook's way to take a forgotten value back.
    world
        .apply(
            "[[historic]]\nresource = 'directory'\nattribute = 'businessCategory'\nvalues = ['c']",
        )
        .await;
    world.run(Activity::Repair { user: "u".into() }).await;
    assert_eq!(world.category("u"), "");
    world.finish().await;
}

#[tokio::test]
async fn a_target_that_matches_more_loosely_than_the_attribute_loses_and_keeps_nothing() {
    let world = World::with_user("employee").await;
    world
        .redefine(&[(
            "title = {}",
            "st = { strategy = 'merge' }\nmanager = { strategy = 'merge', matching = 'exact' }",
        )])
        .await;
    let state = |name, value| role(name, "st", &format!("value = '{value}'"));
    world
        .apply(
            &[
                state("r", "sales"),
                state("twin", "SALES"),
                role("led", "manager", "value = 'commonName=Boss, dc=example'"),
            ]
            .concat(),
        )
        .await;
    for name in ["r", "led"] {
        world.assign("u", name).await;
    }
    world.settle().await;
    assert_eq!(world.ldap.get("u", "manager"), "cn=Boss,dc=example");
    world.apply(&state("r", "Sales")).await;
    world.settle().await;
    assert_eq!(world.ldap.get("u", "st"), "Sales");

    world.assign("u", "twin").await;
    world.settle().await;
    for name in ["r", "led"] {
        world.unassign("u", name).await;
    }
    assert!(world.settle().await.is_clean());
    assert_eq!(
        [world.ldap.get("u", "st"), world.ldap.get("u", "manager")],
        ["SALES", ""]
    );
    world.finish().await;
}

#[tokio::test]
async fn a_values_spelling_follows_its_only_role() {
    let world = World::holding("").await;
    world.unassign("u", "r").await;
    for spelling in ["finANCE", "Finance"] {
        world.apply(&giving("r", spelling)).await;
        world.settle().await;
    }
    world.assign("u", "r").await;
    world.settle().await;
    assert_eq!(world.category("u"), "Finance");
    world.finish().await;
}
