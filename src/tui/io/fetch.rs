//! Keeps what the screen shows up to date. Each part has a loop of its own, so that a slow query
//! holds up no key and no other part.

use std::time::{Duration, Instant};

use tokio::{
    sync::{mpsc::UnboundedSender, watch},
    time::sleep,
};

use super::{log::Log, monitor::monitor_database, rows};
use crate::{
    Result,
    ops::Ops,
    tui::state::{
        data_request::{DataRequest, Detail, DetailRequest, FetchedDetail, WindowRequest},
        event::Event,
        list::Window,
        listing::{Listing, View},
        row::Row,
    },
};

/// A busy engine notifies many times a second. The screen need not follow each notification.
const MIN_REFRESH_INTERVAL: Duration = Duration::from_millis(200);
/// The wait before a count or a detail is fetched, so that a cursor that only passes over a row
/// causes no query.
const DEBOUNCE: Duration = Duration::from_millis(40);

const RUNS_SHOWN: usize = 6;
const FAILURES_SHOWN: usize = 50;

#[derive(Clone)]
pub struct Fetcher {
    pub ops: Ops,
    pub log: Log,
}

impl Fetcher {
    /// Sends an event for each part that it fetches, until it is dropped.
    pub async fn keep_fetching(
        self,
        requests: watch::Receiver<DataRequest>,
        events: UnboundedSender<Event>,
    ) {
        // A new log line and a change in the database both mean that the screen may be out of date,
        // so they share one signal.
        let changed = &self.log.changed;
        let refresher = Refresher {
            ops: &self.ops,
            requests,
            changed,
            events: &events,
        };

        let monitor = monitor_database(&self.ops, changed, &events);
        let overview = refresher.follow(Duration::ZERO, |_| Some(()), |()| self.overview());
        let rows = refresher.follow(
            Duration::ZERO,
            |request| request.rows.clone(),
            |request| self.rows(request),
        );
        let count = refresher.follow(
            DEBOUNCE,
            |request| request.count.clone(),
            |listing| self.count(listing),
        );
        let detail = refresher.follow(
            DEBOUNCE,
            |request| request.detail.clone(),
            |request| self.detail(request),
        );

        tokio::join!(monitor, overview, rows, count, detail);
    }

    pub async fn overview(&self) -> Result<Event> {
        let overview = self.ops.overview().await?;
        Ok(Event::Overview(Box::new(overview)))
    }

    pub async fn rows(&self, request: WindowRequest) -> Result<Event> {
        if request.listing.view == View::Log {
            let lines = self.log.lines_containing(&request.listing.filter);
            let window = Window::whole(lines.into_iter().map(Row::Log));
            return Ok(Event::Rows(request, Ok(window)));
        }

        match rows::window(&self.ops, &request).await {
            Ok(window) => Ok(Event::Rows(request, Ok(window))),
            // The filter is at fault, and the list says so in place of its rows.
            Err(error) if error.is_refusal() => Ok(Event::Rows(request, Err(error.to_string()))),
            Err(error) => Err(error),
        }
    }

    pub async fn count(&self, listing: Listing) -> Result<Event> {
        let count = rows::count(&self.ops, &listing).await?;
        Ok(Event::Counted(listing, count))
    }

    pub async fn detail(&self, request: DetailRequest) -> Result<Event> {
        let ops = &self.ops;

        let detail = match &request {
            DetailRequest::User(oid) => Detail::User(ops.why(&oid.to_string()).await?),
            DetailRequest::Role(oid) => Detail::Role(ops.role_usage(*oid).await?),
            DetailRequest::Resource(name) => Detail::Resource(ops.shadow_counts(name).await?),
            DetailRequest::Task { name, failed_run } => {
                let runs = ops.runs_of(name, RUNS_SHOWN).await?;
                let failures = match failed_run {
                    Some(run) => ops.failures_of(*run, FAILURES_SHOWN).await?,
                    None => Vec::new(),
                };
                Detail::Task { runs, failures }
            }
            DetailRequest::Names { kinds, typed } => {
                Detail::Names(ops.completions(kinds, typed).await?)
            }
        };

        Ok(Event::Detail(FetchedDetail { request, detail }))
    }
}

/// Decides when each part is fetched.
struct Refresher<'a> {
    ops: &'a Ops,
    requests: watch::Receiver<DataRequest>,
    changed: &'a watch::Sender<()>,
    events: &'a UnboundedSender<Event>,
}

impl Refresher<'_> {
    /// Keeps one part of the data request fetched. When the screen asks for something else in that
    /// part, the query that is under way is dropped.
    async fn follow<Part, Fetching>(
        &self,
        delay: Duration,
        part_of: fn(&DataRequest) -> Option<Part>,
        fetch: impl Fn(Part) -> Fetching,
    ) where
        Part: Clone + PartialEq,
        Fetching: Future<Output = Result<Event>>,
    {
        let mut requests = self.requests.clone();

        loop {
            let wanted = part_of(&requests.borrow());

            let refreshing = async {
                let Some(part) = &wanted else {
                    return std::future::pending().await;
                };
                sleep(delay).await;
                loop {
                    self.fetch_and_wait(fetch(part.clone())).await;
                }
            };
            let next_request = async {
                let differs = |request: &DataRequest| part_of(request) != wanted;
                requests.wait_for(differs).await.is_ok()
            };

            tokio::select! {
                () = refreshing => {}
                is_console_open = next_request => {
                    if !is_console_open {
                        return;
                    }
                }
            }
        }
    }

    /// Fetches once, and returns when it is time to fetch again.
    async fn fetch_and_wait(&self, fetching: impl Future<Output = Result<Event>>) {
        // Subscribe before the query, so that a change while it runs is not missed.
        let mut changes = self.changed.subscribe();

        let start = Instant::now();
        let fetched = self.ops.unless_failover(fetching).await;
        let _ = self.events.send(fetched.unwrap_or_else(Event::FetchFailed));

        // Pause for as long as the query took, so that a slow one runs at most half of the time.
        sleep(start.elapsed().max(MIN_REFRESH_INTERVAL)).await;
        let _ = changes.changed().await;

        let mut requests = self.requests.clone();
        let _ = requests.wait_for(|request| !request.frozen).await;
    }
}
