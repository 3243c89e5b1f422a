//! Has single accounts read from their targets and corrected: for a reconciliation, a discovery or
//! a repair.

use crate::{
    Result,
    engine::{
        objects::assign,
        provision,
        run::{Page, Run},
    },
    model::{
        ids::{Oid, ShadowId},
        object::Kind,
        operation::OperationStatus,
        shadow::{Doubt, Shadow},
    },
    repo::{self, Db, objects, operations, requests::Batch, resources, shadows},
};

/// Deals with an account that a read did not find. A granted one is created again, and any other
/// loses its shadow.
pub async fn discover(run: &Run<'_>, shadow: ShadowId) -> Result<()> {
    repo::retrying(|| async {
        let mut transaction = run.context.store.begin().await?;
        let mut page = Page::with_processed(1);

        let stored = shadows::get(&mut transaction, &[shadow]).await?;
        plan_reads(run, &mut transaction, &stored, &[], &mut page).await?;

        run.commit(transaction, page).await
    })
    .await
}

/// Reads one user's accounts from their targets and corrects them.
pub async fn repair(run: &Run<'_>, user: &str) -> Result<()> {
    repo::retrying(|| async {
        let mut transaction = run.context.store.begin().await?;
        let db = &mut *transaction;
        let mut page = Page::with_processed(1);

        let owner = assign::find(db, &[Kind::User], user).await?;
        let accounts = shadows_on_targets(db, owner).await?;
        plan_reads(run, db, &accounts, &[owner], &mut page).await?;
        retry_postponed(run, db, &accounts).await?;

        // The recompute has tallied each planned read under "accounts to change". Most of them will
        // change nothing, so the run reports them as reads instead.
        page.tallies.clear();
        page.tally("to read", accounts.len());
        run.commit(transaction, page).await
    })
    .await
}

/// Puts the shadows in doubt and recomputes their owners, which plans an operation to read and
/// correct each account. A shadow without an owner is marked dead instead.
///
/// `more_users` are recomputed too, even if they own none of the shadows.
pub async fn plan_reads(
    run: &Run<'_>,
    db: &mut Db,
    doubted: &[Shadow],
    more_users: &[Oid],
    page: &mut Page,
) -> Result<()> {
    // Users are locked before shadows, in the same order as a recompute does.
    let mut users: Vec<Oid> = doubted.iter().filter_map(|shadow| shadow.owner).collect();
    users.extend(more_users);
    objects::lock(db, &users).await?;

    let ids: Vec<ShadowId> = doubted.iter().map(|shadow| shadow.id).collect();
    let mut locked = shadows::lock(db, &ids).await?;
    locked.retain(|shadow| shadow.account.is_some());
    for shadow in &mut locked {
        shadow.changed_at = run.context.now();
        if shadow.owner.is_some() {
            shadow.doubt = Some(Doubt::Changed);
        } else {
            shadow.mark_dead();
        }
    }
    shadows::save(db, &locked).await?;

    let batch: Batch = users
        .into_iter()
        .map(|user| (user, run.cause.clone()))
        .collect();
    page.recompute(run, db, &batch).await
}

async fn shadows_on_targets(db: &mut Db, owner: Oid) -> Result<Vec<Shadow>> {
    let resources = resources::all(db).await?;

    let mut found = Vec::new();
    for resource in resources.values() {
        if resource.target().is_some() {
            found.extend(shadows::of_owners(db, &[owner], &resource.name).await?);
        }
    }
    Ok(found)
}

async fn retry_postponed(run: &Run<'_>, db: &mut Db, accounts: &[Shadow]) -> Result<()> {
    let ids: Vec<ShadowId> = accounts.iter().map(|shadow| shadow.id).collect();
    let open = operations::lock_open(db, &ids).await?;

    let postponed: Vec<_> = open
        .iter()
        .filter(|operation| operation.status == OperationStatus::Postponed)
        .filter_map(|operation| operation.id)
        .collect();
    provision::operations::retry(db, &postponed, &run.cause, run.context.now()).await?;
    Ok(())
}
