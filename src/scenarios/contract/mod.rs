//! What every target connector must do, each against its real server.

pub mod targets;

use targets::{Clerk, Far, Table};
use test_support::{ldap::Directory, scim::Service};

use super::world::Desk;
use crate::{
    engine::provision::operations::take_back,
    model::{cause::Urgency, ids::NodeId},
    ops::{Collection::*, Deletable},
    repo::operations,
};

pub const ROLES: &str = "[[role]]\nname = 'one'\ngrants.t.groups.value = ['all', 'one']
    [[role]]\nname = 'two'\ngrants.t.groups.value = ['all', 'two']\n";

/// Would break SQL, a DN, a filter or a URL that took it as more than text.
const ODD: &str = r#"o'b"), (x=\ é/%2F?"#;

pub fn person(name: &str, shown: &str, roles: &[&str]) -> String {
    let roles: Vec<_> = roles
        .iter()
        .map(|role| format!("{{ role = '{role}' }}"))
        .collect();
    format!(
        "[[user]]\nname = {name:?}\ngiven_name = {shown:?}\nemployee_number = 'N{}'\nassignments = [{}]\n",
        &name[..1],
        roles.join(", ")
    )
}

/// Each account as `name/shown/group+group`.
pub fn seen(far: &impl Far) -> String {
    let mut accounts = far.accounts();
    accounts.sort();
    accounts.iter_mut().for_each(|(_, _, groups)| groups.sort());
    let texts = accounts
        .iter()
        .map(|(name, shown, groups)| format!("{name}/{shown}/{}", groups.join("+")));
    texts.collect::<Vec<_>>().join(" ")
}

async fn contract(desk: Desk, mut far: impl Far) {
    // The first day: an account that fits is linked, and one that does not is left alone.
    far.add("a", "Na");
    far.add("stranger", "none");
    desk.apply(&(far.resource(&desk, "on_unassigned = 'delete'") + ROLES))
        .await;
    assert!(
        desk.ops
            .test("t")
            .await
            .unwrap()
            .iter()
            .all(|step| step.fault.is_none())
    );
    let people = [("a", "A"), ("b", "B"), ("c", "C"), (ODD, ODD)];
    desk.apply(
        &people
            .map(|(name, shown)| person(name, shown, &["one"]))
            .concat(),
    )
    .await;
    far.settle(&desk).await;
    let odd = format!("{ODD}/{ODD}/all+one");
    assert_eq!(
        seen(&far),
        format!("a/A/all+one b/B/all+one c/C/all+one {odd} stranger//")
    );

    // A change, a rename and a delete wait out an outage. A value that no role grants stays.
    far.join("a", "chess");
    far.set_up(false);
    desk.apply(&person("a", "Changed", &["two"])).await;
    desk.rename("b", "bb").await;
    desk.ops.delete(Deletable::User, ODD).await.unwrap();
    far.settle(&desk).await;
    assert_eq!(
        desk.show(Operations, "status != 'failed'", "kind").await,
        "modify, modify, delete"
    );
    far.set_up(true);
    desk.advance("PT30M");
    far.settle(&desk).await;
    let right = "a/Changed/all+chess+two bb/B/all+one c/C/all+one stranger//";
    assert_eq!(
        (seen(&far).as_str(), desk.open().await.as_str()),
        (right, "")
    );

    // Reconciliation reads every page and mends drift.
    far.join("bb", "two");
    far.remove("c");
    assert_eq!(desk.violations(true).await.len(), 2);
    assert_eq!(desk.reconcile("t").await.unwrap().run.unwrap().processed, 3);
    far.settle(&desk).await;
    assert_eq!(seen(&far), right);
    assert_eq!(
        desk.show(Shadows, "situation = 'unmatched'", "account")
            .await,
        "stranger"
    );

    // A modify finds its account gone, and a delete finds it gone.
    far.remove("bb");
    far.remove("c");
    desk.assign("bb", "two").await;
    desk.unassign("c", "one").await;
    far.settle(&desk).await;
    assert_eq!(
        seen(&far),
        "a/Changed/all+chess+two bb/B/all+one+two stranger//"
    );
    assert_eq!(
        (desk.open().await, desk.violations(true).await),
        (String::new(), vec![])
    );
}

/// A node died while it sent three adds. Two landed, a hand renamed both accounts, and one of the users was deleted.
async fn unanswered_adds(desk: Desk, mut far: impl Far) {
    desk.apply(&(far.resource(&desk, "") + ROLES)).await;
    desk.ops.set_maintenance("t", true).await.unwrap();
    desk.apply(
        &[
            person("a", "A", &["one"]),
            person("b", "B", &["one"]),
            person("c", "C", &["one"]),
        ]
        .concat(),
    )
    .await;
    desk.settle().await;
    desk.ops.set_maintenance("t", false).await.unwrap();
    let context = &desk.ops.context;
    let db = &mut *context.store.connection().await.unwrap();
    let dead = NodeId(uuid::Uuid::nil());
    let claimed = operations::claim(db, "t", Urgency::Bulk, dead, context.now(), 3)
        .await
        .unwrap();
    take_back(context, claimed).await.unwrap();
    far.add("x", "Na");
    far.add("y", "Nb");
    desk.ops.delete(Deletable::User, "b").await.unwrap();
    far.settle(&desk).await;
    assert_eq!(
        (seen(&far).as_str(), desk.violations(true).await),
        ("a/A/all+one c/C/all+one", vec![])
    );
}

#[tokio::test]
async fn an_add_without_an_answer_is_followed_through_a_rename_by_hand() {
    let desk = Desk::new().await;
    let directory = Directory::start(desk.folder.path());
    unanswered_adds(desk, directory).await;
    unanswered_adds(Desk::new().await, Table::new(false)).await;
    unanswered_adds(Desk::new().await, Service::start()).await;
}

#[tokio::test]
async fn ldap() {
    let desk = Desk::new().await;
    let directory = Directory::start(desk.folder.path());
    contract(desk, directory).await;
}

#[tokio::test]
async fn sql_with_an_array() {
    contract(Desk::new().await, Table::new(false)).await;
}

#[tokio::test]
async fn sql_with_a_child_table() {
    contract(Desk::new().await, Table::new(true)).await;
}

#[tokio::test]
async fn scim() {
    contract(Desk::new().await, Service::start()).await;
}

#[tokio::test]
async fn manual_with_an_export() {
    let desk = Desk::new().await;
    let clerk = Clerk::new(&desk);
    contract(desk, clerk).await;
}
