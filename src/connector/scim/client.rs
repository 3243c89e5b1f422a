//! HTTP for SCIM: the bearer token, timeouts, `Retry-After`, and answers turned into faults.

use std::{error::Error as _, io, iter, sync::OnceLock, time::Duration};

use chrono::{DateTime, TimeDelta};
use reqwest::{
    Method, RequestBuilder, StatusCode,
    header::{self, HeaderMap},
    redirect,
};
use serde_json::Value as Json;
use url::Url;

use crate::{
    connector::{secret, tls},
    error::describe_io_error,
    model::{
        connection::ScimConnection,
        fault::{ConnectionStep, Fault, FaultKind},
        text::shorten,
    },
};

const MEDIA_TYPE: &str = "application/scim+json";

/// A rate limit up to this long is waited out. A longer one postpones the operations.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
/// The wait if the service names none.
const DEFAULT_WAIT: Duration = Duration::from_secs(1);
/// How often one request waits before it gives up.
const MAX_WAITS: usize = 3;

/// The bounds on how long a service can have its operations postponed.
const SHORTEST_POSTPONEMENT: Duration = Duration::from_secs(1);
const LONGEST_POSTPONEMENT: Duration = Duration::from_secs(86_400);

/// How much of the service's own explanation a message quotes.
const MAX_DETAIL: usize = 500;

pub struct Client {
    http: reqwest::Client,
    base: Url,
    token: String,
    timeout: Duration,
    /// Once the service is unreachable or has asked for a pause, the rest of a batch is not sent,
    /// and fails with this fault.
    lost: OnceLock<Fault>,
}

struct Answer {
    status: StatusCode,
    retry_after: Option<Duration>,
    /// Null if the body is empty, and `None` if it is not JSON.
    body: Option<Json>,
}

impl Client {
    pub fn new(settings: &ScimConnection) -> Result<Self, Fault> {
        let base = Url::parse(&settings.url).map_err(misconfigured)?;
        let timeout = settings.timeout.as_std();
        let tls_config = tls::config(settings.ca_file.as_deref())?;

        // A redirect could carry the token elsewhere.
        let mut builder = reqwest::Client::builder()
            .timeout(timeout)
            .redirect(redirect::Policy::none())
            .tls_backend_preconfigured(tls_config);

        // A service on this machine is reached directly, whatever proxy the environment names.
        if matches!(base.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            builder = builder.no_proxy();
        }

        Ok(Self {
            http: builder.build().map_err(misconfigured)?,
            base,
            token: secret::resolve(&settings.token).map_err(misconfigured)?,
            timeout,
            lost: OnceLock::new(),
        })
    }

    pub fn is_lost(&self) -> bool {
        self.lost.get().is_some()
    }

    pub async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Json, Fault> {
        self.call(Method::GET, path, query, None).await
    }

    /// Makes one request, and waits out short rate limits. Returns the answer's body, or null if it
    /// has none.
    pub async fn call(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, &str)],
        body: Option<&Json>,
    ) -> Result<Json, Fault> {
        let Some(url) = self.url_of(path) else {
            let message = format!("{} gave an id that cannot be used", self.base);
            return Err(Fault::new(FaultKind::Schema, message));
        };

        let mut waits = 0;
        loop {
            if let Some(fault) = self.lost.get() {
                return Err(fault.clone());
            }

            let request = self.http.request(method.clone(), url.clone()).query(query);
            let answer = self
                .send(request, body)
                .await
                .map_err(|error| self.connection_fault(&error))?;
            if answer.status.is_success()
                && let Some(body) = answer.body
            {
                return Ok(body);
            }

            let wait = answer.retry_after.unwrap_or(DEFAULT_WAIT);
            let is_short_limit =
                answer.status == StatusCode::TOO_MANY_REQUESTS && wait <= LONGEST_WAIT;
            if !is_short_limit || waits == MAX_WAITS {
                return Err(self.refusal(&format!("{method} {url}"), answer));
            }

            waits += 1;
            tokio::time::sleep(wait).await;
        }
    }

    fn url_of(&self, path: &[&str]) -> Option<Url> {
        // These would be dropped from the path, and the request would go to the whole collection.
        if path
            .iter()
            .any(|segment| matches!(*segment, "" | "." | ".."))
        {
            return None;
        }

        let mut url = self.base.clone();
        url.path_segments_mut().ok()?.pop_if_empty().extend(path);
        Some(url)
    }

    async fn send(&self, request: RequestBuilder, body: Option<&Json>) -> reqwest::Result<Answer> {
        let mut request = request
            .bearer_auth(&self.token)
            .header(header::ACCEPT, MEDIA_TYPE);
        if let Some(body) = body {
            request = request
                .header(header::CONTENT_TYPE, MEDIA_TYPE)
                .body(body.to_string());
        }

        let response = request.send().await?;
        let status = response.status();
        let retry_after = retry_after(response.headers());
        let bytes = response.bytes().await?;

        Ok(Answer {
            status,
            retry_after,
            body: parse_body(&bytes),
        })
    }

    /// The fault for an answer that is not a success. A request for a pause also stops the batch.
    fn refusal(&self, action: &str, answer: Answer) -> Fault {
        use FaultKind::{AlreadyExists, Communication, Configuration, NotFound, Schema, Security};

        let status = answer.status;
        let (kind, check, hint) = match status.as_u16() {
            401 | 403 => (Security, ConnectionStep::Login, "; check token"),
            404 => (NotFound, ConnectionStep::Base, "; check url"),
            409 => (AlreadyExists, ConnectionStep::Base, ""),
            408 | 429 | 500.. => (Communication, ConnectionStep::Address, ""),
            400.. => (Schema, ConnectionStep::Base, "; check the mappings"),
            _ => (
                Configuration,
                ConnectionStep::Base,
                "; that is not a SCIM answer, so check url",
            ),
        };

        let detail = self.detail_in(&answer.body.unwrap_or_default());
        let message = format!("{action} was answered with {status}{detail}{hint}");
        let mut fault = Fault::new(kind, message).during(check);

        let asks_for_pause = matches!(
            status,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE
        );
        if !asks_for_pause {
            return fault;
        }

        if let Some(wait) = answer.retry_after {
            let wait = wait.clamp(SHORTEST_POSTPONEMENT, LONGEST_POSTPONEMENT);
            fault.retry_after = TimeDelta::from_std(wait).ok();
        }
        self.mark_lost(fault)
    }

    /// The service's own explanation. It may echo the request, so the token is blanked out.
    fn detail_in(&self, body: &Json) -> String {
        let mut detail = String::new();
        for key in ["scimType", "detail"] {
            if let Some(text) = body[key].as_str() {
                let text = text.replace(&self.token, "***");
                detail.push_str(": ");
                detail.push_str(&shorten(&text, MAX_DETAIL));
            }
        }
        detail
    }

    /// The fault for a request that got no answer. Any cause but TLS also stops the batch.
    fn connection_fault(&self, error: &reqwest::Error) -> Fault {
        let server = self.base.as_str();
        let root_cause = iter::successors(error.source(), |cause| (*cause).source()).last();

        // A TLS error is wrapped in one or more I/O errors, where `source` does not show it.
        let mut io_error = root_cause.and_then(|cause| cause.downcast_ref::<io::Error>());
        while let Some(inner) = io_error.and_then(io::Error::get_ref) {
            if let Some(tls_error) = inner.downcast_ref::<rustls::Error>() {
                return tls::handshake_fault(server, tls_error);
            }
            io_error = inner.downcast_ref();
        }

        let fault = if error.is_timeout() {
            Fault::timed_out(server, self.timeout)
        } else if let Some(io_error) = io_error {
            Fault::unreachable(server, describe_io_error(io_error))
        } else if let Some(root_cause) = root_cause {
            Fault::unreachable(server, root_cause)
        } else {
            Fault::unreachable(server, error)
        };
        self.mark_lost(fault)
    }

    /// Returns the first fault that stopped the batch, which may be another request's.
    fn mark_lost(&self, fault: Fault) -> Fault {
        self.lost.get_or_init(|| fault).clone()
    }
}

fn misconfigured(why: impl ToString) -> Fault {
    Fault::new(FaultKind::Configuration, why)
}

fn parse_body(bytes: &[u8]) -> Option<Json> {
    if bytes.is_empty() {
        return Some(Json::Null);
    }

    // The repository cannot store a NUL.
    let text = String::from_utf8_lossy(bytes).replace("\\u0000", "\\ufffd");
    serde_json::from_str(&text).ok()
}

/// `Retry-After` is a number of seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(header::RETRY_AFTER)?.to_str().ok()?;
    if let Ok(seconds) = value.trim().parse() {
        return Some(Duration::from_secs(seconds));
    }

    // A date is compared with the service's own clock, which may differ from this machine's.
    let until = DateTime::parse_from_rfc2822(value).ok()?;
    let date_header = headers.get(header::DATE)?.to_str().ok()?;
    let now = DateTime::parse_from_rfc2822(date_header).ok()?;
    Some((until - now).to_std().unwrap_or_default())
}
