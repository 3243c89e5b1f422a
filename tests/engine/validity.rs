//! Access that starts and ends by the calendar.

use super::world::*;
use crate::{
    model::task::Activity,
    ops::{Collection::*, Deletable},
};

#[tokio::test]
async fn access_starts_and_ends_at_its_very_instant() {
    let world = World::with_user("employee").await;
    world.ops.assign("u", "sales", Some("2026-03-01T13:00:00Z"), Some("2026-03-01T14:00:00Z")).await.unwrap();
    for (time, scanned, groups) in [
        ("2026-03-01T12:59:59.999999Z", 0, "staff"),
        ("2026-03-01T13:00:00Z", 1, "crm sales staff"),
        ("2026-03-01T13:59:59.999999Z", 0, "crm sales staff"),
        ("2026-03-01T14:00:00Z", 1, "staff"),
        ("2026-03-01T15:00:00Z", 0, "staff"),
    ] {
        world.set_time(time);
        assert_eq!((world.scan().await, world.ldap.groups("u").as_str()), (scanned, groups), "{time}");
    }
    world.finish().await;
}

#[tokio::test]
async fn a_role_that_ends_takes_the_values_of_those_it_includes() {
    let world = World::with_user("employee").await;
    let role = "[[role]]\nname = \"r\"\nincludes = [\"vpn\"]\nvalid_to = 2026-03-02T12:00:00Z\ngrants.directory.groups.value = \"r\"";
    world.apply(role).await;
    world.assign("u", "r").await;
    world.settle().await;
    assert_eq!(world.ldap.groups("u"), "r staff vpn");
    world.set_time("2026-03-02T12:15:00Z");
    world.scan().await;
    assert_eq!(world.ldap.groups("u"), "staff");
    world.finish().await;
}

#[tokio::test]
async fn a_user_out_of_validity_keeps_accounts_gets_no_new_ones_and_loses_merge_values() {
    let world = World::new().await;
    let dated = |name, date| format!("{}{date}\n", user(name, r#"{ role = "sales" }"#));
    let zone = "[settings]\ntime_zone = \"Europe/Prague\"\n".to_owned();
    let forced = dated("forced", "valid_to = 2026-03-02\nadministrative_status = \"enabled\"");
    world
        .apply(
            &[
                zone,
                dated("ends", "valid_to = 2026-03-29"),
                dated("starts", "valid_from = 2026-03-30"),
                forced,
            ]
            .concat(),
        )
        .await;
    world.settle().await;
    assert_eq!(world.show(Users, "name = 'ends'", "valid_to").await, "2026-03-29T22:00:00Z");
    assert_eq!(world.ldap.people(), ["ends", "forced"]);

    // No scan: a node wakes for the transition by itself.
    world.set_time("2026-03-29T22:00:00Z");
    world.settle().await;
    assert_eq!(world.ldap.people(), ["ends", "forced", "starts"]);
    assert_eq!([world.ldap.get("ends", "employeeType"), world.ldap.groups("ends")], ["disabled", ""]);
    assert_eq!(world.ldap.groups("forced"), "crm sales staff");
    world.finish().await;
}

#[tokio::test]
async fn an_unassigned_account_can_be_disabled_first_and_deleted_later() {
    let world = World::with_user("sales").await;
    world
        .redefine(&[("on_unassigned = \"delete\"", "on_unassigned = \"disable\"\ndelete_after = \"P30D\"")])
        .await;
    world.apply(&user("deleted", r#"{ role = "vpn" }"#)).await;
    world.settle().await;
    world.unassign("u", "sales").await;
    world.ops.delete(Deletable::User, "deleted").await.unwrap();
    world.settle().await;
    for uid in ["u", "deleted"] {
        assert_eq!([world.ldap.get(uid, "employeeType"), world.ldap.groups(uid)], ["disabled", ""]);
    }
    world.advance("P29D");
    world.assign("u", "vpn").await;
    world.settle().await;
    world.advance("P1D");
    world.settle().await;
    assert_eq!(
        (world.ldap.people(), world.ldap.get("u", "employeeType").as_str()),
        (vec!["u".to_owned()], "active")
    );
    world.finish().await;
}

#[tokio::test]
async fn a_constraint_warns_once_for_a_value() {
    let desk = Desk::new().await;
    let ending = |name, department, date| {
        format!("{}extension.department = \"{department}\"\nvalid_to = {date}\n", user(name, ""))
    };
    desk.apply(&[ending("a", "Audit", "2026-03-10"), ending("other", "Sales", "2026-03-10")].concat()).await;
    let tasks = include_str!("../../examples/company/tasks.toml");
    desk.apply(&tasks[tasks.rfind("[[task]]").unwrap()..]).await;
    let warnings = async |days: &str| {
        desk.advance(days);
        desk.run_task("expiring next week").await;
        desk.show(Audit, r#"action = "validity_constraint""#, "object").await
    };
    assert_eq!(warnings("P1D").await, "");
    for _ in 0..3 {
        assert_eq!(warnings("P2D").await, "user a");
    }
    // Entered when its warning time had passed already.
    desk.apply(&ending("late", "Audit", "2026-03-09")).await;
    assert_eq!(warnings("PT1H").await, "user a, user late");
}

#[tokio::test]
async fn schedules_queue_one_run_for_all_that_were_missed() {
    let desk = Desk::new().await;
    desk.apply("[settings]\ntime_zone = \"Europe/Prague\"\n[[task]]\nname = \"t\"\nactivity = \"recompute\"\ncron = \"30 2 * * *\"").await;
    assert_eq!(desk.show(Tasks, "name = 't'", "next_run_at").await, "2026-03-02T01:30:00Z");
    desk.advance("P5D");
    desk.run(Activity::CleanUp).await;
    desk.settle().await;
    assert_eq!(desk.show(Runs, "task = 't'", "status").await, "");

    let engine = desk.ops.start_engine(crate::ops::NodeKind::Serve).await.unwrap();
    while desk.show(Runs, "task = 't'", "status").await != "succeeded" {
        tokio::task::yield_now().await;
    }
    engine.stop().await;
    assert_eq!(desk.show(Tasks, "name = 't'", "next_run_at").await, "2026-03-07T01:30:00Z");
}
