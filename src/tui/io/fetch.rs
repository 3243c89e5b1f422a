//! Fetches what the screen shows. Each part has its own loop, so a slow query holds up no key and no other part.

use std::time::{Duration, Instant};

use tokio::{
    sync::{mpsc::UnboundedSender, watch},
    time::{sleep, timeout},
};

use super::log::Log;
use crate::{
    Result,
    ops::{Collection, Ops, Position, Search, Seek},
    tui::state::{
        data_request::{DataRequest, Detail, DetailRequest, WindowRequest},
        event::Event,
        list::{Anchor, ListPosition, Window},
        listing::{Listing, View},
        row::Row,
    },
};

const HEARTBEAT: Duration = Duration::from_secs(1);
/// How often all is fetched without a reason, while notifications get through and while they do not.
const POLL: Duration = Duration::from_secs(15);
const DEAF_POLL: Duration = Duration::from_millis(500);
/// A busy engine hints many times a second. The screen need not follow each.
const CALM: Duration = Duration::from_millis(200);
/// A cursor that only passes a row asks for nothing.
const DWELL: Duration = Duration::from_millis(40);
/// A database that takes longer than this counts as lost.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Fetcher {
    pub ops: Ops,
    pub log: Log,
}

impl Fetcher {
    /// Runs until it is dropped.
    pub async fn keep_fetching(
        self,
        wishes: watch::Receiver<DataRequest>,
        events: UnboundedSender<Event>,
    ) {
        let feed = Feed {
            ops: &self.ops,
            wishes,
            news: &self.log.news,
            events: &events,
        };
        tokio::join!(
            keep_watch(&self.ops, &self.log.news, &events),
            feed.follow(Duration::ZERO, |_| Some(()), |()| self.overview()),
            feed.follow(
                Duration::ZERO,
                |wish| wish.rows.clone(),
                |slice| self.rows(slice)
            ),
            feed.follow(
                DWELL,
                |wish| wish.count.clone(),
                |listing| self.count(listing)
            ),
            feed.follow(
                DWELL,
                |wish| wish.detail.clone(),
                |topic| self.detail(topic)
            ),
        );
    }

    pub async fn overview(&self) -> Result<Event> {
        Ok(Event::Overview(Box::new(self.ops.overview().await?)))
    }

    pub async fn rows(&self, slice: WindowRequest) -> Result<Event> {
        let window = match self.window(&slice).await {
            Err(error) if error.is_refusal() => Err(error.to_string()),
            other => Ok(other?),
        };
        Ok(Event::Rows(slice, window))
    }

    async fn window(&self, slice: &WindowRequest) -> Result<Window> {
        if slice.listing.view == View::Log {
            return Ok(Window::whole(
                self.log
                    .mentioning(&slice.listing.filter)
                    .into_iter()
                    .map(Row::Log),
            ));
        }
        let sections = searches(&self.ops, &slice.listing).await?;
        let reach = slice.reach;
        let (before, after) = match &slice.anchor {
            Anchor::Start => (Vec::new(), self.walk(&sections, None, false, reach).await?),
            Anchor::End => (self.walk(&sections, None, true, reach).await?, Vec::new()),
            Anchor::At(place) => (
                self.walk(&sections, Some(place), true, reach).await?,
                self.walk(&sections, Some(place), false, reach).await?,
            ),
        };
        let at_start = before.len() < reach;
        let at_end = after.len() < reach;
        Ok(Window {
            rows: before.into_iter().rev().chain(after).collect(),
            at_start,
            at_end,
        })
    }

    /// Up to `size` rows from a place, or from one end, going on into the next collection when one is used up.
    async fn walk(
        &self,
        sections: &[Search],
        from: Option<&ListPosition>,
        backwards: bool,
        size: usize,
    ) -> Result<Vec<(Row, ListPosition)>> {
        let mut order: Vec<_> = sections.iter().enumerate().collect();
        if backwards {
            order.reverse();
        }
        let mut rows = Vec::new();
        for (section, search) in order
            .into_iter()
            .skip_while(|(section, _)| from.is_some_and(|place| place.section != *section))
        {
            let position = from
                .filter(|place| place.section == section)
                .map(|place| &place.position);
            let seek = if backwards {
                Seek::Before(position)
            } else {
                Seek::From(position)
            };
            if rows.len() < size {
                let found = slice(&self.ops, search, seek, size - rows.len()).await?;
                rows.extend(
                    found
                        .into_iter()
                        .map(|(row, position)| (row, ListPosition { section, position })),
                );
            }
        }
        Ok(rows)
    }

    pub async fn count(&self, listing: Listing) -> Result<Event> {
        let mut total = 0;
        for search in searches(&self.ops, &listing).await? {
            total += self.ops.count_capped(&search).await?;
        }
        Ok(Event::Counted(listing, total))
    }

    pub async fn detail(&self, topic: DetailRequest) -> Result<Event> {
        let ops = &self.ops;
        let detail = match &topic {
            DetailRequest::User(oid) => Detail::User(ops.why(&oid.to_string()).await?),
            DetailRequest::Role(oid) => Detail::Role(ops.reach(*oid).await?),
            DetailRequest::Resource(name) => Detail::Resource(ops.shadows_of(name).await?),
            DetailRequest::Task(name, None) => {
                Detail::Task(ops.runs_of(name, 6).await?, Vec::new())
            }
            DetailRequest::Task(name, Some(run)) => Detail::Task(
                ops.runs_of(name, 6).await?,
                ops.failures_of(*run, 50).await?,
            ),
            DetailRequest::Names(kinds, text) => Detail::Names(ops.completions(kinds, text).await?),
        };
        Ok(Event::Detail(topic, detail))
    }
}

/// A query need only make sense for one of a view's collections.
async fn searches(ops: &Ops, listing: &Listing) -> Result<Vec<Search>> {
    let mut searches = Vec::new();
    let mut refusal = None;
    for request in listing.requests() {
        match ops.search(&request).await {
            Ok((search, _)) => searches.push(search),
            Err(error) if error.is_refusal() => drop(refusal.get_or_insert(error)),
            Err(error) => return Err(error),
        }
    }
    refusal
        .filter(|_| searches.is_empty())
        .map_or(Ok(searches), Err)
}

pub async fn slice(
    ops: &Ops,
    search: &Search,
    seek: Seek<'_>,
    size: usize,
) -> Result<Vec<(Row, Position)>> {
    fn each<T>(found: Vec<(T, Position)>, row: fn(T) -> Row) -> Vec<(Row, Position)> {
        found
            .into_iter()
            .map(|(one, position)| (row(one), position))
            .collect()
    }
    use Collection::*;
    Ok(match search.collection {
        Users => each(ops.slice_of_objects(search, seek, size).await?, Row::User),
        Roles | Orgs | Objects => each(ops.slice_of_objects(search, seek, size).await?, Row::Role),
        Operations => each(ops.slice(search, seek, size).await?, Row::Operation),
        Dirty => each(ops.slice(search, seek, size).await?, Row::Dirty),
        Values => each(ops.slice(search, seek, size).await?, Row::Value),
        Tasks => each(ops.slice(search, seek, size).await?, Row::Task),
        Runs => each(ops.slice(search, seek, size).await?, Row::Run),
        Failures => each(ops.slice(search, seek, size).await?, Row::Failure),
        Holds => each(ops.slice(search, seek, size).await?, Row::Hold),
        Resources => each(ops.slice(search, seek, size).await?, Row::Resource),
        Shadows => each(ops.slice(search, seek, size).await?, Row::Account),
        Problems => each(ops.slice(search, seek, size).await?, Row::Problem),
        Audit => each(ops.slice(search, seek, size).await?, Row::Audit),
        Assignments | Transitions | Nodes => Vec::new(),
    })
}

/// Says when to fetch again, and whether the database is there. It never gives up.
async fn keep_watch(ops: &Ops, news: &watch::Sender<()>, events: &UnboundedSender<Event>) {
    let hears = watch::Sender::new(false);
    let listen = async {
        loop {
            let _ = ops
                .listen(|| {
                    hears.send_replace(true);
                    news.send_replace(());
                })
                .await;
            hears.send_replace(false);
            sleep(HEARTBEAT).await;
        }
    };
    let beat = async {
        let mut last = None;
        let mut polled = Instant::now();
        loop {
            let beat = match timeout(PATIENCE, ops.heartbeat()).await {
                Ok(answer) => answer.map_err(|error| error.to_string()),
                Err(_) => Err("the database does not answer".to_owned()),
            };
            let _ = events.send(match &beat {
                Ok(_) => Event::Connected,
                Err(why) => Event::Disconnected(why.clone()),
            });
            let hearing = *hears.borrow();
            if last
                .replace(beat.clone())
                .is_some_and(|last| last != beat || !hearing || polled.elapsed() > POLL)
            {
                polled = Instant::now();
                news.send_replace(());
            }
            sleep(if hearing { HEARTBEAT } else { DEAF_POLL }).await;
        }
    };
    tokio::join!(listen, beat, ops.follow_failovers());
}

struct Feed<'a> {
    ops: &'a Ops,
    wishes: watch::Receiver<DataRequest>,
    news: &'a watch::Sender<()>,
    events: &'a UnboundedSender<Event>,
}

impl Feed<'_> {
    /// Keeps one part of the wish fetched. A change of that part drops the query that is under way.
    async fn follow<T: Clone + PartialEq, F: Future<Output = Result<Event>>>(
        &self,
        dwell: Duration,
        part: fn(&DataRequest) -> Option<T>,
        fetch: impl Fn(T) -> F,
    ) {
        let mut wishes = self.wishes.clone();
        let mut news = self.news.subscribe();
        loop {
            let wanted = part(&wishes.borrow());
            let keep_current = async {
                let Some(wanted) = &wanted else {
                    return std::future::pending().await;
                };
                sleep(dwell).await;
                loop {
                    news.mark_unchanged();
                    let start = Instant::now();
                    let event = self
                        .ops
                        .unless_failover(fetch(wanted.clone()))
                        .await
                        .unwrap_or_else(Event::FetchFailed);
                    let _ = self.events.send(event);
                    // A costly query takes no more than half of the time.
                    sleep(start.elapsed().max(CALM)).await;
                    let _ = news.changed().await;
                    let _ = self
                        .wishes
                        .clone()
                        .wait_for(|wish| !wish.frozen)
                        .await
                        .is_ok();
                }
            };
            let changed = async { wishes.wait_for(|wish| part(wish) != wanted).await.is_ok() };
            tokio::select! { () = keep_current => {}, open = changed => if !open { return } }
        }
    }
}
