//! Reactions to what reconciliation and reading find, links made by hand, and dependencies.

use tokio_util::sync::CancellationToken;

use super::{
    contract::{
        ROLES, person, seen,
        targets::{Far, Table},
    },
    world::*,
};
use crate::{
    model::task::{Activity, Job},
    ops::Collection::*,
};

/// `a` has an account, and `b` has no role.
async fn start(settings: &str) -> (Desk, Table) {
    let desk = Desk::new().await;
    let table = Table::new(false);
    let people = person("a", "A", &["one"]) + &*person("b", "B", &[]);
    desk.apply(&(table.resource(&desk, settings) + ROLES + &*people))
        .await;
    assert!(desk.settle().await.is_clean());
    (desk, table)
}

#[tokio::test]
async fn report_changes_nothing() {
    let settings = "sync.linked = 'report'\nsync.unlinked = 'report'\nsync.deleted = 'report'";
    let (desk, mut table) = start(settings).await;
    table.join("a", "two");
    table.add("old-b", "Nb");
    desk.reconcile("t").await.unwrap();
    desk.settle().await;
    assert_eq!(seen(&table), "a/A/all+one+two old-b//");
    assert_eq!(
        desk.show(Shadows, "account = 'old-b'", "situation").await,
        "unlinked"
    );
    table.remove("a");
    assert_has(
        desk.reconcile("t")
            .await
            .unwrap()
            .run
            .unwrap()
            .summary
            .unwrap(),
        "1 deleted on the target",
    );
    desk.settle().await;
    assert_eq!(seen(&table), "old-b//");
}

#[tokio::test]
async fn unmatched_accounts_are_deleted_if_asked_and_protected_ones_never() {
    let settings =
        "protected = ['svc-*']\nsync.unmatched = 'delete_account'\nsync.deleted = 'disable_user'";
    let (desk, mut table) = start(settings).await;
    table.add("SVC-backup", "Nb");
    table.add("stray", "none");
    let dry = desk
        .ops
        .dry_run(&Job::new(
            "dry",
            Activity::Reconcile {
                resource: "t".into(),
            },
        ))
        .await
        .unwrap();
    let planned = dry.effects.iter().filter(|effect| effect.delta.is_some());
    assert_eq!(
        planned
            .map(|effect| format!("{} {}", effect.action, effect.object))
            .collect::<Vec<_>>(),
        ["delete account t/stray"]
    );
    desk.settle().await;
    assert_eq!(seen(&table), "SVC-backup// a/A/all+one stray//");
    desk.reconcile("t").await.unwrap();
    assert_eq!(seen(&table), "SVC-backup// a/A/all+one");

    table.add("stray", "none");
    table.remove("a");
    assert_has(desk.reconcile("t").await.unwrap_err(), "none is deleted");
    desk.settle().await;
    assert_eq!(seen(&table), "SVC-backup// stray//");
    table.remove("stray");
    assert_eq!(
        desk.show(Users, "effective_status = 'disabled'", "name")
            .await,
        "a"
    );
    assert_has(
        desk.ops.link("t", "SVC-backup", "b").await.unwrap_err(),
        "is protected",
    );

    desk.apply(&person("svc-new", "S", &["one"])).await;
    desk.settle().await;
    assert_has(
        desk.show(Operations, "status = 'failed'", "error").await,
        "protected",
    );
    assert_eq!(seen(&table), "SVC-backup//");
}

#[tokio::test]
async fn a_link_by_hand_outranks_correlation_and_so_does_an_unlink() {
    let (desk, mut table) = start("on_unassigned = 'disable'").await;
    table.add("legacy", "none");
    assert_has(
        desk.ops.link("t", "legacy", "a").await.unwrap_err(),
        "unlink that first",
    );
    assert_has(
        desk.ops.link("t", "a", "b").await.unwrap_err(),
        "another user's",
    );
    desk.assign("b", "two").await;
    desk.ops.link("t", "legacy", "b").await.unwrap();
    assert!(desk.settle().await.is_clean());
    assert_eq!(seen(&table), "a/A/all+one b/B/all+two");

    desk.ops.unlink("t", "b").await.unwrap();
    desk.unassign("b", "two").await;
    desk.reconcile("t").await.unwrap();
    assert!(desk.settle().await.is_clean());
    assert_eq!(seen(&table), "a/A/all+one b/B/all+two");
    desk.ops.link("t", "b", "b").await.unwrap();
    desk.settle().await;
    assert_eq!(
        (seen(&table).as_str(), desk.violations(true).await),
        ("a/A/all+one b/B/", vec![])
    );
}

#[tokio::test]
async fn reading_an_account_in_each_situation() {
    let (desk, mut table) = start("").await;
    let read = async |refresh| {
        let reading = desk
            .ops
            .account("t", "a", refresh, &CancellationToken::new())
            .await
            .unwrap();
        let groups = reading.shadow.attributes.unwrap()["groups"].clone();
        format!(
            "{} {} {}",
            reading.fresh,
            groups.join("+"),
            reading.remark.unwrap_or_default()
        )
    };
    table.join("a", "chess");
    assert_eq!(read(false).await, "true all+one+chess ");
    table.remove("a");
    assert_eq!(
        read(false).await,
        "true all+one it was gone, and has been created again"
    );

    table.set_up(false);
    assert_has(read(false).await, "false all+one cannot reach");
    desk.assign("a", "two").await;
    desk.settle().await;
    assert_has(read(true).await, "still waits, and t is down");
    table.set_up(true);
    desk.ops.test("t").await.unwrap();
    assert_has(read(false).await, "waits; --refresh tries it first");
    assert_eq!(read(true).await, "true all+one+two ");
}

#[tokio::test]
async fn a_disabled_account_is_deleted_later_and_a_delete_can_give_up() {
    let (desk, mut table) = start("on_unassigned = 'disable'\ndelete_after = 'P30D'").await;
    desk.unassign("a", "one").await;
    desk.settle().await;
    desk.advance("P29D");
    desk.run(Activity::ShadowRefresh).await;
    assert_eq!(seen(&table), "a/off/");

    table.set_up(false);
    for _ in 0..4 {
        desk.advance("P8D");
        desk.run(Activity::ShadowRefresh).await;
    }
    assert_eq!(desk.open().await, "a delete failed 3");
    assert_eq!(desk.show(Shadows, "", "state").await, "live");
    table.set_up(true);
    assert!(desk.retry_all().await.is_clean());
    assert_eq!(
        (seen(&table).as_str(), desk.violations(true).await),
        ("", vec![])
    );
}

/// A table `t` that depends on the directory, and a role with an account on each.
async fn dependent(strictness: &str) -> (World, Table) {
    let world = World::new().await;
    let table = Table::new(false);
    let settings = format!("on_unassigned = 'delete'\ndepends_on.directory = '{strictness}'");
    let both = "[[role]]\nname = 'both'\nincludes = ['one', 'vpn']";
    world
        .apply(&(table.resource(&world, &settings) + ROLES + both))
        .await;
    (world, table)
}

#[tokio::test]
async fn a_strict_dependency_orders_adds_and_deletes() {
    let (mut world, mut table) = dependent("strict").await;
    world.ldap.down();
    world.apply(&person("a", "A", &["both"])).await;
    world.settle().await;
    assert_eq!(
        world
            .show(Operations, "resource = 't'", "status waits_for")
            .await,
        "held directory"
    );
    world.ldap.up();
    world.retry_all().await;
    assert!(world.settle().await.is_clean());
    assert_eq!(seen(&table), "a/A/all+one");

    table.set_up(false);
    world.unassign("a", "both").await;
    world.settle().await;
    assert_eq!(
        world
            .show(Operations, "resource = 'directory'", "status waits_for")
            .await,
        "held t"
    );
    table.set_up(true);
    world.retry_all().await;
    assert!(world.settle().await.is_clean());
    assert_eq!((seen(&table), world.ldap.people()), (String::new(), vec![]));

    world.assign("a", "one").await;
    assert!(!world.settle().await.is_clean());
    assert_eq!(seen(&table), "");
    let circle = world.resources(&[("on_unassigned", "depends_on.t = 'strict'\non_unassigned")]);
    assert_has(world.try_apply(&circle).await.unwrap_err(), "directory");
}

#[tokio::test]
async fn looser_dependencies_wait_less() {
    for (strictness, expected) in [
        ("relaxed", "b/B/all+one"),
        ("lax", "a/A/all+one b/B/all+one"),
    ] {
        let (mut world, table) = dependent(strictness).await;
        world.ldap.down();
        world
            .apply(&(person("a", "A", &["both"]) + &*person("b", "B", &["one"])))
            .await;
        world.settle().await;
        assert_eq!(seen(&table), expected, "{strictness}");
    }
}

#[tokio::test]
async fn an_account_whose_delete_waits_gives_nothing_meanwhile() {
    for strictness in ["strict", "relaxed"] {
        let (world, mut table) = dependent(strictness).await;
        world.apply(&person("a", "A", &["both"])).await;
        world.settle().await;
        table.set_up(false);
        world
            .ops
            .delete(crate::ops::Deletable::User, "a")
            .await
            .unwrap();
        world.settle().await;
        assert_eq!(
            (world.ldap.groups("a"), world.ldap.get("a", "employeeType")),
            (String::new(), "disabled".into())
        );
        assert_eq!(
            world
                .show(Operations, "resource = 'directory'", "kind status")
                .await,
            "delete held"
        );
        table.set_up(true);
        world.retry_all().await;
        world.settle().await;
        assert_eq!(world.ldap.people(), [""; 0]);
    }
}

#[tokio::test]
async fn an_entry_made_anew_is_still_a_leavers_or_else_fails_in_view() {
    for (correlate, left, open) in [(true, 0, ""), (false, 1, "u delete failed 1")] {
        let world = World::with_user("vpn").await;
        if !correlate {
            world
                .redefine(&[(
                    "sync = { correlate = { employeeNumber = \"employee_number\" } }",
                    "",
                )])
                .await;
        }
        world
            .ldap
            .modify("dn: uid=u,ou=people,dc=example,dc=org\nchangetype: delete");
        world.ldap.add_person("u", "N-u");
        world
            .ops
            .delete(crate::ops::Deletable::User, "u")
            .await
            .unwrap();
        world.settle().await;
        assert_eq!(
            (world.ldap.people().len(), world.open().await.as_str()),
            (left, open)
        );
    }
}

#[tokio::test]
async fn a_second_account_needs_attention_unless_an_operator_has_set_it_apart() {
    let world = World::with_user("employee").await;
    let attention = async || {
        let items = world
            .ops
            .overview()
            .await
            .unwrap()
            .attention
            .into_iter()
            .filter(|item| !item.is_only_idle());
        items
            .map(|item| format!("{}: {}", item.headline, item.why))
            .collect::<String>()
    };
    world.ldap.add_person("older", "N-u");
    world.ldap.add_person("service", "none");
    world.reconcile("directory").await.unwrap();
    assert_has(
        attention().await,
        "1 account not linked on directory: older fits a user",
    );
    world.ops.unlink("directory", "u").await.unwrap();
    world.ops.link("directory", "older", "u").await.unwrap();
    assert!(!attention().await.contains("not linked"));
}

#[tokio::test]
async fn a_disputed_account_is_not_doubled() {
    let world = World::new().await;
    world.ldap.add_person("old", "7");
    world
        .apply("[[user]]\nname = 'a'\nemployee_number = '7'\n[[user]]\nname = 'b'\nemployee_number = '7'")
        .await;
    world.reconcile("directory").await.unwrap();
    world.assign("a", "vpn").await;
    assert_has(
        world.settle().await.backlog[0].error(),
        "the account old fits this user",
    );
    world.ops.link("directory", "old", "a").await.unwrap();
    assert!(world.settle().await.is_clean());
    assert_eq!(
        (world.ldap.people(), world.ldap.groups("a")),
        (vec!["a".to_owned()], "vpn".into())
    );
}
