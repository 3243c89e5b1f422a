//! Keeps the last lines that this console's engine has logged.

use std::{
    collections::VecDeque,
    fmt::Write,
    sync::{Arc, Mutex, PoisonError},
};

use tokio::sync::watch;
use tracing::{Level, Subscriber, field::Field};
use tracing_subscriber::{Layer, filter::Targets, layer::Context, prelude::*};

use crate::{clock::Clock, tui::state::row::LogLine};

const KEPT: usize = 1_000;

#[derive(Clone, Default)]
pub struct Log {
    /// The newest first.
    lines: Arc<Mutex<VecDeque<LogLine>>>,
    /// Changes with each line.
    pub news: watch::Sender<()>,
}

impl Log {
    /// Takes idtop's own events from now on. A library's might quote what it sends.
    pub fn capture() -> Self {
        let log = Self::default();
        let own = Targets::new().with_target("idtop", Level::INFO);
        let _ = tracing_subscriber::registry()
            .with(log.clone())
            .with(own)
            .try_init();
        log
    }

    pub fn mentioning(&self, text: &str) -> Vec<LogLine> {
        let lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        let text = text.to_lowercase();
        lines
            .iter()
            .filter(|line| line.text.to_lowercase().contains(&text))
            .cloned()
            .collect()
    }
}

impl<S: Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut message = String::new();
        let mut fields = String::new();
        event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(fields, "  {name}={value:?}"),
            };
        });
        let mut lines = self.lines.lock().unwrap_or_else(PoisonError::into_inner);
        let number = lines.front().map_or(0, |line| line.number + 1);
        lines.push_front(LogLine {
            number,
            at: Clock::System.now(),
            level: *event.metadata().level(),
            text: [message, fields].concat(),
        });
        lines.truncate(KEPT);
        self.news.send_replace(());
    }
}
