//! Serves `/metrics` over HTTP, for Prometheus.

mod figures;
mod text_format;

use std::{
    convert::Infallible,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use hyper::{
    Method, Request, Response, StatusCode,
    body::Incoming,
    header::{CONTENT_TYPE, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use tokio::{
    net::TcpListener,
    sync::Mutex,
    task::JoinSet,
    time::{sleep, timeout},
};

use crate::{Error, Result, error::describe_io_error, ops::Ops};

/// However many requests come, the database is asked no more often than this.
const CACHE_LIFETIME: Duration = Duration::from_secs(1);
/// A database that takes longer than this is reported as down.
const DATABASE_TIMEOUT: Duration = Duration::from_secs(5);
/// This is longer than the database's timeout, so that a client hears of a database that hangs.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_CLIENTS: usize = 32;

pub async fn bind(address: &str) -> Result<TcpListener> {
    match TcpListener::bind(address).await {
        Ok(listener) => Ok(listener),
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
            let message = format!("--metrics {address:?} is not an address like 127.0.0.1:9464");
            Err(Error::invalid(message))
        }
        Err(error) => {
            let message = format!(
                "cannot serve metrics on {address}: {}",
                describe_io_error(&error)
            );
            Err(Error::unavailable(message))
        }
    }
}

/// Runs until it is dropped.
pub async fn serve(listener: TcpListener, ops: Ops) {
    let exporter = Arc::new(Exporter {
        ops,
        cache: Mutex::default(),
    });
    let mut clients = JoinSet::new();

    loop {
        // Forget the clients that are done. If too many remain, wait for one of them.
        while clients.try_join_next().is_some() {}
        if clients.len() >= MAX_CLIENTS {
            clients.join_next().await;
        }

        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };

        let exporter = exporter.clone();
        let service = service_fn(move |request| exporter.clone().answer(request));
        let connection = http1::Builder::new()
            .keep_alive(false)
            .serve_connection(TokioIo::new(stream), service);
        clients.spawn(timeout(CLIENT_TIMEOUT, connection));
    }
}

struct Exporter {
    ops: Ops,
    cache: Mutex<Option<CachedText>>,
}

struct CachedText {
    read_at: Instant,
    text: String,
}

impl Exporter {
    async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<String>, Infallible> {
        let is_read = [Method::GET, Method::HEAD].contains(request.method());
        if !is_read || request.uri().path() != "/metrics" {
            let mut response = Response::new("GET /metrics\n".to_owned());
            *response.status_mut() = StatusCode::NOT_FOUND;
            return Ok(response);
        }

        let mut response = Response::new(self.current_text().await);
        let content_type = HeaderValue::from_static(text_format::MEDIA_TYPE);
        response.headers_mut().insert(CONTENT_TYPE, content_type);
        Ok(response)
    }

    async fn current_text(&self) -> String {
        // The lock is held while the database is asked, so that clients share one answer.
        let mut cache = self.cache.lock().await;
        if let Some(cached) = cache.as_ref()
            && cached.read_at.elapsed() < CACHE_LIFETIME
        {
            return cached.text.clone();
        }

        let overview = match timeout(DATABASE_TIMEOUT, self.ops.overview()).await {
            Ok(Ok(overview)) => Some(overview),
            Ok(Err(_)) | Err(_) => None,
        };
        let read_at = Instant::now();
        let text = figures::render(overview.as_ref(), self.ops.now());

        *cache = Some(CachedText {
            read_at,
            text: text.clone(),
        });
        text
    }
}
