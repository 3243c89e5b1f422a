//! Races between two connections, each step in a fixed order. A step that must wait is seen to wait.

use super::{
    merge::{giving, role, selecting},
    world::*,
};
use crate::{
    engine::{
        recompute,
        values::{
            contributors, drain,
            purge::{Grounds, purge},
        },
    },
    model::{
        cause::{Cause, Urgency},
        object::Kind,
        task::Drain,
    },
    ops::Collection::*,
    repo::{Db, Transaction, dirty, operations, resources, values},
};

pub fn cause() -> Cause {
    Cause::new("test", "test", Urgency::Bulk)
}

async fn begin(world: &World) -> Transaction {
    world.ops.context.store.begin().await.unwrap()
}

pub async fn drain_all(db: &mut Db, world: &World) -> usize {
    let blocked = dirty::blocked(db, &Drain::default(), None).await.unwrap();
    drain::drain(db, &blocked, &cause(), world.ops.now())
        .await
        .unwrap()
        .len()
}

/// Runs `second` until it waits for a lock, and only then commits `first`.
async fn overtake<T>(world: &World, first: Transaction, second: impl Future<Output = T>) -> T {
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    let until_waiting = async {
        while world.sql(waiting) == "0" {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    };
    let mut second = Box::pin(second);
    tokio::select! { _ = &mut second => panic!("the second connection did not wait"), () = until_waiting => {} }
    first.commit().await.unwrap();
    second.await
}

#[tokio::test]
async fn a_save_between_evaluating_and_settling_is_not_lost() {
    let world = World::holding("a").await;
    world.apply(&giving("r", "b")).await;
    let mut first = begin(&world).await;
    let blocked = dirty::blocked(&mut first, &Drain::default(), None)
        .await
        .unwrap();
    let evaluated = drain::evaluate(&mut first, &blocked).await.unwrap();
    world.apply(&giving("r", "c")).await;
    assert!(
        drain::settle(&mut first, evaluated, &cause(), world.ops.now())
            .await
            .unwrap()
            .is_empty()
    );
    first.commit().await.unwrap();
    assert_eq!(world.show(Dirty, "", "state").await, "blocked");
    world.settle().await;
    assert_eq!(
        [world.values().await, world.category("u")],
        ["a historic, c active", "c"]
    );
    world.finish().await;
}

#[tokio::test]
async fn a_save_or_a_delete_during_a_drains_commit_is_not_lost() {
    let world = World::holding("a").await;
    for (saved, expected) in [
        (giving("r", "c"), "c"),
        ("[[role]]\nname = 'r'".to_owned(), ""),
    ] {
        world.apply(&giving("r", "b")).await;
        let mut first = begin(&world).await;
        assert_eq!(drain_all(&mut first, &world).await, 1);
        overtake(&world, first, world.apply(&saved)).await;
        world.settle().await;
        assert_eq!(world.category("u"), expected);
    }
    assert_eq!(world.values().await, "a historic, b historic, c historic");
    world.finish().await;
}

#[tokio::test]
async fn the_last_two_links_going_at_once_leave_a_historic_value() {
    let world = World::holding("a").await;
    world.apply(&giving("twin", "a")).await;
    world.settle().await;
    let mut first = begin(&world).await;
    let mut second = begin(&world).await;
    for (transaction, name) in [(&mut first, "r"), (&mut second, "twin")] {
        contributors::release(
            transaction,
            &[world.ops.object(Some(Kind::Role), name).await.unwrap().oid],
        )
        .await
        .unwrap();
    }
    first.commit().await.unwrap();
    assert_eq!(world.values().await, "a active");
    second.commit().await.unwrap();
    assert_eq!(world.values().await, "a historic");
}

#[tokio::test]
async fn two_drains_create_one_value() {
    let world = World::holding("").await;
    world
        .apply(&[giving("r", "new"), giving("twin", "NEW")].concat())
        .await;
    let mut first = begin(&world).await;
    let mut second = begin(&world).await;
    let blocked = dirty::blocked(&mut first, &Drain::default(), None)
        .await
        .unwrap();
    drain::drain(&mut first, &blocked[..1], &cause(), world.ops.now())
        .await
        .unwrap();
    overtake(
        &world,
        first,
        drain::drain(&mut second, &blocked[1..], &cause(), world.ops.now()),
    )
    .await
    .unwrap();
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
    let world = World::holding("a").await;
    let historic_and_given_again = async || {
        world.apply(&giving("r", "")).await;
        world.settle().await;
        world.reconcile("directory").await.unwrap();
        world.apply(&giving("r", "a")).await;
    };
    historic_and_given_again().await;
    let mut linking = begin(&world).await;
    drain_all(&mut linking, &world).await;
    let purged = overtake(&world, linking, world.ops.purge(&selecting("a")))
        .await
        .unwrap();
    assert_eq!(purged[0].kept_because.as_deref(), Some("a role gives it"));

    // The other way round, the drain makes the value anew.
    historic_and_given_again().await;
    let mut purging = begin(&world).await;
    let mut linking = begin(&world).await;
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
        Grounds::Unheld,
        &cause(),
        world.ops.now(),
    )
    .await
    .unwrap();
    assert_eq!(purged[0].kept_because, None);
    assert_eq!(
        overtake(&world, purging, drain_all(&mut linking, &world)).await,
        1
    );
    linking.commit().await.unwrap();
    world.settle().await;
    assert_eq!(
        [world.values().await, world.category("u")],
        ["a active", "a"]
    );
    world.finish().await;
}

#[tokio::test]
async fn the_lazy_drain_waits_for_a_drain_that_is_under_way() {
    let world = World::holding("a").await;
    let batch = [(
        world.ops.object(Some(Kind::User), "u").await.unwrap().oid,
        cause(),
    )]
    .into();
    world.apply(&giving("r", "b")).await;
    let mut first = begin(&world).await;
    let mut second = begin(&world).await;
    drain_all(&mut first, &world).await;
    let plan = overtake(
        &world,
        first,
        recompute::recompute(&mut second, &batch, world.ops.now()),
    )
    .await
    .unwrap();
    assert_eq!(
        plan.operations[0].delta.to_string(),
        "businessCategory +b −a"
    );
    second.commit().await.unwrap();

    // With no other drain, it does the work itself.
    world.apply(&giving("r", "c")).await;
    let mut alone = begin(&world).await;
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
    let world = World::holding("a").await;
    world.apply(&user("late", "")).await;
    world.settle().await;
    world.assign("late", "r").await;
    let mut first = begin(&world).await;
    let batch = crate::repo::requests::take(&mut first, 10).await.unwrap();
    let plan = recompute::recompute(&mut first, &batch, world.ops.now())
        .await
        .unwrap();
    assert_has(&plan.operations[0].delta, "businessCategory +a");

    world.apply(&giving("r", "b")).await;
    let mut second = begin(&world).await;
    drain_all(&mut second, &world).await;
    second.commit().await.unwrap();
    first.commit().await.unwrap();
    assert!(
        !operations::any_sendable(
            &mut *begin(&world).await,
            "directory",
            crate::model::cause::Urgency::Bulk,
            world.ops.now()
        )
        .await
        .unwrap()
    );
    world.settle().await;
    assert_eq!(
        [
            world.category("u"),
            world.category("late"),
            world.values().await
        ],
        ["b", "b", "a historic, b active"]
    );
    assert_eq!(
        world
            .show(
                Audit,
                "object endsWith '/late' and detail contains '+a'",
                "detail"
            )
            .await,
        ""
    );
    world.finish().await;
}

#[tokio::test]
async fn a_recompute_that_waits_for_a_throwing_drain_holds_the_grants() {
    let world = World::holding("a").await;
    world
        .apply(&role("r", "businessCategory", "script = 'throw 1'"))
        .await;
    world.assign("u", "sales").await;
    let batch = [(
        world.ops.object(Some(Kind::User), "u").await.unwrap().oid,
        cause(),
    )]
    .into();
    let mut first = begin(&world).await;
    let mut second = begin(&world).await;
    drain_all(&mut first, &world).await;
    let plan = overtake(
        &world,
        first,
        recompute::recompute(&mut second, &batch, world.ops.now()),
    )
    .await
    .unwrap();
    assert_eq!(plan.operations[0].delta.to_string(), "groups +crm +sales");
    second.commit().await.unwrap();
    world.settle().await;
    assert_eq!(
        [world.category("u"), world.show(Dirty, "", "state").await],
        ["a", "exception"]
    );
    world.finish().await;
}

#[tokio::test]
async fn a_contributor_that_moves_during_a_drain_changes_both_attributes() {
    let world = World::holding("a").await;
    world.apply(&giving("r", "b")).await;
    let mut first = begin(&world).await;
    drain_all(&mut first, &world).await;
    overtake(
        &world,
        first,
        world.apply(&role("r", "groups", "value = 'b'")),
    )
    .await;
    world.settle().await;
    assert_eq!(
        [
            world.values().await,
            world.category("u"),
            world.ldap.groups("u")
        ],
        ["a historic, b historic", "", "b staff"]
    );
    world.finish().await;
}
