//! The drain as a task, and the full recompute of controlled values.

use crate::{
    Result,
    engine::{
        BATCH,
        drain::{self, Evaluated},
        run::{Page, Run},
    },
    model::{ids::OverrideId, task::Drain},
    repo::{self, dirty},
};

pub async fn drain(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let store = &run.context.store;
    let blocked = dirty::blocked(&mut *store.connection().await?, scope, None).await?;
    if !scope.full {
        run.expect(blocked.len()).await?;
    }
    for chunk in blocked.chunks(BATCH) {
        repo::retrying(|| async {
            let mut transaction = store.begin().await?;
            let settled = drain::drain(&mut transaction, chunk, &run.cause, run.context.now()).await?;
            let mut page = Page::of(if scope.full { 0 } else { chunk.len() });
            page.count(
                "with new values",
                settled.iter().filter(|each| each.result.is_ok() && each.difference().is_some()).count(),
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
    exceptions.into_iter().for_each(|(contributor, error)| page.fail(format!("role {contributor}"), error));
    run.report(page).await
}

/// Evaluates every contributor without a lock. Only one that differs is marked dirty and drained.
async fn recompute_all(run: &Run<'_>, scope: &Drain) -> Result<()> {
    let store = &run.context.store;
    let total = dirty::count_contributors(&mut *store.connection().await?, scope).await?;
    run.expect(total as usize).await?;
    let mut after = OverrideId(0);
    loop {
        let contributors =
            dirty::contributors_after(&mut *store.connection().await?, scope, after, BATCH as i64).await?;
        let Some(last) = contributors.last() else { return Ok(()) };
        after = last.id;
        let processed = contributors.len();
        let evaluated = contributors.into_iter().filter(|each| each.generation.is_none()).map(Evaluated::of);
        let differing: Vec<OverrideId> =
            evaluated.filter(|each| each.difference().is_some()).map(|each| each.contributor.id).collect();
        repo::retrying(|| async {
            let (mut transaction, mut page, now) =
                (store.begin().await?, Page::of(processed), run.context.now());
            if !differing.is_empty() {
                dirty::raise(&mut transaction, &differing, now).await?;
                page.count(
                    "mended",
                    drain::drain(&mut transaction, &differing, &run.cause, now).await?.len(),
                );
            }
            run.commit(transaction, page).await
        })
        .await?;
    }
}
