//! Mass changes are held before the first of them lands, and deletes can be capped.

use test_support::RESOURCES;
use tokio_util::sync::CancellationToken;

use super::{
    contract::{
        ROLES, person, seen,
        targets::{Far, Table},
    },
    world::*,
};
use crate::{
    model::{
        ids::RunId,
        task::{Activity, BulkAction, Job, RunStatus},
    },
    ops::{Collection::*, Control, ListRequest, Report, Subject},
};

fn staff(numbers: std::ops::Range<usize>) -> Vec<String> {
    numbers
        .map(|n| format!("{n},Sample,Person{n},Legal"))
        .collect()
}

impl Desk {
    async fn import_all(&self, rows: &[String]) -> Report {
        self.import(&rows.iter().map(String::as_str).collect::<Vec<_>>())
            .await
    }

    async fn disabled(&self) -> i64 {
        self.ops
            .count(&ListRequest {
                query: Some("effective_status = 'disabled'".into()),
                ..ListRequest::of(Users)
            })
            .await
            .unwrap()
    }

    pub async fn approve(&self, run: RunId) -> crate::Result<Report> {
        self.ops
            .approve(run, &CancellationToken::new(), &|_| {})
            .await
    }
}

#[track_caller]
fn held(report: &Report, why: &str) -> RunId {
    let run = report.run.as_ref().unwrap();
    assert_eq!((run.status, report.is_clean()), (RunStatus::Held, false));
    assert_has(run.error.as_ref().unwrap(), why);
    run.id
}

/// The feed alone, with these replacements, and roles that grant nothing.
async fn feed(replacements: &[(&str, &str)]) -> Desk {
    let desk = Desk::new().await;
    let hr = RESOURCES
        .split("[[resource]]\nname = \"directory\"")
        .next()
        .unwrap();
    let hr = replacements
        .iter()
        .fold(hr.to_owned(), |text, (old, new)| text.replace(old, new));
    desk.apply(&format!(
        "{hr}[[role]]\nname = 'employee'\n[[role]]\nname = 'sales'"
    ))
    .await;
    desk
}

#[tokio::test]
async fn a_thousand_rows_yesterday_and_four_hundred_today_disable_nobody_before_approval() {
    let desk = feed(&[]).await;
    desk.import_all(&staff(0..1_000)).await;
    let short = [staff(0..399), staff(2_000..2_001)].concat();
    let first = held(
        &desk.import_all(&short).await,
        "it would disable 601 of the 1000 users of hr",
    );
    assert_eq!(
        (
            desk.disabled().await,
            desk.show(Users, "employee_number = '2000'", "name").await
        ),
        (0, String::new())
    );
    assert_has(
        desk.ops
            .dry_run(&Job::reconcile("hr"))
            .await
            .unwrap()
            .held
            .unwrap(),
        "601 of the 1000",
    );
    assert_has(
        format!("{:?}", desk.ops.why("sperson999").await.unwrap()),
        &format!("idtop approve {first}"),
    );

    // A hold outlasts the retention of runs, and gives way to the next run alone.
    desk.advance("P40D");
    desk.run(Activity::CleanUp).await;
    assert_has(
        &desk.ops.overview().await.unwrap().attention[0].headline,
        "is held",
    );
    let second = held(&desk.import_all(&short).await, "601");
    assert_has(desk.approve(first).await.unwrap_err(), "it is superseded");

    assert!(desk.approve(second).await.unwrap().is_clean());
    assert_eq!(
        (
            desk.disabled().await,
            desk.show(Runs, "task = 'reconcile'", "status").await
        ),
        (601, "succeeded, superseded, succeeded".into())
    );
    assert!(desk.ops.overview().await.unwrap().held.is_empty());
}

#[tokio::test]
async fn an_approval_covers_only_those_who_were_shown() {
    let desk = feed(&[]).await;
    desk.import_all(&staff(0..100)).await;
    let run = held(&desk.import_all(&staff(0..80)).await, "20 of the 100");
    desk.write_feed(&["0,Sample,Person0,Legal"]);
    assert_eq!(
        held(&desk.approve(run).await.unwrap(), "79 of the 100"),
        run
    );
    desk.ops
        .control(&Subject::Run(run), Control::Reject)
        .await
        .unwrap();
    assert_has(desk.approve(run).await.unwrap_err(), "it is rejected");
    assert_eq!(desk.disabled().await, 0);

    // The mended file needs nobody's approval, and clears a hold.
    held(&desk.import_all(&staff(0..80)).await, "20");
    assert!(desk.import_all(&staff(0..90)).await.is_clean());
    assert_eq!(
        (desk.disabled().await, desk.show(Holds, "", "object").await),
        (10, String::new())
    );
}

#[tokio::test]
async fn every_way_of_shutting_out_counts_and_a_date_that_passes_does_not() {
    let roles = "roles = { script = 'if row.department == \"Sales\" { [\"sales\"] } else { [\"employee\"] }' }";
    let mappings = "roles.script = 'if row.department != \"\" { \"employee\" }'\nvalid_to.script = 'if row.department.contains(\"20\") { row.department }'";
    let desk = feed(&[
        (roles, mappings),
        ("sync = {", "sync = { deleted = 'delete_user',"),
    ])
    .await;
    let with = |department: &str| {
        staff(0..30)
            .iter()
            .map(|row| row.replace("Legal", department))
            .collect::<Vec<_>>()
    };
    desk.import_all(&with("Legal")).await;
    held(
        &desk.import_all(&with("")).await,
        "strip all roles from 30 of the 30",
    );
    held(
        &desk.import_all(&with("31.12.2020")).await,
        "disable 30 of the 30",
    );
    held(
        &desk.import_all(&with("2026-03-01")).await,
        "disable 30 of the 30",
    );
    held(&desk.import_all(&staff(0..19)).await, "delete 11 of the 30");
    assert!(desk.import_all(&with("24/3/2026")).await.is_clean());
    desk.advance("P30D");
    assert_eq!((desk.scan().await, desk.disabled().await), (30, 30));
}

#[tokio::test]
async fn former_staff_in_the_file_do_not_outweigh_those_who_work() {
    let desk = feed(&[(
        "roles =",
        "valid_to.script = 'if row.department == \"Former\" { \"2020-01-01\" }'\nroles =",
    )])
    .await;
    let former: Vec<String> = staff(12..200)
        .iter()
        .map(|row| row.replace("Legal", "Former"))
        .collect();
    desk.import_all(&[staff(0..12), former.clone()].concat())
        .await;
    held(
        &desk.import_all(&former).await,
        "disable 12 of the 12 users",
    );
}

#[tokio::test]
async fn each_resource_has_its_own_limits() {
    let desk = feed(&[("sync = {", "brake = { count = 1, percent = 50 }\nsync = {")]).await;
    desk.import_all(&staff(0..4)).await;
    held(
        &desk.import_all(&staff(0..1)).await,
        "3 of the 4 users of hr (limit: 1 and 50%)",
    );
    assert!(desk.import_all(&staff(0..2)).await.is_clean());
}

async fn table_of(count: usize, settings: &str) -> (Desk, Table) {
    let desk = Desk::new().await;
    let table = Table::new(false);
    let people: String = (0..count)
        .map(|n| person(&format!("p{n:02}"), "P", &["one", "none"]))
        .collect();
    desk.apply(&format!(
        "{}{ROLES}\n[[role]]\nname = 'none'\n{people}",
        table.resource(&desk, settings)
    ))
    .await;
    desk.settle().await;
    (desk, table)
}

fn bulk(query: &str, action: BulkAction) -> Activity {
    Activity::Bulk {
        query: query.into(),
        action,
    }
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
        let (desk, table) = table_of(12, settings).await;
        let before = seen(&table);
        held(
            &desk.run(bulk("name exists", BulkAction::Disable)).await,
            "disable 12 of the 12 accounts of t",
        );
        let run = held(
            &desk
                .run(bulk(
                    "name exists",
                    BulkAction::Unassign { role: "one".into() },
                ))
                .await,
            why,
        );
        assert!(
            desk.run(bulk(
                "name exists",
                BulkAction::Unassign {
                    role: "none".into()
                }
            ))
            .await
            .is_clean()
        );
        assert_eq!(
            (seen(&table), desk.ops.overview().await.unwrap().held.len()),
            (before, 2)
        );
        desk.ops
            .control(&Subject::Run(run), Control::Reject)
            .await
            .unwrap();
        let run = held(
            &desk
                .run(bulk(
                    "name exists",
                    BulkAction::Unassign { role: "one".into() },
                ))
                .await,
            "strip all roles from 12",
        );
        assert!(desk.approve(run).await.unwrap().is_clean());
        assert!(!seen(&table).contains("one"));
    }
}

#[tokio::test]
async fn a_reconciliation_of_a_target_is_held_before_it_deletes_or_disables() {
    let world = World::new().await;
    world
        .redefine(&[(
            "sync = { correlate = { employeeNumber",
            "sync = { unmatched = 'delete_account', deleted = 'disable_user', correlate = { employeeNumber",
        )])
        .await;
    world.import_all(&staff(0..12)).await;
    (0..5).for_each(|n| world.ldap.add_person(&format!("stray{n}"), "none"));
    (0..6).for_each(|n| {
        world.ldap.modify(&format!(
            "dn: uid=sperson{n},ou=people,dc=example,dc=org\nchangetype: delete"
        ))
    });
    let run = held(
        &world.reconcile("directory").await.unwrap(),
        "disable or delete 11 of the 17 accounts of directory",
    );
    assert_eq!((world.ldap.people().len(), world.disabled().await), (11, 0));
    assert!(world.approve(run).await.unwrap().is_clean());
    assert_eq!((world.ldap.people().len(), world.disabled().await), (6, 6));
}

#[tokio::test]
async fn deletes_over_the_cap_wait_for_the_next_period_unless_a_date_caused_them() {
    let (desk, table) = table_of(
        6,
        "on_unassigned = 'delete'\nbrake = { max_deletes = 2, per = 'P1D' }",
    )
    .await;
    let left = || seen(&table).split_whitespace().count();
    let report = desk
        .run(bulk(
            "name < 'p05'",
            BulkAction::Unassign { role: "one".into() },
        ))
        .await;
    assert_has(report.backlog[0].error(), "the cap of 2 deletes per P1D");
    desk.retry_all().await;
    assert_eq!(
        (left(), desk.show(Operations, "", "status attempts").await),
        (4, ["postponed 0"; 3].join(", "))
    );

    desk.unassign("p05", "one").await;
    desk.ops
        .assign("p05", "one", None, Some("2026-03-01T13:00:00Z"))
        .await
        .unwrap();
    desk.settle().await;
    for (period, expected) in [("PT2H", 3), ("P1D", 1), ("P1D", 0)] {
        desk.advance(period);
        desk.settle().await;
        assert_eq!(left(), expected);
    }
}

#[tokio::test]
async fn a_file_with_more_changes_than_fit_in_memory_is_judged_and_stored_whole() {
    let desk = feed(&[]).await;
    desk.import_all(&staff(0..20)).await;
    let run = desk.import_all(&staff(0..1_800)).await.run.unwrap();
    assert_eq!(run.summary.unwrap(), "20 unchanged, 1780 created");
    assert_eq!(
        desk.sql("SELECT count(DISTINCT employee_number), max(employee_number::int) FROM users"),
        "1800|1799"
    );
}
