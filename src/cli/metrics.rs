//! The repository's figures in Prometheus's text format, over HTTP.

use std::{
    convert::Infallible,
    fmt::Write,
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::{
    Method, Request, Response, StatusCode, body::Incoming, header, server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use tokio::{net::TcpListener, sync::Mutex, task::JoinSet, time::timeout};

use crate::{
    Error, Result,
    error::plain_io,
    model::{operation::OperationStatus::*, resource::Availability, task::RunStatus, time::Time},
    ops::{Ops, Overview, Severity},
};

/// However often it is asked, the database is asked no more often than this.
const FRESH: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_CLIENTS: usize = 32;

struct Exporter {
    ops: Ops,
    last: Mutex<Option<(Instant, String)>>,
}

pub async fn bind(address: &str) -> Result<TcpListener> {
    TcpListener::bind(address)
        .await
        .map_err(|error| match error.kind() {
            std::io::ErrorKind::InvalidInput => Error::invalid(format!(
                "--metrics {address:?} is not an address like 127.0.0.1:9464"
            )),
            _ => Error::unavailable(format!(
                "cannot serve metrics on {address}: {}",
                plain_io(&error)
            )),
        })
}

/// Runs until it is dropped.
pub async fn serve(listener: TcpListener, ops: Ops) {
    let exporter = Arc::new(Exporter {
        ops,
        last: Mutex::default(),
    });
    let mut clients = JoinSet::new();
    loop {
        while clients.try_join_next().is_some()
            || (clients.len() >= MAX_CLIENTS && clients.join_next().await.is_some())
        {}
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(FRESH).await;
            continue;
        };
        let exporter = exporter.clone();
        let service = service_fn(move |request| exporter.clone().answer(request));
        clients.spawn(timeout(
            2 * PATIENCE,
            http1::Builder::new()
                .keep_alive(false)
                .serve_connection(TokioIo::new(stream), service),
        ));
    }
}

impl Exporter {
    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<String>, Infallible> {
        if ![Method::GET, Method::HEAD].contains(request.method())
            || request.uri().path() != "/metrics"
        {
            let mut response = Response::new("GET /metrics\n".to_owned());
            *response.status_mut() = StatusCode::NOT_FOUND;
            return Ok(response);
        }
        let mut last = self.last.lock().await;
        let text = match last.as_ref().filter(|(at, _)| at.elapsed() < FRESH) {
            Some((_, text)) => text.clone(),
            None => {
                let overview = timeout(PATIENCE, self.ops.overview())
                    .await
                    .ok()
                    .and_then(Result::ok);
                last.insert((Instant::now(), render(overview.as_ref(), self.ops.now())))
                    .1
                    .clone()
            }
        };
        let mut response = Response::new(text);
        response.headers_mut().insert(
            header::CONTENT_TYPE,
            header::HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"),
        );
        Ok(response)
    }
}

#[derive(Default)]
struct Gauges(String);

impl Gauges {
    fn add<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = ([String; N], i64)>,
    ) {
        let _ = writeln!(
            self.0,
            "# HELP idtop_{name} {help}\n# TYPE idtop_{name} gauge"
        );
        for (values, sample) in samples {
            let pair = |(label, value): (&&str, String)| {
                format!(
                    "{label}=\"{}\"",
                    value
                        .replace('\\', "\\\\")
                        .replace('"', "\\\"")
                        .replace('\n', "\\n")
                )
            };
            let pairs = labels
                .iter()
                .zip(values)
                .map(pair)
                .collect::<Vec<_>>()
                .join(",");
            let _ = writeln!(
                self.0,
                "idtop_{name}{} {sample}",
                if N == 0 {
                    pairs
                } else {
                    format!("{{{pairs}}}")
                }
            );
        }
    }

    fn one(&mut self, name: &str, help: &str, sample: i64) {
        self.add(name, help, [], [([], sample)]);
    }
}

fn render(overview: Option<&Overview>, now: Time) -> String {
    let mut gauges = Gauges::default();
    gauges.one(
        "database_up",
        "Whether the repository answered.",
        overview.is_some().into(),
    );
    let Some(overview) = overview else {
        return gauges.0;
    };
    let totals = &overview.totals;
    let resources = || overview.resources.iter();
    let targets = || resources().filter(|resource| resource.is_target);
    let items = |severity| {
        (
            [Severity::to_string(&severity)],
            overview
                .attention
                .iter()
                .filter(|item| item.severity == severity)
                .count() as i64,
        )
    };
    gauges.add(
        "attention",
        "Items on the Overview.",
        ["severity"],
        [Severity::Critical, Severity::Warning].map(items),
    );
    gauges.one(
        "engines",
        "Consoles and services that run an engine.",
        overview.engines().count() as i64,
    );
    let open = targets().flat_map(|each| {
        [Queued, Executing, Postponed, Held, Failed].map(|status| {
            (
                [each.name.clone(), status.to_string()],
                overview.open(Some(&each.name), &[status]),
            )
        })
    });
    gauges.add(
        "operations",
        "Open operations.",
        ["resource", "status"],
        open,
    );
    let age = |name: &String| {
        overview
            .backlog
            .iter()
            .filter(|group| group.resource == *name)
            .map(|group| (now - group.oldest).num_seconds())
            .max()
            .unwrap_or(0)
    };
    gauges.add(
        "oldest_operation_seconds",
        "Age of the oldest open operation.",
        ["resource"],
        targets().map(|each| ([each.name.clone()], age(&each.name))),
    );
    let tried = resources().filter(|each| each.availability != Availability::Unknown);
    gauges.add(
        "resource_up",
        "Whether the last contact worked.",
        ["resource"],
        tried.map(|each| {
            (
                [each.name.clone()],
                (each.availability == Availability::Up).into(),
            )
        }),
    );
    gauges.add(
        "resource_maintenance",
        "Whether it is in maintenance.",
        ["resource"],
        targets().map(|each| ([each.name.clone()], each.maintenance.into())),
    );
    gauges.add(
        "dirty_states",
        "Current dirty states.",
        ["state"],
        [
            (["blocked".into()], totals.blocked),
            (["exception".into()], totals.exceptions),
        ],
    );
    gauges.one(
        "recomputes",
        "Users waiting for a recompute, up to 100000.",
        totals.recomputes,
    );
    gauges.one(
        "problems",
        "Attributes that could not be worked out, up to 100000.",
        totals.problems,
    );
    gauges.one(
        "held_runs",
        "Runs that wait for approval.",
        overview.held.len() as i64,
    );
    let ended = || {
        overview
            .tasks
            .iter()
            .filter(|task| task.defined)
            .filter_map(|task| task.last_run.as_ref())
            .filter_map(|run| Some((run, run.finished_at?)))
    };
    gauges.add(
        "task_succeeded",
        "Whether its latest run succeeded; absent while it runs.",
        ["task"],
        ended().map(|(run, _)| {
            (
                [run.task.clone()],
                (run.status == RunStatus::Succeeded).into(),
            )
        }),
    );
    gauges.add(
        "task_finished_timestamp_seconds",
        "When its latest run ended; absent while it runs.",
        ["task"],
        ended().map(|(run, at)| ([run.task.clone()], at.timestamp())),
    );
    gauges.0
}
