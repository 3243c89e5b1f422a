//! The activities on controlled values: the drain, its full form, and the initialisation.

use std::ops::ControlFlow;

use tokio_util::task::AbortOnDropHandle;

use crate::{
    Error, Result,
    engine::{
        context::BATCH,
        run::{Counting, Page, Run},
        values::{drain, initialise},
    },
    model::{ids::OverrideId, task::Drain},
    repo::{
        self, contributors, dirty,
        exceptions::{self, CurrentException},
        initialisation,
    },
};

/// Comes before every contributor's id.
const BEFORE_FIRST: OverrideId = OverrideId(0);

pub async fn drain(run: &Run<'_>, scope: &Drain) -> Result<()> {
    if run.job.retry_of.is_some() {
        mark_throwing_dirty(run, scope).await?;
    }

    drain_dirty(run, scope).await?;
    if scope.full {
        evaluate_all(run, scope).await?;
    }

    report_exceptions(run, scope).await
}

/// Has the contributors whose scripts threw evaluated again, although they have not changed.
async fn mark_throwing_dirty(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let mut transaction = run.context.store.begin().await?;
    let throwing = exceptions::throwing(&mut transaction, scope).await?;
    dirty::raise(&mut transaction, &throwing, run.context.now()).await?;
    run.commit(transaction, Page::default()).await
}

/// Evaluates the contributors that have changed.
///
/// A full drain does not count them as items here, because it goes on to count every contributor.
async fn drain_dirty(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let store = &run.context.store;
    let blocked = dirty::blocked(&mut *store.connection().await?, scope, None).await?;
    if !scope.full {
        run.add_to_total(blocked.len()).await?;
    }

    for chunk in blocked.chunks(BATCH) {
        let processed = if scope.full { 0 } else { chunk.len() };
        repo::retrying(|| async {
            let mut transaction = store.begin().await?;
            let now = run.context.now();
            let settled = drain::drain(&mut transaction, chunk, &run.cause, now).await?;

            let changed = settled
                .iter()
                .filter(|evaluated| evaluated.result.is_ok() && evaluated.difference().is_some());
            let mut page = Page::with_processed(processed);
            page.tally("with new values", changed.count());
            run.commit(transaction, page).await
        })
        .await?;
    }
    Ok(())
}

/// Evaluates every contributor, a page at a time and without a lock, so that provisioning goes on.
/// The checkpoint is the id of the last contributor that is done.
async fn evaluate_all(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let store = &run.context.store;
    let start = run.checkpoint().unwrap_or(BEFORE_FIRST);
    if start == BEFORE_FIRST {
        let total = contributors::count(&mut *store.connection().await?, scope).await?;
        run.add_to_total(total as usize).await?;
    }

    // Each read is spawned, so that the database reads the next page while this one is evaluated.
    let spawn_read = |after| {
        let store = store.clone();
        let scope = scope.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            let db = &mut *store.connection().await?;
            contributors::after(db, &scope, after, BATCH as i64).await
        }))
    };

    let mut next_read = spawn_read(start);
    loop {
        let contributors = next_read.await.map_err(Error::unavailable)??;
        let Some(last) = contributors.last() else {
            return Ok(());
        };
        next_read = spawn_read(last.id);

        repo::retrying(|| async {
            let mut transaction = store.begin().await?;
            let now = run.context.now();
            let mended =
                drain::repair_drifted(&mut transaction, contributors.clone(), &run.cause, now)
                    .await?;

            let mut page = Page::with_processed(contributors.len());
            page.checkpoint = Some(last.id.0.into());
            page.tally("mended", mended);
            run.commit(transaction, page).await
        })
        .await?;
    }
}

/// Reports every contributor whose script throws as a failed item. That includes those that an
/// earlier drain met, because they still keep their roles' values from the targets.
async fn report_exceptions(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let exceptions =
        exceptions::current(&mut *run.context.store.connection().await?, scope).await?;

    let mut page = Page::default();
    for CurrentException { contributor, error } in exceptions {
        page.fail(format!("role {contributor}"), error);
    }
    run.record_page(page).await
}

/// Requests the initialisation again, and carries it out.
pub async fn initialise_again(run: &Run<'_>) -> Result<()> {
    // The checkpoint keeps a node that takes the run over from making the request a second time.
    let is_requested = run.checkpoint() == Some(true);
    if !is_requested {
        let mut transaction = run.context.store.begin().await?;
        initialisation::request(&mut transaction).await?;

        let remaining = initialisation::remaining(&mut transaction).await?;
        let page = Page {
            discovered: remaining as usize,
            checkpoint: Some(true.into()),
            ..Page::default()
        };
        run.commit(transaction, page).await?;
    }

    finish_initialisation(run, Counting::AsItems).await
}

/// Goes on with a pending initialisation, if there is one, until it is complete.
pub async fn finish_initialisation(run: &Run<'_>, counting: Counting) -> Result<()> {
    loop {
        let step = repo::retrying(|| initialise_next_roles(run, counting)).await?;
        if step.is_break() {
            return Ok(());
        }
    }
}

async fn initialise_next_roles(run: &Run<'_>, counting: Counting) -> Result<ControlFlow<()>> {
    let mut transaction = run.context.store.begin().await?;
    let now = run.context.now();
    let Some(step) = initialise::initialise_next_page(&mut transaction, &run.cause, now).await?
    else {
        return Ok(ControlFlow::Break(()));
    };

    match counting {
        Counting::Uncounted => repo::commit_and_notify(transaction).await?,
        Counting::AsItems => {
            let mut page = Page::with_processed(step.roles);
            page.tally("linked", step.linked);
            page.tally("queued for a drain", step.drifted);
            run.commit(transaction, page).await?;
        }
    }
    Ok(ControlFlow::Continue(()))
}
