//! The drain as a task, and the full recompute of controlled values.

use tokio_util::task::AbortOnDropHandle;

use crate::{
    Error, Result,
    engine::{
        context::BATCH,
        run::{Page, Run},
        values::{drain, initialise},
    },
    model::{ids::OverrideId, task::Drain},
    repo::{self, dirty, initialisation},
};

pub async fn drain(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let store = &run.context.store;
    if run.job.retry_of.is_some() {
        let mut transaction = store.begin().await?;
        let throwing = dirty::throwing(&mut transaction, scope).await?;
        dirty::raise(&mut transaction, &throwing, run.context.now()).await?;
        run.commit(transaction, Page::default()).await?;
    }
    let blocked = dirty::blocked(&mut *store.connection().await?, scope, None).await?;
    if !scope.full {
        run.expect(blocked.len()).await?;
    }
    for chunk in blocked.chunks(BATCH) {
        repo::retrying(|| async {
            let mut transaction = store.begin().await?;
            let settled =
                drain::drain(&mut transaction, chunk, &run.cause, run.context.now()).await?;
            let mut page = Page::of(if scope.full { 0 } else { chunk.len() });
            page.count(
                "with new values",
                settled
                    .iter()
                    .filter(|each| each.result.is_ok() && each.difference().is_some())
                    .count(),
            );
            run.commit(transaction, page).await
        })
        .await?;
    }
    if scope.full {
        recompute_all(run, scope).await?;
    }
    // Whichever drain met them, they are what stands between the roles and the targets.
    let mut page = Page::default();
    let exceptions = dirty::exceptions(&mut *store.connection().await?, scope).await?;
    exceptions
        .into_iter()
        .for_each(|dirty::CurrentException { contributor, error }| {
            page.fail(format!("role {contributor}"), error)
        });
    run.report(page).await
}

/// Evaluates every contributor, a page at a time and without a lock, so that provisioning goes on.
async fn recompute_all(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let store = &run.context.store;
    let mut after = run.checkpoint().unwrap_or(OverrideId(0));
    if after == OverrideId(0) {
        let total = dirty::count_contributors(&mut *store.connection().await?, scope).await?;
        run.expect(total as usize).await?;
    }
    // The database reads the next page while this one is evaluated.
    let read_after = |after| {
        let store = store.clone();
        let scope = scope.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            dirty::contributors_after(&mut *store.connection().await?, &scope, after, BATCH as i64)
                .await
        }))
    };
    let mut next = read_after(after);
    loop {
        let contributors = next.await.map_err(Error::unavailable)??;
        let Some(last) = contributors.last() else {
            return Ok(());
        };
        after = last.id;
        next = read_after(after);
        repo::retrying(|| async {
            let mut transaction = store.begin().await?;
            let mut page = Page::of(contributors.len());
            page.checkpoint = Some(after.0.into());
            page.count(
                "mended",
                drain::mend(
                    &mut transaction,
                    contributors.clone(),
                    &run.cause,
                    run.context.now(),
                )
                .await?,
            );
            run.commit(transaction, page).await
        })
        .await?;
    }
}

/// Asks for the initialisation again, and carries it out.
pub async fn initialise_again(run: &Run<'_>) -> Result<()> {
    if run.checkpoint() != Some(true) {
        let mut transaction = run.context.store.begin().await?;
        initialisation::request(&mut transaction).await?;
        let discovered = initialisation::remaining(&mut transaction).await? as usize;
        run.commit(
            transaction,
            Page {
                discovered,
                checkpoint: Some(true.into()),
                ..Page::default()
            },
        )
        .await?;
    }
    finish_initialisation(run, true).await
}

/// Goes on with a pending initialisation until it is complete. `counted` makes its roles the run's items.
pub async fn finish_initialisation(run: &Run<'_>, counted: bool) -> Result<()> {
    let next_page = || async {
        let mut transaction = run.context.store.begin().await?;
        let Some(step) = initialise::step(&mut transaction, &run.cause, run.context.now()).await?
        else {
            return Ok(false);
        };
        if !counted {
            return repo::commit(transaction).await.map(|()| true);
        }
        let mut page = Page::of(step.roles);
        page.count("linked", step.linked);
        page.count("queued for a drain", step.drifted);
        run.commit(transaction, page).await.map(|()| true)
    };
    while repo::retrying(next_page).await? {}
    Ok(())
}
