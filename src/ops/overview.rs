//! The state of everything at a glance, and what in it needs a person.

use chrono::{DurationRound, TimeDelta};
use chrono_tz::Tz;

use super::{Backlog, Ops, rows::*};
use crate::{
    Result,
    model::{
        ids::DirtyId, operation::OperationStatus, resource::Availability, schema::ValueType, task::RunStatus,
        text::counted, time::Time,
    },
    query::{Collection, Filter, SortKey, quoted},
    repo::{
        Db,
        health::{self, Totals, Whose},
        nodes::NodeKind,
        schema,
        search::Search,
    },
};

/// The throughput chart has this many steps of this many seconds.
pub const CHART_STEPS: i32 = 60;
pub const CHART_SECONDS: i32 = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Critical,
    Warning,
}

/// Where the operator should look next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Lead {
    /// The open operations that this query finds.
    Operations(String),
    Dirty(DirtyId),
    Task(String),
    /// The text says all.
    Nowhere,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Attention {
    pub severity: Severity,
    /// Stays the same while the trouble does, whatever its numbers do.
    pub key: String,
    pub headline: String,
    pub why: String,
    pub lead: Lead,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Overview {
    pub zone: Option<Tz>,
    /// Worst first.
    pub attention: Vec<Attention>,
    pub totals: Totals,
    pub backlog: Vec<Backlog>,
    pub resources: Vec<ResourceRow>,
    pub tasks: Vec<TaskRow>,
    pub nodes: Vec<NodeRow>,
    /// The soonest.
    pub transitions: Vec<TransitionRow>,
    /// Operations that succeeded in each step, oldest first.
    pub throughput: Vec<i64>,
}

impl Overview {
    /// The open operations, of one resource or all, that have one of these statuses.
    pub fn open(&self, resource: Option<&str>, statuses: &[OperationStatus]) -> i64 {
        let groups = self.backlog.iter().filter(|group| resource.is_none_or(|name| name == group.resource));
        groups.filter(|group| statuses.contains(&group.status)).map(|group| group.count).sum()
    }

    pub fn engines(&self) -> impl Iterator<Item = &NodeRow> {
        self.nodes.iter().filter(|node| node.kind != NodeKind::Command)
    }
}

impl Ops {
    pub async fn overview(&self) -> Result<Overview> {
        let (db, now) = (&mut *self.context.store.connection().await?, self.now());
        let step = TimeDelta::seconds(CHART_SECONDS.into());
        let soonest = vec![SortKey::column("at", ValueType::Time, false)];
        let mut overview = Overview {
            zone: Some(schema::load(db).await?.zone()),
            attention: Vec::new(),
            totals: health::totals(db).await?,
            backlog: health::backlog(db, Whose::default()).await?,
            resources: first(db, Collection::Resources, Filter::ALL, now, 1_000).await?,
            tasks: first(db, Collection::Tasks, Filter::ALL, now, 1_000).await?,
            nodes: first(db, Collection::Nodes, Filter::ALL, now, 1_000).await?,
            transitions: Search::new(Collection::Transitions, Filter::ALL, now)
                .ordered(soonest)
                .window(db, 0, 20)
                .await?,
            // Whole steps, so that the bars keep their heights as they move left.
            throughput: health::throughput(
                db,
                now.duration_trunc(step).unwrap_or(now) + step,
                CHART_SECONDS,
                CHART_STEPS,
            )
            .await?,
        };
        let (mut exceptions, mut problem) = (Vec::new(), Vec::new());
        if overview.totals.exceptions > 0 {
            let current = Filter::is("state", "exception").and(Filter::is("superseded", false));
            exceptions = first(db, Collection::Dirty, current, now, 20).await?;
        }
        if overview.totals.problems > 0 {
            problem = first(db, Collection::Problems, Filter::ALL, now, 1).await?;
        }
        overview.attention = attention(&overview, &exceptions, problem.first());
        Ok(overview)
    }
}

async fn first<T: serde::de::DeserializeOwned + 'static>(
    db: &mut Db,
    of: Collection,
    filter: Filter,
    now: Time,
    count: usize,
) -> Result<Vec<T>> {
    Search::new(of, filter, now).window(db, 0, count).await
}

fn attention(overview: &Overview, exceptions: &[DirtyRow], problem: Option<&ProblemRow>) -> Vec<Attention> {
    use Severity::*;
    let mut all = Vec::new();
    let mut add = |severity, key: String, headline: String, why: &str, lead| {
        all.push(Attention { severity, key, headline, why: why.to_owned(), lead });
    };
    for resource in &overview.resources {
        let name = &resource.name;
        let group =
            |status| overview.backlog.iter().find(|group| group.resource == *name && group.status == status);
        let waiting = overview.open(Some(name), &[OperationStatus::Postponed, OperationStatus::Queued]);
        let of_resource = format!("resource = {}", quoted(name));
        let lead = if waiting > 0 { Lead::Operations(of_resource.clone()) } else { Lead::Nowhere };
        let operations = counted(waiting, "operation");
        let lacking = overview
            .engines()
            .map(|node| node.lacks.get(name))
            .collect::<Option<Vec<_>>>()
            .and_then(|mut all| all.pop());
        let error = resource.error.as_deref().unwrap_or_default();
        if resource.maintenance {
            add(
                Warning,
                format!("state {name}"),
                format!("{name} is in maintenance: {operations} waiting"),
                &format!("end it with `idtop maintenance {name} off`"),
                lead,
            );
        } else if let Some(why) = lacking {
            let headline = if resource.is_target {
                format!("no engine can reach {name}: {operations} waiting")
            } else {
                format!("no engine can read {name}")
            };
            add(if waiting > 0 { Critical } else { Warning }, format!("state {name}"), headline, why, lead);
        } else if matches!(resource.availability, Availability::Down | Availability::Broken)
            && (waiting > 0 || group(OperationStatus::Failed).is_none())
        {
            let backlog = if waiting > 0 { format!(": {operations} postponed") } else { String::new() };
            add(
                Critical,
                format!("state {name}"),
                format!("{name} is {}{backlog}", resource.availability),
                error,
                lead,
            );
        } else if let Some(postponed) = group(OperationStatus::Postponed) {
            let headline = format!("{} postponed on {name}", counted(postponed.count, "operation"));
            add(
                Warning,
                format!("state {name}"),
                headline,
                postponed.error.as_deref().unwrap_or_default(),
                lead,
            );
        }
        for held in overview
            .backlog
            .iter()
            .filter(|group| group.resource == *name && group.status == OperationStatus::Held)
        {
            let (whom, why) = match &held.waits_for {
                Some(other) => (other.as_str(), "depends_on puts that first"),
                None => ("a person", "do the work there, then press c on the operation"),
            };
            let lead = Lead::Operations(format!("{of_resource} and status = \"held\""));
            add(
                Warning,
                format!("held {name} {whom}"),
                format!("{name} waits for {whom}: {}", counted(held.count, "operation")),
                why,
                lead,
            );
        }
        if let Some(failed) = group(OperationStatus::Failed) {
            let headline = format!("{} failed on {name}", counted(failed.count, "operation"));
            add(
                Critical,
                format!("failed {name}"),
                headline,
                failed.error.as_deref().unwrap_or_default(),
                Lead::Operations(format!("{of_resource} and status = \"failed\"")),
            );
        }
    }
    for exception in exceptions {
        let headline =
            format!("a script of {} throws: {}/{}", exception.role, exception.resource, exception.attribute);
        add(
            Critical,
            format!("exception {}", exception.id),
            headline,
            exception.error.as_deref().unwrap_or_default(),
            Lead::Dirty(exception.id),
        );
    }
    if let Some(problem) = problem {
        let (owner, ProblemRow { resource, attribute, error, .. }) =
            (problem.owner.as_deref().unwrap_or("a deleted user"), problem);
        let headline =
            format!("{} not written (`idtop get problems`)", counted(overview.totals.problems, "attribute"));
        add(
            Warning,
            "problems".into(),
            headline,
            &format!("{owner}, {resource}/{attribute}: {error}"),
            Lead::Nowhere,
        );
    }
    for (row, run) in overview.tasks.iter().filter_map(|task| Some((task, task.last_run.as_ref()?))) {
        let task = &row.name;
        let (key, lead) = (format!("task {task}"), Lead::Task(task.clone()));
        match run.status {
            RunStatus::Suspended => {
                let why =
                    format!("it stands at {} of {}, and no other run of it starts", run.processed, run.total);
                add(Warning, key, format!("a run of {task} is suspended"), &why, lead);
            }
            // Whoever typed the command has seen how it ended.
            _ if !row.defined => {}
            RunStatus::Failed => add(
                Critical,
                key,
                format!("the task {task} failed"),
                run.error.as_deref().unwrap_or_default(),
                lead,
            ),
            // The exceptions above are a drain's failed items, and they go as soon as they are mended.
            RunStatus::Partial if task != crate::model::task::DRAIN => {
                add(
                    Warning,
                    key,
                    format!("{} failed in the task {task}", counted(run.failed, "item")),
                    "Enter lists them",
                    lead,
                );
            }
            _ => {}
        }
    }
    if overview.totals.initialising && overview.totals.roles > 0 {
        let why = "nothing is sent until an engine has filled the links from the roles";
        add(Warning, "initialisation".into(), "the initialisation is pending".into(), why, Lead::Nowhere);
    }
    let queued = overview.totals.recomputes
        + overview.totals.blocked
        + overview.open(None, &[OperationStatus::Queued]);
    if overview.engines().next().is_none() && !overview.resources.is_empty() {
        let why = "nothing is provisioned and no access ends until `idtop serve` or a console's engine runs";
        add(
            if queued > 0 { Critical } else { Warning },
            "engine".into(),
            "no engine is running".into(),
            why,
            Lead::Nowhere,
        );
    }
    all.sort_by_key(|item| item.severity);
    all
}
