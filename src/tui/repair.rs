//! The actions that change something. Each function only proposes; `question` confirms and `perform` acts.

use super::{
    app::App,
    editor::Draft,
    listing::{Listing, View},
    row::{Row, RowId},
};
use crate::{
    model::{
        activation::Status,
        ids::{Oid, RunId},
        object::Kind,
        operation::OperationStatus,
        task::{Activity, DRAIN, Drain, Job, RunStatus, SHADOW_REFRESH, VALIDITY_SCAN},
    },
    ops::{Attention, Control, Lead, Selection, Subject, rows::*},
};

#[derive(Debug, Clone, PartialEq)]
pub enum Verb {
    Retry,
    RetryAll,
    Cancel,
    Complete,
    Fail,
    Edit(Oid),
    EditAgain(Draft),
    Save(Draft),
    Purge(Selection),
    RunTask(String),
    Queue(Job),
    Control(Subject, Control),
    RetryItems(RunId),
    Test(String),
    Maintenance(String, bool),
    /// Resource and account. The user is the repair's `name`.
    Link(String, String),
    Unlink(String, String),
    /// The role is the repair's `name`.
    Assign,
    Unassign,
    SetStatus(Status),
    RepairUsers,
}

/// The operations or users that a repair is for.
#[derive(Debug, Clone, PartialEq)]
pub enum Targets {
    /// As the operator saw them. One that has changed since is left out.
    Rows(Vec<Row>),
    /// Once it is frozen, those that matched then and still do.
    Matching(Listing, Option<Vec<RowId>>),
}

impl Targets {
    pub fn count(&self) -> Option<usize> {
        match self {
            Self::Rows(rows) => Some(rows.len()),
            Self::Matching(_, frozen) => frozen.as_ref().map(Vec::len),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Repair {
    pub verb: Verb,
    pub targets: Targets,
    /// The role or user that was picked.
    pub name: String,
    pub until: String,
    pub reason: String,
}

/// The name that must be picked first.
#[derive(Debug, Clone, PartialEq)]
pub struct Needs {
    pub title: &'static str,
    pub kinds: &'static [Kind],
    /// Offered until something is typed.
    pub likely: Vec<String>,
}

/// A repair with the words that ask about it.
#[derive(Debug, Clone, PartialEq)]
pub struct Proposal {
    pub verb: Verb,
    /// The operator's own choice first, and then all that match, if that is offered.
    pub targets: Vec<Targets>,
    /// What those that match have in common.
    pub group: String,
    /// The number to type, for a mass change that has no rows as its targets.
    pub typed_count: Option<usize>,
    pub needs: Option<Needs>,
    pub name: String,
    /// The question, before and after its targets, as in `Cancel` and nothing.
    pub title: (String, String),
    pub lines: Vec<String>,
    /// The words on the two buttons.
    pub no: &'static str,
    pub yes: &'static str,
}

impl Proposal {
    pub fn of(verb: Verb) -> Self {
        Self {
            verb,
            targets: Vec::new(),
            group: String::new(),
            typed_count: None,
            needs: None,
            name: String::new(),
            title: Default::default(),
            lines: Vec::new(),
            no: "Cancel",
            yes: "Yes",
        }
    }

    pub fn asking(self, title: impl ToString, line: impl ToString, yes: &'static str) -> Self {
        Self {
            title: (title.to_string(), String::new()),
            lines: vec![line.to_string()],
            yes,
            ..self
        }
    }

    fn on_chosen(verb: Verb, app: &App) -> Proposed {
        let list = &app.list;
        let all = Targets::Matching(
            Listing {
                finished: false,
                ..list.of.clone()
            },
            None,
        );
        let targets = match list.selected() {
            _ if list.all_marked => vec![all],
            _ if !list.marks.is_empty() => {
                vec![Targets::Rows(list.marks.values().cloned().collect()), all]
            }
            Some(
                row @ Row::Attention(Attention {
                    lead: Lead::Operations(..),
                    ..
                }),
            ) => row
                .links()
                .into_iter()
                .map(|(_, group)| Targets::Matching(group, None))
                .collect(),
            Some(Row::Operation(op)) if !op.open => return Err("this operation is over".into()),
            Some(row @ (Row::Operation(_) | Row::User(_))) => {
                vec![Targets::Rows(vec![row.clone()])]
            }
            _ => return Err("no operation, group or user is selected".into()),
        };
        let group = match list.selected() {
            Some(Row::Attention(item)) => {
                format!(
                    "{}: {}",
                    item.headline,
                    item.why.lines().next().unwrap_or_default()
                )
            }
            _ if list.of.filter.is_empty() => list
                .of
                .scope
                .as_ref()
                .map_or("no filter is set".to_owned(), |scope| scope.label.clone()),
            _ => format!("filter: {}", list.of.filter),
        };
        Ok(Self {
            targets,
            group,
            ..Self::of(verb)
        })
    }

    /// With the name that was picked.
    pub fn naming(mut self, name: String) -> Self {
        self.title = (
            self.title.0.replace("{}", &name),
            self.title.1.replace("{}", &name),
        );
        Self {
            name,
            needs: None,
            ..self
        }
    }

    pub fn repair(&self, scope: usize) -> Repair {
        let targets = self
            .targets
            .get(scope)
            .cloned()
            .unwrap_or(Targets::Rows(Vec::new()));
        Repair {
            verb: self.verb.clone(),
            targets,
            name: self.name.clone(),
            until: String::new(),
            reason: String::new(),
        }
    }
}

type Proposed = Result<Proposal, String>;

/// The selected row, if it is of this variant.
macro_rules! selected {
    ($app:expr, $variant:path) => {
        match $app.list.selected() {
            Some($variant(row)) => row,
            _ => return Err("nothing is selected".into()),
        }
    };
}

pub fn scan(_: &App) -> Proposed {
    Ok(Proposal::of(Verb::RunTask(VALIDITY_SCAN.into())))
}

pub fn drain(_: &App) -> Proposed {
    Ok(Proposal::of(Verb::RunTask(DRAIN.into())))
}

pub fn refresh(_: &App) -> Proposed {
    Ok(Proposal::of(Verb::RunTask(SHADOW_REFRESH.into())))
}

pub fn drain_full(_: &App) -> Proposed {
    Ok(Proposal::of(Verb::Queue(Job::new(
        DRAIN,
        Activity::Drain(Drain {
            full: true,
            ..Drain::default()
        }),
    ))))
}

pub fn retry_all(_: &App) -> Proposed {
    Ok(Proposal::of(Verb::RetryAll))
}

/// On the Overview, all of them unless a group is selected.
pub fn retry(app: &App) -> Proposed {
    match app.list.selected() {
        Some(Row::Attention(Attention {
            lead: Lead::Operations(_, OperationStatus::Failed | OperationStatus::Postponed),
            ..
        })) => Proposal::on_chosen(Verb::Retry, app),
        _ if is_in_maintenance(app) => Err(format!(
            "nothing is sent during maintenance; {} ends it",
            app.keys.first("maintenance")
        )),
        _ if app.view() == View::Overview => retry_all(app),
        Some(Row::Operation(op)) if op.status == OperationStatus::Held && !app.list.has_marks() => {
            Err(format!(
                "it waits for {}, and a retry does not change that",
                op.waits_for.as_deref().unwrap_or("a person")
            ))
        }
        _ => Proposal::on_chosen(Verb::Retry, app),
    }
}

pub fn cancel(app: &App) -> Proposed {
    let line =
        "What was not sent stays unsent, revocations too, until the user is next recomputed.";
    Ok(Proposal {
        no: "Leave it",
        ..Proposal::on_chosen(Verb::Cancel, app)?.asking("Cancel", line, "Cancel for good")
    })
}

fn on_manual(verb: Verb, app: &App) -> Proposed {
    match app.list.selected() {
        Some(Row::Operation(op))
            if !app.list.has_marks()
                && (op.status != OperationStatus::Held || op.waits_for.is_some()) =>
        {
            Err("this operation does not wait for a person".into())
        }
        _ => Proposal::on_chosen(verb, app),
    }
}

pub fn complete(app: &App) -> Proposed {
    Ok(on_manual(Verb::Complete, app)?.asking(
        "Complete",
        "idtop takes your word that the work is done.",
        "It is done",
    ))
}

pub fn fail(app: &App) -> Proposed {
    let proposal = on_manual(Verb::Fail, app)?.asking("", "A failure stays in view.", "It failed");
    Ok(Proposal {
        title: ("Close".into(), " as failed".into()),
        ..proposal
    })
}

pub fn edit(app: &App) -> Proposed {
    let role = match app.list.selected() {
        Some(Row::Role(role)) => Some(role.object.oid),
        Some(Row::Dirty(state)) => state.role_oid,
        Some(Row::Value(value)) if value.roles.len() > 1 => {
            return Err(format!(
                "several roles give it; {} leads to each",
                app.keys.first("links")
            ));
        }
        Some(Row::Value(value)) => value.role_oids.first().copied(),
        _ => None,
    };
    role.map(|role| Proposal::of(Verb::Edit(role)))
        .ok_or_else(|| "there is no role here to edit".into())
}

pub fn purge(app: &App) -> Proposed {
    let Some(Row::Value(ValueRow {
        resource,
        attribute,
        value,
        state: ValueState::Historic,
        ..
    })) = app.list.selected()
    else {
        return Err("only a historic value can be purged".into());
    };
    let selection = Selection {
        resource: resource.clone(),
        attribute: Some(attribute.clone()),
        value: Some(value.clone()),
    };
    let line = format!(
        "Afterwards idtop leaves {value} alone wherever it finds it in {resource}/{attribute}."
    );
    Ok(Proposal::of(Verb::Purge(selection)).asking(
        format!("Purge 1 value, {value}"),
        line,
        "Purge",
    ))
}

pub fn run(app: &App) -> Proposed {
    let task = selected!(app, Row::Task);
    if task.defined {
        Ok(running(task))
    } else {
        Err("this was a command, not a task; type it again".into())
    }
}

pub fn running(task: &TaskRow) -> Proposal {
    Proposal::of(Verb::RunTask(task.name.clone())).asking(
        format!("Run {} now", task.name),
        format!("Its activity is {}.", task.activity),
        "Run",
    )
}

fn selected_run(app: &App) -> Result<&RunRow, String> {
    match app.list.selected() {
        Some(
            Row::Run(run)
            | Row::Task(TaskRow {
                last_run: Some(run),
                ..
            }),
        ) => Ok(run),
        _ => Err("there is no run here".into()),
    }
}

pub fn suspend(app: &App) -> Proposed {
    let run_stands = selected_run(app).is_ok_and(|run| run.status == RunStatus::Suspended);
    let (subject, stands) = match app.list.selected() {
        Some(Row::Task(task)) => (
            Subject::Task(task.name.clone()),
            task.suspended || run_stands,
        ),
        _ => (Subject::Run(selected_run(app)?.id), run_stands),
    };
    Ok(Proposal::of(Verb::Control(
        subject,
        if stands {
            Control::Resume
        } else {
            Control::Suspend
        },
    )))
}

pub fn cancel_run(app: &App) -> Proposed {
    let run = selected_run(app)
        .ok()
        .filter(|run| run.finished_at.is_none())
        .ok_or("it has no unfinished run")?;
    let title = format!("Cancel run {} of {}", run.id, run.task);
    let line = format!(
        "It has done {} of {}, and that stays done.",
        run.processed, run.total
    );
    Ok(Proposal {
        no: "Leave it",
        ..Proposal::of(Verb::Control(Subject::Run(run.id), Control::Cancel)).asking(
            title,
            line,
            "Cancel the run",
        )
    })
}

/// The held run that the selected row is about, as the overview has it.
fn held_run(app: &App) -> Result<&RunRow, String> {
    let is_meant = |run: &&RunRow| match app.list.selected() {
        Some(
            Row::Attention(Attention {
                lead: Lead::Held(id),
                ..
            })
            | Row::Hold(HoldRow { run: id, .. })
            | Row::Run(RunRow { id, .. }),
        ) => run.id == *id,
        Some(Row::Task(task)) => run.task == task.name,
        _ => false,
    };
    app.overview
        .iter()
        .flat_map(|overview| &overview.held)
        .rfind(is_meant)
        .ok_or_else(|| "no run is held here".into())
}

pub fn approve(app: &App) -> Proposed {
    let run = held_run(app)?;
    let line = format!(
        "It is held because {}.",
        run.error.as_deref().unwrap_or_default()
    );
    let proposal = Proposal::of(Verb::Control(Subject::Run(run.id), Control::Approve));
    Ok(Proposal {
        typed_count: Some(run.held),
        ..proposal.asking(
            format!("Approve run {} of {}", run.id, run.task),
            line,
            "Approve",
        )
    })
}

pub fn reject(app: &App) -> Proposed {
    let run = held_run(app)?;
    let line = "Nothing of what it was held for is done. A later run is judged afresh.";
    Ok(
        Proposal::of(Verb::Control(Subject::Run(run.id), Control::Reject)).asking(
            format!("Reject run {} of {}", run.id, run.task),
            line,
            "Reject",
        ),
    )
}

pub fn retry_items(app: &App) -> Proposed {
    let run = match app.list.selected() {
        Some(Row::Failure(failure)) => failure.run,
        _ => selected_run(app)?.id,
    };
    Ok(Proposal::of(Verb::RetryItems(run)))
}

/// The resource in the row, or the one that the Overview's item is about.
fn selected_resource(app: &App) -> Result<&ResourceRow, String> {
    let found = match app.list.selected() {
        Some(Row::Resource(resource)) => Some(resource),
        Some(Row::Attention(Attention {
            lead: Lead::Resource(name),
            ..
        })) => app
            .overview
            .iter()
            .flat_map(|overview| &overview.resources)
            .find(|each| each.name == *name),
        _ => None,
    };
    found.ok_or_else(|| "no resource is selected".into())
}

pub fn is_in_maintenance(app: &App) -> bool {
    selected_resource(app).is_ok_and(|resource| resource.maintenance)
}

pub fn test(app: &App) -> Proposed {
    Ok(testing(selected!(app, Row::Resource)))
}

pub fn testing(resource: &ResourceRow) -> Proposal {
    Proposal::of(Verb::Test(resource.name.clone()))
}

pub fn maintenance(app: &App) -> Proposed {
    let resource = selected_resource(app)?;
    if resource.is_target {
        Ok(switching(resource))
    } else {
        Err("a source has no maintenance; suspend its task".into())
    }
}

pub fn switching(
    ResourceRow {
        name, maintenance, ..
    }: &ResourceRow,
) -> Proposal {
    let (verb, line) = match maintenance {
        true => ("End", "What has waited is sent now."),
        false => (
            "Begin",
            "Nothing is sent there until it ends, revocations neither.",
        ),
    };
    Proposal::of(Verb::Maintenance(name.clone(), !maintenance)).asking(
        format!("{verb} maintenance of {name}"),
        line,
        verb,
    )
}

pub fn reconcile(app: &App) -> Proposed {
    Ok(reconciling(selected!(app, Row::Resource)))
}

pub fn reconciling(
    ResourceRow {
        name, is_target, ..
    }: &ResourceRow,
) -> Proposal {
    let line = match is_target {
        true => "Every account is read and compared, and what differs is mended.",
        false => "The source is imported: joiners, movers and leavers.",
    };
    Proposal::of(Verb::Queue(Job::reconcile(name))).asking(
        format!("Reconcile {name}"),
        line,
        "Reconcile",
    )
}

pub fn link(app: &App) -> Proposed {
    let ShadowRow {
        resource,
        account,
        owner,
        fits,
        ..
    } = selected!(app, Row::Account);
    if let Some(owner) = owner {
        return Err(format!("it is linked to {owner} already"));
    }
    let line = format!(
        "The mappings will apply to {resource}/{account}, and it goes or is disabled with that user."
    );
    let proposal = Proposal::of(Verb::Link(resource.clone(), account.clone())).asking(
        "Link 1 account to {}",
        line,
        "Link",
    );
    Ok(Proposal {
        needs: Some(Needs {
            title: "Link to the user",
            kinds: &[Kind::User],
            likely: fits.clone(),
        }),
        ..proposal
    })
}

pub fn unlink(app: &App) -> Proposed {
    let ShadowRow {
        resource,
        account,
        owner,
        ..
    } = selected!(app, Row::Account);
    let owner = owner.as_ref().ok_or("it is linked to nobody")?;
    let line = format!(
        "{resource}/{account} stays as it is, even when {owner} leaves. While a role grants {owner} an account there, idtop tries to make a new one."
    );
    Ok(
        Proposal::of(Verb::Unlink(resource.clone(), account.clone())).asking(
            format!("Unlink 1 account from {owner}"),
            line,
            "Unlink",
        ),
    )
}

const ASSIGNABLE: &[Kind] = &[Kind::Role, Kind::Org];

/// As `assign` takes it.
pub fn assignable(kind: Kind, name: &str) -> String {
    if kind == Kind::Org {
        format!("org:{name}")
    } else {
        name.to_owned()
    }
}

pub fn assign(app: &App) -> Proposed {
    let proposal = Proposal::on_chosen(Verb::Assign, app)?.asking(
        "Assign {} to",
        "Without a date, it has no end.",
        "Assign",
    );
    Ok(Proposal {
        needs: Some(Needs {
            title: "Assign the role or org",
            kinds: ASSIGNABLE,
            likely: Vec::new(),
        }),
        ..proposal
    })
}

pub fn unassign(app: &App) -> Proposed {
    let line = "Its accounts and values go. A feed or file that gave it will give it again.";
    let proposal =
        Proposal::on_chosen(Verb::Unassign, app)?.asking("Take {} from", line, "Unassign");
    let mut likely = Vec::new();
    if let Some(Targets::Rows(rows)) = proposal.targets.first() {
        for row in rows {
            let Row::User(user) = row else { continue };
            likely.extend(
                user.object
                    .assignments()
                    .iter()
                    .map(|held| assignable(held.kind, &user.name_of(held.target))),
            );
        }
        if likely.is_empty() {
            return Err("there is no assignment to take away".into());
        }
    }
    likely.sort();
    likely.dedup();
    Ok(Proposal {
        needs: Some(Needs {
            title: "Take away the role or org",
            kinds: ASSIGNABLE,
            likely,
        }),
        ..proposal
    })
}

pub fn disable(app: &App) -> Proposed {
    let line = "The accounts stay and lose their merge values. No feed enables the user again.";
    Ok(Proposal::on_chosen(Verb::SetStatus(Status::Disabled), app)?
        .asking("Disable", line, "Disable"))
}

pub fn enable(app: &App) -> Proposed {
    let line = "This wins over the user's validity and its feed: access will not end by date.";
    Ok(
        Proposal::on_chosen(Verb::SetStatus(Status::Enabled), app)?
            .asking("Enable", line, "Enable"),
    )
}

pub fn repair(app: &App) -> Proposed {
    if app.list.all_marked {
        return Err("to read everybody's accounts, reconcile the resource".into());
    }
    Proposal::on_chosen(Verb::RepairUsers, app)
}
