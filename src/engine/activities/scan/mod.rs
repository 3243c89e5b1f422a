//! The validity scan: finds the objects with a date that has passed since the task's last scan.

mod constraint;
mod recompute;
mod window;

use std::collections::BTreeSet;

use constraint::ConstraintHandler;
pub use constraint::time_field;
use recompute::RecomputeHandler;
use window::Window;

use super::{
    bulk::Action,
    items::{self, FIRST_ITEM_STAGE},
    selection,
};
use crate::{
    Result,
    engine::run::{Page, Run},
    model::{
        ids::Oid,
        task::{QueryStyle, Scan},
    },
    repo::{
        Db,
        buckets::Stage,
        requests, runs,
        tasks::{self, Dates},
    },
};

/// How many objects are compared with the task's query at a time.
const OIDS_PER_COMPARISON: usize = 5_000;

/// A sub-activity of a scan, with its own progress.
struct Part {
    /// `None` if the scan has only this part.
    name: Option<&'static str>,
    dates: Dates,
}

/// Finds the objects, each once, and puts them into buckets.
pub async fn open(run: &Run<'_>, scan: &Scan) -> Result<()> {
    let window = window_of(run).await?;
    run.save_plan_and_add_closing(&window).await?;

    let mut in_earlier_parts = BTreeSet::new();
    for (number, part) in (FIRST_ITEM_STAGE.0..).zip(parts_of(scan)) {
        // The block gives the connection back before `distribute` takes another.
        let due = {
            let db = &mut *run.context.store.connection().await?;
            let found = candidates(run, db, scan, part.dates, window).await?;
            let new: Vec<Oid> = found.difference(&in_earlier_parts).copied().collect();
            in_earlier_parts.extend(&new);
            narrow_by_query(run, db, scan, new).await?
        };

        // Buckets of one stage run side by side, and stages run in turn.
        let stage = if scan.subtasks {
            FIRST_ITEM_STAGE
        } else {
            Stage(number)
        };
        run.distribute(stage, part.name, &due).await?;
    }
    Ok(())
}

async fn window_of(run: &Run<'_>) -> Result<Window> {
    let now = run.context.now();
    let last = tasks::mark(&mut *run.context.store.connection().await?, &run.job.task).await?;

    let this = match last {
        // A retry looks at no new time, so its window is empty.
        Some(last) if run.job.retry_of.is_some() => last,
        _ => now,
    };
    Ok(Window { last, this })
}

fn parts_of(scan: &Scan) -> &'static [Part] {
    if scan.query_style == QueryStyle::Separate && scan.constraint.is_none() {
        &[
            Part {
                name: Some("objects"),
                dates: Dates::Own,
            },
            Part {
                name: Some("assignments"),
                dates: Dates::OfAssignments,
            },
        ]
    } else {
        &[Part {
            name: None,
            dates: Dates::Both,
        }]
    }
}

/// The objects of one part, before the task's query narrows them.
async fn candidates(
    run: &Run<'_>,
    db: &mut Db,
    scan: &Scan,
    dates: Dates,
    window: Window,
) -> Result<BTreeSet<Oid>> {
    if let Some(earlier) = run.job.retry_of {
        let failed = runs::failed_objects(db, earlier).await?;
        return Ok(failed.into_iter().collect());
    }

    let in_window = match &scan.constraint {
        Some(constraint) => constraint::candidates(db, constraint, &run.job.task, window).await?,
        None => tasks::crossed(db, dates, window.last, window.this).await?,
    };
    let mut found: BTreeSet<Oid> = in_window.into_iter().collect();

    // Only the last part takes the leftovers, so that an object with a date in the window is
    // counted in the part of that date.
    if dates != Dates::Own {
        found.extend(leftovers(run, db, scan, window).await?);
    }
    Ok(found)
}

/// The objects that need a scan although the window may not show them: those that failed in the
/// previous scan, whose transition is overdue, or whose last recompute had a problem.
async fn leftovers(run: &Run<'_>, db: &mut Db, scan: &Scan, window: Window) -> Result<Vec<Oid>> {
    let mut found = Vec::new();
    if let Some(previous) = runs::last_complete(db, &run.job.task).await? {
        found.extend(runs::failed_objects(db, previous).await?);
    }

    if scan.constraint.is_none() {
        for overdue in requests::overdue(db, window.this, None).await? {
            found.push(overdue.owner);
        }
        found.extend(requests::users_with_problems(db).await?);
    }
    Ok(found)
}

/// Keeps the objects that also match the task's query, if it has one.
async fn narrow_by_query(
    run: &Run<'_>,
    db: &mut Db,
    scan: &Scan,
    oids: Vec<Oid>,
) -> Result<Vec<Oid>> {
    if scan.query.is_none() {
        return Ok(oids);
    }

    let search = selection::load_search(db, &run.job.activity, run.context.now()).await?;
    let mut matching = Vec::new();
    for chunk in oids.chunks(OIDS_PER_COMPARISON) {
        matching.extend(selection::matching(db, &search, chunk).await?);
    }
    Ok(matching)
}

/// Recomputes one bucket's objects, or fires the scan's constraint for them if it has one.
pub async fn process(run: &Run<'_>, scan: &Scan, oids: &[Oid]) -> Result<()> {
    let action = match run.job.activity.action() {
        Some(action) => {
            let db = &mut *run.context.store.connection().await?;
            Some(Action::prepare(db, action).await?)
        }
        None => None,
    };

    let Some(constraint) = &scan.constraint else {
        return items::work_through(run, oids, &RecomputeHandler).await;
    };
    let handler = ConstraintHandler {
        constraint,
        action,
        window: run.plan()?,
    };
    items::work_through(run, oids, &handler).await
}

/// Moves the task's mark to the end of the window, where the next scan begins. A run that fails or
/// is cancelled does not come this far, so the next scan covers its window again.
pub async fn close(run: &Run<'_>) -> Result<()> {
    let mut transaction = run.context.store.begin().await?;
    if run.job.retry_of.is_none() {
        let window: Window = run.plan()?;
        tasks::set_mark(&mut transaction, run.job, window.this).await?;
    }

    run.commit(transaction, Page::default()).await
}
