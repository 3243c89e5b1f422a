//! The validity scan.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{constraint, matching, search_for};
use crate::{
    Result,
    engine::run::{Page, Run},
    model::{
        ids::Oid,
        object::Kind,
        task::{QueryStyle, Scan},
        time::Time,
    },
    repo::{
        Db,
        buckets::Stage,
        objects,
        requests::{self, Batch, HolderRequest},
        runs,
        tasks::{self, Dates},
    },
};

/// How many objects are compared with the task's query at a time.
const COMPARED: usize = 5_000;

/// The scan takes (last, this]. The first has no lower bound.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Window {
    pub last: Option<Time>,
    pub this: Time,
}

/// Finds the objects, each once, and puts them into buckets.
pub async fn open(run: &Run<'_>, scan: &Scan) -> Result<()> {
    let store = &run.context.store;
    let this = run.context.now();
    let last = tasks::mark(&mut *store.connection().await?, &run.job.task).await?;
    // A retry looks at no new time, so its window is empty and the mark stays.
    let window = Window {
        last,
        this: last.filter(|_| run.job.retry_of.is_some()).unwrap_or(this),
    };
    run.close_with(&window).await?;
    let parts: &[_] = match scan.query_style {
        QueryStyle::Separate if scan.constraint.is_none() => &[
            (Some("objects"), Dates::Own),
            (Some("assignments"), Dates::OfAssignments),
        ],
        _ => &[(None, Dates::Both)],
    };
    let mut taken = BTreeSet::new();
    for (number, &(part, dates)) in (1..).zip(parts) {
        let due = {
            let db = &mut *store.connection().await?;
            let found = &candidates(run, db, scan, dates, window).await? - &taken;
            taken.extend(&found);
            narrowed(run, db, scan, found.into_iter().collect()).await?
        };
        run.distribute(Stage(if scan.subtasks { 1 } else { number }), part, &due)
            .await?;
    }
    Ok(())
}

async fn candidates(
    run: &Run<'_>,
    db: &mut Db,
    scan: &Scan,
    dates: Dates,
    window: Window,
) -> Result<BTreeSet<Oid>> {
    if let Some(earlier) = run.job.retry_of {
        return Ok(runs::failed_objects(db, earlier)
            .await?
            .into_iter()
            .collect());
    }
    let mut found = BTreeSet::new();
    match &scan.constraint {
        Some(rule) => found.extend(constraint::candidates(db, rule, &run.job.task, window).await?),
        None => found.extend(tasks::crossed(db, dates, window.last, window.this).await?),
    }
    // What a window cannot show goes with the last part, so that an object with a date counts where that is.
    if dates != Dates::Own {
        if let Some(earlier) = runs::last_complete(db, &run.job.task).await? {
            found.extend(runs::failed_objects(db, earlier).await?);
        }
        if scan.constraint.is_none() {
            found.extend(
                requests::overdue(db, window.this, None)
                    .await?
                    .into_iter()
                    .map(|overdue| overdue.owner),
            );
            found.extend(requests::with_problems(db).await?);
        }
    }
    Ok(found)
}

/// The task's query is joined by conjunction.
async fn narrowed(run: &Run<'_>, db: &mut Db, scan: &Scan, found: Vec<Oid>) -> Result<Vec<Oid>> {
    if scan.query.is_none() {
        return Ok(found);
    }
    let search = search_for(db, &run.job.activity, run.context.now()).await?;
    let mut due = Vec::new();
    for chunk in found.chunks(COMPARED) {
        due.extend(matching(db, &search, chunk).await?);
    }
    Ok(due)
}

/// Recomputes users, and the holders of roles and orgs.
pub async fn recompute(run: &Run<'_>, db: &mut Db, oids: &[Oid], page: &mut Page) -> Result<()> {
    let known = objects::identities(db, oids.to_vec()).await?;
    let mut batch = Batch::new();
    let mut holders = Vec::new();
    for oid in oids {
        match known
            .get(oid)
            .filter(|identity| identity.kind != Kind::User)
        {
            Some(identity) => holders.push(HolderRequest::of_role(
                *oid,
                run.cause.detailed(&identity.label()),
            )),
            None => drop(batch.insert(*oid, run.cause.urgent())),
        }
    }
    requests::add_for_holders(db, &holders).await?;
    page.recompute(run, db, &batch).await
}

/// Only a run that came this far moves the mark.
pub async fn close(run: &Run<'_>) -> Result<()> {
    let mut transaction = run.context.store.begin().await?;
    if run.job.retry_of.is_none() {
        tasks::set_mark(&mut transaction, run.job, run.plan::<Window>()?.this).await?;
    }
    run.commit(transaction, Page::default()).await
}
