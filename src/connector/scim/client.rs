//! HTTP for SCIM: the bearer token, timeouts, `Retry-After`, and answers turned into faults.

use std::{error::Error as _, sync::OnceLock, time::Duration};

use chrono::TimeDelta;
use reqwest::{Method, StatusCode, header};
use serde_json::Value as Json;
use url::Url;

use crate::{
    connector::{secret, tls},
    model::{
        operation::{Check, Fault, FaultKind},
        resource::ScimConnection,
        text::shorten,
    },
};

const MEDIA_TYPE: &str = "application/scim+json";
/// A shorter `Retry-After` is waited out, this many times. A longer one postpones the operations.
const SHORT_WAIT: Duration = Duration::from_secs(3);
const WAITS: usize = 3;

pub struct Client {
    http: reqwest::Client,
    base: Url,
    token: String,
    timeout: Duration,
    /// Once the service is away or has asked for quiet, the rest of a batch is not sent.
    lost: OnceLock<Fault>,
}

/// A filter that compares with a value. SCIM writes its strings as JSON does.
pub fn equals(attribute: &str, value: &str) -> String {
    format!("{attribute} eq {}", Json::from(value))
}

impl Client {
    pub fn new(settings: &ScimConnection) -> Result<Self, Fault> {
        let wrong = |why: String| Fault::new(FaultKind::Configuration, why);
        let base = Url::parse(&settings.url).map_err(|error| wrong(error.to_string()))?;
        let timeout = settings.timeout.as_std();
        // A redirect could carry the token elsewhere, and a proxy has no business with this machine's own services.
        let mut builder = reqwest::Client::builder()
            .timeout(timeout)
            .redirect(reqwest::redirect::Policy::none());
        if matches!(base.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            builder = builder.no_proxy();
        }
        let http = builder
            .tls_backend_preconfigured(tls::config(settings.ca_file.as_deref())?)
            .build()
            .map_err(|error| wrong(error.to_string()))?;
        Ok(Self {
            http,
            base,
            token: secret::resolve(&settings.token).map_err(wrong)?,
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

    /// Returns the body, or null if there is none.
    pub async fn call(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, &str)],
        body: Option<&Json>,
    ) -> Result<Json, Fault> {
        let mut url = self.base.clone();
        // These would be dropped from the path, and the request would go to the whole collection.
        match url.path_segments_mut() {
            Ok(mut segments)
                if !path
                    .iter()
                    .any(|segment| matches!(*segment, "" | "." | "..")) =>
            {
                _ = segments.pop_if_empty().extend(path)
            }
            _ => {
                return Err(Fault::new(
                    FaultKind::Schema,
                    format!("{} gave an id that cannot be used", self.base),
                ));
            }
        }
        let action = format!("{method} {url}");
        let mut waits = 0;
        loop {
            if let Some(fault) = self.lost.get() {
                return Err(fault.clone());
            }
            let mut request = self
                .http
                .request(method.clone(), url.clone())
                .query(query)
                .bearer_auth(&self.token)
                .header(header::ACCEPT, MEDIA_TYPE);
            if let Some(body) = body {
                request = request
                    .header(header::CONTENT_TYPE, MEDIA_TYPE)
                    .body(body.to_string());
            }
            let response = request
                .send()
                .await
                .map_err(|error| self.link_fault(&error))?;
            let status = response.status();
            let wait = retry_after(response.headers());
            let bytes = response
                .bytes()
                .await
                .map_err(|error| self.link_fault(&error))?;
            // The repository cannot store a NUL, and a service may echo the request.
            let answer = serde_json::from_str(
                &String::from_utf8_lossy(&bytes).replace("\\u0000", "\\ufffd"),
            );
            match (status, answer) {
                (status, Ok(answer)) if status.is_success() => return Ok(answer),
                (status, Err(_)) if status.is_success() && bytes.is_empty() => {
                    return Ok(Json::Null);
                }
                (StatusCode::TOO_MANY_REQUESTS, _)
                    if waits < WAITS && wait.is_none_or(|wait| wait <= SHORT_WAIT) =>
                {
                    waits += 1;
                    tokio::time::sleep(wait.unwrap_or(Duration::from_secs(1))).await;
                }
                (status, answer) => {
                    return Err(self.refusal(&action, status, &answer.unwrap_or_default(), wait));
                }
            }
        }
    }

    fn refusal(
        &self,
        action: &str,
        status: StatusCode,
        answer: &Json,
        wait: Option<Duration>,
    ) -> Fault {
        use FaultKind::*;
        let (kind, check, hint) = match status.as_u16() {
            401 | 403 => (Security, Check::Login, "; check token"),
            404 => (NotFound, Check::Base, "; check url"),
            409 => (AlreadyExists, Check::Base, ""),
            408 | 429 | 500.. => (Communication, Check::Address, ""),
            400.. => (Schema, Check::Base, "; check the mappings"),
            _ => (
                Configuration,
                Check::Base,
                "; that is not a SCIM answer, so check url",
            ),
        };
        let words = ["scimType", "detail"]
            .into_iter()
            .filter_map(|key| answer[key].as_str());
        let detail: String = words
            .map(|words| format!(": {}", shorten(&words.replace(&self.token, "***"), 500)))
            .collect();
        let mut fault = Fault::new(
            kind,
            format!("{action} was answered with {status}{detail}{hint}"),
        )
        .during(check);
        if matches!(
            status,
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE
        ) {
            fault.retry_after = wait.and_then(|wait| {
                TimeDelta::from_std(wait.clamp(Duration::from_secs(1), Duration::from_secs(86_400)))
                    .ok()
            });
            return self.lost.get_or_init(|| fault).clone();
        }
        fault
    }

    fn link_fault(&self, error: &reqwest::Error) -> Fault {
        let cause = std::iter::successors(error.source(), |cause| (*cause).source()).last();
        let mut io = cause.and_then(|cause| cause.downcast_ref::<std::io::Error>());
        while let Some(inner) = io.and_then(std::io::Error::get_ref) {
            if let Some(error) = inner.downcast_ref::<rustls::Error>() {
                return tls::untrusted(self.base.as_str(), error);
            }
            io = inner.downcast_ref();
        }
        let fault = match (error.is_timeout(), io) {
            (true, _) => Fault::silence(self.base.as_str(), self.timeout),
            (_, Some(error)) => {
                Fault::unreachable(self.base.as_str(), crate::error::plain_io(error))
            }
            _ => Fault::unreachable(
                self.base.as_str(),
                cause.map_or_else(|| error.to_string(), ToString::to_string),
            ),
        };
        self.lost.get_or_init(|| fault).clone()
    }
}

/// Seconds, or a date, which is taken against the service's own clock.
fn retry_after(headers: &header::HeaderMap) -> Option<Duration> {
    let text = |name| headers.get(name)?.to_str().ok();
    let date = |name| chrono::DateTime::parse_from_rfc2822(text(name)?).ok();
    let seconds = text(header::RETRY_AFTER)?
        .trim()
        .parse()
        .ok()
        .map(Duration::from_secs);
    seconds.or_else(|| {
        Some(
            (date(header::RETRY_AFTER)? - date(header::DATE)?)
                .to_std()
                .unwrap_or_default(),
        )
    })
}
