//! Watches the database: whether it is there, and when something in it may have changed.

use std::time::{Duration, Instant};

use tokio::{
    sync::{mpsc::UnboundedSender, watch},
    time::{sleep, timeout},
};

use crate::{ops::Ops, tui::state::event::Event};

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// A database that takes longer than this to answer counts as lost.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(5);
/// How often everything is fetched again although no notification has come.
const POLL_INTERVAL: Duration = Duration::from_secs(15);
/// The same while notifications do not get through, as behind a connection pooler.
const FAST_POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Signals `changed` when it is time to fetch again, and reports each heartbeat as an event. It
/// runs until it is dropped.
pub async fn monitor_database(
    ops: &Ops,
    changed: &watch::Sender<()>,
    events: &UnboundedSender<Event>,
) {
    let notifications_work = watch::Sender::new(false);

    tokio::join!(
        listen(ops, changed, &notifications_work),
        poll(ops, changed, &notifications_work, events),
        ops.follow_failovers(),
    );
}

/// Passes notifications on, and connects again whenever the connection is lost.
async fn listen(ops: &Ops, changed: &watch::Sender<()>, notifications_work: &watch::Sender<bool>) {
    let on_notification = || {
        notifications_work.send_replace(true);
        changed.send_replace(());
    };

    loop {
        let _ = ops.listen(on_notification).await;

        notifications_work.send_replace(false);
        sleep(HEARTBEAT_INTERVAL).await;
    }
}

/// Takes heartbeats, and signals the changes that no notification tells of.
async fn poll(
    ops: &Ops,
    changed: &watch::Sender<()>,
    notifications_work: &watch::Sender<bool>,
    events: &UnboundedSender<Event>,
) {
    let mut previous_answer = None;
    let mut last_signal = Instant::now();

    loop {
        let answer = heartbeat(ops).await;
        let event = match &answer {
            Ok(_) => Event::Connected,
            Err(reason) => Event::Disconnected(reason.clone()),
        };
        let _ = events.send(event);

        // The first heartbeat signals nothing, because everything has just been fetched.
        let is_notified = *notifications_work.borrow();
        if let Some(previous) = &previous_answer
            && (*previous != answer || !is_notified || last_signal.elapsed() > POLL_INTERVAL)
        {
            last_signal = Instant::now();
            changed.send_replace(());
        }
        previous_answer = Some(answer);

        let interval = if is_notified {
            HEARTBEAT_INTERVAL
        } else {
            FAST_POLL_INTERVAL
        };
        sleep(interval).await;
    }
}

/// The database's answer, which differs when something has changed, or why there is none.
async fn heartbeat(ops: &Ops) -> Result<String, String> {
    match timeout(HEARTBEAT_TIMEOUT, ops.activity_digest()).await {
        Ok(answer) => answer.map_err(|error| error.to_string()),
        Err(_) => Err("the database does not answer".to_owned()),
    }
}
