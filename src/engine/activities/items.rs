//! Works through a bucket's objects a page at a time, so that one failing object stops no other.

use std::time::{Duration, Instant};

use crate::{
    Error, Result,
    engine::{
        context::{BATCH, panics::catch_panic},
        run::{Page, Run},
    },
    model::ids::Oid,
    repo::{self, Db, buckets::Stage, objects},
};

/// The stage of the buckets that follow the opening one.
pub const FIRST_ITEM_STAGE: Stage = Stage(1);

/// How many OIDs an opening bucket lists at a time.
pub const OIDS_PER_LISTING: usize = 20_000;

/// Pages grow or shrink towards this duration, so that progress shows and little work is lost when
/// a node dies.
const PAGE_TIME: Duration = Duration::from_millis(500);
const FIRST_PAGE_SIZE: usize = 125;

/// What an activity does to the objects of its buckets.
pub trait Handler: Sync {
    /// Processes one page of objects in the transaction `db`, and notes in `page` what it did.
    ///
    /// After an error the transaction is rolled back, and the objects may be passed in again.
    fn handle(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> impl Future<Output = Result<()>> + Send;
}

/// Passes the bucket's items to the handler. The checkpoint is how many of them are done.
pub async fn work_through(run: &Run<'_>, items: &[Oid], handler: &impl Handler) -> Result<()> {
    let mut done = run.checkpoint().unwrap_or(0);
    let mut page_size = FIRST_PAGE_SIZE;

    while done < items.len() {
        let end = items.len().min(done + page_size);
        let oids = &items[done..end];
        let new_page = || Page {
            checkpoint: Some(end.into()),
            ..Page::with_processed(oids.len())
        };

        let started = Instant::now();
        let attempt = || commit_page(run, handler, oids, new_page());
        match catch_panic(repo::retrying(attempt)).await {
            Ok(()) => {
                page_size = next_page_size(page_size, started.elapsed());
                done = end;
            }
            Err(error) if error.is_transient() => return Err(error),
            Err(error) if oids.len() == 1 => {
                record_failure(run, oids[0], error, new_page()).await?;
                done = end;
            }
            // Halving the page until one object is left finds the object that the error is about.
            Err(_) => page_size = oids.len() / 2,
        }
    }
    Ok(())
}

async fn commit_page(
    run: &Run<'_>,
    handler: &impl Handler,
    oids: &[Oid],
    mut page: Page,
) -> Result<()> {
    let mut transaction = run.context.store.begin().await?;
    handler
        .handle(run, &mut transaction, oids, &mut page)
        .await?;
    run.commit(transaction, page).await
}

fn next_page_size(size: usize, elapsed: Duration) -> usize {
    if elapsed < PAGE_TIME {
        (size * 2).min(BATCH)
    } else {
        size.div_ceil(2)
    }
}

async fn record_failure(run: &Run<'_>, oid: Oid, error: Error, mut page: Page) -> Result<()> {
    let identities =
        objects::identities(&mut *run.context.store.connection().await?, [oid]).await?;
    let label = match identities.get(&oid) {
        Some(identity) => identity.label(),
        None => oid.to_string(),
    };

    page.fail_object(oid, label, error);
    run.record_page(page).await
}
