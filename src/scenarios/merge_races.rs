//! Races between two connections, with their steps in a fixed order.
//!
//! Where a step must wait for a lock, the test checks that it does.

use std::time::Duration;

use super::{merge_fixtures::*, world::*};
use crate::{
    engine::{
        recompute,
        values::{
            contributors, drain,
            purge::{PurgeReason, purge},
        },
    },
    model::{cause::Urgency, task::Drain},
    ops::Collection::*,
    repo::{Transaction, dirty, operations, requests, resources, values},
};

/// Runs `second` until it waits for a lock, then commits `first` and lets `second` finish. Panics
/// if `second` finishes without waiting.
async fn run_blocked_by<T>(
    world: &World,
    first: Transaction,
    second: impl Future<Output = T>,
) -> T {
    let waiting = "SELECT count(*) FROM pg_stat_activity \
                   WHERE datname = current_database() AND wait_event_type = 'Lock'";
    let until_waiting = async {
        while world.sql(waiting) == "0" {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };

    let mut second = Box::pin(second);
    tokio::select! {
        _ = &mut second => panic!("the second connection did not wait"),
        () = until_waiting => {}
    }

    first.commit().await.unwrap();
    second.await
}

#[tokio::test]
async fn a_save_between_evaluating_and_settling_is_not_lost() {
    let world = World::with_role_giving("a").await;

    world.apply(&role_giving("r", "b")).await;
    let mut first = world.begin().await;
    let blocked = dirty::blocked(&mut first, &Drain::default(), None)
        .await
        .unwrap();
    let evaluated = drain::evaluate(&mut first, &blocked).await.unwrap();
    world.apply(&role_giving("r", "c")).await;
    let settled = drain::settle(&mut first, evaluated, &test_cause(), world.ops.now())
        .await
        .unwrap();
    assert!(settled.is_empty());

    first.commit().await.unwrap();
    assert_eq!(world.show(Dirty, "", "state").await, "blocked");

    world.settle().await;
    assert_eq!(world.value_states().await, "a historic, c active");
    assert_eq!(world.category("u"), "c");

    world.finish().await;
}

#[tokio::test]
async fn a_save_or_a_delete_during_a_drains_commit_is_not_lost() {
    let world = World::with_role_giving("a").await;

    for (saved, expected) in [
        (role_giving("r", "c"), "c"),
        ("[[role]]\nname = 'r'".to_owned(), ""),
    ] {
        world.apply(&role_giving("r", "b")).await;
        let mut first = world.begin().await;
        assert_eq!(drain_all(&mut first, &world).await, 1);

        run_blocked_by(&world, first, world.apply(&saved)).await;
        world.settle().await;
        assert_eq!(world.category("u"), expected);
    }

    assert_eq!(
        world.value_states().await,
        "a historic, b historic, c historic"
    );

    world.finish().await;
}

#[tokio::test]
async fn the_last_two_links_going_at_once_leave_a_historic_value() {
    let world = World::with_role_giving("a").await;

    world.apply(&role_giving("twin", "a")).await;
    world.settle().await;

    let mut first = world.begin().await;
    let mut second = world.begin().await;
    for (transaction, name) in [(&mut first, "r"), (&mut second, "twin")] {
        let oid = world.stored_role(name).await.oid;
        contributors::release(transaction, &[oid]).await.unwrap();
    }

    first.commit().await.unwrap();
    assert_eq!(world.value_states().await, "a active");

    second.commit().await.unwrap();
    assert_eq!(world.value_states().await, "a historic");
}

#[tokio::test]
async fn two_drains_create_one_value() {
    let world = World::with_role_giving("").await;

    world
        .apply_all(&[role_giving("r", "new"), role_giving("twin", "NEW")])
        .await;

    let mut first = world.begin().await;
    let mut second = world.begin().await;
    let blocked = dirty::blocked(&mut first, &Drain::default(), None)
        .await
        .unwrap();
    drain::drain(&mut first, &blocked[..1], &test_cause(), world.ops.now())
        .await
        .unwrap();
    let cause = test_cause();
    let second_drain = drain::drain(&mut second, &blocked[1..], &cause, world.ops.now());
    run_blocked_by(&world, first, second_drain).await.unwrap();
    second.commit().await.unwrap();

    assert_eq!(
        world
            .show(Values, "value =[ignoreCase] 'new'", "value roles")
            .await,
        r#"new ["r","twin"]"#
    );

    world.settle().await;

    world.finish().await;
}

#[tokio::test]
async fn a_purge_never_takes_a_value_that_is_being_linked() {
    let world = World::with_role_giving("a").await;
    let historic_and_given_again = async || {
        world.apply(&role_giving("r", "")).await;
        world.settle().await;
        world.reconcile("directory").await.unwrap();
        world.apply(&role_giving("r", "a")).await;
    };

    historic_and_given_again().await;
    let mut linking = world.begin().await;
    drain_all(&mut linking, &world).await;
    let purged = run_blocked_by(&world, linking, world.ops.purge(&select_value("a")))
        .await
        .unwrap();
    assert_eq!(purged[0].kept_because.as_deref(), Some("a role gives it"));

    // If the purge comes first, the drain waits for it and then creates the value again.
    historic_and_given_again().await;
    let mut purging = world.begin().await;
    let mut linking = world.begin().await;
    let resource = resources::get(&mut purging, "directory").await.unwrap();
    let ids = values::find(
        &mut purging,
        "directory",
        Some("businessCategory"),
        Some("a"),
    )
    .await
    .unwrap();
    let purged = purge(
        &mut purging,
        "directory",
        resource.target().unwrap(),
        &ids,
        PurgeReason::Unheld,
        &test_cause(),
        world.ops.now(),
    )
    .await
    .unwrap();
    assert_eq!(purged[0].kept_because, None);
    assert_eq!(
        run_blocked_by(&world, purging, drain_all(&mut linking, &world)).await,
        1
    );

    linking.commit().await.unwrap();
    world.settle().await;
    assert_eq!(world.value_states().await, "a active");
    assert_eq!(world.category("u"), "a");

    world.finish().await;
}

#[tokio::test]
async fn the_lazy_drain_waits_for_a_drain_that_is_under_way() {
    let world = World::with_role_giving("a").await;
    let oid = world.stored_user("u").await.oid;
    let batch = [(oid, test_cause())].into();
    world.apply(&role_giving("r", "b")).await;
    let mut first = world.begin().await;
    let mut second = world.begin().await;
    drain_all(&mut first, &world).await;
    let recomputing = recompute::recompute(&mut second, &batch, world.ops.now());
    let plan = run_blocked_by(&world, first, recomputing).await.unwrap();
    assert_eq!(
        plan.operations[0].delta.to_string(),
        "businessCategory +b −a"
    );

    second.commit().await.unwrap();

    // With no other drain under way, the recompute drains by itself.
    world.apply(&role_giving("r", "c")).await;
    let mut alone = world.begin().await;
    let plan = recompute::recompute(&mut alone, &batch, world.ops.now())
        .await
        .unwrap();
    assert_eq!(
        plan.operations[0].delta.to_string(),
        "businessCategory +c −a"
    );

    alone.commit().await.unwrap();
    world.settle().await;

    world.finish().await;
}

#[tokio::test]
async fn a_plan_made_on_the_old_script_is_not_sent_and_its_holder_is_not_missed() {
    let world = World::with_role_giving("a").await;

    world.apply(&user("late", "")).await;
    world.settle().await;

    world.assign("late", "r").await;
    let mut first = world.begin().await;
    let batch = requests::take(&mut first, 10).await.unwrap();
    let plan = recompute::recompute(&mut first, &batch, world.ops.now())
        .await
        .unwrap();
    assert_has(&plan.operations[0].delta, "businessCategory +a");

    // The role changes and is drained before that plan is committed.
    world.apply(&role_giving("r", "b")).await;
    let mut second = world.begin().await;
    drain_all(&mut second, &world).await;
    second.commit().await.unwrap();
    first.commit().await.unwrap();
    let is_sendable = operations::any_sendable(
        &mut *world.begin().await,
        "directory",
        Urgency::Bulk,
        world.ops.now(),
    )
    .await
    .unwrap();
    assert!(!is_sendable);

    world.settle().await;
    assert_eq!(world.category("u"), "b");
    assert_eq!(world.category("late"), "b");
    assert_eq!(world.value_states().await, "a historic, b active");

    let old_grant = "object endsWith '/late' and detail contains '+a'";
    assert_eq!(world.show(Audit, old_grant, "detail").await, "");

    world.finish().await;
}

#[tokio::test]
async fn a_recompute_that_waits_for_a_throwing_drain_holds_the_grants() {
    let world = World::with_role_giving("a").await;

    world
        .apply(&overriding_role(
            "r",
            "businessCategory",
            "script = 'throw 1'",
        ))
        .await;
    world.assign("u", "sales").await;
    let oid = world.stored_user("u").await.oid;
    let batch = [(oid, test_cause())].into();

    let mut first = world.begin().await;
    let mut second = world.begin().await;
    drain_all(&mut first, &world).await;
    let recomputing = recompute::recompute(&mut second, &batch, world.ops.now());
    let plan = run_blocked_by(&world, first, recomputing).await.unwrap();
    assert_eq!(plan.operations[0].delta.to_string(), "groups +crm +sales");

    second.commit().await.unwrap();
    world.settle().await;
    assert_eq!(world.category("u"), "a");
    assert_eq!(world.show(Dirty, "", "state").await, "exception");

    world.finish().await;
}

#[tokio::test]
async fn a_contributor_that_moves_during_a_drain_changes_both_attributes() {
    let world = World::with_role_giving("a").await;

    world.apply(&role_giving("r", "b")).await;
    let mut first = world.begin().await;
    drain_all(&mut first, &world).await;
    let moved = overriding_role("r", "groups", "value = 'b'");
    run_blocked_by(&world, first, world.apply(&moved)).await;
    world.settle().await;
    assert_eq!(world.value_states().await, "a historic, b historic");
    assert_eq!(world.category("u"), "");
    assert_eq!(world.ldap.groups("u"), "b staff");

    world.finish().await;
}
