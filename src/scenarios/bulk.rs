//! Bulk actions.

use super::world::*;
use crate::{
    model::task::{BulkAction, Job},
    ops::Collection::*,
};

#[tokio::test]
async fn a_user_who_matches_five_ways_is_counted_and_processed_once() {
    let repo = TestRepo::new().await;
    let roles = for_five_roles("[[role]]\nname = '#'\n", "");
    let assignments = for_five_roles("{ role = '#' }", ",");
    repo.apply_all(&[roles, user("all", &assignments), user("none", "")])
        .await;

    // Each run adds an x to the description, so processing the user twice would show.
    let script =
        "log(`hello ${user.name}`); #{ replace: #{ description: `${user.description}x` } }";
    let by_path = for_five_roles("assignment/targetRef/@/name = '#'", " or ");
    let any_target = for_five_roles("targetRef/@/name = '#'", " or ");
    let mut runs = 0;
    for query in [by_path, format!("assignment matches ({any_target})")] {
        assert_eq!(repo.ops.count(&matching(Users, &query)).await.unwrap(), 1);

        for distinct in [false, true] {
            let task = format!(
                r#"
                [[task]]
                name = 't'
                activity = 'bulk'
                query = "{query}"
                distinct = {distinct}
                action = 'script'
                script = '{script}'
                "#
            );
            repo.apply(&task).await;

            let run = repo.run_task("t").await.run.unwrap();
            runs += 1;
            assert_eq!(run.processed, 1);
            assert_eq!(run.total, 1);

            let described = repo
                .show(Users, "description exists", "name description")
                .await;
            assert_eq!(described, format!("all {}", "x".repeat(runs)));

            let logged = format!("run = {} and action = 'log'", run.id);
            assert_eq!(repo.show(Audit, &logged, "detail").await, "hello all");
        }
    }
}

#[tokio::test]
async fn each_action_does_what_its_dry_run_said() {
    let world = World::new().await;
    world
        .import(&["1,Azure,Acacia,Sales", "2,Beige,Baobab,Legal"])
        .await;
    let script = r#"#{
        replace: #{ email: `${user.name}@example.org` },
        add: #{ extension: #{ tags: ["x"] } },
        assign: "vpn",
        unassign: "sales"
    }"#;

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

        let job = Job::new("bulk", activity.clone());
        let effects = world.dry_run(&job).await.effects;
        assert_eq!(effects.len(), 2);
        assert_eq!(world.sql("SELECT sum(version) FROM objects"), before);
        assert_has(&effects[1].detail, foreseen);

        assert!(world.run(activity).await.is_clean());
        assert_eq!(world.ldap.groups("aacacia"), groups);
        assert_eq!(world.ldap.groups("bbaobab"), "staff");
    }

    world.finish().await;
}

#[tokio::test]
async fn one_users_failure_does_not_stop_the_others() {
    let repo = TestRepo::new().await;
    let users = ["a", "b", "c", "d", "e", "f", "g"].map(|name| user(name, ""));
    repo.apply_all(&users).await;

    // The script fails in another way for each user but the last.
    let script = r#"switch user.name {
        "a" => throw "not this one",
        "b" => #{ replace: #{ name: "c" } },
        "c" => #{ replace: #{ emial: "x" } },
        "d" => #{ assign: "nosuch" },
        "e" => 42,
        "f" => #{ replace: #{ name: "b" } },
        _ => #{ replace: #{ name: "renamed" } },
    }"#;
    let report = repo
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

    for (failure, expected) in failed.iter().zip(expected) {
        assert_has(failure, expected);
    }
    assert_eq!(
        repo.show(Users, "", "name").await,
        "a, b, c, d, e, f, renamed"
    );
}

#[tokio::test]
async fn an_action_that_changes_what_it_matches_reaches_everybody_once() {
    let repo = TestRepo::new().await;
    let users: String = (0..1_100).map(|n| user(&format!("u{n}"), "")).collect();
    repo.apply(&users).await;

    let disable = bulk("effective_status = 'enabled'", BulkAction::Disable);
    let held = repo.run(disable).await.run.unwrap();
    let run = repo.approve(held.id).await.unwrap().run.unwrap();

    assert_eq!(run.processed, 1_100);
    assert_eq!(run.total, 1_100);
    assert_eq!(run.summary.unwrap(), "1100 changed");
    assert_eq!(
        repo.sql("SELECT DISTINCT version, forced_status FROM objects"),
        "2|disabled"
    );
}

#[tokio::test]
async fn a_slip_in_an_exclusion_does_not_come_to_mean_everybody() {
    let repo = TestRepo::new().await;
    repo.apply(&format!(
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
        let result = repo.try_run("bulk", bulk(query, BulkAction::Disable)).await;
        assert_has(result.unwrap_err(), expected);
    }

    let query = "assignment/role != 'VPN' or extension/unheld exists";
    repo.run(bulk(query, BulkAction::Disable)).await;
    assert_eq!(repo.show(Users, "", "effective_status").await, "enabled");
}
