//! Works through a bucket's objects a page at a time, and keeps one object's trouble from the others.

use std::time::{Duration, Instant};

use super::{bulk, constraint, reindex, scan};
use crate::{
    Result,
    engine::{
        context::{BATCH, panics::guarded},
        run::{Page, Run},
    },
    model::ids::Oid,
    repo::{self, Db, objects},
};

/// Pages grow or shrink towards this length, so that progress shows and little is lost with a node.
const PAGE_TIME: Duration = Duration::from_millis(500);
const FIRST_PAGE: usize = 125;

/// What is done to each object.
pub enum Handler<'a> {
    Bulk(bulk::Bulk<'a>),
    Scan,
    Constraint(constraint::Firing<'a>),
    Reindex(reindex::Awaiting),
}

impl Handler<'_> {
    async fn handle(
        &self,
        run: &Run<'_>,
        db: &mut Db,
        oids: &[Oid],
        page: &mut Page,
    ) -> Result<()> {
        match self {
            Self::Bulk(bulk) => bulk.act_on(run, db, oids, page).await,
            Self::Scan => scan::recompute(run, db, oids, page).await,
            Self::Constraint(firing) => firing.fire(run, db, oids, page).await,
            Self::Reindex(awaiting) => reindex::convert(run, db, oids, awaiting, page).await,
        }
    }

    /// The checkpoint is how many of the items are done.
    pub async fn work_through(&self, run: &Run<'_>, items: &[Oid]) -> Result<()> {
        let mut done = run.checkpoint().unwrap_or(0);
        let mut size = FIRST_PAGE;
        while done < items.len() {
            let oids = &items[done..items.len().min(done + size)];
            let start = Instant::now();
            let page = || Page {
                checkpoint: Some((done + oids.len()).into()),
                ..Page::of(oids.len())
            };
            let attempt = || async {
                let mut transaction = run.context.store.begin().await?;
                let mut page = page();
                self.handle(run, &mut transaction, oids, &mut page).await?;
                run.commit(transaction, page).await
            };
            match (guarded(repo::retrying(attempt)).await, oids) {
                (Ok(()), _) => {
                    size = if start.elapsed() < PAGE_TIME {
                        (size * 2).min(BATCH)
                    } else {
                        size.div_ceil(2)
                    }
                }
                (Err(error), _) if error.is_transient() => return Err(error),
                (Err(error), &[oid]) => {
                    let known =
                        objects::identities(&mut *run.context.store.connection().await?, [oid])
                            .await?;
                    let mut page = page();
                    page.fail_object(
                        oid,
                        known
                            .get(&oid)
                            .map_or(oid.to_string(), objects::Identity::label),
                        error,
                    );
                    run.report(page).await?;
                }
                // Halving finds the object that the error is about.
                (Err(_), _) => {
                    size = oids.len() / 2;
                    continue;
                }
            }
            done += oids.len();
        }
        Ok(())
    }
}
