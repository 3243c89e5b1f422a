//! Every operator action and every view, written once. The commands, the console and the library
//! all go through `Ops`, so the audit and read-only mode are enforced here.
//!
//! This file holds `Ops` itself. The other files add its actions and views, a theme each.

mod accounts;
mod actor;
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
mod verify;
mod views;
mod why;

pub use accounts::Refresh;
pub use apply::{ApplyMode, ApplyReport};
pub use attention::{AttentionItem, Lead, Severity};
pub use browse::{ObjectWithNames, ShadowCounts};
pub use change::{ChangeOutcome, Deletable, Edit, MaintenanceMode};
pub use control::ControlSubject;
pub use list::ListRequest;
pub use overview::{CHART_STEP_SECONDS, Overview};
pub use run::{Report, Stage};
pub use values::ValueSelection;

use crate::{
    Error, Result,
    clock::Clock,
    engine::context::{Context, node::Duty},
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
            verify::VerifyScope,
            why::{Finding, FindingState, Topic},
        },
        run::{DryRunReport, lifecycle::Control},
        service::Engine,
    },
    formats::toml::read_text,
    query::{Collection, quoted},
    repo::{
        Location, Options,
        health::{Backlog, COUNT_CAP},
        nodes::NodeKind,
        roles::{ContributedValues, RoleUsage},
        rows,
        search::{Position, Search, Seek},
    },
};

/// An open repository, and who is acting on it.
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
        let store = Store::open(options).await?;
        let actor = actor::describe(&store.role);

        Ok(Self {
            context: Context { store, clock },
            actor,
            reason: None,
            read_only: options.read_only,
        })
    }

    /// A copy whose actions have this reason in the audit. A blank reason counts as none.
    pub fn with_reason(&self, reason: &str) -> Self {
        let reason = match reason.trim() {
            "" => None,
            text => Some(text.to_owned()),
        };

        Self {
            reason,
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

    /// Starts a long-running engine, for a console or a service.
    pub async fn start_engine(&self, kind: NodeKind) -> Result<Engine> {
        // An engine writes, so read-only mode must refuse it.
        self.begin_action("start", Urgency::Bulk)?;

        Engine::start(self.context.clone(), Duty::LongRunning(kind)).await
    }

    /// Whether a console or service is there to take queued work.
    pub async fn has_engine(&self) -> Result<bool> {
        let mut db = self.context.store.connection().await?;
        let long_running = nodes::lacks_of_long_running(&mut db).await?;
        Ok(!long_running.is_empty())
    }

    /// Calls `hint` whenever something may have changed, until the connection is lost. Behind a
    /// connection pooler no notification arrives, so callers must poll as well.
    pub async fn listen(&self, hint: impl Fn()) -> Result<()> {
        self.context.store.listen(hint).await
    }

    /// Watches for a failover of the database until the future is dropped. `unless_failover` only
    /// gives up while this or a long-running engine is watching.
    pub async fn follow_failovers(&self) {
        self.context.store.follow_failovers().await
    }

    /// Gives the work up after a failover, since it may be waiting for a server that has vanished.
    pub async fn unless_failover<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.context.store.unless_failover(work).await
    }

    /// Returns the cause for an action that writes, or refuses the action in read-only mode. Every
    /// such action needs a cause, so none can forget the check.
    fn begin_action(&self, action: &str, urgency: Urgency) -> Result<Cause> {
        if self.read_only {
            return Err(Error::unavailable(
                "this changes the repository, and --read-only is set",
            ));
        }

        let text = match &self.reason {
            Some(reason) => format!("{action} ({reason})"),
            None => action.to_owned(),
        };
        Ok(Cause::new(&self.actor, &text, urgency))
    }

    /// Writes an audit record in a transaction of its own, for an action that leaves no other.
    async fn audit(&self, action: &str, object: String, detail: &str, cause: &Cause) -> Result<()> {
        let record = AuditRecord::new(action, object, detail, cause);

        let mut transaction = self.context.store.begin().await?;
        audit::add(&mut transaction, &[record], self.now()).await?;
        repo::commit_and_notify(transaction).await
    }
}
