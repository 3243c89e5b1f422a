//! Every operator action and every view, once. The commands, the console and the library are faces of this.

mod accounts;
mod apply;
mod attention;
mod browse;
mod change;
mod control;
mod export;
mod list;
mod overview;
mod run;
mod values;
mod views;
mod why;

pub use apply::Applied;
pub use attention::{Attention, Lead, Severity};
pub use browse::{Named, Shadows};
pub use change::{Deletable, Done, Edit};
pub use control::Subject;
pub use list::ListRequest;
pub use overview::{CHART_SECONDS, Overview};
pub use run::{Report, Stage};
pub use values::Selection;

use crate::{
    Error, Result,
    clock::Clock,
    engine::{
        context::{Context, node::Duty},
        inspect::verify::{self, Violation},
    },
    model::{
        cause::{AuditRecord, Cause, Urgency},
        time::Time,
    },
    repo::{self, Store, audit, nodes},
};
pub use crate::{
    engine::{
        inspect::{
            effect::Effect,
            why::{Finding, Standing, Topic},
        },
        run::{DryRunReport, lifecycle::Control},
        service::Engine,
    },
    formats::toml::read_text,
    query::{Collection, quoted},
    repo::{
        Location, Options,
        health::{Backlog, CAP},
        nodes::NodeKind,
        roles::Reach,
        rows,
        search::{Position, Search, Seek},
    },
};

#[derive(Clone)]
pub struct Ops {
    pub context: Context,
    actor: String,
    /// What the operator gave as the reason for the next actions.
    reason: Option<String>,
    read_only: bool,
}

impl Ops {
    pub async fn open(options: &Options, clock: Clock) -> Result<Self> {
        let context = Context {
            store: Store::open(options).await?,
            clock,
        };
        Ok(Self {
            actor: actor(&context.store.role),
            context,
            reason: None,
            read_only: options.read_only,
        })
    }

    /// The same, with this reason in the audit of what it does.
    pub fn because(&self, reason: &str) -> Self {
        Self {
            reason: Some(reason.trim().to_owned()).filter(|reason| !reason.is_empty()),
            ..self.clone()
        }
    }

    /// The URL of another database in the private cluster, if that is where the repository is.
    pub fn private_url(&self, database: &str) -> Option<String> {
        self.context.store.private_url(database)
    }

    pub async fn close(&self) {
        self.context.store.close().await;
    }

    /// The database, as in `db1/idm`.
    pub fn label(&self) -> &str {
        &self.context.store.label
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    pub fn now(&self) -> Time {
        self.context.now()
    }

    /// The cause of an action that writes. Each such action starts here, so none can forget read-only mode.
    fn acting(&self, what: &str, urgency: Urgency) -> Result<Cause> {
        if self.read_only {
            return Err(Error::unavailable(
                "this changes the repository, and --read-only is set",
            ));
        }
        let reason = self
            .reason
            .as_ref()
            .map(|reason| format!(" ({reason})"))
            .unwrap_or_default();
        Ok(Cause::new(&self.actor, &format!("{what}{reason}"), urgency))
    }

    /// For an action that leaves no other record.
    async fn audit(&self, action: &str, object: String, detail: &str, cause: &Cause) -> Result<()> {
        let mut transaction = self.context.store.begin().await?;
        audit::add(
            &mut transaction,
            &[AuditRecord::new(action, object, detail, cause)],
            self.now(),
        )
        .await?;
        repo::commit(transaction).await
    }

    /// Starts an engine that stays: a console's or a service's.
    pub async fn start_engine(&self, kind: NodeKind) -> Result<Engine> {
        self.acting("start", Urgency::Bulk)?;
        Engine::start(self.context.clone(), Duty::Standing(kind)).await
    }

    /// Whether a console or service is there to take queued work.
    pub async fn has_engine(&self) -> Result<bool> {
        Ok(
            !nodes::standing(&mut *self.context.store.connection().await?)
                .await?
                .is_empty(),
        )
    }

    /// Calls `hint` whenever something may have changed, until the connection is lost. Behind a pooler it never does.
    pub async fn listen(&self, hint: impl Fn()) -> Result<()> {
        self.context.store.listen(hint).await
    }

    /// Runs until it is dropped. Without it, or a standing engine, `unless_failover` never gives up.
    pub async fn follow_failovers(&self) {
        self.context.store.follow_failovers().await
    }

    /// Gives up work that may be waiting for a server that has vanished.
    pub async fn unless_failover<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.context.store.unless_failover(work).await
    }

    /// It stores nothing, but it locks each batch of users to see them still.
    pub async fn verify(&self, targets: bool) -> Result<Vec<Violation>> {
        if self.read_only {
            return Err(Error::unavailable(
                "verify changes nothing but takes row locks, which --read-only forbids",
            ));
        }
        verify::verify(&self.context, targets).await
    }
}

/// The operating-system user, the database role, and the SSH client if there is one.
fn actor(role: &str) -> String {
    let uid = nix::unistd::Uid::current();
    let user = nix::unistd::User::from_uid(uid)
        .ok()
        .flatten()
        .map_or_else(|| format!("uid {uid}"), |user| user.name);
    let variable = |name| {
        std::env::var(name)
            .ok()
            .and_then(|value| Some(value.split_whitespace().next()?.to_owned()))
    };
    let through = variable("SUDO_USER")
        .map(|name| format!(" (sudo by {name})"))
        .unwrap_or_default();
    let from = variable("SSH_CONNECTION")
        .or_else(|| variable("SSH_CLIENT"))
        .map(|address| format!(" from {address}"))
        .unwrap_or_default();
    format!("{user}{through} as {role}{from}")
}
