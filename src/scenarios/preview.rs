//! A dry run writes nothing, and shows what the real run then does.

use super::world::*;
use crate::{
    model::{
        account::AccountDelta,
        task::{Activity, BulkAction, Job},
    },
    ops::{Collection, Effect, ListRequest},
};

impl World {
    /// Every row of every table, and the directory's change marks.
    fn everything(&self) -> (String, Vec<String>) {
        let tables = "SELECT string_agg(query_to_xml(format('SELECT t::text FROM %I t ORDER BY 1', tablename), true, false, '')::text, '' ORDER BY tablename)
                      FROM pg_tables WHERE schemaname = 'public'";
        (self.sql(tables), self.ldap.change_marks())
    }

    async fn landed(&self) -> Vec<String> {
        let request = ListRequest {
            all: true,
            query: Some("status = 'succeeded'".into()),
            ..ListRequest::of(Collection::Operations)
        };
        let line = |op: &serde_json::Value| {
            let delta: AccountDelta = serde_json::from_value(op["delta"].clone()).unwrap();
            format!(
                "{} account directory/{}: {delta}",
                op["kind"].as_str().unwrap(),
                op["account"].as_str().unwrap()
            )
        };
        self.try_list(request)
            .await
            .unwrap()
            .iter()
            .map(line)
            .collect()
    }

    async fn compare(
        &self,
        expected: usize,
        preview: impl AsyncFn() -> Vec<Effect>,
        real: impl AsyncFn(),
    ) {
        let before = self.everything();
        let earlier = self.landed().await.len();
        let effects = preview()
            .await
            .into_iter()
            .filter(|effect| effect.delta.is_some());
        let mut foreseen: Vec<String> = effects
            .map(|effect| format!("{} {}: {}", effect.action, effect.object, effect.detail))
            .collect();
        assert!(self.everything() == before, "the dry run has written");
        real().await;
        let mut done = self.landed().await.split_off(earlier);
        foreseen.sort();
        done.sort();
        assert_eq!((foreseen.len(), &foreseen), (expected, &done));
    }

    async fn compare_job(&self, expected: usize, job: Job) {
        self.compare(
            expected,
            async || self.ops.dry_run(&job).await.unwrap().effects,
            async || drop(self.try_job(&job).await.unwrap()),
        )
        .await;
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
    world.write_feed(&[
        "1,Azure,Acacia,Legal",
        "2,Beige,Baobab,Legal",
        "4,Amber,Acacia,Sales",
        "5,Aqua,Acacia,Sales",
    ]);
    world.compare_job(4, Job::reconcile("hr")).await;

    let path = world.folder.path().join("change.toml");
    let role = "[[role]]\nname = 'sales'\nincludes = ['employee']\ngrants.directory.groups.script = '[\"deals\", \"crm\"]'\n";
    std::fs::write(&path, [role, &user("new", "{ role = 'sales' }")].concat()).unwrap();
    let apply = async |dry_run| {
        world
            .ops
            .apply(std::slice::from_ref(&path), dry_run)
            .await
            .unwrap()
            .following
    };
    world
        .compare(
            3,
            async || apply(true).await,
            async || drop((apply(false).await, world.settle().await)),
        )
        .await;

    let action = BulkAction::Script(
        "if user.name != \"new\" { #{ assign: [\"vpn\"], replace: #{ email: `${user.name}@example.org` } } }"
            .into(),
    );
    world
        .compare_job(
            5,
            Job::new(
                "bulk",
                Activity::Bulk {
                    query: "name exists".into(),
                    action,
                },
            ),
        )
        .await;

    world.ldap.add_member("crm", "bbaobab");
    world
        .ldap
        .modify("dn: uid=new,ou=people,dc=example,dc=org\nchangetype: delete");
    world.compare_job(2, Job::reconcile("directory")).await;

    world.ops.set_maintenance("directory", true).await.unwrap();
    world.unassign("bbaobab", "vpn").await;
    world.settle().await;
    world
        .ops
        .cancel(&[world
            .show(Collection::Operations, "", "id")
            .await
            .parse()
            .unwrap()])
        .await
        .unwrap();
    world.ops.set_maintenance("directory", false).await.unwrap();
    world
        .compare_job(
            1,
            Job::new("recompute", Activity::Recompute { query: None }),
        )
        .await;
    world.finish().await;
}

#[tokio::test]
async fn the_preview_shows_that_a_rename_by_hand_will_be_undone() {
    let world = World::with_user("employee").await;
    world.ldap.modify(
        "dn: uid=u,ou=people,dc=example,dc=org\nchangetype: modrdn\nnewrdn: uid=other\ndeleteoldrdn: 1\n",
    );
    let effects = world
        .ops
        .dry_run(&Job::reconcile("directory"))
        .await
        .unwrap()
        .effects;
    let foreseen: Vec<_> = effects
        .iter()
        .map(|effect| (effect.object.as_str(), effect.detail.as_str()))
        .collect();
    assert_eq!(foreseen, [("account directory/other", "uid = u")]);
}
