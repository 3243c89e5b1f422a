//! Bulk actions.

use super::world::*;
use crate::{
    model::task::{Activity, BulkAction, Job},
    ops::{Collection::*, ListRequest},
};

fn bulk(query: &str, action: BulkAction) -> Activity {
    Activity::Bulk {
        query: query.into(),
        action,
    }
}

#[tokio::test]
async fn a_user_who_matches_five_ways_is_counted_and_processed_once() {
    let desk = Desk::new().await;
    let roles = ["r1", "r2", "r3", "r4", "r5"];
    let each = |form: &str, joint: &str| roles.map(|role| form.replace('#', role)).join(joint);
    desk.apply(
        &[
            each("[[role]]\nname = '#'\n", ""),
            user("all", &each("{ role = '#' }", ",")),
            user("none", ""),
        ]
        .concat(),
    )
    .await;
    let mut runs = 0;
    for query in [
        each("assignment/targetRef/@/name = '#'", " or "),
        format!(
            "assignment matches ({})",
            each("targetRef/@/name = '#'", " or ")
        ),
    ] {
        assert_eq!(
            desk.ops
                .count(&ListRequest {
                    query: Some(query.clone()),
                    ..ListRequest::of(Users)
                })
                .await
                .unwrap(),
            1
        );
        for distinct in [false, true] {
            let script =
                "log(`hello ${user.name}`); #{ replace: #{ description: `${user.description}x` } }";
            desk.apply(&format!("[[task]]\nname = 't'\nactivity = 'bulk'\nquery = \"{query}\"\ndistinct = {distinct}\naction = 'script'\nscript = '{script}'")).await;
            let run = desk.run_task("t").await.run.unwrap();
            runs += 1;
            assert_eq!((run.processed, run.total), (1, 1));
            assert_eq!(
                desk.show(Users, "description exists", "name description")
                    .await,
                format!("all {}", "x".repeat(runs))
            );
            assert_eq!(
                desk.show(
                    Audit,
                    &format!("run = {} and action = 'log'", run.id),
                    "detail"
                )
                .await,
                "hello all"
            );
        }
    }
}

#[tokio::test]
async fn each_action_does_what_its_dry_run_said() {
    let world = World::new().await;
    world
        .import(&["1,Azure,Acacia,Sales", "2,Beige,Baobab,Legal"])
        .await;
    let script = r#"#{ replace: #{ email: `${user.name}@example.org` }, add: #{ extension: #{ tags: ["x"] } }, assign: "vpn", unassign: "sales" }"#;
    for (action, foreseen, groups) in [
        (
            BulkAction::Assign {
                role: "vpn".into(),
                valid_from: None,
                valid_to: Some("2027-01-01".into()),
            },
            "groups +vpn",
            "crm sales staff vpn",
        ),
        (
            BulkAction::Unassign { role: "vpn".into() },
            "groups −vpn",
            "crm sales staff",
        ),
        (
            BulkAction::Disable,
            "employeeType = disabled; groups −crm −sales −staff",
            "",
        ),
        (
            BulkAction::Enable,
            "employeeType = active; groups +crm +sales +staff",
            "crm sales staff",
        ),
        (
            BulkAction::Script(script.into()),
            "groups +vpn −crm −sales −staff; mail = aacacia@example.org",
            "vpn",
        ),
    ] {
        let activity = bulk("extension/department = 'Sales'", action);
        let before = world.sql("SELECT sum(version) FROM objects");
        let effects = world
            .ops
            .dry_run(&Job::new("bulk", activity.clone()))
            .await
            .unwrap()
            .effects;
        assert_eq!(
            (effects.len(), world.sql("SELECT sum(version) FROM objects")),
            (2, before)
        );
        assert_has(&effects[1].detail, foreseen);
        assert!(world.run(activity).await.is_clean());
        assert_eq!(
            [world.ldap.groups("aacacia"), world.ldap.groups("bbaobab")],
            [groups, "staff"]
        );
    }
    world.finish().await;
}

#[tokio::test]
async fn one_users_failure_does_not_stop_the_others() {
    let desk = Desk::new().await;
    desk.apply(
        &["a", "b", "c", "d", "e", "f", "g"]
            .map(|name| user(name, ""))
            .concat(),
    )
    .await;
    let script = r#"switch user.name {
        "a" => throw "not this one",
        "b" => #{ replace: #{ name: "c" } },
        "c" => #{ replace: #{ emial: "x" } },
        "d" => #{ assign: "nosuch" },
        "e" => 42,
        "f" => #{ replace: #{ name: "b" } },
        _ => #{ replace: #{ name: "renamed" } },
    }"#;
    let report = desk
        .run(bulk("name exists", BulkAction::Script(script.into())))
        .await;
    let mut failed: Vec<String> = report
        .failures
        .iter()
        .map(|failure| format!("{}: {}", failure.item, failure.error))
        .collect();
    failed.sort();
    let expected = [
        "not this one (script line 2)",
        "another user has the name \"c\"",
        "did you mean \"email\"?",
        "no role or org \"nosuch\"",
        "returns nothing, or a map",
        "the name \"b\"",
    ];
    assert_eq!(failed.len(), expected.len());
    failed
        .iter()
        .zip(expected)
        .for_each(|(found, expected)| assert_has(found, expected));
    assert_eq!(
        desk.show(Users, "", "name").await,
        "a, b, c, d, e, f, renamed"
    );
}

#[tokio::test]
async fn an_action_that_changes_what_it_matches_reaches_everybody_once() {
    let desk = Desk::new().await;
    desk.apply(
        &(0..1_100)
            .map(|number| user(&format!("u{number}"), ""))
            .collect::<String>(),
    )
    .await;
    let held = desk
        .run(bulk("effective_status = 'enabled'", BulkAction::Disable))
        .await
        .run
        .unwrap();
    let run = desk.approve(held.id).await.unwrap().run.unwrap();
    assert_eq!(
        (run.processed, run.total, run.summary.unwrap().as_str()),
        (1_100, 1_100, "1100 changed")
    );
    assert_eq!(
        desk.sql("SELECT DISTINCT version, forced_status FROM objects"),
        "2|disabled"
    );
}

#[tokio::test]
async fn a_slip_in_an_exclusion_does_not_come_to_mean_everybody() {
    let desk = Desk::new().await;
    desk.apply(&format!(
        "[[role]]\nname = 'vpn'\n{}extension.department = 'Sales'",
        user("u", "{ role = 'vpn' }")
    ))
    .await;
    for (query, expected) in [
        (
            "extension/departmnt != 'Sales'",
            "did you mean \"department\"?",
        ),
        (
            "not (assignment/role = 'vpm' or email exists)",
            "there is no role or org \"vpm\"",
        ),
        ("assignment/targetRef/@/name != 'VPN'", "is spelt \"vpn\""),
    ] {
        assert_has(
            desk.try_run("bulk", bulk(query, BulkAction::Disable))
                .await
                .unwrap_err(),
            expected,
        );
    }
    desk.run(bulk(
        "assignment/role != 'VPN' or extension/unheld exists",
        BulkAction::Disable,
    ))
    .await;
    assert_eq!(desk.show(Users, "", "effective_status").await, "enabled");
}
