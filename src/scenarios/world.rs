//! One test's repository, directory, files and clock.

use std::sync::{Arc, Mutex};

use serde_json::Value as Json;
use tempfile::TempDir;
use test_support::{RESOURCES, ROLES, ldap::Directory, postgres, proxy::Proxy};
use tokio_util::sync::CancellationToken;

use crate::{
    Result,
    clock::Clock,
    model::{
        task::{Activity, Job, VALIDITY_SCAN},
        time::{Period, Time},
    },
    ops::{Collection, Effect, ListRequest, Location, Ops, Options, Report},
};

pub use test_support::assert_has;

pub const START: &str = "2026-03-01T12:00:00Z";

/// A repository without a directory.
pub struct Desk {
    pub ops: Ops,
    pub url: String,
    pub folder: TempDir,
    time: Arc<Mutex<Time>>,
}

pub struct World {
    pub ldap: Directory,
    pub desk: Desk,
}

impl Desk {
    pub async fn new() -> Self {
        let url = postgres::database();
        let time = Arc::new(Mutex::new(START.parse().unwrap()));
        let options = Options {
            location: Location::Url(url.clone()),
            read_only: false,
            connections: 10,
        };
        let ops = Ops::open(&options, Clock::Manual(time.clone()))
            .await
            .unwrap();
        Self {
            ops,
            url,
            folder: tempfile::tempdir().unwrap(),
            time,
        }
    }

    pub fn set_time(&self, time: &str) {
        *self.time.lock().unwrap() = time.parse().unwrap();
    }

    pub fn advance(&self, period: &str) {
        let mut time = self.time.lock().unwrap();
        *time = period.parse::<Period>().unwrap().after(*time);
    }

    pub async fn try_apply(&self, text: &str) -> Result<Vec<Effect>> {
        let path = self.folder.path().join("d.toml");
        std::fs::write(&path, text).unwrap();
        Ok(self.ops.apply_as("apply", &[path], false).await?.effects)
    }

    pub async fn apply(&self, text: &str) -> Vec<Effect> {
        self.try_apply(text).await.unwrap()
    }

    pub async fn try_run(&self, task: &str, activity: Activity) -> Result<Report> {
        self.try_job(&Job::new(task, activity)).await
    }

    pub async fn try_job(&self, job: &Job) -> Result<Report> {
        self.ops.run(job, &CancellationToken::new(), &|_| {}).await
    }

    pub async fn run(&self, activity: Activity) -> Report {
        self.try_run(<&str>::from(&activity), activity)
            .await
            .unwrap()
    }

    pub async fn run_task(&self, name: &str) -> Report {
        self.try_job(&self.ops.job(name).await.unwrap())
            .await
            .unwrap()
    }

    pub async fn scan(&self) -> i64 {
        self.run_task(VALIDITY_SCAN).await.run.unwrap().processed
    }

    /// Does all the work that is due.
    pub async fn settle(&self) -> Report {
        self.ops
            .work_until_idle(&CancellationToken::new())
            .await
            .unwrap()
    }

    pub async fn retry_all(&self) -> Report {
        self.run(Activity::Retry {
            operations: Vec::new(),
        })
        .await
    }

    pub async fn reconcile(&self, resource: &str) -> Result<Report> {
        self.try_run(
            "reconcile",
            Activity::Reconcile {
                resource: resource.into(),
            },
        )
        .await
    }

    pub fn write_feed(&self, rows: &[&str]) {
        std::fs::write(self.folder.path().join("hr.csv"), test_support::feed(rows)).unwrap();
    }

    pub async fn import(&self, rows: &[&str]) -> Report {
        self.write_feed(rows);
        self.reconcile("hr").await.unwrap()
    }

    pub async fn assign(&self, user: &str, role: &str) {
        self.ops.assign(user, role, None, None).await.unwrap();
    }

    pub async fn unassign(&self, user: &str, role: &str) {
        self.ops.unassign(user, role).await.unwrap();
    }

    pub async fn rename(&self, old: &str, new: &str) {
        let oid = self
            .ops
            .object(Some(crate::Kind::User), old)
            .await
            .unwrap()
            .oid;
        let rename = [crate::Delta::Replace(crate::Item::Name, vec![new.into()])];
        self.ops
            .modify(oid, &crate::ops::Edit::Deltas(&rename, None), "rename")
            .await
            .unwrap();
    }

    pub async fn try_list(&self, request: ListRequest) -> Result<Vec<Json>> {
        let mut listing = self.ops.list(&request).await?;
        let mut rows = Vec::new();
        while let Some(page) = listing.next().await? {
            rows.extend(page);
        }
        Ok(rows)
    }

    /// These fields of each row that the query finds, or of all if it is empty: `a b, c d`.
    pub async fn show(&self, collection: Collection, query: &str, fields: &str) -> String {
        let request = ListRequest {
            query: Some(query.to_owned()).filter(|query| !query.is_empty()),
            ..ListRequest::of(collection)
        };
        columns(&self.try_list(request).await.unwrap(), fields)
    }

    /// Kind, status and attempts of the open operations.
    pub async fn open(&self) -> String {
        self.show(Collection::Operations, "", "account kind status attempts")
            .await
    }

    pub fn sql(&self, sql: &str) -> String {
        postgres::psql(&self.url, sql)
    }

    pub async fn violations(&self, targets: bool) -> Vec<String> {
        self.ops
            .verify(targets)
            .await
            .unwrap()
            .into_iter()
            .map(|violation| violation.object)
            .collect()
    }
}

pub fn columns(rows: &[Json], fields: &str) -> String {
    let cell = |value: &Json| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    let row = |row: &Json| {
        fields
            .split(' ')
            .map(|field| cell(row.pointer(&format!("/{field}")).unwrap_or(&Json::Null)))
            .collect::<Vec<_>>()
            .join(" ")
    };
    rows.iter().map(row).collect::<Vec<_>>().join(", ")
}

/// A user as a definition, with the assignments as they are written between the brackets.
pub fn user(name: &str, assignments: &str) -> String {
    format!(
        "[[user]]\nname = \"{name}\"\nemployee_number = \"N-{name}\"\nassignments = [{assignments}]\n"
    )
}

impl World {
    /// The resources and roles of the example, with no users.
    pub async fn new() -> Self {
        let desk = Desk::new().await;
        let world = Self {
            ldap: Directory::start(desk.folder.path()),
            desk,
        };
        world.redefine(&[]).await;
        world.apply(ROLES).await;
        world
    }

    /// With one user, `u`, whose account exists.
    pub async fn with_user(role: &str) -> Self {
        let world = Self::new().await;
        world.apply(&user("u", "")).await;
        world.assign("u", role).await;
        assert!(world.settle().await.is_clean());
        world
    }

    /// The resources' definitions with these replacements.
    pub fn resources(&self, replacements: &[(&str, &str)]) -> String {
        let replaced = replacements
            .iter()
            .fold(RESOURCES.to_owned(), |text, (old, new)| {
                assert_has(&text, old);
                text.replace(old, new)
            });
        replaced.replace("{url}", &self.ldap.server.url())
    }

    pub async fn redefine(&self, replacements: &[(&str, &str)]) {
        self.apply(&self.resources(replacements)).await;
    }

    /// Puts a proxy in front of the directory.
    pub async fn through_proxy(&self) -> Proxy {
        let proxy = Proxy::to(self.ldap.server.port);
        self.redefine(&[("{url}", &proxy.url)]).await;
        self.settle().await;
        proxy
    }

    /// Every test ends with this: the invariants hold, and the directory is as the repository wants it.
    pub async fn finish(self) {
        assert_eq!(self.violations(true).await, [""; 0]);
    }
}

impl std::ops::Deref for World {
    type Target = Desk;

    fn deref(&self) -> &Desk {
        &self.desk
    }
}
