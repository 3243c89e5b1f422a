//! Fetches what the screen shows, apart from the keys: a slow query never blocks one.

use std::{sync::Arc, time::Duration};

use tokio::sync::{Notify, mpsc::UnboundedSender, watch};

use super::{app::View, list::Row, update::Event};
use crate::{
    Result,
    model::ids::RunId,
    ops::{Collection, ListRequest, Ops, Overview, Window, rows::FailureRow},
};

const POLL: Duration = Duration::from_secs(1);
/// A busy engine hints many times a second. The screen need not follow each.
const CALM: Duration = Duration::from_millis(250);
/// A database that takes longer than this counts as lost.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fetch {
    pub view: View,
    pub filter: String,
    pub finished: bool,
    pub offset: usize,
    pub size: usize,
    pub failures_of: Option<RunId>,
}

#[derive(Debug, Clone)]
pub struct Snapshot {
    pub of: Fetch,
    pub overview: Overview,
    /// An error is the filter's.
    pub rows: Result<Window<Row>, String>,
    pub failures: Vec<FailureRow>,
}

/// Runs until it is dropped. Only the newest wish is fetched.
pub async fn keep_fetching(ops: Ops, mut wanted: watch::Receiver<Fetch>, events: UnboundedSender<Event>) {
    let hint = Arc::new(Notify::new());
    let listen = async {
        loop {
            let _ = ops.listen(|| hint.notify_one()).await;
            tokio::time::sleep(POLL).await;
        }
    };
    let fetch = async {
        loop {
            let wish = wanted.borrow_and_update().clone();
            let _ = events.send(match tokio::time::timeout(PATIENCE, snapshot(&ops, wish)).await {
                Ok(Ok(snapshot)) => Event::Data(Box::new(snapshot)),
                Ok(Err(error)) => Event::Lost(error.to_string()),
                Err(_) => Event::Lost("the database does not answer".into()),
            });
            let hinted = async {
                tokio::time::sleep(CALM).await;
                hint.notified().await;
            };
            tokio::select! { Ok(()) = wanted.changed() => {}, _ = tokio::time::timeout(POLL, hinted) => {} }
        }
    };
    tokio::join!(listen, fetch);
}

pub async fn snapshot(ops: &Ops, of: Fetch) -> Result<Snapshot> {
    let overview = ops.overview().await?;
    let rows = match rows(ops, &of, &overview).await {
        Err(error) if error.is_refusal() => Err(error.to_string()),
        other => Ok(other?),
    };
    let failures = match of.failures_of {
        Some(run) => ops.failures_of(run, 200).await?,
        None => Vec::new(),
    };
    Ok(Snapshot { of, overview, rows, failures })
}

async fn rows(ops: &Ops, of: &Fetch, overview: &Overview) -> Result<Window<Row>> {
    let request = |collection| {
        let filter = Some(of.filter.trim().to_owned()).filter(|filter| !filter.is_empty());
        let (query, text) = if looks_like_query(&of.filter) { (filter, None) } else { (None, filter) };
        ListRequest { query, text, ..ListRequest::of(collection) }
    };
    Ok(match of.view {
        View::Overview => {
            let rows: Vec<Row> = overview.attention.iter().cloned().map(Row::Attention).collect();
            Window { offset: 0, total: rows.len(), rows }
        }
        View::Operations => {
            let newest_first = of.finished.then(|| "id desc".to_owned());
            let request =
                ListRequest { all: of.finished, order_by: newest_first, ..request(Collection::Operations) };
            ops.window(&request, of.offset, of.size).await?.map(Row::Operation)
        }
        View::Tasks => ops
            .window(&ListRequest { all: true, ..request(Collection::Tasks) }, of.offset, of.size)
            .await?
            .map(Row::Task),
        // The dirty states, then the values. A query need only make sense for one of the two.
        View::Dirty => {
            let states = ops.window(&request(Collection::Dirty), of.offset, of.size).await;
            let before = states.as_ref().map_or(0, |states| states.total);
            match (
                states,
                ops.window(&request(Collection::Values), of.offset.saturating_sub(before), of.size).await,
            ) {
                (Err(error), Err(_)) => return Err(error),
                (Err(error), _) | (_, Err(error)) if !error.is_refusal() => return Err(error),
                (states, values) => {
                    let (states, values) = (
                        states.unwrap_or_default().map(Row::Dirty),
                        values.unwrap_or_default().map(Row::Value),
                    );
                    let rows = states.rows.into_iter().chain(values.rows).take(of.size).collect();
                    Window { offset: of.offset, total: states.total + values.total, rows }
                }
            }
        }
    })
}

fn looks_like_query(filter: &str) -> bool {
    let mut words = filter.split_whitespace().skip(1);
    filter.contains(['"', '<', '>'])
        || words.any(|word| word.contains(['=', '\'']) || matches!(word, "exists" | "matches"))
}
