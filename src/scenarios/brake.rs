//! Mass changes are held before the first of them lands, and deletes can be capped.

use std::ops::Range;

use test_support::RESOURCES;

use super::{
    contract::targets::{SqlTarget, TARGET_ROLES, TargetSystem, accounts_on, person},
    world::*,
};
use crate::{
    model::{
        ids::RunId,
        task::{Activity, BulkAction, Job, RunStatus},
    },
    ops::{Collection::*, Control, ControlSubject, ListRequest, Report},
};

/// Feed rows for the people with these employee numbers, all in the department `Legal`.
fn staff(numbers: Range<usize>) -> Vec<String> {
    staff_in("Legal", numbers)
}

fn staff_in(department: &str, numbers: Range<usize>) -> Vec<String> {
    numbers
        .map(|n| format!("{n},Sample,Person{n},{department}"))
        .collect()
}

impl TestRepo {
    async fn import_all(&self, rows: &[String]) -> Report {
        let rows: Vec<&str> = rows.iter().map(String::as_str).collect();
        self.import(&rows).await
    }

    async fn disabled_users(&self) -> i64 {
        let request = matching(Users, "effective_status = 'disabled'");
        self.ops.count(&request).await.unwrap()
    }

    async fn reject(&self, run: RunId) {
        let run = ControlSubject::Run(run);
        self.ops.control(&run, Control::Reject).await.unwrap();
    }
}

/// Checks that the brake holds the report's run for this reason, and returns the run's id.
#[track_caller]
fn expect_held(report: &Report, reason: &str) -> RunId {
    let run = report.run.as_ref().unwrap();
    assert_eq!(run.status, RunStatus::Held);
    assert!(!report.is_clean());
    assert_has(run.error.as_ref().unwrap(), reason);
    run.id
}

/// A repository with only the source `hr`, and roles that grant nothing. Each `(old, new)`
/// replacement is made in the source's definition.
async fn with_feed(replacements: &[(&str, &str)]) -> TestRepo {
    let directory = "[[resource]]\nname = \"directory\"";
    let mut hr = RESOURCES.split(directory).next().unwrap().to_owned();
    for (old, new) in replacements {
        hr = hr.replace(old, new);
    }
    let roles = "[[role]]\nname = 'employee'\n[[role]]\nname = 'sales'";

    let repo = TestRepo::new().await;
    repo.apply_all(&[&hr, roles]).await;
    repo
}

#[tokio::test]
async fn a_thousand_rows_yesterday_and_four_hundred_today_disable_nobody_before_approval() {
    let repo = with_feed(&[]).await;

    repo.import_all(&staff(0..1_000)).await;

    // Today's file has 399 of them, and one joiner.
    let short = [staff(0..399), staff(2_000..2_001)].concat();
    let report = repo.import_all(&short).await;
    let first = expect_held(&report, "it would disable 601 of the 1000 users of hr");
    assert_eq!(repo.disabled_users().await, 0);
    assert_eq!(
        repo.show(Users, "employee_number = '2000'", "name").await,
        ""
    );

    let dry_run = repo.dry_run(&Job::reconcile("hr")).await;
    assert_has(dry_run.reason_to_hold.unwrap(), "601 of the 1000");

    let findings = repo.ops.why("sperson999").await.unwrap();
    assert_has(format!("{findings:?}"), &format!("idtop approve {first}"));

    // A hold outlasts the retention of runs. Only the next run supersedes it.
    repo.advance("P40D");
    repo.run(Activity::CleanUp).await;
    assert_has(
        &repo.ops.overview().await.unwrap().attention[0].headline,
        "is held",
    );

    let second = expect_held(&repo.import_all(&short).await, "601");
    assert_has(repo.approve(first).await.unwrap_err(), "it is superseded");

    assert!(repo.approve(second).await.unwrap().is_clean());
    assert_eq!(repo.disabled_users().await, 601);
    assert_eq!(
        repo.show(Runs, "task = 'reconcile'", "status").await,
        "succeeded, superseded, succeeded"
    );
    assert!(repo.ops.overview().await.unwrap().held_runs.is_empty());
}

#[tokio::test]
async fn an_approval_covers_only_those_who_were_shown() {
    let repo = with_feed(&[]).await;

    repo.import_all(&staff(0..100)).await;
    let run = expect_held(&repo.import_all(&staff(0..80)).await, "20 of the 100");

    // The file shrinks further before the approval, so the same run is held again.
    repo.write_feed(&["0,Sample,Person0,Legal"]);
    let report = repo.approve(run).await.unwrap();
    assert_eq!(expect_held(&report, "79 of the 100"), run);

    repo.reject(run).await;
    assert_has(repo.approve(run).await.unwrap_err(), "it is rejected");
    assert_eq!(repo.disabled_users().await, 0);

    // The mended file needs nobody's approval, and clears a hold.
    expect_held(&repo.import_all(&staff(0..80)).await, "20");
    assert!(repo.import_all(&staff(0..90)).await.is_clean());
    assert_eq!(repo.disabled_users().await, 10);
    assert_eq!(repo.show(Holds, "", "object").await, "");
}

#[tokio::test]
async fn every_way_of_shutting_out_counts_and_a_date_that_passes_does_not() {
    // The department decides everything here: an empty one gives no role, and a date is `valid_to`.
    let roles = r#"roles = { script = 'if row.department == "Sales" { ["sales"] } else { ["employee"] }' }"#;
    let mappings = r#"
        roles.script = 'if row.department != "" { "employee" }'
        valid_to.script = 'if row.department.contains("20") { row.department }'
    "#;
    let deleting = ("sync = {", "sync = { deleted = 'delete_user',");
    let repo = with_feed(&[(roles, mappings), deleting]).await;
    let import = async |department: &str| repo.import_all(&staff_in(department, 0..30)).await;
    import("Legal").await;

    expect_held(&import("").await, "strip all roles from 30 of the 30");
    expect_held(&import("31.12.2020").await, "disable 30 of the 30");
    expect_held(&import("2026-03-01").await, "disable 30 of the 30");
    expect_held(&repo.import_all(&staff(0..19)).await, "delete 11 of the 30");

    // An end that lies weeks ahead is not held, neither now nor when it comes.
    assert!(import("24/3/2026").await.is_clean());

    repo.advance("P30D");
    assert_eq!(repo.scan().await, 30);
    assert_eq!(repo.disabled_users().await, 30);
}

#[tokio::test]
async fn former_staff_in_the_file_do_not_outweigh_those_who_work() {
    let ended = r#"valid_to.script = 'if row.department == "Former" { "2020-01-01" }'"#;
    let repo = with_feed(&[("roles =", &format!("{ended}\nroles ="))]).await;
    let former = staff_in("Former", 12..200);
    repo.import_all(&[staff(0..12), former.clone()].concat())
        .await;

    let report = repo.import_all(&former).await;
    expect_held(&report, "disable 12 of the 12 users");
}

#[tokio::test]
async fn each_resource_has_its_own_limits() {
    let repo = with_feed(&[("sync = {", "brake = { count = 1, percent = 50 }\nsync = {")]).await;

    repo.import_all(&staff(0..4)).await;

    let report = repo.import_all(&staff(0..1)).await;
    expect_held(&report, "3 of the 4 users of hr (limit: 1 and 50%)");
    assert!(repo.import_all(&staff(0..2)).await.is_clean());
}

/// Users `p00`, `p01` and so on, each with an account in a table. They hold the role `one`, and
/// the role `none`, which grants nothing.
async fn with_accounts(count: usize, settings: &str) -> (TestRepo, SqlTarget) {
    let repo = TestRepo::new().await;
    let table = SqlTarget::with_array();
    let people: String = (0..count)
        .map(|n| person(&format!("p{n:02}"), "P", &["one", "none"]))
        .collect();

    let resource = table.resource(&repo, settings);
    let empty_role = "\n[[role]]\nname = 'none'\n";
    repo.apply_all(&[&resource, TARGET_ROLES, empty_role, &people])
        .await;
    repo.settle().await;
    (repo, table)
}

fn unassign(role: &str) -> BulkAction {
    BulkAction::Unassign { role: role.into() }
}

#[tokio::test]
async fn a_bulk_action_is_held_for_users_and_for_accounts() {
    for (settings, why) in [
        (
            "on_unassigned = 'delete'",
            "delete 12 of the 12 accounts of t",
        ),
        (
            "on_unassigned = 'disable'",
            "disable 12 of the 12 accounts of t",
        ),
    ] {
        let (repo, table) = with_accounts(12, settings).await;
        let before = accounts_on(&table);
        let for_everybody = async |action| repo.run(bulk("name exists", action)).await;

        let report = for_everybody(BulkAction::Disable).await;
        expect_held(&report, "disable 12 of the 12 accounts of t");
        let run = expect_held(&for_everybody(unassign("one")).await, why);
        assert!(for_everybody(unassign("none")).await.is_clean());
        assert_eq!(accounts_on(&table), before);
        assert_eq!(repo.ops.overview().await.unwrap().held_runs.len(), 2);

        // With `none` gone, `one` is everybody's last role.
        repo.reject(run).await;
        let report = for_everybody(unassign("one")).await;
        let run = expect_held(&report, "strip all roles from 12");
        assert!(repo.approve(run).await.unwrap().is_clean());
        assert!(!accounts_on(&table).contains("one"));
    }
}

#[tokio::test]
async fn holds_without_a_resource_come_last_in_both_directions() {
    let (repo, _table) = with_accounts(12, "").await;
    repo.apply(&user("no-account", "")).await;
    let report = repo.run(bulk("name exists", BulkAction::Disable)).await;
    expect_held(&report, "disable 12 of the 12 accounts of t");

    for order in ["resource", "resource desc"] {
        let request = ListRequest {
            order_by: Some(order.into()),
            page_size: 1,
            ..ListRequest::of(Holds)
        };
        let holds = repo.try_list(request).await.unwrap();

        let without_resource = holds.iter().position(|hold| hold["resource"].is_null());
        assert_eq!(holds.len(), 13, "{order}");
        assert_eq!(without_resource, Some(12), "{order}");
    }
}

#[tokio::test]
async fn a_reconciliation_of_a_target_is_held_before_it_deletes_or_disables() {
    let world = World::new().await;
    let harsh = "sync = { unmatched = 'delete_account', deleted = 'disable_user', \
                 correlate = { employeeNumber";
    world
        .redefine(&[("sync = { correlate = { employeeNumber", harsh)])
        .await;
    world.import_all(&staff(0..12)).await;
    for n in 0..5 {
        world.ldap.add_person(&format!("stray{n}"), "none");
    }
    for n in 0..6 {
        world.delete_by_hand(&format!("sperson{n}"));
    }

    let report = world.reconcile("directory").await.unwrap();
    let run = expect_held(
        &report,
        "disable or delete 11 of the 17 accounts of directory",
    );
    assert_eq!(world.ldap.people().len(), 11);
    assert_eq!(world.disabled_users().await, 0);

    assert!(world.approve(run).await.unwrap().is_clean());
    assert_eq!(world.ldap.people().len(), 6);
    assert_eq!(world.disabled_users().await, 6);
}

#[tokio::test]
async fn deletes_over_the_cap_wait_for_the_next_period_unless_a_date_caused_them() {
    let settings = "on_unassigned = 'delete'\nbrake = { max_deletes = 2, per = 'P1D' }";
    let (repo, table) = with_accounts(6, settings).await;
    let left = || accounts_on(&table).split_whitespace().count();

    let report = repo.run(bulk("name < 'p05'", unassign("one"))).await;
    assert_has(report.backlog[0].error(), "the cap of 2 deletes per P1D");

    repo.retry_all().await;
    assert_eq!(left(), 4);
    assert_eq!(
        repo.show(Operations, "", "status attempts").await,
        ["postponed 0"; 3].join(", ")
    );

    // The sixth account goes at 13:00 in spite of the cap. The others go two a day.
    repo.unassign("p05", "one").await;
    repo.assign_between("p05", "one", None, Some("2026-03-01T13:00:00Z"))
        .await;
    repo.settle().await;
    for (period, expected) in [("PT2H", 3), ("P1D", 1), ("P1D", 0)] {
        repo.advance(period);
        repo.settle().await;
        assert_eq!(left(), expected);
    }
}

#[tokio::test]
async fn a_file_with_more_changes_than_fit_in_memory_is_judged_and_stored_whole() {
    let repo = with_feed(&[]).await;

    repo.import_all(&staff(0..20)).await;

    let run = repo.import_all(&staff(0..1_800)).await.run.unwrap();
    assert_eq!(run.summary.unwrap(), "20 unchanged, 1780 created");
    assert_eq!(
        repo.sql("SELECT count(DISTINCT employee_number), max(employee_number::int) FROM users"),
        "1800|1799"
    );
}
