//! Access that starts and ends by the calendar.

use super::{tasks::Hand, world::*};
use crate::{
    model::task::Activity,
    ops::{Collection::*, Deletable},
};

#[tokio::test]
async fn access_starts_and_ends_at_its_very_instant() {
    let world = World::with_user("employee").await;
    world
        .ops
        .assign(
            "u",
            "sales",
            Some("2026-03-01T13:00:00Z"),
            Some("2026-03-01T14:00:00Z"),
        )
        .await
        .unwrap();
    for (time, scanned, groups) in [
        ("2026-03-01T12:59:59.999999Z", 0, "staff"),
        ("2026-03-01T13:00:00Z", 1, "crm sales staff"),
        ("2026-03-01T13:59:59.999999Z", 0, "crm sales staff"),
        ("2026-03-01T14:00:00Z", 1, "staff"),
        ("2026-03-01T15:00:00Z", 0, "staff"),
    ] {
        world.set_time(time);
        assert_eq!(
            (world.scan().await, world.ldap.groups("u").as_str()),
            (scanned, groups),
            "{time}"
        );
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
    let forced = dated(
        "forced",
        "valid_to = 2026-03-02\nadministrative_status = \"enabled\"",
    );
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
    assert_eq!(
        world.show(Users, "name = 'ends'", "valid_to").await,
        "2026-03-29T22:00:00Z"
    );
    assert_eq!(world.ldap.people(), ["ends", "forced"]);

    // No scan: a node wakes for the transition by itself.
    world.set_time("2026-03-29T22:00:00Z");
    world.settle().await;
    assert_eq!(world.ldap.people(), ["ends", "forced", "starts"]);
    assert_eq!(
        [
            world.ldap.get("ends", "employeeType"),
            world.ldap.groups("ends")
        ],
        ["disabled", ""]
    );
    assert_eq!(world.ldap.groups("forced"), "crm sales staff");
    world.finish().await;
}

#[tokio::test]
async fn an_unassigned_account_can_be_disabled_first_and_deleted_later() {
    let world = World::with_user("sales").await;
    world
        .redefine(&[(
            "on_unassigned = \"delete\"",
            "on_unassigned = \"disable\"\ndelete_after = \"P30D\"",
        )])
        .await;
    world.apply(&user("deleted", r#"{ role = "vpn" }"#)).await;
    world.settle().await;
    world.unassign("u", "sales").await;
    world.ops.delete(Deletable::User, "deleted").await.unwrap();
    world.settle().await;
    for uid in ["u", "deleted"] {
        assert_eq!(
            [world.ldap.get(uid, "employeeType"), world.ldap.groups(uid)],
            ["disabled", ""]
        );
    }
    world.advance("P29D");
    world.assign("u", "vpn").await;
    world.settle().await;
    world.advance("P1D");
    world.settle().await;
    assert_eq!(
        (
            world.ldap.people(),
            world.ldap.get("u", "employeeType").as_str()
        ),
        (vec!["u".to_owned()], "active")
    );
    world.finish().await;
}

#[tokio::test]
async fn a_constraint_warns_once_for_a_value() {
    let desk = Desk::new().await;
    let ending = |name, department, date| {
        format!(
            "{}extension.department = \"{department}\"\nvalid_to = {date}\n",
            user(name, "")
        )
    };
    desk.apply(
        &[
            ending("a", "Audit", "2026-03-10"),
            ending("other", "Sales", "2026-03-10"),
        ]
        .concat(),
    )
    .await;
    let tasks = include_str!("../../examples/company/tasks.toml");
    desk.apply(&tasks[tasks.rfind("[[task]]").unwrap()..]).await;
    let warnings = async |days: &str| {
        desk.advance(days);
        desk.run_task("expiring next week").await;
        desk.show(Audit, r#"action = "validity_constraint""#, "object")
            .await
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
    assert_eq!(
        desk.show(Tasks, "name = 't'", "next_run_at").await,
        "2026-03-02T01:30:00Z"
    );
    desk.advance("P5D");
    desk.run(Activity::CleanUp).await;
    desk.settle().await;
    assert_eq!(desk.show(Runs, "task = 't'", "status").await, "");

    let engine = desk
        .ops
        .start_engine(crate::ops::NodeKind::Serve)
        .await
        .unwrap();
    while desk.show(Runs, "task = 't'", "status").await != "succeeded" {
        tokio::task::yield_now().await;
    }
    engine.stop().await;
    assert_eq!(
        desk.show(Tasks, "name = 't'", "next_run_at").await,
        "2026-03-07T01:30:00Z"
    );
}

fn scan_task(name: &str, keys: &str) -> String {
    format!("[[task]]\nname = '{name}'\nactivity = 'validity_scan'\n{keys}\n")
}

#[tokio::test]
async fn the_window_leaves_out_last_and_takes_this() {
    let desk = Desk::new().await;
    desk.apply("[[role]]\nname = 'r'").await;
    desk.scan().await;
    let times = [
        ("at-last", "12:00:00"),
        ("after-last", "12:00:00.000001"),
        ("at-this", "13:00:00"),
        ("after-this", "13:00:00.000001"),
    ];
    let dated = times.map(|(name, time)| {
        let date = format!("2026-03-01T{time}Z");
        let own = |kind: &str, key: &str| format!("[[{kind}]]\nname = '{name}'\n{key} = {date}\n");
        [
            own("user", "valid_to"),
            own("role", "valid_from"),
            own("org", "valid_to"),
            user(
                &format!("{name}-held"),
                &format!("{{ role = 'r', valid_from = {date} }}"),
            ),
        ]
        .concat()
    });
    desk.apply(&dated.concat()).await;
    desk.settle().await;
    desk.set_time("2026-03-01T13:00:00Z");
    assert_eq!(desk.scan().await, 8);
    let shown = desk
        .show(
            Tasks,
            "name = 'validity scan'",
            "mark last_run/window_from last_run/window_to",
        )
        .await;
    assert_eq!(
        shown,
        "2026-03-01T13:00:00Z 2026-03-01T12:00:00Z 2026-03-01T13:00:00Z"
    );
    desk.advance("PT1S");
    assert_eq!([desk.scan().await, desk.scan().await], [4, 0]);
}

#[tokio::test]
async fn a_date_committed_after_a_scan_passed_it_takes_effect() {
    let world = World::with_user("sales").await;
    let context = &world.ops.context;
    let user = world
        .ops
        .object(Some(crate::Kind::User), "u")
        .await
        .unwrap();
    let mut late = context.store.begin().await.unwrap();
    let mut ending = user.clone();
    ending.activation.valid_to = Some("2026-03-01T12:30:00Z".parse().unwrap());
    let changes = crate::model::changes::Change::between(Some(&user), ending);
    let cause = super::merge_races::cause();
    crate::engine::objects::write::write(
        &mut late,
        changes.into_iter().collect(),
        &Default::default(),
        &cause,
        context.now(),
    )
    .await
    .unwrap();

    world.advance("PT1H");
    assert_eq!(world.scan().await, 0);
    late.commit().await.unwrap();
    world.advance("PT1M");
    world.scan().await;
    assert_eq!(
        [world.ldap.get("u", "employeeType"), world.ldap.groups("u")],
        ["disabled", ""]
    );
    world.finish().await;
}

#[tokio::test]
async fn both_query_styles_take_the_same_objects_each_once() {
    let desk = Desk::new().await;
    let date = "valid_to = 2026-03-01T11:00:00Z";
    let query = "query = \"name != 'left-out'\"";
    let held = format!("{{ role = 'r', {date} }}, {{ org = 'o', {date} }}");
    let objects = [
        format!("[[role]]\nname = 'r'\n{date}\n[[org]]\nname = 'o'\n"),
        format!("{}{date}\n", user("own", "")),
        format!("{}{date}\n", user("both", &held)),
        user("held", &held),
        user("left-out", &held),
        user("undated", "{ role = 'r' }"),
    ];
    let separate = format!("{query}\nquery_style = 'separate'");
    let tasks = [
        scan_task("single", query),
        scan_task("separate", &separate),
        scan_task("subtasks", &format!("{separate}\nsubtasks = true")),
    ];
    desk.apply(&[objects.concat(), tasks.concat()].concat())
        .await;
    assert_eq!(desk.run_task("single").await.run.unwrap().processed, 4);

    let one = Hand::new(&desk).await;
    let other = Hand::new(&desk).await;
    for (task, side_by_side) in [("separate", false), ("subtasks", true)] {
        one.open(task).await;
        let objects = one.claim().await.unwrap();
        let assignments = other.claim().await;
        assert_eq!(assignments.is_some(), side_by_side);
        one.work_on(&objects).await.unwrap();
        let progress = async || {
            desk.show(Tasks, &format!("name = '{task}'"), "mark last_run/processed last_run/parts/0/processed last_run/parts/1/name last_run/parts/1/total").await
        };
        assert_eq!(progress().await, "null 3 3 assignments 1");
        match assignments {
            Some(claim) => other.work_on(&claim).await.unwrap(),
            None => other.do_next().await,
        }
        one.do_next().await;
        assert_eq!(progress().await, format!("{START} 4 3 assignments 1"));
    }
}

#[tokio::test]
async fn a_run_that_does_not_finish_leaves_the_mark() {
    let desk = Desk::new().await;
    desk.apply(
        &[
            scan_task("t", "bucket_size = 1"),
            ["a", "b"]
                .map(|name| format!("{}valid_to = 2026-02-01\n", user(name, "")))
                .concat(),
        ]
        .concat(),
    )
    .await;
    let node = Hand::new(&desk).await;
    node.open("t").await;
    node.do_next().await;
    desk.ops
        .control(
            &crate::ops::Subject::Task("t".into()),
            crate::ops::Control::Cancel,
        )
        .await
        .unwrap();
    assert_eq!(desk.show(Tasks, "name = 't'", "mark").await, "null");
    assert_eq!(desk.run_task("t").await.run.unwrap().processed, 2);
}

#[tokio::test]
async fn a_constraint_acts_once_on_any_time_item_and_takes_a_failed_object_again() {
    let desk = Desk::new().await;
    let script = r#"script = 'if user.email == "" + user.name { throw "not yet" } #{ replace: #{ description: `${user.description}x` } }'"#;
    let tasks = [
        scan_task(
            "reviews",
            &format!(
                "validity_constraint = {{ item = 'extension.review', activate_on = 'P1D' }}\naction = 'script'\n{script}"
            ),
        ),
        scan_task(
            "endings",
            "validity_constraint = { item = 'assignment.valid_to', activate_on = '-P1D' }",
        ),
    ];
    let reviewed = |name| {
        format!(
            "{}extension.review = [2026-03-02, 2026-03-10]\n",
            user(name, "{ role = 'r', valid_to = 2026-03-03 }")
        )
    };
    let schema = "[[role]]\nname = 'r'\n[[extension]]\nname = 'review'\ntype = 'time'\nmulti_valued = true\n"
        .to_owned();
    desk.apply(
        &[
            schema,
            tasks.concat(),
            reviewed("a"),
            reviewed("b"),
            "email = 'b'".into(),
        ]
        .concat(),
    )
    .await;
    for (time, marks, endings) in [
        ("2026-03-02T23:59:59Z", "null, null", 0),
        ("2026-03-03T00:00:00Z", "x, null", 2),
        ("2026-03-05T00:00:00Z", "x, x", 0),
        ("2026-03-12T00:00:00Z", "xx, xx", 0),
    ] {
        desk.set_time(time);
        let report = desk.run_task("reviews").await;
        assert_eq!(desk.show(Users, "", "description").await, marks, "{time}");
        assert_eq!(
            desk.run_task("endings").await.run.unwrap().processed,
            endings,
            "{time}"
        );
        if !report.failures.is_empty() {
            desk.apply(&reviewed("b")).await;
        }
    }
    desk.apply(&(user("late", "") + "extension.review = 2026-01-01"))
        .await;
    desk.run_task("reviews").await;
    assert_eq!(desk.show(Users, "", "description").await, "xx, xx, x");
    let wrong = scan_task(
        "t",
        "validity_constraint = { item = 'email', activate_on = 'P1D' }",
    );
    assert_has(
        desk.try_apply(&wrong).await.unwrap_err(),
        "d.toml:4: email is not valid_from, valid_to or an indexed extension item",
    );
}
