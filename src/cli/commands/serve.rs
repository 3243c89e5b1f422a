//! `serve`: an engine without a screen.

use std::io;

use tokio::task::JoinSet;
use tracing::{Level, info};
use tracing_subscriber::{
    Layer, filter::Targets, fmt, layer::SubscriberExt, util::SubscriberInitExt,
};

use crate::{
    Result,
    cli::{
        args::{LogFormat, Serve},
        ending::Ending,
        metrics,
        report::show_run,
        session::Session,
    },
    ops::NodeKind,
};

pub async fn serve(session: Session<'_>, args: Serve) -> Result<Ending> {
    let Session { ops, stop, .. } = session;
    if args.until_idle {
        let report = ops.work_until_idle(stop).await?;
        return show_run(session, &report).await;
    }

    start_logging(args.log_format);

    // The set ends the exporter when it is dropped, however this function returns.
    let mut exporter = JoinSet::new();
    if let Some(address) = args.metrics {
        let listener = metrics::bind(&address).await?;
        // With port 0, only the listener knows the real address.
        let address = match listener.local_addr() {
            Ok(bound) => bound.to_string(),
            Err(_) => address,
        };
        info!(address, "serving /metrics");
        exporter.spawn(metrics::serve(listener, ops.clone()));
    }

    let engine = ops.start_engine(NodeKind::Serve).await?;
    let version = env!("CARGO_PKG_VERSION");
    info!(database = ops.label(), version, "started");

    stop.cancelled().await;
    engine.stop().await;
    info!("stopped");
    Ok(Ending::Clean)
}

fn start_logging(format: LogFormat) {
    let lines = fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(false)
        .with_target(false);
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };

    // A library's events might quote what it sends, secrets included, so only idtop's are logged.
    let own_events = Targets::new().with_target("idtop", Level::INFO);

    let _ = tracing_subscriber::registry()
        .with(lines)
        .with(own_events)
        .try_init();
}
