//! The state of everything at a glance.

use chrono::{DurationRound, TimeDelta};
use chrono_tz::Tz;

use super::{Attention, Backlog, Ops, attention, rows::*};
use crate::{
    Result,
    model::{operation::OperationStatus, schema::ValueType},
    query::{Collection, Filter, SortKey},
    repo::{
        health::{self, Flow, Strays, Totals, Whose},
        nodes::NodeKind,
        schema,
        search::Search,
    },
};

/// The charts have this many steps of this many seconds.
const CHART_STEPS: i32 = 120;
pub const CHART_SECONDS: i32 = 5;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Overview {
    pub zone: Option<Tz>,
    /// Worst first.
    pub attention: Vec<Attention>,
    pub totals: Totals,
    pub backlog: Vec<Backlog>,
    pub resources: Vec<ResourceRow>,
    pub strays: Vec<Strays>,
    pub tasks: Vec<TaskRow>,
    pub nodes: Vec<NodeRow>,
    /// The soonest.
    pub transitions: Vec<TransitionRow>,
    /// The runs that wait for approval.
    pub held: Vec<RunRow>,
    /// The first of the current ones.
    pub exceptions: Vec<DirtyRow>,
    /// The first mapping that failed.
    pub problem: Option<ProblemRow>,
    /// Oldest first.
    flow: Vec<Flow>,
}

impl Overview {
    /// The open operations, of one resource or all, that have one of these statuses.
    pub fn open(&self, resource: Option<&str>, statuses: &[OperationStatus]) -> i64 {
        let groups = self
            .backlog
            .iter()
            .filter(|group| resource.is_none_or(|name| name == group.resource));
        groups
            .filter(|group| statuses.contains(&group.status))
            .map(|group| group.count)
            .sum()
    }

    pub fn all_open(&self) -> i64 {
        self.backlog.iter().map(|group| group.count).sum()
    }

    pub fn engines(&self) -> impl Iterator<Item = &NodeRow> {
        self.nodes
            .iter()
            .filter(|node| node.kind != NodeKind::Command)
    }

    /// Operations that succeeded in each step, oldest first.
    pub fn throughput(&self) -> Vec<i64> {
        self.flow.iter().map(|step| step.succeeded).collect()
    }

    /// Open operations at the end of each step, worked back from now. So a console that has just started has it too.
    pub fn backlog_history(&self) -> Vec<i64> {
        let earlier = self.flow.iter().rev().scan(self.all_open(), |open, step| {
            Some(std::mem::replace(open, *open - step.opened + step.closed).max(0))
        });
        earlier.collect::<Vec<_>>().into_iter().rev().collect()
    }
}

impl Ops {
    pub async fn overview(&self) -> Result<Overview> {
        let store = &self.context.store;
        let now = self.now();
        // Whole steps, so that the bars keep their heights as they move left.
        let step = TimeDelta::seconds(CHART_SECONDS.into());
        let until = now.duration_trunc(step).unwrap_or(now) + step;
        // This one grows with the queue, so it runs beside the others.
        let backlog =
            async { health::backlog(&mut *store.connection().await?, Whose::default()).await };
        let rest = async {
            let db = &mut *store.connection().await?;
            let all = |collection| Search::new(collection, Filter::ALL, now);
            let soonest = vec![SortKey::column("at", ValueType::Time, false)];
            let mut overview = Overview {
                zone: Some(schema::load(db).await?.zone()),
                totals: health::totals(db).await?,
                resources: all(Collection::Resources).first(db, 1_000).await?,
                strays: health::strays(db).await?,
                tasks: all(Collection::Tasks).first(db, 1_000).await?,
                nodes: all(Collection::Nodes).first(db, 1_000).await?,
                transitions: all(Collection::Transitions)
                    .ordered(soonest)
                    .first(db, 20)
                    .await?,
                held: Search::new(Collection::Runs, Filter::is("status", "held"), now)
                    .first(db, 100)
                    .await?,
                flow: health::flow(db, until, CHART_SECONDS, CHART_STEPS).await?,
                ..Overview::default()
            };
            if overview.totals.exceptions > 0 {
                let current = Filter::is("state", "exception").and(Filter::is("superseded", false));
                overview.exceptions = Search::new(Collection::Dirty, current, now)
                    .first(db, 20)
                    .await?;
            }
            if overview.totals.problems > 0 {
                overview.problem = all(Collection::Problems).first(db, 1).await?.pop();
            }
            Ok(overview)
        };
        let (backlog, rest) = tokio::try_join!(backlog, rest)?;
        let overview = Overview { backlog, ..rest };
        Ok(Overview {
            attention: attention::of(&overview, now),
            ..overview
        })
    }
}
