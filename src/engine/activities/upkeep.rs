//! Refreshing shadows, retrying operations, and removing history that has had its time.

use chrono::TimeDelta;

use crate::{
    Result,
    engine::{
        context::BATCH,
        provision::operations,
        run::{Page, Run},
    },
    model::{ids::OperationId, time::Time},
    repo::{self, resources, retention, schema},
};

const RUN_RETENTION: TimeDelta = TimeDelta::days(30);

/// Queues the postponed operations that are due, and reaps.
pub async fn refresh(run: &Run<'_>) -> Result<()> {
    let mut transaction = run.context.store.begin().await?;
    let due = repo::operations::wake_due(&mut transaction, None, run.context.now(), run.cause.run)
        .await? as usize;
    let mut page = Page::of(due);
    page.count("due for another try", due);
    run.commit(transaction, page).await?;
    reap(run).await
}

pub async fn clean_up(run: &Run<'_>) -> Result<()> {
    let settings = schema::load(&mut *run.context.store.connection().await?)
        .await?
        .settings;
    let now = run.context.now();
    reap(run).await?;
    if let Some(period) = settings.audit_retention {
        remove_all(run, Expired::Audit(period.before(now))).await?;
    }
    remove_all(run, Expired::Runs(now - RUN_RETENTION)).await
}

/// With no ids, takes every postponed and failed operation.
pub async fn retry(run: &Run<'_>, ids: &[OperationId]) -> Result<()> {
    let ids = match ids {
        [] => {
            repo::operations::in_trouble(&mut *run.context.store.connection().await?, None).await?
        }
        named => named.to_vec(),
    };
    run.expect(ids.len()).await?;
    bring_forward(run, &ids, true).await
}

/// `counted` says whether the operations are the run's items.
pub async fn bring_forward(run: &Run<'_>, ids: &[OperationId], counted: bool) -> Result<()> {
    for chunk in ids.chunks(BATCH) {
        repo::retrying(|| async {
            let mut transaction = run.context.store.begin().await?;
            let mut page = Page::of(if counted { chunk.len() } else { 0 });
            page.count(
                "retried",
                operations::retry(&mut transaction, chunk, &run.cause, run.context.now()).await?,
            );
            run.commit(transaction, page).await
        })
        .await?;
    }
    Ok(())
}

enum Expired<'a> {
    Operations(&'a str, Time),
    Shadows {
        resource: &'a str,
        before: Time,
        owned: retention::Owned,
    },
    Runs(Time),
    Audit(Time),
}

async fn reap(run: &Run<'_>) -> Result<()> {
    let now = run.context.now();
    let known = resources::all(&mut *run.context.store.connection().await?).await?;
    for resource in known.values() {
        let settings = &resource.consistency;
        let graced = settings
            .pending_operation_grace_period
            .as_ref()
            .map_or(now, |period| period.before(now));
        let operations_before = settings
            .pending_operation_retention_period
            .before(now)
            .min(graced);
        remove_all(run, Expired::Operations(&resource.name, operations_before)).await?;
        let before = settings
            .dead_shadow_retention_period
            .before(now)
            .min(graced);
        remove_all(
            run,
            Expired::Shadows {
                resource: &resource.name,
                before,
                owned: match resource.target() {
                    Some(_) => retention::Owned::Remove,
                    None => retention::Owned::Keep,
                },
            },
        )
        .await?;
    }
    Ok(())
}

async fn remove_all(run: &Run<'_>, expired: Expired<'_>) -> Result<()> {
    loop {
        let mut transaction = run.context.store.begin().await?;
        let (what, removed) = match expired {
            Expired::Operations(resource, before) => (
                "old operations removed",
                retention::operations(&mut transaction, resource, before).await?,
            ),
            Expired::Shadows {
                resource,
                before,
                owned,
            } => (
                "dead shadows removed",
                retention::shadows(&mut transaction, resource, before, owned).await?,
            ),
            Expired::Audit(before) => (
                "old audit records removed",
                retention::audit(&mut transaction, before).await?,
            ),
            Expired::Runs(before) => (
                "old runs removed",
                retention::runs(&mut transaction, before).await?,
            ),
        };
        if removed == 0 {
            return Ok(());
        }
        let mut page = Page::of(removed as usize);
        page.count(what, removed as usize);
        run.commit(transaction, page).await?;
    }
}
