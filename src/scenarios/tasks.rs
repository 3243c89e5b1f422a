//! Runs, their buckets and checkpoints, and what stops or resumes them. A test here plays the node's loop.

use super::world::*;
use crate::{
    engine::{context::node::Duty, run::lifecycle, service::Engine},
    ops::{Collection::*, Control, NodeKind, Subject},
    repo::buckets::{self, Claim},
};

/// A node whose workers never start, so that it does only what the test tells it to.
pub struct Hand<'a> {
    desk: &'a Desk,
    node: std::sync::Arc<crate::engine::context::node::Node>,
}

impl<'a> Hand<'a> {
    pub async fn new(desk: &'a Desk) -> Self {
        let node = Engine::start(desk.ops.context.clone(), Duty::Command)
            .await
            .unwrap()
            .node
            .clone();
        desk.sql(&format!(
            "UPDATE nodes SET lease_until = now() + '1 hour' WHERE id = '{}'",
            node.id
        ));
        Self { desk, node }
    }

    /// Starts the task and does its opening.
    pub async fn open(&self, task: &str) {
        let job = self.desk.ops.job(task).await.unwrap();
        let (_, claim) = lifecycle::start(&self.node, &job, "test")
            .await
            .unwrap()
            .unwrap();
        crate::engine::activities::runner::work_on(&self.node, &claim.unwrap())
            .await
            .unwrap();
    }

    pub async fn claim(&self) -> Option<Claim> {
        buckets::claim(
            &mut self.desk.ops.context.store.connection().await.unwrap(),
            self.node.id,
            None,
            &[],
        )
        .await
        .unwrap()
    }

    pub async fn work_on(&self, claim: &Claim) -> crate::Result<()> {
        crate::engine::activities::runner::work_on(&self.node, claim).await
    }

    pub async fn do_next(&self) {
        self.work_on(&self.claim().await.unwrap()).await.unwrap();
    }

    pub fn lose_lease(&self) {
        self.desk.sql(&format!(
            "UPDATE nodes SET lease_until = now() WHERE id = '{}'",
            self.node.id
        ));
    }
}

/// Users who match the task `t` in five ways. It adds an x to each one's description, so twice would show.
async fn marking(users: usize, keys: &str) -> Desk {
    let desk = Desk::new().await;
    let each = |form: &str, joint: &str| {
        ["r1", "r2", "r3", "r4", "r5"]
            .map(|role| form.replace('#', role))
            .join(joint)
    };
    let people: String = (0..users)
        .map(|number| user(&format!("u{number}"), &each("{ role = '#' }", ",")))
        .collect();
    let script = "#{ replace: #{ description: `${user.description}x` } }";
    let task = format!(
        "[[task]]\nname = 't'\nactivity = 'bulk'\nquery = \"{}\"\naction = 'script'\nscript = '{script}'\n{keys}",
        each("assignment/role = '#'", " or ")
    );
    desk.apply(&[each("[[role]]\nname = '#'\n", ""), people, task].concat())
        .await;
    desk
}

fn marks(desk: &Desk) -> String {
    desk.sql("SELECT string_agg(count || description, ' ') FROM (SELECT description, count(*) FROM objects GROUP BY 1 ORDER BY 1) marks")
}

async fn runs(desk: &Desk) -> String {
    desk.show(Runs, "task = 't'", "status processed total")
        .await
}

/// Makes every write to this user fail, as a fault in the database or in idtop would.
fn poison(desk: &Desk, table: &str, condition: &str, code: &str) {
    desk.sql(&format!(
        "CREATE OR REPLACE FUNCTION poison() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'poisoned' USING errcode = '{code}'; END $$;
         CREATE TRIGGER poison BEFORE INSERT OR UPDATE ON {table} FOR EACH ROW WHEN ({condition}) EXECUTE FUNCTION poison()"
    ));
}

const CONNECTION_LOST: &str = "08006";
const INTERNAL_ERROR: &str = "XX000";

#[tokio::test]
async fn a_run_that_dies_after_four_of_ten_goes_on_from_there() {
    let desk = marking(10, "bucket_size = 4").await;
    let dying = Hand::new(&desk).await;
    dying.open("t").await;
    dying.do_next().await;
    let held = dying.claim().await.unwrap();
    desk.advance("PT2S");
    assert_eq!(
        desk.show(Runs, "", "processed total rate seconds_left")
            .await,
        "4 10 2.0 3"
    );

    // Past its lease it commits nothing, whether or not another node has the bucket yet.
    dying.lose_lease();
    assert!(dying.work_on(&held).await.unwrap_err().is_transient());
    assert_eq!(marks(&desk), "4x");
    desk.run_task("t").await;
    assert!(dying.work_on(&held).await.is_err());
    assert_eq!(
        (marks(&desk).as_str(), runs(&desk).await.as_str()),
        ("10x", "succeeded 10 10")
    );
}

#[tokio::test]
async fn a_bucket_goes_on_from_its_checkpoint() {
    let desk = marking(300, "").await;
    let dying = Hand::new(&desk).await;
    dying.open("t").await;
    poison(&desk, "objects", "NEW.name = 'u200'", CONNECTION_LOST);
    assert!(
        dying
            .work_on(&dying.claim().await.unwrap())
            .await
            .unwrap_err()
            .is_transient()
    );
    assert_eq!(runs(&desk).await, "running 125 300");
    desk.sql("DROP TRIGGER poison ON objects");
    dying.lose_lease();
    desk.settle().await;
    assert_eq!(
        (marks(&desk).as_str(), runs(&desk).await.as_str()),
        ("300x", "succeeded 300 300")
    );
}

#[tokio::test]
async fn an_import_goes_on_from_its_checkpoint_unless_the_file_is_another() {
    let world = World::new().await;
    world.ops.set_maintenance("directory", true).await.unwrap();
    world
        .apply("[[task]]\nname = 't'\nactivity = 'reconcile'\nresource = 'hr'")
        .await;
    let write = |first: &str, others: &str| {
        let rows: Vec<String> = (0..520)
            .map(|number| {
                format!(
                    "{number},Azure,Sample{number},{}",
                    if number == 0 { first } else { others }
                )
            })
            .collect();
        world.write_feed(&rows.iter().map(String::as_str).collect::<Vec<_>>());
    };
    for (department, first_afterwards, summary) in [
        ("A", "A", "520 created"),
        ("B", "C", "499 unchanged, 21 updated"),
    ] {
        write(department, department);
        // Not in the brake's survey, which goes before the first checkpoint.
        world.sql(
            "CREATE OR REPLACE FUNCTION has_begun() RETURNS boolean RETURN EXISTS (SELECT FROM buckets WHERE checkpoint ? 'rows')",
        );
        poison(
            &world,
            "objects",
            "NEW.name = 'asample510' AND has_begun()",
            CONNECTION_LOST,
        );
        let dying = Hand::new(&world).await;
        let (_, claim) = lifecycle::start(&dying.node, &world.ops.job("t").await.unwrap(), "test")
            .await
            .unwrap()
            .unwrap();
        assert!(
            dying
                .work_on(&claim.unwrap())
                .await
                .unwrap_err()
                .is_transient()
        );
        world.sql("DROP TRIGGER poison ON objects");
        dying.lose_lease();
        write(first_afterwards, department);
        let run = world.run_task("t").await.run.unwrap();
        assert_eq!(
            (run.processed, run.total, run.summary.unwrap().as_str()),
            (520, 520, summary)
        );
    }
    assert_eq!(runs(&world).await, "succeeded 520 520, succeeded 520 520");
    assert_eq!(
        world
            .show(
                Users,
                "effective_status = 'disabled' or extension/department != 'B'",
                "name"
            )
            .await,
        "asample0"
    );
}

#[tokio::test]
async fn a_suspended_run_stands_still_and_two_resumptions_make_one_run() {
    let desk = marking(10, "bucket_size = 4\nevery = 'PT1H'").await;
    let node = Hand::new(&desk).await;
    let task = Subject::Task("t".into());
    node.open("t").await;
    node.do_next().await;
    let held = node.claim().await.unwrap();
    assert_eq!(
        desk.ops
            .control(&task, Control::Suspend)
            .await
            .unwrap()
            .len(),
        2
    );
    assert!(node.work_on(&held).await.is_err() && node.claim().await.is_none());
    desk.settle().await;
    assert_has(
        desk.try_job(&desk.ops.job("t").await.unwrap())
            .await
            .unwrap_err(),
        "is suspended; `idtop resume 1`",
    );
    assert_eq!(
        (
            marks(&desk).as_str(),
            desk.show(Tasks, "name = 't'", "suspended next_run_at")
                .await
                .as_str()
        ),
        ("4x", "true null")
    );

    let (first, second) = tokio::join!(
        desk.ops.control(&task, Control::Resume),
        desk.ops.control(&task, Control::Resume)
    );
    assert_eq!(first.unwrap().len() + second.unwrap().len(), 2);
    tokio::join!(desk.settle(), desk.settle());
    assert_eq!(
        (marks(&desk).as_str(), runs(&desk).await.as_str()),
        ("10x", "succeeded 10 10")
    );
}

#[tokio::test]
async fn runs_of_a_task_never_overlap_and_a_cancelled_one_adds_nothing() {
    let desk = marking(10, "bucket_size = 4").await;
    let node = Hand::new(&desk).await;
    node.open("t").await;
    node.do_next().await;
    let held = node.claim().await.unwrap();
    assert_eq!(
        [
            desk.ops.queue_task("t").await.unwrap(),
            desk.ops.queue_task("t").await.unwrap()
        ],
        [true, false]
    );
    assert!(
        lifecycle::start(&node.node, &held.job, "test")
            .await
            .unwrap()
            .is_none()
    );
    assert_eq!(
        crate::repo::runs::start_next(
            &mut desk.ops.context.store.connection().await.unwrap(),
            &[],
            desk.ops.now()
        )
        .await
        .unwrap(),
        None
    );

    desk.ops
        .control(&Subject::Run(held.run), Control::Cancel)
        .await
        .unwrap();
    assert!(node.work_on(&held).await.is_err());
    desk.settle().await;
    assert_eq!(
        (marks(&desk).as_str(), runs(&desk).await.as_str()),
        ("6x 4xx", "cancelled 4 10, succeeded 10 10")
    );
}

#[tokio::test]
async fn an_item_that_breaks_its_page_fails_alone_and_can_be_retried() {
    let desk = marking(10, "").await;
    poison(&desk, "objects", "NEW.name IN ('u3', 'u7')", INTERNAL_ERROR);
    let report = desk.run_task("t").await;
    assert_eq!(
        desk.show(Failures, "", "item error").await,
        "user u3 the database refused: poisoned, user u7 the database refused: poisoned"
    );
    assert_eq!(marks(&desk), "8x");

    desk.sql("DROP TRIGGER poison ON objects");
    let first = Subject::Run(report.run.unwrap().id);
    desk.try_job(&desk.ops.job_for_failed(&first).await.unwrap())
        .await
        .unwrap();
    assert_has(
        desk.ops.job_for_failed(&first).await.unwrap_err(),
        "has taken the failed items",
    );
    assert_eq!(
        (marks(&desk).as_str(), runs(&desk).await.as_str()),
        ("10x", "partial 10 10, succeeded 2 2")
    );
    assert_has(
        desk.ops
            .job_for_failed(&Subject::Task("t".into()))
            .await
            .unwrap_err(),
        "no failed items",
    );

    let panicking = async {
        if marks(&desk).is_empty() {
            Ok(())
        } else {
            panic!("sample")
        }
    };
    let error = crate::engine::context::panics::guarded(panicking)
        .await
        .unwrap_err();
    assert!(!error.is_transient() && error.to_string().ends_with("sample"));
}

#[tokio::test]
async fn a_user_who_cannot_be_recomputed_stops_nobody_and_is_taken_again() {
    let world = World::new().await;
    poison(&world, "shadows", "NEW.name = 'b'", INTERNAL_ERROR);
    world
        .apply(
            &["a", "b", "c"]
                .map(|name| user(name, "{ role = 'vpn' }"))
                .concat(),
        )
        .await;
    assert!(!world.settle().await.is_clean());
    assert_eq!(
        (world.ldap.people(), world.show(Problems, "", "owner").await),
        (vec!["a".into(), "c".into()], "b".into())
    );
    world.sql("DROP TRIGGER poison ON shadows");
    assert_eq!((world.scan().await, world.ldap.people().len()), (1, 3));
    world.finish().await;
}

#[tokio::test]
async fn a_task_can_run_once_at_a_time() {
    let desk = marking(1, "at = 2026-03-02T08:00:00Z").await;
    assert_eq!(
        desk.show(Tasks, "name = 't'", "next_run_at").await,
        "2026-03-02T08:00:00Z"
    );
    desk.advance("P3D");
    let engine = desk.ops.start_engine(NodeKind::Serve).await.unwrap();
    while runs(&desk).await != "succeeded 1 1" {
        tokio::task::yield_now().await;
    }
    engine.stop().await;
    assert_eq!(desk.show(Tasks, "name = 't'", "next_run_at").await, "null");
}

#[tokio::test]
async fn the_audit_is_kept_for_ever_unless_it_is_given_a_retention() {
    let desk = Desk::new().await;
    desk.apply("[[user]]\nname = 'old'").await;
    desk.advance("P400D");
    desk.apply("[[user]]\nname = 'new'").await;
    let users = || {
        desk.sql(
            "SELECT string_agg(object, ', ' ORDER BY id) FROM audit WHERE object LIKE 'user %'",
        )
    };
    desk.run_task("clean-up").await;
    assert_eq!(users(), "user old, user new");
    desk.apply("[settings]\naudit_retention = 'P1Y'").await;
    desk.run_task("clean-up").await;
    assert_eq!(users(), "user new");
}
