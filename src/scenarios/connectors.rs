//! What is particular to the SQL, SCIM and manual connectors.

use serde_json::json;
use test_support::{postgres, scim::Service};

use super::{
    contract::{
        ROLES, person, seen,
        targets::{Clerk, Far, Table},
    },
    world::*,
};
use crate::{
    model::{ids::OperationId, task::Activity},
    ops::{Collection::*, Deletable},
};

const BY_HAND: &str = "[[resource]]\nname = 't'\nconnector = 'manual'\non_unassigned = 'delete'
    attributes = { login = { from = 'name', identifier = true }, groups.strategy = 'merge' }\n";

impl Desk {
    async fn only_operation(&self) -> OperationId {
        OperationId(self.show(Operations, "", "id").await.parse().unwrap())
    }

    async fn complete(&self, failure: Option<&str>) {
        self.ops
            .complete(self.only_operation().await, failure)
            .await
            .unwrap();
        self.settle().await;
    }

    async fn failing_step(&self, resource: &str) -> String {
        let last = self.ops.test(resource).await.unwrap().pop().unwrap();
        format!("{}: {}", last.check, last.fault.unwrap().message)
    }
}

#[tokio::test]
async fn a_table_is_a_source() {
    let desk = Desk::new().await;
    let url = postgres::database();
    postgres::psql(
        &url,
        "CREATE SCHEMA hr; CREATE TABLE hr.staff (no int, login text, ends date, roles text[]);
         INSERT INTO hr.staff VALUES (1, 'a', NULL, '{one,two}'), (2, 'b', '2027-01-31', NULL)",
    );
    desk.apply(&format!(
        "{BY_HAND}{ROLES}[[resource]]\nname = 'hr'\nconnector = 'sql'\nsync.correlate.no = 'employee_number'
        connection = {{ url = '{url}', table = 'hr.staff', key = 'no' }}
        inbound = {{ name.from = 'login', employee_number.from = 'no', valid_to.from = 'ends', roles.from = 'roles' }}"
    ))
    .await;
    desk.reconcile("hr").await.unwrap();
    assert_eq!(
        desk.show(Users, "", "name employee_number").await,
        "a 1, b 2"
    );
    assert_has(desk.show(Users, "name = 'b'", "valid_to").await, "2027-0");
    assert_eq!(desk.show(Shadows, "resource = 't'", "account").await, "a");

    postgres::psql(&url, "INSERT INTO hr.staff VALUES (1, 'twin')");
    assert_has(
        desk.reconcile("hr").await.unwrap_err(),
        "the key no is repeated",
    );
    postgres::psql(&url, "DELETE FROM hr.staff WHERE no = 1");
    desk.reconcile("hr").await.unwrap();
    assert_eq!(
        desk.show(Users, "effective_status = 'enabled'", "name")
            .await,
        "b"
    );
}

#[tokio::test]
async fn a_value_that_a_column_refuses_fails_and_is_not_cut_short() {
    let desk = Desk::new().await;
    let table = Table::new(false);
    desk.apply(&(table.resource(&desk, "") + ROLES + &*person("a", "A", &["one"])))
        .await;
    desk.settle().await;
    desk.apply(&(person("a", &"x".repeat(61), &["two"]) + &*person("b", "B", &["one"])))
        .await;
    desk.settle().await;
    assert_eq!(desk.open().await, "a modify failed 1");
    assert_has(desk.show(Operations, "", "error").await, "too long");
    assert_eq!(seen(&table), "a/A/all+two b/B/all+one");
}

#[tokio::test]
async fn a_test_names_the_step_that_fails() {
    let world = World::new().await;
    for (mistake, step) in [
        (("ldap/password", "ldap/none"), "files: "),
        (
            (
                "{url}",
                &*format!(
                    "ldap://127.0.0.1:{}",
                    test_support::slapd::free_port().unwrap()
                ),
            ),
            "address: ",
        ),
        (
            ("object_classes", "start_tls = true\nobject_classes"),
            "tls: ",
        ),
        (("cn=admin", "cn=nobody"), "login: "),
        (("ou=people", "ou=staff"), "base: "),
        (("title = {}", "shoeSize = {}"), "attributes: "),
    ] {
        world.redefine(&[mistake]).await;
        assert_has(world.failing_step("directory").await, step);
    }
    let table = Table::new(false);
    for (old, new, step) in [
        ("App", "Absent", "base: "),
        ("attributes.Shown", "attributes.absent", "attributes: "),
    ] {
        world
            .apply(&table.resource(&world, "").replace(old, new))
            .await;
        assert_has(world.failing_step("t").await, step);
    }
}

#[tokio::test]
async fn scim_waits_out_429_postpones_on_5xx_and_fails_on_4xx() {
    let desk = Desk::new().await;
    let service = Service::start();
    let paths = r#"attributes.active.script = 'enabled'
        attributes."name.familyName".from = 'given_name'
        attributes.'emails[type eq "work"].value'.script = 'user.name + "@example.org"'
        attributes."urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:department".from = 'given_name'
        "#;
    desk.apply(
        &(service.resource(&desk, "on_unassigned = 'disable'")
            + paths
            + ROLES
            + &*person("a", "A", &["one"])),
    )
    .await;
    service.answer("POST", "429 Too Many Requests\r\nRetry-After: 0");
    service.answer("POST", "429 Too Many Requests\r\nRetry-After: 120");
    desk.settle().await;
    assert_eq!(
        desk.show(Operations, "", "status attempts next_attempt_at")
            .await,
        "postponed 0 2026-03-01T12:02:00Z"
    );
    desk.advance("PT2M");
    service.answer("POST", "502 Bad Gateway");
    desk.settle().await;
    assert_eq!(desk.open().await, "a add postponed 1");
    assert!(desk.retry_all().await.is_clean());

    desk.apply(&person("a", "Changed", &["one"])).await;
    (0..5).for_each(|_| service.answer("PATCH", "400 Bad Request"));
    desk.settle().await;
    assert_eq!(desk.open().await, "a modify failed 1");
    service.gate.lock().unwrap().answers.clear();
    assert!(desk.retry_all().await.is_clean());
    desk.rename("a", "b").await;
    desk.unassign("b", "one").await;
    assert!(desk.settle().await.is_clean());
    let user = service.all("Users").remove(0);
    let enterprise = &user["urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"];
    assert_eq!(
        json!([
            user["active"],
            user["name"]["familyName"],
            user["emails"],
            enterprise["department"]
        ]),
        json!([false, "Changed", [{ "type": "work", "value": "b@example.org" }], "Changed"])
    );
    assert_eq!(
        (seen(&service).as_str(), desk.violations(true).await),
        ("b/off/", vec![])
    );
    assert!(
        !service
            .gate
            .lock()
            .unwrap()
            .passed
            .contains(&"PUT".to_owned())
    );

    std::fs::write(desk.folder.path().join("token"), "wrong").unwrap();
    assert_has(desk.failing_step("t").await, "login: ");
}

#[tokio::test]
async fn manual_work_waits_for_a_person_and_a_failure_leaves_the_shadow_unchanged() {
    let desk = Desk::new().await;
    desk.apply(&[BY_HAND, ROLES, &person("a", "A", &["one"])].concat())
        .await;
    desk.settle().await;
    desk.advance("P30D");
    desk.run(Activity::ShadowRefresh).await;
    assert_eq!(desk.show(Operations, "", "kind status").await, "add held");
    desk.complete(None).await;
    let before = r#"live ["all","one"]"#;
    assert_eq!(
        desk.show(Shadows, "", "state attributes/groups").await,
        before
    );

    desk.assign("a", "two").await;
    desk.settle().await;
    desk.complete(Some("no licence left")).await;
    assert_eq!(
        desk.show(Operations, "", "status error").await,
        "failed no licence left"
    );
    assert_eq!(
        desk.show(Shadows, "", "state attributes/groups").await,
        before
    );
    desk.retry_all().await;
    assert_eq!(desk.show(Operations, "", "status").await, "held");

    // The person did the work that they had read, which was withdrawn meanwhile. It is asked back.
    let read = desk.only_operation().await;
    desk.unassign("a", "two").await;
    desk.settle().await;
    assert_eq!(desk.open().await, "");
    desk.ops.complete(read, None).await.unwrap();
    desk.settle().await;
    desk.complete(None).await;
    assert_eq!(
        desk.show(Shadows, "", "state attributes/groups").await,
        before
    );
    assert_has(
        desk.ops.complete(read, None).await.unwrap_err(),
        "does not wait for a person",
    );
    assert_eq!(desk.violations(true).await, [""; 0]);
}

#[tokio::test]
async fn an_export_may_lag_for_the_grace_period() {
    let desk = Desk::new().await;
    let mut clerk = Clerk::new(&desk);
    let settings = "on_unassigned = 'delete'\nconsistency.pending_operation_grace_period = 'PT1H'";
    desk.apply(&(clerk.resource(&desk, settings) + ROLES + &*person("a", "A", &["one"])))
        .await;
    clerk.add("other", "none");
    desk.settle().await;
    desk.complete(None).await;
    desk.reconcile("t").await.unwrap();
    assert_eq!(
        desk.show(Shadows, "account = 'a'", "state").await + &*desk.open().await,
        "gestating"
    );

    // The export never shows it, so it is asked for again.
    desk.advance("PT1H1S");
    desk.reconcile("t").await.unwrap();
    assert_eq!(desk.show(Operations, "", "kind status").await, "add held");
    clerk.settle(&desk).await;

    desk.advance("PT2H");
    desk.unassign("a", "one").await;
    desk.settle().await;
    desk.complete(None).await;
    desk.reconcile("t").await.unwrap();
    assert_eq!(
        desk.show(Shadows, "state = 'corpse'", "account").await + &*desk.open().await,
        "a"
    );
    desk.advance("PT1H1S");
    desk.reconcile("t").await.unwrap();
    assert_eq!(
        desk.show(Operations, "", "account kind status").await,
        "a delete held"
    );

    // It is asked for again also when nothing tells whose the account is.
    desk.complete(None).await;
    desk.ops.delete(Deletable::User, "a").await.unwrap();
    desk.advance("PT2H");
    desk.reconcile("t").await.unwrap();
    assert_eq!(
        desk.show(Operations, "", "account kind status").await,
        "a delete held"
    );
    clerk.settle(&desk).await;
    desk.advance("PT2H");
    assert!(desk.reconcile("t").await.unwrap().is_clean());
    assert_eq!(seen(&clerk), "other//");
}

#[tokio::test]
async fn a_reused_key_is_not_the_same_account_and_a_row_changed_by_hand_is() {
    let desk = Desk::new().await;
    let mut table = Table::new(true);
    desk.apply(&(table.resource(&desk, "") + ROLES)).await;
    for name in ["a", "b", "c", "d"] {
        desk.apply(&person(name, "N", &["one"])).await;
        desk.settle().await;
    }
    let by_hand = r#"UPDATE "App ""Users""" SET login = 'chief', "order" = 'x' WHERE login = 'a';
        UPDATE "App ""Users""" SET login = 'deputy', "order" = 'y' WHERE login = 'b';
        UPDATE "App ""Users""" SET login = 'renamed' WHERE login = 'c';
        UPDATE "App ""Users""" SET "order" = 'mistyped' WHERE login = 'd'"#;
    postgres::psql(&table.url, by_hand);
    table.join("deputy", "boss");
    desk.unassign("a", "one").await;
    assert!(desk.settle().await.is_clean());
    assert!(desk.reconcile("t").await.unwrap().is_clean());
    assert_eq!(
        seen(&table),
        "b/N/all+one c/N/all+one chief/N/all+one d/N/all+one deputy/N/all+boss+one"
    );
    assert_eq!(desk.violations(true).await, [""; 0]);
}

#[tokio::test]
async fn a_statement_that_a_trigger_swallows_fails() {
    let desk = Desk::new().await;
    let table = Table::new(true);
    let people = [
        person("a", "A", &["one"]),
        person("b", "B", &["one", "two"]),
    ]
    .concat();
    desk.apply(&[&table.resource(&desk, ""), ROLES, &people].concat())
        .await;
    desk.settle().await;
    postgres::psql(
        &table.url,
        r#"CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER t BEFORE INSERT OR DELETE ON "App ""Users""" FOR EACH ROW EXECUTE FUNCTION swallow();
        CREATE TRIGGER t BEFORE DELETE ON rights FOR EACH ROW EXECUTE FUNCTION swallow()"#,
    );
    desk.apply(
        &[
            person("a", "A", &[]),
            person("b", "B", &["one"]),
            person("c", "C", &["one"]),
        ]
        .concat(),
    )
    .await;
    desk.settle().await;
    assert_eq!(
        desk.open().await,
        "a delete failed 1, b modify failed 1, c add failed 1"
    );
    assert_eq!(
        desk.show(Operations, "", "error")
            .await
            .matches("ignored the")
            .count(),
        3
    );
}

/// `a` has an account and is about to get another value. Each update of its row runs this, with the row locked.
async fn with_slow_updates(timeout: &str, wait: &str) -> (Desk, Table) {
    let desk = Desk::new().await;
    let table = Table::new(false);
    let resource = table.resource(&desk, "");
    desk.apply(&[&resource, ROLES, &person("a", "A", &["one"])].concat())
        .await;
    desk.settle().await;
    desk.apply(&resource.replace("key = 'id'", &format!("key = 'id', timeout = '{timeout}'")))
        .await;
    postgres::psql(
        &table.url,
        &format!(
            r#"CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep_for(''{wait}''); RETURN NULL; END';
            CREATE TRIGGER t AFTER UPDATE OF groups ON "App ""Users""" FOR EACH ROW EXECUTE FUNCTION slow()"#
        ),
    );
    desk.assign("a", "two").await;
    (desk, table)
}

const LOCK_ALL: &str = r#"SET lock_timeout = '1min'; SELECT login FROM "App ""Users""" FOR UPDATE"#;

#[tokio::test]
async fn a_statement_that_was_given_up_does_not_stay_on_the_target() {
    let (desk, table) = with_slow_updates("PT2S", "1 hour").await;
    desk.settle().await;
    assert_eq!(desk.open().await, "a modify postponed 1");
    assert_eq!(postgres::psql(&table.url, LOCK_ALL), "a");
}

#[tokio::test]
async fn a_node_that_freezes_in_a_transaction_does_not_keep_the_targets_rows_locked() {
    let (desk, table) = with_slow_updates("PT1H", "1 second").await;
    let _engine = desk
        .ops
        .start_engine(crate::ops::NodeKind::Serve)
        .await
        .unwrap();
    let writing = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL";
    let watcher = sqlx::PgPool::connect(&table.url).await.unwrap();
    while sqlx::query_scalar::<_, i64>(writing)
        .fetch_one(&watcher)
        .await
        .unwrap()
        == 0
    {}
    // This blocks the one thread that the engine has.
    assert_eq!(postgres::psql(&table.url, LOCK_ALL), "a");
}

#[tokio::test]
async fn a_silent_database_or_service_postpones() {
    // Connections wait in its backlog and are never answered.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    for (connector, connection) in [
        (
            "sql",
            format!("url = 'postgres://idtop@{address}/none', table = 'none'"),
        ),
        (
            "scim",
            format!("url = 'http://{address}', token.file = 'token'"),
        ),
    ] {
        let desk = Desk::new().await;
        std::fs::write(desk.folder.path().join("token"), "sample").unwrap();
        let connection =
            format!("'{connector}'\nconnection = {{ {connection}, timeout = 'PT0.2S' }}");
        let resource = BY_HAND
            .replace("'manual'", &connection)
            .replace("login", "userName");
        desk.apply(&[&resource, ROLES, &person("a", "A", &["one"])].concat())
            .await;
        desk.settle().await;
        assert_eq!(desk.open().await, "a add postponed 1");
        assert_has(
            desk.show(Resources, "availability = 'down'", "error").await,
            "no answer within 200ms",
        );
    }
}
