//! midPoint's XML through `apply`.

use super::world::*;
use crate::ops::{ApplyMode, ApplyReport, Collection::*, Control, ControlSubject};

const PEOPLE: &str = include_str!("../../tests/fixtures/midpoint/people.xml");
const TASKS: &str = include_str!("../../tests/fixtures/midpoint/tasks.xml");

/// The resource that `TUNING` tunes. It has to be defined in TOML first.
const HELP_DESK: &str = "
    [[resource]]
    name = 'desk'
    connector = 'manual'
    attributes.login = { from = 'name', identifier = true }
";

const TUNING: &str = "<resource oid='5a000000-0000-4000-8000-0000000000d1'><name>Desk</name>
    <connectorRef/>
    <consistency>
        <operationRetryPeriod>PT5M</operationRetryPeriod>
        <operationRetryMaxAttempts>7</operationRetryMaxAttempts>
        <avoidDuplicateValues>true</avoidDuplicateValues>
    </consistency>
</resource>";

impl TestRepo {
    /// Applies a midPoint file. Error messages call it `m.xml`.
    async fn apply_xml(&self, bytes: impl AsRef<[u8]>) -> crate::Result<ApplyReport> {
        let path = self.folder.path().join("m.xml");
        std::fs::write(&path, bytes).unwrap();
        self.ops.apply(&[path], ApplyMode::Save).await
    }
}

/// What was not carried over, a line for each, without the place in the file.
fn omissions(applied: &ApplyReport) -> Vec<String> {
    let mut lines = Vec::new();
    for effect in &applied.omitted {
        let what = effect.detail.split(" (/").next().unwrap();
        lines.push(format!("{} {}: {what}", effect.action, effect.object));
    }
    lines
}

#[tokio::test]
async fn users_roles_and_orgs_are_carried_over_and_the_rest_is_listed() {
    let repo = TestRepo::new().await;

    let applied = repo.apply_xml(PEOPLE).await.unwrap();
    assert_eq!(
        omissions(&applied),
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

    let fields = "oid given_name employee_number valid_from extension";
    assert_eq!(
        repo.show(Users, "name = 'sample1'", fields).await,
        "5a000000-0000-4000-8000-0000000000c1 Émeraude 007 2020-01-01T00:00:00Z \
         {\"row\":\"7\",\"tool\":[\"basket\",\"ladder\"]}"
    );
    assert_eq!(
        repo.show(Assignments, "", "id role org valid_to").await,
        "4 Foreman null 2030-06-30T15:00:00Z, 5 null Pears & Plums null"
    );
    assert_eq!(
        repo.show(Users, "", "effective_status").await,
        "enabled, disabled"
    );
    assert_eq!(
        repo.show(Orgs, "", "parents includes").await,
        r#"[] [], ["Orchard"] ["Picker"]"#
    );

    // Applying the file again changes nothing, in any encoding. It also leaves alone a grant, which
    // only TOML can express.
    let grant = "[[role]]\nname = 'Picker'\ngrants.desk = {}";
    repo.apply_all(&[HELP_DESK, grant]).await;

    let windows = format!("\u{feff}{}", PEOPLE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let latin1 = PEOPLE.replace("UTF-8", "ISO-8859-1");
    let latin1: Vec<u8> = latin1.chars().map(|c| c as u8).collect();
    for bytes in [windows.into_bytes(), utf16, latin1] {
        let again = repo.apply_xml(bytes).await.unwrap();
        assert_eq!(again.effects.len(), 0);
        assert_eq!(omissions(&again), omissions(&applied));
    }

    assert!(!repo.export().await.contains("sample-secret"));
}

#[tokio::test]
async fn tasks_run_as_they_did_or_are_suspended_with_the_reason() {
    let repo = TestRepo::new().await;
    repo.apply_xml(PEOPLE).await.unwrap();

    let mut suspended = omissions(&repo.apply_xml(TASKS).await.unwrap());
    suspended.retain(|line| line.starts_with("suspend"));
    let reasons = [
        "d reconcile: its resource 5a000000-0000-4000-8000-0000000000d1 is unknown",
        "f groovy: its script is Groovy",
        "g unknown path: its query cannot be used",
        "h only a preview: activity/execution has no counterpart",
    ];
    assert_eq!(suspended.len(), reasons.len());

    for (line, reason) in suspended.iter().zip(reasons) {
        assert_has(line, reason);
    }

    // The task with a Groovy script can be neither run nor resumed.
    let job = repo.ops.job("f groovy").await.unwrap();
    assert_has(
        repo.try_job(&job).await.unwrap_err(),
        "cannot run: its script is Groovy",
    );

    let task = ControlSubject::Task("f groovy".into());
    let resumed = repo.ops.control(&task, Control::Resume).await;
    assert_has(resumed.unwrap_err(), "Groovy");

    // Once its resource is known, the reconciliation is no longer suspended.
    repo.apply(HELP_DESK).await;
    assert_eq!(
        omissions(&repo.apply_xml(TUNING).await.unwrap()),
        [
            "omit resource Desk: connectorRef",
            "omit resource Desk: consistency/avoidDuplicateValues"
        ]
    );

    repo.apply_xml(TASKS).await.unwrap();
    let query = "name startsWith ('a ', 'b ', 'd ', 'f ')";
    assert_eq!(
        repo.show(Tasks, query, "activity schedule suspended").await,
        "validity_scan every PT10M false, shadow_refresh every PT45S true, \
         reconcile cron 30 1 * * 1 false, unsupported every PT1M true"
    );

    for (task, processed) in [("a scan", 1), ("c recompute", 1), ("e bulk", 1)] {
        assert_eq!(
            repo.run_task(task).await.run.unwrap().processed,
            processed,
            "{task}"
        );
    }

    assert_eq!(
        repo.show(Users, "", "effective_status").await,
        "disabled, disabled"
    );

    // An export keeps the tuning and the tasks, even the script that cannot run.
    let text = repo.export().await;
    let copy = TestRepo::new().await;

    for part in [
        "operation_retry_period = \"PT5M\"",
        "operation_retry_max_attempts = 7",
        "subtasks = true",
        "println input.name",
    ] {
        assert_has(&text, part);
    }

    copy.apply(&text).await;
    assert_eq!(copy.export().await, text);
}

#[tokio::test]
async fn what_cannot_be_placed_is_refused_with_its_line() {
    let repo = TestRepo::new().await;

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
        assert_has(repo.apply_xml(text).await.unwrap_err(), expected);
    }

    assert_eq!(repo.show(Objects, "", "name").await, "");
}

#[tokio::test]
async fn a_missing_role_is_reported_and_a_task_with_a_start_time_does_not_start_early() {
    let repo = TestRepo::new().await;
    let oid = "5a000000-0000-4000-8000-0000000000ff";
    let file = format!(
        "<objects>
            <role><name>r</name><inducement><targetRef oid='{oid}'/></inducement></role>
            <task>
                <name>t</name>
                <activity><work><recomputation/></work></activity>
                <schedule>
                    <interval>60</interval>
                    <earliestStartTime>2031-01-01T00:00:00Z</earliestStartTime>
                </schedule>
            </task>
        </objects>"
    );

    let lines = omissions(&repo.apply_xml(file).await.unwrap()).join("\n");
    assert_has(&lines, "suspend task t: its schedule has earliestStartTime");
    assert_has(
        &lines,
        &format!("dangle role r: nothing has the OID {oid} yet"),
    );
}
