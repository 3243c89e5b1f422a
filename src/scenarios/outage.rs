//! Targets that are down, silent or cut off in mid-answer, and nodes that die.

use test_support::{ldap::PEOPLE, proxy};

use super::world::*;
use crate::{
    engine::provision::operations::{record, take_back},
    model::{ids::NodeId, outcome::Verdict, task::Activity},
    ops::{Collection::*, Deletable},
    repo::{operations, resources},
};

#[tokio::test]
async fn each_kind_is_postponed_not_retried_early_and_lands_when_due() {
    let mut world = World::new().await;
    world
        .apply(
            &[
                user("edited", r#"{ role = "employee" }"#),
                user("gone", r#"{ role = "employee" }"#),
            ]
            .concat(),
        )
        .await;
    world.settle().await;
    world.ldap.down();
    world
        .apply(
            &[
                user("edited", r#"{ role = "sales" }"#),
                user("gone", ""),
                user("new", r#"{ role = "vpn" }"#),
            ]
            .concat(),
        )
        .await;
    assert!(!world.settle().await.is_clean());
    let waiting = "edited modify postponed 1, gone delete postponed 1, new add postponed 1";
    assert_eq!(world.open().await, waiting);
    assert_eq!(
        world
            .show(Resources, "name = 'directory'", "availability")
            .await,
        "down"
    );
    assert_eq!(
        world.show(Shadows, "", "state").await,
        "live, reaping, conceived"
    );

    world.ldap.up();
    world.advance("PT14M59S");
    assert!(!world.run(Activity::ShadowRefresh).await.is_clean());
    assert_eq!(world.open().await, waiting);
    world.advance("PT1S");
    assert!(world.run(Activity::ShadowRefresh).await.is_clean());
    assert_eq!(world.ldap.people(), ["edited", "new"]);
    assert_eq!(
        [world.ldap.groups("edited"), world.ldap.groups("gone")],
        ["crm sales staff", ""]
    );
    assert_eq!(
        world
            .show(Resources, "name = 'directory'", "availability")
            .await,
        "up"
    );

    world.advance("P8D");
    world.run(Activity::ShadowRefresh).await;
    assert_eq!(
        world.sql(
            "SELECT count(*) FROM operations UNION ALL SELECT count(*) FROM shadows WHERE dead"
        ),
        "0\n0"
    );
    world.finish().await;
}

#[tokio::test]
async fn giving_up_stays_in_view_past_retention_until_a_retry_repairs_it() {
    let mut world = World::with_user("employee").await;
    world.ldap.down();
    world.assign("u", "vpn").await;
    world.apply(&user("w", r#"{ role = "vpn" }"#)).await;
    for _ in 0..4 {
        world.settle().await;
        world.advance("P30D");
    }
    world.run(Activity::CleanUp).await;
    assert_eq!(world.open().await, "u modify failed 3, w add failed 3");
    assert_eq!(world.show(Shadows, "", "state").await, "live, tombstone");
    world.retry_all().await;
    assert_eq!(world.open().await, "u modify failed 3, w add failed 3");

    world.ldap.up();
    assert!(world.retry_all().await.is_clean());
    assert_eq!(
        [world.ldap.groups("u"), world.ldap.groups("w")],
        ["staff vpn", "vpn"]
    );
    world.finish().await;
}

#[tokio::test]
async fn edits_in_an_outage_spend_no_attempt_and_a_revoked_grant_is_never_sent() {
    let mut world = World::with_user("employee").await;
    world.ldap.down();
    world.assign("u", "vpn").await;
    world.settle().await;
    world.assign("u", "sales").await;
    world.settle().await;
    world.rename("u", "renamed").await;
    world.settle().await;
    world.retry_all().await;
    assert_eq!(world.open().await, "u modify postponed 1");

    world.ldap.up();
    world.advance("PT15M");
    world.unassign("renamed", "vpn").await;
    world.settle().await;
    assert_eq!(world.ldap.people(), ["renamed"]);
    assert_eq!(
        [world.ldap.groups("renamed"), world.ldap.groups("u")],
        ["crm sales staff", ""]
    );
    // The group would have been created had the grant been sent.
    assert!(
        world
            .ldap
            .search(test_support::ldap::GROUPS, "(cn=vpn)")
            .is_empty()
    );
    world.finish().await;
}

#[tokio::test]
async fn a_grant_that_expires_while_it_waits_is_never_sent() {
    let mut world = World::with_user("employee").await;
    world.ldap.down();
    world
        .ops
        .assign("u", "vpn", None, Some("2026-03-01T12:10:00Z"))
        .await
        .unwrap();
    world.settle().await;
    world.ldap.up();
    let before = world.ldap.change_marks();
    world.advance("PT15M");
    world.run(Activity::ShadowRefresh).await;
    assert_eq!(
        (world.open().await, world.ldap.change_marks()),
        (String::new(), before)
    );
    world.finish().await;
}

#[tokio::test]
async fn a_new_grant_cancels_a_waiting_delete_and_a_delete_cancels_a_waiting_add() {
    let mut world = World::with_user("employee").await;
    let identity = world.ldap.get("u", "entryUUID");
    world.ldap.down();
    world.unassign("u", "employee").await;
    world.apply(&user("brief", r#"{ role = "vpn" }"#)).await;
    world.settle().await;
    world.assign("u", "employee").await;
    world.ops.delete(Deletable::User, "brief").await.unwrap();
    world.settle().await;
    assert_eq!(world.open().await, "");
    world.ldap.up();
    world.advance("PT1H");
    world.settle().await;
    assert_eq!(
        (world.ldap.people(), world.ldap.get("u", "entryUUID")),
        (vec!["u".to_owned()], identity)
    );
    world.finish().await;
}

#[tokio::test]
async fn maintenance_and_a_missing_secret_spend_no_attempt() {
    let world = World::with_user("employee").await;
    world.ops.set_maintenance("directory", true).await.unwrap();
    world.assign("u", "vpn").await;
    assert!(!world.settle().await.is_clean());
    assert_eq!(world.open().await, "u modify postponed 0");

    world.ops.set_maintenance("directory", false).await.unwrap();
    world
        .redefine(&[(
            r#"{ file = "ldap/password" }"#,
            r#"{ env = "IDTOP_TEST_UNSET" }"#,
        )])
        .await;
    assert_eq!(
        world.settle().await.lacks["directory"],
        "the environment variable IDTOP_TEST_UNSET is not set"
    );
    assert_eq!(world.open().await, "u modify queued 0");
    world.redefine(&[]).await;
    assert!(world.settle().await.is_clean());
    world.finish().await;
}

#[tokio::test]
async fn a_silent_target_costs_one_timeout_and_delays_no_other() {
    let world = World::new().await;
    let silent = proxy::Proxy::to(world.ldap.server.port);
    silent.plan.lock().unwrap().silent = true;
    let slow = |timeout: &str| {
        let all = world.resources(&[
            ("{url}", &silent.url),
            ("name = \"directory\"", "name = \"slow\""),
            (
                "base_dn = \"ou=people",
                &format!("timeout = \"{timeout}\"\nbase_dn = \"ou=people"),
            ),
        ]);
        all[all.rfind("[[resource]]").unwrap()..].to_owned()
    };
    let users: String = (0..5)
        .map(|n| user(&format!("u{n}"), r#"{ role = "both" }"#))
        .collect();
    world
        .apply(&format!(
            "{}\n[[role]]\nname = \"both\"\ngrants = {{ slow = {{}}, directory = {{}} }}\n{users}",
            slow("PT1H")
        ))
        .await;
    let engine = world
        .ops
        .start_engine(crate::ops::NodeKind::Serve)
        .await
        .unwrap();
    while world
        .show(Shadows, r#"state = "live""#, "resource")
        .await
        .matches("directory")
        .count()
        < 5
    {
        tokio::task::yield_now().await;
    }
    engine.stop().await;

    world.apply(&slow("PT0.3S")).await;
    silent.plan.lock().unwrap().connections = 0;
    let report = world.settle().await;
    assert_has(report.backlog[0].error(), "no answer within 300ms");
    assert_eq!(
        (
            report.backlog[0].count,
            silent.plan.lock().unwrap().connections
        ),
        (5, 1)
    );
}

#[tokio::test]
async fn a_lost_answer_ends_with_one_correct_account() {
    let world = World::new().await;
    let link = world.through_proxy().await;
    // No employee number, so that correlation cannot help.
    world.apply("[[user]]\nname = \"u\"").await;
    link.lose_answer_to(proxy::ADD);
    world.assign("u", "employee").await;
    world.settle().await;
    assert_eq!(
        (world.open().await.as_str(), world.ldap.people().len()),
        ("u add postponed 1", 1)
    );
    world.rename("u", "v").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(
        (world.ldap.people(), world.ldap.groups("v").as_str()),
        (vec!["v".to_owned()], "staff")
    );

    // The rename lands and its groups do not follow.
    world.ldap.add_member("chess", "v");
    link.lose_answer_to(proxy::RENAME);
    world.rename("v", "w").await;
    world.settle().await;
    assert!(world.retry_all().await.is_clean());
    assert_eq!(
        [world.ldap.groups("w"), world.ldap.groups("v")],
        ["chess staff", ""]
    );

    // The grant lands unseen, and then is revoked: the difference from the shadow is nil.
    world.ldap.add_member("vpn", "somebody");
    link.lose_answer_to(proxy::MODIFY);
    world.assign("w", "vpn").await;
    world.settle().await;
    assert_eq!(world.ldap.groups("w"), "chess staff vpn");
    world.unassign("w", "vpn").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.groups("w"), "chess staff");

    link.lose_answer_to(proxy::DELETE);
    world.unassign("w", "employee").await;
    world.settle().await;
    world.assign("w", "employee").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(
        (world.ldap.people().len(), world.ldap.groups("w").as_str()),
        (1, "staff")
    );
    world.finish().await;
}

#[tokio::test]
async fn no_group_keeps_any_name_that_an_account_had_while_answers_were_lost() {
    let world = World::with_user("employee").await;
    let link = world.through_proxy().await;
    let by_hand = |uid: &str, change: &str| {
        world
            .ldap
            .modify(&format!("dn: uid={uid},{PEOPLE}\nchangetype: {change}\n"))
    };
    let groups = |uids: &[&str]| {
        uids.iter()
            .map(|uid| world.ldap.groups(uid))
            .collect::<Vec<_>>()
    };
    // A rename and the join under the new name land unseen, and then a hand gives it a third name.
    link.lose_answer_to(proxy::RENAME);
    world.rename("u", "v").await;
    world.settle().await;
    world.ldap.add_member("staff", "v");
    by_hand("v", "modrdn\nnewrdn: uid=x\ndeleteoldrdn: 1");
    world.rename("v", "w").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(groups(&["u", "v", "x", "w"]), ["", "", "", "staff"]);

    // An add and its join land unseen, and a hand deletes the entry.
    link.lose_answer_to(proxy::MODIFY);
    world.apply(&user("a", r#"{ role = "employee" }"#)).await;
    world.settle().await;
    assert_eq!(groups(&["a"]), ["staff"]);
    by_hand("a", "delete");
    world.rename("a", "b").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(groups(&["a", "b"]), ["", "staff"]);

    // Or renames it.
    link.lose_answer_to(proxy::MODIFY);
    world.apply(&user("c", r#"{ role = "employee" }"#)).await;
    world.settle().await;
    by_hand("c", "modrdn\nnewrdn: uid=y\ndeleteoldrdn: 1");
    world.rename("c", "d").await;
    assert!(world.settle().await.is_clean());
    assert_eq!(groups(&["c", "y", "d"]), ["", "", "staff"]);
    assert_eq!(world.ldap.people(), ["b", "d", "w"]);
    world.finish().await;
}

#[tokio::test]
async fn an_add_that_may_have_landed_is_still_revoked() {
    let world = World::new().await;
    let link = world.through_proxy().await;
    link.lose_answer_to(proxy::ADD);
    world.apply(&user("u", r#"{ role = "employee" }"#)).await;
    world.settle().await;
    world.ops.delete(Deletable::User, "u").await.unwrap();
    assert!(world.settle().await.is_clean());
    assert_eq!(world.ldap.people(), [""; 0]);
    world.finish().await;
}

#[tokio::test]
async fn a_node_that_lost_its_claim_commits_nothing_and_what_it_sent_is_checked() {
    let world = World::with_user("employee").await;
    let context = &world.ops.context;
    world.ops.set_maintenance("directory", true).await.unwrap();
    world.assign("u", "vpn").await;
    world.settle().await;
    world.ops.set_maintenance("directory", false).await.unwrap();
    let db = &mut *context.store.connection().await.unwrap();
    let frozen = operations::claim(
        db,
        "directory",
        crate::model::cause::Urgency::Bulk,
        NodeId(uuid::Uuid::nil()),
        context.now(),
        1,
    )
    .await
    .unwrap()
    .remove(0);

    take_back(context, operations::abandoned(db).await.unwrap())
        .await
        .unwrap();
    world.unassign("u", "vpn").await;
    assert!(world.settle().await.is_clean());

    // It wakes up, sends the grant, and reports.
    world.ldap.add_member("vpn", "u");
    let late = [(
        frozen,
        Verdict::Done(Some(crate::model::account::Account::named("wrong"))),
    )];
    record(
        context,
        &resources::get(db, "directory").await.unwrap(),
        &late,
    )
    .await
    .unwrap();
    assert_eq!(
        world.show(Shadows, "", "address").await,
        format!("uid=u,{PEOPLE}")
    );
    world.settle().await;
    assert_eq!(world.ldap.groups("u"), "staff");

    // The same under a name that the account no longer has.
    world.rename("u", "v").await;
    world.settle().await;
    world.ldap.add_member("vpn", "u");
    record(
        context,
        &resources::get(db, "directory").await.unwrap(),
        &late,
    )
    .await
    .unwrap();
    world.settle().await;
    assert_eq!(
        [world.ldap.groups("u"), world.ldap.groups("v")],
        ["", "staff"]
    );
    world.finish().await;
}
