//! Strategies, dirty states and controlled values.

use super::{merge_fixtures::*, world::*};
use crate::{
    engine::values::initialise,
    model::task::{Activity, BulkAction, Drain},
    ops::{Collection::*, ListRequest},
    repo::requests,
};

#[tokio::test]
async fn a_value_is_active_or_historic_and_comes_back() {
    let world = World::with_role_giving("a b").await;

    world.ldap.add_value("u", "businessCategory", "manual");
    world.apply(&role_giving("r", "b c")).await;
    world.settle().await;
    assert_eq!(world.value_states().await, "a historic, b active, c active");
    assert_eq!(world.category("u"), "b c manual");

    // Another spelling, another order and another giver change nothing on the target.
    let before = world.ldap.change_numbers();
    world
        .apply_all(&[role_giving("r", "C b"), role_giving("other", "a c")])
        .await;
    world.settle().await;
    assert_eq!(world.ldap.change_numbers(), before);
    assert_eq!(
        world
            .show(Values, "value = ('a', 'c')", "state roles")
            .await,
        r#"active ["other"], active ["other","r"]"#
    );

    // Deleting a role or an override releases its links at once, without a drain.
    world.delete_role("r").await;
    assert_eq!(world.value_states().await, "a active, b historic, c active");

    world.apply("[[role]]\nname = 'other'").await;
    assert_eq!(
        world.value_states().await,
        "a historic, b historic, c historic"
    );
    assert_eq!(world.show(Dirty, "", "role").await, "");

    world.settle().await;
    assert_eq!(world.category("u"), "manual");

    world.finish().await;
}

#[tokio::test]
async fn one_dirty_state_is_raised_and_only_by_a_contributors_own_changes() {
    let world = World::with_role_giving("a").await;
    let with_keys = |keys: &str| overriding_role("r", "businessCategory", keys);

    // Each definition is saved on top of the one before, and raises this dirty state or none.
    for (saved, raised) in [
        (
            role_giving("r", "a") + "priority = 5\ndescription = 'x'\nincludes = ['vpn']",
            "",
        ),
        (
            role_giving("r", "a") + "grants.directory.title.value = 'set, not merged'",
            "",
        ),
        (with_keys(r#"script = '["a"]', strategy = 'merge'"#), ""),
        (
            with_keys(r#"script = '["a"]', disabled = true"#),
            "r blocked",
        ),
        (with_keys("value = 'other', disabled = true"), ""),
        (role_giving("r", "a"), "r blocked"),
        (
            with_keys(r#"script = '["a"]', strategy = 'write_if_null'"#),
            "r blocked",
        ),
        (
            overriding_role("new", "groups", "value = 'x', disabled = true"),
            "",
        ),
    ] {
        world.apply(&saved).await;
        assert_eq!(world.show(Dirty, "", "role state").await, raised, "{saved}");
        world.settle().await;
    }

    // Three saves leave one dirty state, and it holds no copy of the values.
    for values in ["x", "y", "z"] {
        world.apply(&role_giving("r", values)).await;
    }
    assert_eq!(
        world.sql("SELECT count(*) FROM dirty_states d WHERE d::text NOT LIKE '%\"z\"%'"),
        "1"
    );

    let drain_of = |attribute: &str| {
        Activity::Drain(Drain {
            attribute: Some(attribute.into()),
            resource: Some("directory".into()),
            full: false,
        })
    };

    let report = world.run(drain_of("businessCategory")).await;
    assert_eq!(report.run.unwrap().processed, 1);
    assert_eq!(world.value_states().await, "a historic, z active");
    assert_has(
        world.try_run("drain", drain_of("grups")).await.unwrap_err(),
        "did you mean \"groups\"?",
    );

    world.finish().await;
}

#[tokio::test]
async fn a_drain_queues_the_affected_holders_and_only_those() {
    let world = World::with_role_giving("a").await;
    let outer = "[[role]]\nname = 'outer'\nincludes = ['r']\n".to_owned();
    world
        .apply_all(&[
            outer,
            user("indirect", "{ role = 'outer' }"),
            user("bystander", "{ role = 'sales' }"),
        ])
        .await;
    world.settle().await;

    // Saves a role and drains it. Returns the users who are then queued for a recompute.
    let queued = async |saved: String| {
        world.apply(&saved).await;

        let mut transaction = world.begin().await;
        drain_all(&mut transaction, &world).await;
        requests::expand_holders(&mut transaction).await.unwrap();
        transaction.commit().await.unwrap();

        world.sql(
            "SELECT string_agg(name, ' ' ORDER BY name) \
             FROM recompute_requests JOIN objects ON oid = owner",
        )
    };

    assert_eq!(
        queued(overriding_role("r", "businessCategory", "value = 'A'")).await,
        ""
    );
    assert_eq!(queued(role_giving("r", "b")).await, "indirect u");

    world.settle().await;
    assert_eq!(world.category("u"), "b");
    assert_eq!(world.category("indirect"), "b");

    world.finish().await;
}

#[tokio::test]
async fn a_script_that_throws_holds_new_grants_and_lets_the_rest_proceed() {
    let world = World::with_role_giving("a").await;

    world.apply(&user("leaver", "{ role = 'r' }")).await;
    world.settle().await;

    let throwing = |words: &str| {
        let script = format!("script = \"1;\\nthrow `{words}`\"");
        overriding_role("r", "businessCategory", &script)
    };

    world
        .apply_all(&[
            throwing("first"),
            user("joiner", "{ role = 'r' }, { role = 'sales' }"),
            user("bystander", "{ role = 'sales' }"),
        ])
        .await;
    world
        .run(bulk("name = 'leaver'", BulkAction::Disable))
        .await;
    assert_eq!(
        world.show(Dirty, "", "state error line").await,
        "exception first 2"
    );
    assert_eq!(
        ["u", "leaver", "joiner", "bystander"].map(|uid| world.category(uid)),
        ["a", "", "", "field-sales"]
    );
    assert_eq!(world.ldap.get("leaver", "employeeType"), "disabled");
    assert_eq!(world.ldap.groups("joiner"), "crm sales staff");
    assert_has(
        world.show(Problems, "", "owner error").await,
        "joiner a, field-sales held back",
    );

    world.apply(&throwing("second")).await;
    assert_eq!(world.show(Dirty, "", "state").await, "blocked");

    world.settle().await;

    // The script is mended to give what it gave before. No link changes, but the held grants must
    // still be released.
    world.apply(&role_giving("r", "a")).await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.category("joiner"), "a field-sales");
    assert_eq!(world.show(Dirty, "", "state").await, "");

    // The exceptions stay on record after their role is gone.
    world.delete_role("r").await;
    let request = ListRequest {
        all: true,
        ..ListRequest::of(Dirty)
    };
    let all = world.try_list(request).await.unwrap();
    assert_eq!(
        format_rows(&all, "role error superseded"),
        "r first true, r second true"
    );

    world.settle().await;

    world.finish().await;
}

#[tokio::test]
async fn set_follows_priority_then_name_and_the_weak_strategies_yield() {
    let world = World::with_user("employee").await;
    let title = |name, keys| overriding_role(name, "title", keys);
    let roles = [
        title("first", "value = 'at creation', strategy = 'create'"),
        title("weak", "value = 'if empty', strategy = 'write_if_null'"),
        title("a", "value = 'by a'"),
        title("b", "script = '`by b for ${user.name}`'"),
        title("above", "from = 'employee_number'") + "priority = 1\n",
        title("off", "value = 'never', disabled = true") + "priority = 9\n",
    ];
    world
        .apply_all(&[roles.concat(), user("new", "{ role = 'first' }")])
        .await;

    // The roles to assign, the roles to unassign, and the title that `u` then has.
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
    assert_eq!(world.ldap.get("u", "title"), "by hand");
    assert_eq!(world.ldap.get("new", "title"), "at creation");

    world.finish().await;
}

#[tokio::test]
async fn an_authoritative_merge_leaves_only_what_roles_give() {
    let world = World::with_role_giving("a").await;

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
            "
            seeAlso = {{ strategy = 'merge', matching = 'dn' }}
            labeledURI = {{ strategy = 'merge', matching = '{matching}' }}
            "
        )
    };

    world
        .redefine(&[("title = {}", &attributes("exact"))])
        .await;
    world.ldap.add_value("u", "seeAlso", "CN=A,OU=B");
    world.ldap.add_value("u", "labeledURI", "X");
    let definition = overriding_role("r", "seeAlso", "value = 'cn=a, ou=b'")
        + "grants.directory.labeledURI.value = 'x'";
    world.apply(&definition).await;
    let on_target = || {
        [
            world.ldap.get("u", "seeAlso"),
            world.ldap.get("u", "labeledURI"),
        ]
    };

    world.assign("u", "r").await;
    world.settle().await;
    assert_eq!(on_target(), ["cn=A,ou=B", "X x"]);

    world.delete_role("r").await;
    world.settle().await;
    assert_eq!(on_target(), ["", "X"]);

    // The historic value is still known under the new rule.
    world
        .redefine(&[("title = {}", &attributes("ignore_case"))])
        .await;
    world.settle().await;
    assert_eq!(on_target(), ["", ""]);

    world.finish().await;
}

#[tokio::test]
async fn a_clash_is_refused_naming_both_roles() {
    let world = World::new().await;
    let refused = async |text: String| world.try_apply(&text).await.unwrap_err().to_string();
    let using = |name: &str, attribute: &str, strategy: &str| {
        let keys = format!("value = 'x', strategy = '{strategy}'");
        overriding_role(name, attribute, &keys)
    };

    assert_has(
        refused(using("boss", "businessCategory", "set")).await,
        "d.toml:1: the strategies for directory/businessCategory clash: \
         \"boss\" uses set and \"sales\" uses merge",
    );

    let roles = [
        using("a", "title", "merge"),
        using("b", "title", "authoritative_merge"),
    ];
    assert_has(
        refused(roles.concat()).await,
        "\"a\" uses merge and \"b\" uses auth",
    );
    assert_has(
        refused(using("a", "mail", "merge")).await,
        "clashes with the resource's own mapping",
    );

    world
        .redefine(&[("title = {}", "title = {}\ndisplayName = {}")])
        .await;
    let roles = ["a", "b"].map(|name| using(name, "displayName", "merge"));
    let message = refused(roles.concat()).await;
    assert_has(&message, "role a: displayName is single-valued");
    assert_has(&message, "role b: displayName is single-valued");

    // Two roles may change their strategy together.
    let roles = ["a", "b"].map(|name| using(name, "title", "merge"));
    world.apply_all(&roles).await;
    let roles = [
        using("a", "title", "set"),
        overriding_role("b", "title", "value = 'x'"),
    ];
    world.apply_all(&roles).await;

    // A resource's new default applies to `b`, which names no strategy.
    let resources = world.resources(&[("title = {}", "title = { strategy = 'merge' }")]);
    assert_has(
        refused(resources).await,
        "\"b\" uses merge and \"a\" uses set",
    );

    world.finish().await;
}

#[tokio::test]
async fn the_full_recompute_and_the_evict_mark_mend_lost_links() {
    let world = World::with_role_giving("a b").await;
    let lose_link = |value| {
        world.sql(&format!(
            "DELETE FROM value_links \
             WHERE value = (SELECT id FROM controlled_values WHERE value = '{value}')"
        ))
    };

    lose_link("a");
    assert_has(
        &world.violations(false).await[0],
        "role r: directory/businessCategory +a",
    );

    // Nothing is dirty, so an ordinary drain does not notice. A full one does.
    let report = world.run(Activity::Drain(Drain::default())).await;
    assert_eq!(report.run.unwrap().processed, 0);

    let full = Drain {
        full: true,
        ..Drain::default()
    };
    let run = world.run(Activity::Drain(full)).await.run.unwrap();
    let mut reported = Vec::new();
    world
        .ops
        .logged_by(run.id, |record| {
            reported.push(format!("{} {}", record.object, record.detail))
        })
        .await
        .unwrap();
    assert_eq!(run.processed, 5);
    assert_eq!(reported, ["role r: directory/businessCategory +a"]);

    // The evict mark stays until a recompute needs the attribute.
    lose_link("b");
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
    assert_eq!(world.category("u"), "a b");
    assert_eq!(
        world.show(Resources, "name = 'directory'", "evicted").await,
        "[]"
    );

    world.finish().await;
}

#[tokio::test]
async fn the_initialisation_resumes_comes_before_provisioning_and_outlives_a_throwing_script() {
    let world = World::with_role_giving("a").await;
    let many: String = (0..600)
        .map(|n| overriding_role(&format!("m{n}"), "groups", &format!("value = 'g{n}'")))
        .collect();
    world
        .apply_all(&[
            many,
            role_giving("last", "z"),
            role_giving("drifted", "d"),
            overriding_role("broken", "groups", "script = 'throw 1'"),
        ])
        .await;
    world.assign("u", "last").await;
    world.settle().await;

    // All links and one value are lost, and an initialisation is due.
    world.sql(
        "DELETE FROM value_links; DELETE FROM dirty_states; \
         DELETE FROM controlled_values WHERE value = 'd'",
    );
    world.sql("INSERT INTO initialisation DEFAULT VALUES");

    // One page is committed, and the node dies in the next.
    let cause = test_cause();
    for (commits, roles, drifted) in [(true, 500, 0), (false, 107, 2)] {
        let mut transaction = world.begin().await;
        let step = initialise::initialise_next_page(&mut transaction, &cause, world.ops.now())
            .await
            .unwrap()
            .unwrap();
        assert_eq!(step.roles, roles);
        assert_eq!(step.drifted, drifted);

        if commits {
            transaction.commit().await.unwrap();
        }
    }

    // The link to `z` is still missing, so a recompute that did not wait would take `z` away.
    world.assign("u", "vpn").await;
    tokio::join!(world.settle(), world.settle());
    assert_eq!(
        world.show(Audit, "detail contains '−z'", "object").await,
        ""
    );
    assert_eq!(world.category("u"), "a z");
    assert_eq!(world.value_states().await, "a active, d active, z active");
    assert_eq!(
        world.show(Dirty, "", "role state").await,
        "broken exception"
    );

    let counts = "SELECT count(*) FROM initialisation \
                  UNION ALL SELECT count(*) FROM audit WHERE action = 'initialise'";
    assert_eq!(world.sql(counts), "0\n2");

    world.sql("DELETE FROM dirty_states; DELETE FROM overrides; DELETE FROM grants");
    world.run(Activity::Initialise).await;
    assert_eq!(world.category("u"), "a z");
    assert_eq!(world.value_states().await, "a active, d active, z active");

    world.finish().await;
}

#[tokio::test]
async fn a_historic_value_is_purged_only_when_nobody_holds_it_or_on_the_operators_word() {
    let mut world = World::with_role_giving("a b c").await;

    // Returns why the value is kept, or nothing if it was purged.
    let try_purge = async |world: &World, value| {
        let mut results = world.ops.purge(&select_value(value)).await.unwrap();
        results.remove(0).kept_because.unwrap_or_default()
    };

    world.ldap.add_person("service", "none");
    world.ldap.add_value("service", "businessCategory", "B");
    world.reconcile("directory").await.unwrap();
    assert_eq!(try_purge(&world, "a").await, "a role gives it");
    assert!(world.ops.release(&select_value("a"), "test").await.is_err());

    world.apply(&role_giving("r", "c")).await;
    world.settle().await;
    assert_has(
        try_purge(&world, "a").await,
        "has not run to its end since it became historic",
    );

    world.reconcile("directory").await.unwrap();
    assert_eq!(try_purge(&world, "A").await, "");
    assert_eq!(try_purge(&world, "b").await, "the account service holds it");

    // A value that is released while its removal waits stays on the target.
    world.ldap.take_down();
    world.apply(&role_giving("r", "")).await;
    world.settle().await;
    world
        .ops
        .release(&select_value("c"), "now managed by the help desk")
        .await
        .unwrap();
    world.ldap.bring_up();
    world.retry_all().await;
    assert_eq!(world.value_states().await, "b historic");
    assert_eq!(world.category("u"), "c");

    let audited = world
        .show(Audit, "action = ('purge', 'release')", "object cause")
        .await;
    assert_eq!(
        audited,
        "value directory/businessCategory a purge, \
         value directory/businessCategory c release: now managed by the help desk"
    );

    // Declaring a value historic, as the runbook says, brings it under control again.
    let historic = "
        [[historic]]
        resource = 'directory'
        attribute = 'businessCategory'
        values = ['c']
    ";
    world.apply(historic).await;
    world.run(Activity::Repair { user: "u".into() }).await;
    assert_eq!(world.category("u"), "");

    world.finish().await;
}

#[tokio::test]
async fn a_target_that_matches_more_loosely_than_the_attribute_loses_and_keeps_nothing() {
    let world = World::with_user("employee").await;

    // The directory ignores case in `st`, and compares `manager` as a DN.
    let attributes = "
        st = { strategy = 'merge' }
        manager = { strategy = 'merge', matching = 'exact' }
    ";
    world.redefine(&[("title = {}", attributes)]).await;
    let state = |name, value| overriding_role(name, "st", &format!("value = '{value}'"));
    world
        .apply_all(&[
            state("r", "sales"),
            state("twin", "SALES"),
            overriding_role("led", "manager", "value = 'commonName=Boss, dc=example'"),
        ])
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
    assert_eq!(world.ldap.get("u", "st"), "SALES");
    assert_eq!(world.ldap.get("u", "manager"), "");

    world.finish().await;
}

#[tokio::test]
async fn a_values_spelling_follows_its_only_role() {
    let world = World::with_role_giving("").await;

    world.unassign("u", "r").await;
    for spelling in ["finANCE", "Finance"] {
        world.apply(&role_giving("r", spelling)).await;
        world.settle().await;
    }
    world.assign("u", "r").await;
    world.settle().await;
    assert_eq!(world.category("u"), "Finance");

    world.finish().await;
}
