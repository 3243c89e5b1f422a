//! Access that starts and ends by the calendar.

use super::{stepped_node::SteppedNode, world::*};
use crate::{
    engine::objects::write::write,
    model::{changes::Change, task::Activity},
    ops::{Collection::*, Control, ControlSubject, NodeKind},
};

#[tokio::test]
async fn access_starts_and_ends_at_its_very_instant() {
    let world = World::with_user("employee").await;

    world
        .assign_between(
            "u",
            "sales",
            Some("2026-03-01T13:00:00Z"),
            Some("2026-03-01T14:00:00Z"),
        )
        .await;

    for (time, scanned, groups) in [
        ("2026-03-01T12:59:59.999999Z", 0, "staff"),
        ("2026-03-01T13:00:00Z", 1, "crm sales staff"),
        ("2026-03-01T13:59:59.999999Z", 0, "crm sales staff"),
        ("2026-03-01T14:00:00Z", 1, "staff"),
        ("2026-03-01T15:00:00Z", 0, "staff"),
    ] {
        world.set_time(time);
        assert_eq!(world.scan().await, scanned, "{time}");
        assert_eq!(world.ldap.groups("u"), groups, "{time}");
    }

    world.finish().await;
}

#[tokio::test]
async fn a_role_that_ends_takes_the_values_of_those_it_includes() {
    let world = World::with_user("employee").await;
    let role = r#"
        [[role]]
        name = "r"
        includes = ["vpn"]
        valid_to = 2026-03-02T12:00:00Z
        grants.directory.groups.value = "r"
    "#;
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
        .apply_all(&[
            zone,
            dated("ends", "valid_to = 2026-03-29"),
            dated("starts", "valid_from = 2026-03-30"),
            forced,
        ])
        .await;
    world.settle().await;
    assert_eq!(
        world.show(Users, "name = 'ends'", "valid_to").await,
        "2026-03-29T22:00:00Z"
    );
    assert_eq!(world.ldap.people(), ["ends", "forced"]);

    // No scan is needed, because a node wakes for the transition by itself.
    world.set_time("2026-03-29T22:00:00Z");
    world.settle().await;
    assert_eq!(world.ldap.people(), ["ends", "forced", "starts"]);
    assert_eq!(world.ldap.get("ends", "employeeType"), "disabled");
    assert_eq!(world.ldap.groups("ends"), "");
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
    world.delete_user("deleted").await;
    world.settle().await;

    for uid in ["u", "deleted"] {
        assert_eq!(world.ldap.get(uid, "employeeType"), "disabled");
        assert_eq!(world.ldap.groups(uid), "");
    }

    // `u` gets a role again in time, so only the other account is deleted.
    world.advance("P29D");
    world.assign("u", "vpn").await;
    world.settle().await;

    world.advance("P1D");
    world.settle().await;
    assert_eq!(world.ldap.people(), ["u"]);
    assert_eq!(world.ldap.get("u", "employeeType"), "active");

    world.finish().await;
}

#[tokio::test]
async fn a_constraint_warns_once_for_a_value() {
    let repo = TestRepo::new().await;
    let ending = |name, department, date| {
        format!(
            "{}extension.department = \"{department}\"\nvalid_to = {date}\n",
            user(name, "")
        )
    };

    repo.apply_all(&[
        ending("a", "Audit", "2026-03-10"),
        ending("other", "Sales", "2026-03-10"),
    ])
    .await;

    // The example's last task warns a week before somebody in Audit leaves.
    let tasks = include_str!("../../examples/company/tasks.toml");
    let last_task = tasks.rfind("[[task]]").unwrap();
    repo.apply(&tasks[last_task..]).await;

    // Moves the clock on, runs the task, and returns all the warnings so far.
    let warnings = async |period: &str| {
        repo.advance(period);
        repo.run_task("expiring next week").await;
        repo.show(Audit, r#"action = "validity_constraint""#, "object")
            .await
    };

    assert_eq!(warnings("P1D").await, "");

    for _ in 0..3 {
        assert_eq!(warnings("P2D").await, "user a");
    }

    // This user's time for a warning has already passed when they are entered.
    repo.apply(&ending("late", "Audit", "2026-03-09")).await;
    assert_eq!(warnings("PT1H").await, "user a, user late");
}

#[tokio::test]
async fn schedules_queue_one_run_for_all_that_were_missed() {
    let repo = TestRepo::new().await;
    let definitions = r#"
        [settings]
        time_zone = "Europe/Prague"

        [[task]]
        name = "t"
        activity = "recompute"
        cron = "30 2 * * *"
    "#;
    repo.apply(definitions).await;
    assert_eq!(
        repo.show(Tasks, "name = 't'", "next_run_at").await,
        "2026-03-02T01:30:00Z"
    );

    // Commands do not start scheduled runs. Only a serving engine does.
    repo.advance("P5D");
    repo.run(Activity::CleanUp).await;
    repo.settle().await;
    assert_eq!(repo.show(Runs, "task = 't'", "status").await, "");

    let engine = repo.ops.start_engine(NodeKind::Serve).await.unwrap();
    while repo.show(Runs, "task = 't'", "status").await != "succeeded" {
        tokio::task::yield_now().await;
    }
    engine.stop().await;
    assert_eq!(
        repo.show(Tasks, "name = 't'", "next_run_at").await,
        "2026-03-07T01:30:00Z"
    );
}

/// The definition of a validity scan with these further keys.
fn scan_task(name: &str, keys: &str) -> String {
    format!("[[task]]\nname = '{name}'\nactivity = 'validity_scan'\n{keys}\n")
}

#[tokio::test]
async fn the_window_leaves_out_last_and_takes_this() {
    let repo = TestRepo::new().await;
    repo.apply("[[role]]\nname = 'r'").await;
    repo.scan().await;

    // The last scan was at 12:00, and this one will be at 13:00. Four objects have each of these
    // times.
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
    repo.apply(&dated.concat()).await;
    repo.settle().await;

    repo.set_time("2026-03-01T13:00:00Z");
    assert_eq!(repo.scan().await, 8);

    let shown = repo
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

    repo.advance("PT1S");
    assert_eq!(repo.scan().await, 4);
    assert_eq!(repo.scan().await, 0);
}

#[tokio::test]
async fn a_date_committed_after_a_scan_passed_it_takes_effect() {
    let world = World::with_user("sales").await;

    // An end date is written, in a transaction that stays open while a scan passes that date.
    let user = world.stored_user("u").await;
    let mut ending = user.clone();
    ending.activation.valid_to = Some("2026-03-01T12:30:00Z".parse().unwrap());
    let changes = Change::between(Some(&user), ending).into_iter().collect();
    let mut late = world.begin().await;
    write(
        &mut late,
        changes,
        &Default::default(),
        &test_cause(),
        world.ops.now(),
    )
    .await
    .unwrap();

    world.advance("PT1H");
    assert_eq!(world.scan().await, 0);

    late.commit().await.unwrap();
    world.advance("PT1M");
    world.scan().await;
    assert_eq!(world.ldap.get("u", "employeeType"), "disabled");
    assert_eq!(world.ldap.groups("u"), "");

    world.finish().await;
}

#[tokio::test]
async fn both_query_styles_take_the_same_objects_each_once() {
    let repo = TestRepo::new().await;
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
    repo.apply_all(&[objects.concat(), tasks.concat()]).await;
    assert_eq!(repo.run_task("single").await.run.unwrap().processed, 4);

    let first = SteppedNode::new(&repo).await;
    let second = SteppedNode::new(&repo).await;

    for (task, side_by_side) in [("separate", false), ("subtasks", true)] {
        first.open_run(task).await;
        let objects = first.claim().await.unwrap();
        let assignments = second.claim().await;
        assert_eq!(assignments.is_some(), side_by_side);

        first.work_on(&objects).await.unwrap();
        let query = format!("name = '{task}'");
        let fields = "mark last_run/processed last_run/parts/0/processed \
                      last_run/parts/1/name last_run/parts/1/total";
        let progress = async || repo.show(Tasks, &query, fields).await;
        assert_eq!(progress().await, "null 3 3 assignments 1");

        match assignments {
            Some(claim) => second.work_on(&claim).await.unwrap(),
            None => second.work_on_next_bucket().await,
        }
        first.work_on_next_bucket().await;
        assert_eq!(progress().await, format!("{START} 4 3 assignments 1"));
    }
}

#[tokio::test]
async fn a_run_that_does_not_finish_leaves_the_mark() {
    let repo = TestRepo::new().await;
    let users = ["a", "b"].map(|name| user(name, "") + "valid_to = 2026-02-01\n");
    repo.apply_all(&[scan_task("t", "bucket_size = 1"), users.concat()])
        .await;

    let node = SteppedNode::new(&repo).await;
    node.open_run("t").await;
    node.work_on_next_bucket().await;
    let task = ControlSubject::Task("t".into());
    repo.ops.control(&task, Control::Cancel).await.unwrap();

    assert_eq!(repo.show(Tasks, "name = 't'", "mark").await, "null");
    assert_eq!(repo.run_task("t").await.run.unwrap().processed, 2);
}

#[tokio::test]
async fn a_constraint_acts_once_on_any_time_item_and_takes_a_failed_object_again() {
    let repo = TestRepo::new().await;
    let schema = "
        [[role]]
        name = 'r'

        [[extension]]
        name = 'review'
        type = 'time'
        multi_valued = true
    ";

    // The script adds an x to the description. It throws for `b`, until `b` is applied without an
    // email.
    let reviews = r#"
        validity_constraint = { item = 'extension.review', activate_on = 'P1D' }
        action = 'script'
        script = '''
            if user.email == "" + user.name { throw "not yet" }
            #{ replace: #{ description: `${user.description}x` } }'''
    "#;
    let endings = "validity_constraint = { item = 'assignment.valid_to', activate_on = '-P1D' }";
    let reviewed = |name| {
        user(name, "{ role = 'r', valid_to = 2026-03-03 }")
            + "extension.review = [2026-03-02, 2026-03-10]\n"
    };

    repo.apply_all(&[
        schema.to_owned(),
        scan_task("reviews", reviews),
        scan_task("endings", endings),
        reviewed("a"),
        reviewed("b") + "email = 'b'",
    ])
    .await;

    for (time, marks, endings) in [
        ("2026-03-02T23:59:59Z", "null, null", 0),
        ("2026-03-03T00:00:00Z", "x, null", 2),
        ("2026-03-05T00:00:00Z", "x, x", 0),
        ("2026-03-12T00:00:00Z", "xx, xx", 0),
    ] {
        repo.set_time(time);
        let report = repo.run_task("reviews").await;
        assert_eq!(repo.show(Users, "", "description").await, marks, "{time}");
        assert_eq!(
            repo.run_task("endings").await.run.unwrap().processed,
            endings,
            "{time}"
        );

        if !report.failures.is_empty() {
            repo.apply(&reviewed("b")).await;
        }
    }

    repo.apply(&(user("late", "") + "extension.review = 2026-01-01"))
        .await;
    repo.run_task("reviews").await;
    assert_eq!(repo.show(Users, "", "description").await, "xx, xx, x");

    let wrong = scan_task(
        "t",
        "validity_constraint = { item = 'email', activate_on = 'P1D' }",
    );
    assert_has(
        repo.try_apply(&wrong).await.unwrap_err(),
        "d.toml:4: email is not valid_from, valid_to or an indexed extension item",
    );
}
