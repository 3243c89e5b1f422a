//! Carries out a repair, and says how it went. Its targets are checked again first.

use std::collections::BTreeSet;

use super::fetch;
use crate::{
    Error, Result,
    model::{
        activation::Status,
        ids::{Oid, OperationId},
        task::{Activity, BulkAction, Job},
        text::{counted, shorten},
    },
    ops::{Collection, Done, ListRequest, Ops, Seek, Subject},
    tui::state::{
        change::{ChangeKind, ChangeRequest, Targets},
        dialog::{CheckResult, Dialog, Page},
        event::Event,
        listing::{Listing, View},
        row::{Row, RowId},
    },
};

/// How many marked rows are read again in one query.
const CHUNK: usize = 500;

pub async fn perform(ops: &Ops, repair: ChangeRequest) -> Event {
    let ops = &ops.because(&repair.reason);
    let said = match &repair.verb {
        ChangeKind::Save(draft) => return draft.clone().save(ops).await,
        ChangeKind::Test(resource) => match ops.test(resource).await {
            Ok(steps) => {
                let steps = steps.into_iter().map(|step| CheckResult {
                    step: step.check.to_string(),
                    error: step.fault.map(|fault| fault.message),
                });
                return Event::OpenDialog(Dialog::Page(
                    Page::Checks(format!("Test of {resource}"), steps.collect()),
                    0,
                ));
            }
            Err(error) => Err(error),
        },
        _ => change(ops, &repair).await,
    };
    Event::Finished(match (said, ops.has_engine().await) {
        (Ok(said), Ok(false)) => Ok(format!("{said}; no engine is running")),
        (said, _) => said.map_err(|error| error.to_string()),
    })
}

/// The operations or users that the list has now.
pub async fn find_matches(ops: &Ops, of: &Listing) -> Result<Vec<RowId>> {
    let Some(request) = of.requests().pop() else {
        return Ok(Vec::new());
    };
    Ok(match of.view {
        View::Users => ops
            .keys(&request)
            .await?
            .into_iter()
            .map(RowId::Object)
            .collect(),
        _ => ops
            .keys(&request)
            .await?
            .into_iter()
            .map(RowId::Operation)
            .collect(),
    })
}

#[derive(Default)]
struct Checked {
    operations: Vec<OperationId>,
    users: Vec<Oid>,
    /// How many are no longer what the operator was shown.
    left_out: usize,
}

async fn recheck(ops: &Ops, targets: &Targets, strictly: bool) -> Result<Checked> {
    let ids = match targets {
        Targets::Matching(of, None) => find_matches(ops, of).await?,
        Targets::Matching(of, Some(frozen)) => {
            let now: BTreeSet<RowId> = find_matches(ops, of).await?.into_iter().collect();
            frozen
                .iter()
                .filter(|id| now.contains(id))
                .cloned()
                .collect()
        }
        Targets::Rows(rows) if !strictly => rows.iter().map(Row::id).collect(),
        Targets::Rows(rows) => {
            let mut same = Vec::new();
            for seen in rows.chunks(CHUNK) {
                let now = read_again(ops, seen).await?;
                same.extend(
                    seen.iter()
                        .filter(|seen| now.iter().any(|now| now.is_as_seen(seen)))
                        .map(Row::id),
                );
            }
            same
        }
    };
    let mut checked = Checked {
        left_out: targets.count().unwrap_or(0).saturating_sub(ids.len()),
        ..Checked::default()
    };
    if ids.is_empty() && checked.left_out > 0 {
        return Err(Error::conflict(
            "nothing was done: it has changed or gone since it was shown; look again",
        ));
    }
    for id in ids {
        match id {
            RowId::Operation(id) => checked.operations.push(id),
            RowId::Object(oid) => checked.users.push(oid),
            _ => {}
        }
    }
    Ok(checked)
}

async fn read_again(ops: &Ops, rows: &[Row]) -> Result<Vec<Row>> {
    let key = |row: &Row| match row.id() {
        RowId::Operation(id) => Some(id.to_string()),
        RowId::Object(oid) => Some(format!("'{oid}'")),
        _ => None,
    };
    let (collection, path) = if matches!(rows, [Row::User(_), ..]) {
        (Collection::Users, "oid")
    } else {
        (Collection::Operations, "id")
    };
    let query = format!(
        "{path} = ({})",
        rows.iter().filter_map(key).collect::<Vec<_>>().join(", ")
    );
    let (search, _) = ops
        .search(&ListRequest {
            query: Some(query),
            ..ListRequest::of(collection)
        })
        .await?;
    Ok(fetch::slice(ops, &search, Seek::From(None), rows.len())
        .await?
        .into_iter()
        .map(|(row, _)| row)
        .collect())
}

async fn change(ops: &Ops, repair: &ChangeRequest) -> Result<String> {
    let ChangeRequest { verb, name, .. } = repair;
    let Checked {
        operations,
        users,
        left_out,
    } = recheck(
        ops,
        &repair.targets,
        !matches!(verb, ChangeKind::Retry | ChangeKind::RepairUsers),
    )
    .await?;
    let said = match verb {
        ChangeKind::Retry => retrying(ops.queue_retry(Some(&operations)).await?),
        ChangeKind::RetryAll => retrying(ops.queue_retry(None).await?),
        ChangeKind::Cancel => match ops.cancel(&operations).await? {
            all if all == operations.len() => format!("{} cancelled", counted(all, "operation")),
            some => format!(
                "{some} cancelled; {} had ended or were being sent",
                operations.len() - some
            ),
        },
        ChangeKind::Complete | ChangeKind::Fail => close(ops, &operations, repair).await?,
        ChangeKind::Purge(selection) => {
            match ops
                .purge(selection)
                .await?
                .pop()
                .and_then(|result| result.kept_because)
            {
                Some(why) => return Err(Error::conflict(format!("it is kept: {why}"))),
                None => "the value is purged".into(),
            }
        }
        ChangeKind::RunTask(task) => started(task, ops.queue_task(task).await?),
        ChangeKind::Queue(job) => started(&job.task, ops.queue(job).await?),
        ChangeKind::RetryItems(run) => {
            let job = ops.job_for_failed(&Subject::Run(*run)).await?;
            started(&format!("the retry of run {run}"), ops.queue(&job).await?)
        }
        ChangeKind::Control(subject, control) => {
            let objects: Vec<String> = ops
                .control(subject, *control)
                .await?
                .into_iter()
                .map(|effect| effect.object)
                .collect();
            if objects.is_empty() {
                format!("there was nothing to {control}")
            } else {
                format!("{control}: {}", objects.join(" and "))
            }
        }
        ChangeKind::Maintenance(resource, on) => {
            in_words(ops.set_maintenance(resource, *on).await?)
        }
        ChangeKind::Link(resource, account) => in_words(ops.link(resource, account, name).await?),
        ChangeKind::Unlink(resource, account) => in_words(ops.unlink(resource, account).await?),
        ChangeKind::Assign | ChangeKind::Unassign | ChangeKind::SetStatus(_) => {
            edit_users(ops, &users, repair).await?
        }
        ChangeKind::RepairUsers => {
            for oid in &users {
                let user = ops.object(None, &oid.to_string()).await?.name;
                ops.queue(&Job::repair(&user)).await?;
            }
            format!("reading the accounts of {}", counted(users.len(), "user"))
        }
        ChangeKind::Edit(_)
        | ChangeKind::EditAgain(_)
        | ChangeKind::Save(_)
        | ChangeKind::Test(_) => String::new(),
    };
    Ok(if left_out > 0 {
        format!("{said}; {left_out} left alone, having changed meanwhile")
    } else {
        said
    })
}

fn retrying(count: usize) -> String {
    if count == 0 {
        "nothing is waiting for a retry".into()
    } else {
        format!("retrying {}", counted(count, "operation"))
    }
}

fn started(task: &str, queued: bool) -> String {
    format!(
        "{task} is {}",
        if queued { "queued" } else { "queued already" }
    )
}

fn in_words(Done { effect, remark }: Done) -> String {
    let effect = effect.map(|effect| match effect.detail.as_str() {
        "" => format!("{} {}", effect.action, effect.object),
        detail => format!("{}: {detail}", effect.object),
    });
    effect
        .into_iter()
        .chain(remark)
        .collect::<Vec<_>>()
        .join("; ")
}

/// One that cannot be closed does not stop the others.
async fn close(ops: &Ops, ids: &[OperationId], repair: &ChangeRequest) -> Result<String> {
    let reason = if repair.reason.is_empty() {
        "a person closed it as failed"
    } else {
        &repair.reason
    };
    let failure = (repair.verb == ChangeKind::Fail).then_some(reason);
    let mut refusals = Vec::new();
    for id in ids {
        match ops.complete(*id, failure).await {
            Err(error) if error.is_refusal() => refusals.push(error),
            other => drop(other?),
        }
    }
    let said = format!(
        "{} closed as {}",
        counted(ids.len() - refusals.len(), "operation"),
        if failure.is_some() { "failed" } else { "done" }
    );
    refusals.first().map_or(Ok(said.clone()), |first| {
        Err(Error::conflict(format!(
            "{said}, and {} not: {first}",
            refusals.len()
        )))
    })
}

/// One user changes at once. Several are a run, which any node can finish.
async fn edit_users(
    ops: &Ops,
    users: &[Oid],
    ChangeRequest {
        verb,
        name,
        until,
        reason,
        ..
    }: &ChangeRequest,
) -> Result<String> {
    let role = name.clone();
    let valid_to = Some(until.clone()).filter(|until| !until.is_empty());
    if let [oid] = users {
        return Ok(in_words(match verb {
            ChangeKind::SetStatus(status) => ops.set_status(*oid, *status).await?,
            ChangeKind::Assign => {
                ops.assign(&oid.to_string(), name, None, valid_to.as_deref())
                    .await?
            }
            _ => ops.unassign(&oid.to_string(), name).await?,
        }));
    }
    let (words, action) = match verb {
        ChangeKind::SetStatus(Status::Enabled) => ("enable".to_owned(), BulkAction::Enable),
        ChangeKind::SetStatus(Status::Disabled) => ("disable".to_owned(), BulkAction::Disable),
        ChangeKind::Assign => (
            format!("assign {name} to"),
            BulkAction::Assign {
                role,
                valid_from: None,
                valid_to,
            },
        ),
        _ => (format!("take {name} from"), BulkAction::Unassign { role }),
    };
    // The run's name is the cause of all that follows from it, so the reason goes there.
    let because = if reason.is_empty() {
        String::new()
    } else {
        format!(" ({})", shorten(reason, 200))
    };
    let task = format!("{words} {}{because}", counted(users.len(), "user"));
    let job = Job::new(
        &task,
        Activity::Bulk {
            query: "name exists".into(),
            action,
        },
    );
    match ops.because("").queue_among(&job, Some(users)).await? {
        true => Ok(started(&task, true)),
        false => Err(Error::conflict(format!(
            "nothing was done: another run named {task:?} has yet to start"
        ))),
    }
}
