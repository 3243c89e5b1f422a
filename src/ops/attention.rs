//! What needs a person, worked out from the overview. Failures with one cause are one item.

use super::{Backlog, Overview, rows::*};
use crate::{
    model::{
        ids::{Oid, RunId},
        keywords,
        operation::OperationStatus::{self, *},
        resource::Availability,
        task::{DRAIN, RunStatus},
        text::counted,
        time::Time,
    },
    query::quoted,
    repo::health::Strays,
};

keywords! {
    pub enum Severity {
        Critical,
        Warning,
    }
}

/// Where the operator should look next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Lead {
    /// The open operations that this query finds. They have this status, or are about to.
    Operations(String, OperationStatus),
    /// The dirty states, of this role or of all.
    Dirty(Option<(Oid, String)>),
    Task(String),
    Held(RunId),
    Resource(String),
    /// The accounts of this resource that fit users and are not linked.
    Strays(String),
    Problems,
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

const NO_ENGINE: &str = "engine";

impl Attention {
    /// No engine runs, and nothing waits for one. Where commands do all the work, that is as it should be.
    pub fn is_only_idle(&self) -> bool {
        self.key == NO_ENGINE && self.severity == Severity::Warning
    }
}

#[derive(Default)]
struct Items(Vec<Attention>);

/// Worst first.
pub fn of(overview: &Overview, now: Time) -> Vec<Attention> {
    let mut items = Items::default();
    items.engine(overview, now);
    for run in &overview.held {
        let headline = format!("{} is held: run {} waits for approval", run.task, run.id);
        items.add(
            Severity::Critical,
            format!("held {}", run.id),
            headline,
            run.error.as_deref().unwrap_or_default(),
            Lead::Held(run.id),
        );
    }
    for resource in &overview.resources {
        items.resource(overview, resource);
    }
    overview
        .strays
        .iter()
        .for_each(|strays| items.strays(strays));
    items.mappings(overview);
    overview.tasks.iter().for_each(|task| items.task(task, now));
    items.0.sort_by_key(|item| item.severity);
    items.0
}

impl Items {
    fn add(&mut self, severity: Severity, key: String, headline: String, why: &str, lead: Lead) {
        self.0.push(Attention {
            severity,
            key,
            headline,
            why: why.to_owned(),
            lead,
        });
    }

    fn engine(&mut self, overview: &Overview, now: Time) {
        let totals = &overview.totals;
        if overview.engines().next().is_none() && !overview.resources.is_empty() {
            let has_work = totals.recomputes + totals.blocked + overview.open(None, &[Queued]) > 0
                || overview
                    .transitions
                    .first()
                    .is_some_and(|next| next.at <= now);
            let severity = if has_work {
                Severity::Critical
            } else {
                Severity::Warning
            };
            let why =
                "nothing is sent and no access ends until `idtop serve` or a console runs one";
            self.add(
                severity,
                NO_ENGINE.into(),
                "no engine is running".into(),
                why,
                Lead::Nowhere,
            );
        }
        if totals.initialising && totals.roles > 0 {
            let why = "nothing is sent until an engine has filled the links from the roles";
            self.add(
                Severity::Warning,
                "initialisation".into(),
                "the initialisation is pending".into(),
                why,
                Lead::Nowhere,
            );
        }
    }

    fn resource(&mut self, overview: &Overview, resource: &ResourceRow) {
        let is_explained = self.state(overview, resource);
        for group in overview
            .backlog
            .iter()
            .filter(|group| group.resource == resource.name)
        {
            match group.status {
                Failed => self.by_reason(group, Severity::Critical),
                Postponed if !is_explained => self.by_reason(group, Severity::Warning),
                Held => {
                    let (whom, why) = match &group.waits_for {
                        Some(other) => (other.as_str(), "depends_on puts that first"),
                        None => ("a person", "do the work there, then complete the operation"),
                    };
                    let headline = format!(
                        "{} waits for {whom}: {}",
                        group.resource,
                        counted(group.count, "operation")
                    );
                    let lead = Lead::Operations(query_of(group), Held);
                    self.add(
                        Severity::Warning,
                        format!("held {} {whom}", group.resource),
                        headline,
                        why,
                        lead,
                    );
                }
                _ => {}
            }
        }
    }

    /// Returns whether the resource's own state is why its operations wait.
    fn state(&mut self, overview: &Overview, resource: &ResourceRow) -> bool {
        let name = &resource.name;
        let waiting = overview.open(Some(name), &[Postponed, Queued]);
        let operations = counted(waiting, "operation");
        let lacking: Option<Vec<_>> = overview
            .engines()
            .map(|node| node.lacks.get(name))
            .collect();
        let (severity, headline, why) = if resource.maintenance {
            let why = format!("end it with `idtop maintenance {name} off`");
            (
                Severity::Warning,
                format!("{name} is in maintenance: {operations} waiting"),
                why,
            )
        } else if let Some(why) = lacking.and_then(|mut all| all.pop()) {
            let headline = match resource.is_target {
                true => format!("no engine can reach {name}: {operations} waiting"),
                false => format!("no engine can read {name}"),
            };
            (
                if waiting > 0 {
                    Severity::Critical
                } else {
                    Severity::Warning
                },
                headline,
                why.clone(),
            )
        } else if matches!(
            resource.availability,
            Availability::Down | Availability::Broken
        ) && (waiting > 0 || overview.open(Some(name), &[Failed]) == 0)
        {
            let backlog = if waiting > 0 {
                format!(": {operations} postponed")
            } else {
                String::new()
            };
            (
                Severity::Critical,
                format!("{name} is {}{backlog}", resource.availability),
                resource.error.clone().unwrap_or_default(),
            )
        } else {
            return false;
        };
        let lead = if waiting > 0 && !resource.maintenance {
            Lead::Operations(
                format!(
                    "resource = {} and status = (\"postponed\", \"queued\")",
                    quoted(name)
                ),
                Postponed,
            )
        } else {
            Lead::Resource(name.clone())
        };
        self.add(severity, format!("state {name}"), headline, &why, lead);
        true
    }

    /// An item for each of the commonest reasons, and one for the rest.
    fn by_reason(&mut self, group: &Backlog, severity: Severity) {
        let Backlog {
            resource, status, ..
        } = group;
        let mut add = |count: i64, noun: &str, key: &str, why: &str, condition: String| {
            let headline = format!("{} {status} on {resource}", counted(count, noun));
            let lead = Lead::Operations(format!("{}{condition}", query_of(group)), *status);
            self.add(
                severity,
                format!("{status} {resource} {key}"),
                headline,
                why,
                lead,
            );
        };
        for each in &group.reasons {
            let why = if each.count == 1 {
                &each.error
            } else {
                &each.reason
            };
            add(
                each.count,
                "operation",
                &each.reason,
                why,
                format!(" and reason = {}", quoted(&each.reason)),
            );
        }
        let rest = group.count - group.reasons.iter().map(|each| each.count).sum::<i64>();
        if rest > 0 {
            let others = group
                .reasons
                .iter()
                .map(|each| format!(" and not reason = {}", quoted(&each.reason)));
            add(
                rest,
                "more operation",
                "",
                "for other reasons",
                others.collect(),
            );
        }
    }

    fn strays(
        &mut self,
        Strays {
            resource,
            count,
            first,
        }: &Strays,
    ) {
        let headline = format!("{} not linked on {resource}", counted(*count, "account"));
        let why = format!(
            "{first} fits a user, and stays if they leave; link it, protect it, or delete it there and reconcile"
        );
        self.add(
            Severity::Warning,
            format!("strays {resource}"),
            headline,
            &why,
            Lead::Strays(resource.clone()),
        );
    }

    fn mappings(&mut self, overview: &Overview) {
        for DirtyRow {
            id,
            role,
            role_oid,
            resource,
            attribute,
            error,
            ..
        } in &overview.exceptions
        {
            let headline = format!("a script of {role} throws: {resource}/{attribute}");
            let why = error.as_deref().unwrap_or_default();
            self.add(
                Severity::Critical,
                format!("exception {id}"),
                headline,
                why,
                Lead::Dirty(role_oid.map(|oid| (oid, role.clone()))),
            );
        }
        let unlisted = overview.totals.exceptions - overview.exceptions.len() as i64;
        if unlisted > 0 {
            let headline = format!("{} threw", counted(unlisted, "more script"));
            self.add(
                Severity::Critical,
                "exceptions".into(),
                headline,
                "`idtop get dirty` lists them all",
                Lead::Dirty(None),
            );
        }
        if let Some(ProblemRow {
            owner,
            resource,
            attribute,
            error,
        }) = &overview.problem
        {
            let headline = format!(
                "{} not written",
                counted(overview.totals.problems, "attribute")
            );
            let why = format!(
                "{}, {resource}/{attribute}: {error}",
                owner.as_deref().unwrap_or("a deleted user")
            );
            self.add(
                Severity::Warning,
                "problems".into(),
                headline,
                &why,
                Lead::Problems,
            );
        }
    }

    fn task(&mut self, row: &TaskRow, now: Time) {
        let (Some(run), task) = (&row.last_run, &row.name) else {
            return;
        };
        let (severity, headline, why) = match run.status {
            RunStatus::Suspended => (
                Severity::Warning,
                format!("a run of {task} is suspended"),
                format!(
                    "it stands at {} of {}, and no other run of it starts",
                    run.processed, run.total
                ),
            ),
            // Whoever typed the command has seen how it ended. But imports are often left to cron.
            _ if !row.defined
                && (row.activity != "reconcile"
                    || run
                        .finished_at
                        .is_none_or(|at| now - at > chrono::TimeDelta::days(1))) =>
            {
                return;
            }
            RunStatus::Failed => (
                Severity::Critical,
                format!("the task {task} failed"),
                run.error.clone().unwrap_or_default(),
            ),
            // The exceptions are a drain's failed items, and they go as soon as they are mended.
            RunStatus::Partial if task != DRAIN => (
                Severity::Warning,
                format!("{} failed in the task {task}", counted(run.failed, "item")),
                format!("`idtop get failures {}` lists them too", run.id),
            ),
            _ => return,
        };
        self.add(
            severity,
            format!("task {task}"),
            headline,
            &why,
            Lead::Task(task.clone()),
        );
    }
}

fn query_of(group: &Backlog) -> String {
    format!(
        "resource = {} and status = \"{}\"",
        quoted(&group.resource),
        group.status
    )
}
