//! A dry run writes nothing, and shows what the real run then does.

use super::world::*;
use crate::{
    model::{
        account::AccountDelta,
        task::{Activity, BulkAction, Job},
    },
    ops::{ApplyMode, Collection, Effect, ListRequest},
};

impl World {
    /// Every row of every table, and the directory's change marks.
    fn snapshot(&self) -> (String, Vec<String>) {
        let tables = "
            SELECT string_agg(
                query_to_xml(format('SELECT t::text FROM %I t ORDER BY 1', tablename),
                             true, false, '')::text,
                '' ORDER BY tablename)
            FROM pg_tables WHERE schemaname = 'public'";
        (self.sql(tables), self.ldap.change_numbers())
    }

    /// The operations that have succeeded so far, worded as a preview words them.
    async fn succeeded_operations(&self) -> Vec<String> {
        let request = ListRequest {
            all: true,
            ..matching(Collection::Operations, "status = 'succeeded'")
        };

        let mut lines = Vec::new();
        for operation in self.try_list(request).await.unwrap() {
            let kind = operation["kind"].as_str().unwrap();
            let account = operation["account"].as_str().unwrap();
            let delta: AccountDelta = serde_json::from_value(operation["delta"].clone()).unwrap();
            lines.push(format!("{kind} account directory/{account}: {delta}"));
        }
        lines
    }

    /// Checks that `preview` writes nothing and shows `count` operations, and that `real` then
    /// carries out exactly those.
    async fn check_preview(
        &self,
        count: usize,
        preview: impl AsyncFn() -> Vec<Effect>,
        real: impl AsyncFn(),
    ) {
        let before = self.snapshot();
        let earlier = self.succeeded_operations().await.len();

        let effects = preview().await;
        let mut foreseen: Vec<String> = effects
            .iter()
            .filter(|effect| effect.delta.is_some())
            .map(|effect| format!("{} {}: {}", effect.action, effect.object, effect.detail))
            .collect();
        assert!(self.snapshot() == before, "the dry run has written");

        real().await;
        let mut done = self.succeeded_operations().await.split_off(earlier);

        foreseen.sort();
        done.sort();
        assert_eq!(foreseen, done);
        assert_eq!(foreseen.len(), count);
    }

    async fn check_job_preview(&self, count: usize, job: Job) {
        let preview = async || self.dry_run(&job).await.effects;
        let real = async || {
            self.try_job(&job).await.unwrap();
        };
        self.check_preview(count, preview, real).await;
    }
}

#[tokio::test]
async fn the_preview_of_each_command_equals_what_it_then_does() {
    let world = World::new().await;
    world
        .import(&[
            "1,Azure,Acacia,Sales",
            "2,Beige,Baobab,Legal",
            "3,Cyan,Catalpa,Sales",
        ])
        .await;

    // An import with a mover, a leaver and two joiners.
    world.write_feed(&[
        "1,Azure,Acacia,Legal",
        "2,Beige,Baobab,Legal",
        "4,Amber,Acacia,Sales",
        "5,Aqua,Acacia,Sales",
    ]);
    world.check_job_preview(4, Job::reconcile("hr")).await;

    // A file that changes a role and adds a user.
    let path = world.folder.path().join("change.toml");
    let role = r#"
        [[role]]
        name = 'sales'
        includes = ['employee']
        grants.directory.groups.script = '["deals", "crm"]'
    "#;
    std::fs::write(&path, [role, &user("new", "{ role = 'sales' }")].concat()).unwrap();
    let files = [path];
    let preview = async || {
        world
            .ops
            .apply(&files, ApplyMode::DryRun)
            .await
            .unwrap()
            .following
    };
    let real = async || {
        world.ops.apply(&files, ApplyMode::Save).await.unwrap();
        world.settle().await;
    };

    world.check_preview(3, preview, real).await;

    // A bulk action.
    let script = r#"if user.name != "new" {
        #{ assign: ["vpn"], replace: #{ email: `${user.name}@example.org` } }
    }"#;
    let activity = bulk("name exists", BulkAction::Script(script.into()));
    world.check_job_preview(5, Job::new("bulk", activity)).await;

    // A reconciliation after changes by hand.
    world.ldap.add_member("crm", "bbaobab");
    world.delete_by_hand("new");
    world
        .check_job_preview(2, Job::reconcile("directory"))
        .await;

    // A recompute after a revocation was cancelled.
    world.set_maintenance("directory", true).await;
    world.unassign("bbaobab", "vpn").await;
    world.settle().await;

    let id = world.show(Collection::Operations, "", "id").await;
    world.ops.cancel(&[id.parse().unwrap()]).await.unwrap();
    world.set_maintenance("directory", false).await;
    let recompute = Job::new("recompute", Activity::Recompute { query: None });
    world.check_job_preview(1, recompute).await;

    world.finish().await;
}

#[tokio::test]
async fn the_preview_shows_that_a_rename_by_hand_will_be_undone() {
    let world = World::with_user("employee").await;

    world.rename_by_hand("u", "other");

    let effects = world.dry_run(&Job::reconcile("directory")).await.effects;

    let foreseen: Vec<_> = effects
        .iter()
        .map(|effect| (effect.object.as_str(), effect.detail.as_str()))
        .collect();
    assert_eq!(foreseen, [("account directory/other", "uid = u")]);
}
