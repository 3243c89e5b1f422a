//! midPoint's XML through `apply`.

use super::world::*;
use crate::ops::{Applied, Collection::*, Control, Subject};

const PEOPLE: &str = include_str!("../../tests/fixtures/midpoint/people.xml");
const TASKS: &str = include_str!("../../tests/fixtures/midpoint/tasks.xml");
const DESK: &str = "[[resource]]\nname = 'desk'\nconnector = 'manual'\nattributes.login = { from = 'name', identifier = true }\n";
const TUNING: &str = "<resource oid='5a000000-0000-4000-8000-0000000000d1'><name>Desk</name><connectorRef/>
    <consistency><operationRetryPeriod>PT5M</operationRetryPeriod><operationRetryMaxAttempts>7</operationRetryMaxAttempts>
    <avoidDuplicateValues>true</avoidDuplicateValues></consistency></resource>";

impl Desk {
    async fn apply_xml(&self, bytes: impl AsRef<[u8]>) -> crate::Result<Applied> {
        let path = self.folder.path().join("m.xml");
        std::fs::write(&path, bytes).unwrap();
        self.ops.apply(&[path], false).await
    }

    async fn exported(&self) -> String {
        let mut text = String::new();
        self.ops
            .export(|part| {
                text.push_str(part);
                Ok(())
            })
            .await
            .unwrap();
        text
    }
}

fn report(applied: &Applied) -> Vec<String> {
    applied
        .omitted
        .iter()
        .map(|effect| {
            format!(
                "{} {}: {}",
                effect.action,
                effect.object,
                effect.detail.split(" (/").next().unwrap()
            )
        })
        .collect()
}

#[tokio::test]
async fn users_roles_and_orgs_are_carried_over_and_the_rest_is_listed() {
    let desk = Desk::new().await;
    let applied = desk.apply_xml(PEOPLE).await.unwrap();
    assert_eq!(
        report(&applied),
        [
            "omit role Foreman: inducement/construction: write it as grants in TOML",
            "omit user sample1: assignment with the relation approver, which grants nothing",
            "omit user sample1: fullName",
            "omit user sample1: credentials",
            "omit user sample2: assignment with condition, because it would grant more here than there",
            "omit valuePolicy Sample policy: all of it",
        ]
    );
    assert_has(&applied.omitted[2].detail, "m.xml:28, and 1 more like it");
    assert_eq!(
        desk.show(
            Users,
            "name = 'sample1'",
            "oid given_name employee_number valid_from extension"
        )
        .await,
        r#"5a000000-0000-4000-8000-0000000000c1 Émeraude 007 2020-01-01T00:00:00Z {"row":"7","tool":["basket","ladder"]}"#
    );
    assert_eq!(
        desk.show(Assignments, "", "id role org valid_to").await,
        "4 Foreman null 2030-06-30T15:00:00Z, 5 null Pears & Plums null"
    );
    assert_eq!(
        desk.show(Users, "", "effective_status").await,
        "enabled, disabled"
    );
    assert_eq!(
        desk.show(Orgs, "", "parents includes").await,
        r#"[] [], ["Orchard"] ["Picker"]"#
    );

    // However the file is saved, it says the same. And it leaves alone the grants that it cannot say.
    desk.apply(&format!(
        "{DESK}[[role]]\nname = 'Picker'\ngrants.desk = {{}}"
    ))
    .await;
    let crlf = PEOPLE.replace('\n', "\r\n");
    let latin = PEOPLE.replace("UTF-8", "ISO-8859-1");
    let utf16: Vec<u8> = format!("\u{feff}{crlf}")
        .encode_utf16()
        .flat_map(u16::to_be_bytes)
        .collect();
    for bytes in [
        format!("\u{feff}{crlf}").into_bytes(),
        utf16,
        latin.chars().map(|c| c as u8).collect(),
    ] {
        let again = desk.apply_xml(bytes).await.unwrap();
        assert_eq!((again.effects.len(), report(&again)), (0, report(&applied)));
    }
    assert!(!desk.exported().await.contains("sample-secret"));
}

#[tokio::test]
async fn tasks_run_as_they_did_or_are_suspended_with_the_reason() {
    let desk = Desk::new().await;
    desk.apply_xml(PEOPLE).await.unwrap();
    let suspended: Vec<String> = report(&desk.apply_xml(TASKS).await.unwrap())
        .into_iter()
        .filter(|line| line.starts_with("suspend"))
        .collect();
    let reasons = [
        "d reconcile: its resource 5a000000-0000-4000-8000-0000000000d1 is unknown",
        "f groovy: its script is Groovy",
        "g unknown path: its query cannot be used",
        "h only a preview: activity/execution has no counterpart",
    ];
    assert_eq!(suspended.len(), reasons.len());
    suspended
        .iter()
        .zip(reasons)
        .for_each(|(line, reason)| assert_has(line, reason));
    assert_has(
        desk.try_job(&desk.ops.job("f groovy").await.unwrap())
            .await
            .unwrap_err(),
        "cannot run: its script is Groovy",
    );
    assert_has(
        desk.ops
            .control(&Subject::Task("f groovy".into()), Control::Resume)
            .await
            .unwrap_err(),
        "Groovy",
    );

    desk.apply(DESK).await;
    assert_eq!(
        report(&desk.apply_xml(TUNING).await.unwrap()),
        [
            "omit resource Desk: connectorRef",
            "omit resource Desk: consistency/avoidDuplicateValues"
        ]
    );
    desk.apply_xml(TASKS).await.unwrap();
    assert_eq!(
        desk.show(
            Tasks,
            "name startsWith ('a ', 'b ', 'd ', 'f ')",
            "activity schedule suspended"
        )
        .await,
        "validity_scan every PT10M false, shadow_refresh every PT45S true, reconcile cron 30 1 * * 1 false, unsupported every PT1M true"
    );
    for (task, processed) in [("a scan", 1), ("c recompute", 1), ("e bulk", 1)] {
        assert_eq!(
            desk.run_task(task).await.run.unwrap().processed,
            processed,
            "{task}"
        );
    }
    assert_eq!(
        desk.show(Users, "", "effective_status").await,
        "disabled, disabled"
    );

    let text = desk.exported().await;
    let copy = Desk::new().await;
    for part in [
        "operation_retry_period = \"PT5M\"",
        "operation_retry_max_attempts = 7",
        "subtasks = true",
        "println input.name",
    ] {
        assert_has(&text, part);
    }
    copy.apply(&text).await;
    assert_eq!(copy.exported().await, text);
}

#[tokio::test]
async fn what_cannot_be_placed_is_refused_with_its_line() {
    let desk = Desk::new().await;
    for (text, expected) in [
        (TUNING, "m.xml:1: there is no resource \"Desk\" to tune"),
        ("<project/>", "m.xml:1: <project> is not a task"),
        (
            "<objects>\n<user oid='7'><name>a</name></user></objects>",
            "m.xml:2: \"7\" is not an OID",
        ),
        (
            "<user><name>a</name>\n<activation><administrativeStatus>off</administrativeStatus></activation></user>",
            "m.xml:2: administrativeStatus",
        ),
    ] {
        assert_has(desk.apply_xml(text).await.unwrap_err(), expected);
    }
    assert_eq!(desk.show(Objects, "", "name").await, "");
}

#[tokio::test]
async fn a_missing_role_is_reported_and_a_task_with_a_start_time_does_not_start_early() {
    let desk = Desk::new().await;
    let oid = "5a000000-0000-4000-8000-0000000000ff";
    let file = format!(
        "<objects><role><name>r</name><inducement><targetRef oid='{oid}'/></inducement></role>
         <task><name>t</name><activity><work><recomputation/></work></activity>
         <schedule><interval>60</interval><earliestStartTime>2031-01-01T00:00:00Z</earliestStartTime></schedule></task></objects>"
    );
    let lines = report(&desk.apply_xml(file).await.unwrap()).join("\n");
    assert_has(&lines, "suspend task t: its schedule has earliestStartTime");
    assert_has(
        &lines,
        &format!("dangle role r: nothing has the OID {oid} yet"),
    );
}
