//! Keeps the last lines that this console's engine has logged.

use std::{
    collections::VecDeque,
    fmt::{Debug, Write},
    sync::{Arc, Mutex, PoisonError},
};

use tokio::sync::watch;
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{
    Layer,
    filter::Targets,
    layer::{Context, SubscriberExt},
    util::SubscriberInitExt,
};

use crate::{clock::Clock, tui::state::row::LogLine};

const MAX_LINES: usize = 1_000;

#[derive(Clone, Default)]
pub struct Log {
    /// The newest first.
    lines: Arc<Mutex<VecDeque<LogLine>>>,
    /// Signalled for each new line.
    pub changed: watch::Sender<()>,
}

impl Log {
    /// Collects idtop's own events from now on. Those of libraries are left out, because they might
    /// quote what is sent, secrets included.
    pub fn capture() -> Self {
        let log = Self::default();

        let only_idtop = Targets::new().with_target("idtop", Level::INFO);
        let subscriber = tracing_subscriber::registry()
            .with(log.clone())
            .with(only_idtop);
        let _ = subscriber.try_init();

        log
    }

    /// The lines that contain the text, whatever its case.
    pub fn lines_containing(&self, text: &str) -> Vec<LogLine> {
        let text = text.to_lowercase();

        let lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        lines
            .iter()
            .filter(|line| line.text.to_lowercase().contains(&text))
            .cloned()
            .collect()
    }
}

impl<S: Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let text = format_event(event);

        let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        let number = lines.front().map_or(0, |newest| newest.number + 1);
        lines.push_front(LogLine {
            number,
            at: Clock::System.now(),
            level: *event.metadata().level(),
            text,
        });
        lines.truncate(MAX_LINES);

        self.changed.send_replace(());
    }
}

/// The event's message, followed by its other fields.
fn format_event(event: &Event<'_>) -> String {
    let mut message = String::new();
    let mut fields = String::new();

    event.record(&mut |field: &Field, value: &dyn Debug| {
        let _ = match field.name() {
            "message" => write!(message, "{value:?}"),
            name => write!(fields, "  {name}={value:?}"),
        };
    });

    [message, fields].concat()
}
