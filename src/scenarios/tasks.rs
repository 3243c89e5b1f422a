//! Runs, their buckets and checkpoints, and what stops or resumes them.

use super::{stepped_node::SteppedNode, world::*};
use crate::{
    engine::{context::panics, run::lifecycle},
    ops::{Collection::*, Control, ControlSubject, NodeKind},
    repo::runs,
};

/// A repository with this many users, and a bulk task `t` with these further keys.
///
/// Each user matches the task's query in five ways. The task adds an x to the description, so a
/// user who is processed twice shows.
async fn with_marking_task(users: usize, keys: &str) -> TestRepo {
    let roles = for_five_roles("[[role]]\nname = '#'\n", "");
    let assignments = for_five_roles("{ role = '#' }", ",");
    let people: String = (0..users)
        .map(|n| user(&format!("u{n}"), &assignments))
        .collect();

    let query = for_five_roles("assignment/role = '#'", " or ");
    let script = "#{ replace: #{ description: `${user.description}x` } }";
    let task = format!(
        r#"
        [[task]]
        name = 't'
        activity = 'bulk'
        query = "{query}"
        action = 'script'
        script = '{script}'
        {keys}
        "#
    );

    let repo = TestRepo::new().await;
    repo.apply_all(&[roles, people, task]).await;
    repo
}

/// How many users have each description: `6x 4xx` is six marked once and four marked twice.
fn marks(repo: &TestRepo) -> String {
    repo.sql(
        "SELECT string_agg(count || description, ' ') \
         FROM (SELECT description, count(*) FROM objects GROUP BY 1 ORDER BY 1) marks",
    )
}

/// The status, processed count and total of each run of `t`.
async fn run_states(repo: &TestRepo) -> String {
    repo.show(Runs, "task = 't'", "status processed total")
        .await
}

/// Makes every write of a row that meets the condition fail with this SQLSTATE, as a fault in the
/// database or in idtop would.
fn poison(repo: &TestRepo, table: &str, condition: &str, code: &str) {
    repo.sql(&format!(
        "CREATE OR REPLACE FUNCTION poison() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN RAISE 'poisoned' USING errcode = '{code}'; END $$;
         CREATE TRIGGER poison BEFORE INSERT OR UPDATE ON {table}
             FOR EACH ROW WHEN ({condition}) EXECUTE FUNCTION poison()"
    ));
}

/// The SQLSTATE of an error that is worth another try.
const CONNECTION_LOST: &str = "08006";
/// The SQLSTATE of an error that is not.
const INTERNAL_ERROR: &str = "XX000";

#[tokio::test]
async fn a_run_that_dies_after_four_of_ten_goes_on_from_there() {
    let repo = with_marking_task(10, "bucket_size = 4").await;
    let dying = SteppedNode::new(&repo).await;

    dying.open_run("t").await;
    dying.work_on_next_bucket().await;
    let claim = dying.claim().await.unwrap();
    repo.advance("PT2S");
    assert_eq!(
        repo.show(Runs, "", "processed total rate seconds_left")
            .await,
        "4 10 2.0 3"
    );

    // Past its lease, the node commits nothing, whether or not another node has the bucket yet.
    dying.lose_lease();
    assert!(dying.work_on(&claim).await.unwrap_err().is_transient());
    assert_eq!(marks(&repo), "4x");

    repo.run_task("t").await;
    assert!(dying.work_on(&claim).await.is_err());
    assert_eq!(marks(&repo), "10x");
    assert_eq!(run_states(&repo).await, "succeeded 10 10");
}

#[tokio::test]
async fn a_bucket_goes_on_from_its_checkpoint() {
    let repo = with_marking_task(300, "").await;
    let dying = SteppedNode::new(&repo).await;
    dying.open_run("t").await;

    poison(&repo, "objects", "NEW.name = 'u200'", CONNECTION_LOST);
    let claim = dying.claim().await.unwrap();
    assert!(dying.work_on(&claim).await.unwrap_err().is_transient());
    assert_eq!(run_states(&repo).await, "running 125 300");

    repo.sql("DROP TRIGGER poison ON objects");
    dying.lose_lease();
    repo.settle().await;
    assert_eq!(marks(&repo), "300x");
    assert_eq!(run_states(&repo).await, "succeeded 300 300");
}

#[tokio::test]
async fn an_import_goes_on_from_its_checkpoint_unless_the_file_is_another() {
    let world = World::new().await;
    world.set_maintenance("directory", true).await;
    world
        .apply("[[task]]\nname = 't'\nactivity = 'reconcile'\nresource = 'hr'")
        .await;

    // Writes a feed of 520 rows, given the department of the first row and that of the others.
    let write = |first: &str, others: &str| {
        let mut rows = vec![format!("0,Azure,Sample0,{first}")];
        for n in 1..520 {
            rows.push(format!("{n},Azure,Sample{n},{others}"));
        }
        world.write_feed(&rows.iter().map(String::as_str).collect::<Vec<_>>());
    };

    for (department, first_afterwards, summary) in [
        ("A", "A", "520 created"),
        ("B", "C", "499 unchanged, 21 updated"),
    ] {
        write(department, department);

        // The node dies at row 510. It must get through the brake's survey, which comes before the
        // first checkpoint.
        world.sql(
            "CREATE OR REPLACE FUNCTION has_begun() RETURNS boolean \
             RETURN EXISTS (SELECT FROM buckets WHERE checkpoint ? 'rows')",
        );
        let condition = "NEW.name = 'asample510' AND has_begun()";
        poison(&world, "objects", condition, CONNECTION_LOST);
        let dying = SteppedNode::new(&world).await;
        let claim = dying.start_run("t").await;
        assert!(dying.work_on(&claim).await.unwrap_err().is_transient());

        world.sql("DROP TRIGGER poison ON objects");
        dying.lose_lease();
        write(first_afterwards, department);
        let run = world.run_task("t").await.run.unwrap();
        assert_eq!(run.processed, 520);
        assert_eq!(run.total, 520);
        assert_eq!(run.summary.unwrap(), summary);
    }

    assert_eq!(
        run_states(&world).await,
        "succeeded 520 520, succeeded 520 520"
    );

    let query = "effective_status = 'disabled' or extension/department != 'B'";
    assert_eq!(world.show(Users, query, "name").await, "asample0");
}

#[tokio::test]
async fn a_suspended_run_stands_still_and_two_resumptions_make_one_run() {
    let repo = with_marking_task(10, "bucket_size = 4\nevery = 'PT1H'").await;
    let node = SteppedNode::new(&repo).await;
    let task = ControlSubject::Task("t".into());
    node.open_run("t").await;
    node.work_on_next_bucket().await;
    let claim = node.claim().await.unwrap();

    let suspended = repo.ops.control(&task, Control::Suspend).await.unwrap();
    assert_eq!(suspended.len(), 2);
    assert!(node.work_on(&claim).await.is_err());
    assert!(node.claim().await.is_none());

    repo.settle().await;
    let job = repo.ops.job("t").await.unwrap();
    assert_has(
        repo.try_job(&job).await.unwrap_err(),
        "is suspended; `idtop resume 1`",
    );
    assert_eq!(marks(&repo), "4x");
    assert_eq!(
        repo.show(Tasks, "name = 't'", "suspended next_run_at")
            .await,
        "true null"
    );

    let (first, second) = tokio::join!(
        repo.ops.control(&task, Control::Resume),
        repo.ops.control(&task, Control::Resume)
    );
    assert_eq!(first.unwrap().len() + second.unwrap().len(), 2);

    tokio::join!(repo.settle(), repo.settle());
    assert_eq!(marks(&repo), "10x");
    assert_eq!(run_states(&repo).await, "succeeded 10 10");
}

#[tokio::test]
async fn runs_of_a_task_never_overlap_and_a_cancelled_one_adds_nothing() {
    let repo = with_marking_task(10, "bucket_size = 4").await;
    let node = SteppedNode::new(&repo).await;
    node.open_run("t").await;
    node.work_on_next_bucket().await;
    let claim = node.claim().await.unwrap();

    // One further run may be queued, and nothing starts it while the first goes on.
    assert!(repo.ops.queue_task("t").await.unwrap());
    assert!(!repo.ops.queue_task("t").await.unwrap());

    let started = lifecycle::start(&node.node, &claim.job, "test").await;
    assert!(started.unwrap().is_none());

    let mut db = repo.ops.context.store.connection().await.unwrap();
    let next = runs::start_next(&mut db, &[], repo.ops.now()).await;
    drop(db);
    assert_eq!(next.unwrap(), None);

    repo.ops
        .control(&ControlSubject::Run(claim.run), Control::Cancel)
        .await
        .unwrap();
    assert!(node.work_on(&claim).await.is_err());

    repo.settle().await;
    assert_eq!(marks(&repo), "6x 4xx");
    assert_eq!(run_states(&repo).await, "cancelled 4 10, succeeded 10 10");
}

#[tokio::test]
async fn an_item_that_breaks_its_page_fails_alone_and_can_be_retried() {
    let repo = with_marking_task(10, "").await;

    poison(&repo, "objects", "NEW.name IN ('u3', 'u7')", INTERNAL_ERROR);
    let report = repo.run_task("t").await;
    assert_eq!(
        repo.show(Failures, "", "item error").await,
        "user u3 the database refused: poisoned, user u7 the database refused: poisoned"
    );
    assert_eq!(marks(&repo), "8x");

    repo.sql("DROP TRIGGER poison ON objects");
    let first = ControlSubject::Run(report.run.unwrap().id);
    let retry = repo.ops.job_for_failed(&first).await.unwrap();
    repo.try_job(&retry).await.unwrap();
    assert_has(
        repo.ops.job_for_failed(&first).await.unwrap_err(),
        "has taken the failed items",
    );
    assert_eq!(marks(&repo), "10x");
    assert_eq!(run_states(&repo).await, "partial 10 10, succeeded 2 2");

    let task = ControlSubject::Task("t".into());
    assert_has(
        repo.ops.job_for_failed(&task).await.unwrap_err(),
        "no failed items",
    );

    // A panic becomes an error that is not tried again. The condition only gives the block a type.
    let panicking = async {
        if marks(&repo).is_empty() {
            Ok(())
        } else {
            panic!("sample")
        }
    };
    let error = panics::catch_panic(panicking).await.unwrap_err();
    assert!(!error.is_transient());
    assert!(error.to_string().ends_with("sample"));
}

#[tokio::test]
async fn a_user_who_cannot_be_recomputed_stops_nobody_and_is_taken_again() {
    let world = World::new().await;
    poison(&world, "shadows", "NEW.name = 'b'", INTERNAL_ERROR);

    let users = ["a", "b", "c"].map(|name| user(name, "{ role = 'vpn' }"));
    world.apply_all(&users).await;
    assert!(!world.settle().await.is_clean());
    assert_eq!(world.ldap.people(), ["a", "c"]);
    assert_eq!(world.show(Problems, "", "owner").await, "b");

    world.sql("DROP TRIGGER poison ON shadows");
    assert_eq!(world.scan().await, 1);
    assert_eq!(world.ldap.people().len(), 3);

    world.finish().await;
}

#[tokio::test]
async fn a_task_can_run_once_at_a_time() {
    let repo = with_marking_task(1, "at = 2026-03-02T08:00:00Z").await;

    assert_eq!(
        repo.show(Tasks, "name = 't'", "next_run_at").await,
        "2026-03-02T08:00:00Z"
    );

    repo.advance("P3D");
    let engine = repo.ops.start_engine(NodeKind::Serve).await.unwrap();
    while run_states(&repo).await != "succeeded 1 1" {
        tokio::task::yield_now().await;
    }
    engine.stop().await;
    assert_eq!(repo.show(Tasks, "name = 't'", "next_run_at").await, "null");
}

#[tokio::test]
async fn the_audit_is_kept_for_ever_unless_it_is_given_a_retention() {
    let repo = TestRepo::new().await;
    repo.apply("[[user]]\nname = 'old'").await;
    repo.advance("P400D");
    repo.apply("[[user]]\nname = 'new'").await;
    let users = || {
        repo.sql(
            "SELECT string_agg(object, ', ' ORDER BY id) FROM audit WHERE object LIKE 'user %'",
        )
    };

    repo.run_task("clean-up").await;
    assert_eq!(users(), "user old, user new");

    repo.apply("[settings]\naudit_retention = 'P1Y'").await;
    repo.run_task("clean-up").await;
    assert_eq!(users(), "user new");
}
