//! What every target connector must do, each against its real server.

pub mod targets;

use targets::{ManualTarget, SqlTarget, TARGET_ROLES, TargetSystem, accounts_on, person};
use test_support::{ldap::Directory, scim::Service};

use super::world::TestRepo;
use crate::{
    engine::provision::operations::take_back,
    model::{cause::Urgency, ids::NodeId},
    ops::Collection::*,
    repo::operations,
};

/// A name that would break SQL, a DN, a filter or a URL if it were not escaped.
const ODD_NAME: &str = r#"o'b"), (x=\ é/%2F?"#;

/// The accounts after the changes made in the outage.
const AFTER_OUTAGE: &str = "a/Changed/all+chess+two bb/B/all+one c/C/all+one stranger//";

/// Takes a target through four stages, each of which starts from where the last one ended.
async fn contract(repo: TestRepo, mut target: impl TargetSystem) {
    accounts_are_created_or_linked(&repo, &mut target).await;
    changes_wait_out_an_outage(&repo, &mut target).await;
    reconciliation_mends_drift(&repo, &mut target).await;
    operations_find_their_accounts_gone(&repo, &mut target).await;
}

/// An existing account that correlates with a user is linked. One that does not is left alone.
async fn accounts_are_created_or_linked(repo: &TestRepo, target: &mut impl TargetSystem) {
    target.add("a", "Na");
    target.add("stranger", "none");
    let resource = target.resource(repo, "on_unassigned = 'delete'");
    repo.apply_all(&[&resource, TARGET_ROLES]).await;
    let steps = repo.ops.test_resource("t").await.unwrap();
    assert!(steps.iter().all(|step| step.fault.is_none()));

    let people = [("a", "A"), ("b", "B"), ("c", "C"), (ODD_NAME, ODD_NAME)];
    let people = people.map(|(name, shown)| person(name, shown, &["one"]));
    repo.apply_all(&people).await;
    target.settle(repo).await;

    let odd = format!("{ODD_NAME}/{ODD_NAME}/all+one");
    assert_eq!(
        accounts_on(target),
        format!("a/A/all+one b/B/all+one c/C/all+one {odd} stranger//")
    );
}

/// A change, a rename and a delete land when the target is back. A value that no role grants stays.
async fn changes_wait_out_an_outage(repo: &TestRepo, target: &mut impl TargetSystem) {
    target.join("a", "chess");
    target.set_reachable(false);

    repo.apply(&person("a", "Changed", &["two"])).await;
    repo.rename("b", "bb").await;
    repo.delete_user(ODD_NAME).await;
    target.settle(repo).await;
    assert_eq!(
        repo.show(Operations, "status != 'failed'", "kind").await,
        "modify, modify, delete"
    );

    target.set_reachable(true);
    repo.advance("PT30M");
    target.settle(repo).await;
    assert_eq!(accounts_on(target), AFTER_OUTAGE);
    assert_eq!(repo.open_operations().await, "");
}

/// The targets that list in pages have two accounts on a page, so this reads more than one.
async fn reconciliation_mends_drift(repo: &TestRepo, target: &mut impl TargetSystem) {
    target.join("bb", "two");
    target.remove("c");
    assert_eq!(repo.violations(true).await.len(), 2);

    assert_eq!(repo.reconcile("t").await.unwrap().run.unwrap().processed, 3);
    target.settle(repo).await;
    assert_eq!(accounts_on(target), AFTER_OUTAGE);
    assert_eq!(
        repo.show(Shadows, "situation = 'unmatched'", "account")
            .await,
        "stranger"
    );
}

/// A modify creates its missing account again, and a delete has nothing left to do.
async fn operations_find_their_accounts_gone(repo: &TestRepo, target: &mut impl TargetSystem) {
    target.remove("bb");
    target.remove("c");

    repo.assign("bb", "two").await;
    repo.unassign("c", "one").await;
    target.settle(repo).await;

    assert_eq!(
        accounts_on(target),
        "a/Changed/all+chess+two bb/B/all+one+two stranger//"
    );
    assert_eq!(repo.open_operations().await, "");
    assert_eq!(repo.violations(true).await, [""; 0]);
}

/// A node dies while it sends three adds. Two of them land, somebody renames both accounts by
/// hand, and one of their users is deleted.
async fn unanswered_adds(repo: TestRepo, mut target: impl TargetSystem) {
    repo.apply(&(target.resource(&repo, "") + TARGET_ROLES))
        .await;

    // Maintenance keeps the adds from being sent.
    repo.set_maintenance("t", true).await;
    repo.apply_all(&[
        person("a", "A", &["one"]),
        person("b", "B", &["one"]),
        person("c", "C", &["one"]),
    ])
    .await;
    repo.settle().await;
    repo.set_maintenance("t", false).await;

    // A node that does not exist claims them, and they are taken back from it.
    let context = &repo.ops.context;
    let db = &mut *context.store.connection().await.unwrap();
    let dead = NodeId(uuid::Uuid::nil());
    let claimed = operations::claim(db, "t", Urgency::Bulk, dead, context.now(), 3)
        .await
        .unwrap();
    take_back(context, claimed).await.unwrap();

    // The accounts of `a` and `b` are on the target, under other names.
    target.add("x", "Na");
    target.add("y", "Nb");
    repo.delete_user("b").await;
    target.settle(&repo).await;

    assert_eq!(accounts_on(&target), "a/A/all+one c/C/all+one");
    assert_eq!(repo.violations(true).await, [""; 0]);
}

#[tokio::test]
async fn an_add_without_an_answer_is_followed_through_a_rename_by_hand() {
    let repo = TestRepo::new().await;
    let directory = Directory::start(repo.folder.path());
    unanswered_adds(repo, directory).await;
    unanswered_adds(TestRepo::new().await, SqlTarget::with_array()).await;
    unanswered_adds(TestRepo::new().await, Service::start()).await;
}

#[tokio::test]
async fn ldap() {
    let repo = TestRepo::new().await;
    let directory = Directory::start(repo.folder.path());
    contract(repo, directory).await;
}

#[tokio::test]
async fn sql_with_an_array() {
    contract(TestRepo::new().await, SqlTarget::with_array()).await;
}

#[tokio::test]
async fn sql_with_a_child_table() {
    contract(TestRepo::new().await, SqlTarget::with_child_table()).await;
}

#[tokio::test]
async fn scim() {
    contract(TestRepo::new().await, Service::start()).await;
}

#[tokio::test]
async fn manual_with_an_export() {
    let repo = TestRepo::new().await;
    let manual = ManualTarget::new(&repo);
    contract(repo, manual).await;
}
