//! One bound connection, with timeouts, and the server's answers turned into faults.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchEntry, SearchResult,
    StdStream,
    controls::{ControlType, PagedResults},
};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    connector::{secret, tls},
    error::plain_io,
    model::{
        operation::{Check, Fault, FaultKind},
        resource::LdapConnection,
    },
};

/// The result codes of RFC 4511 that the connector acts on.
pub mod code {
    pub const SUCCESS: u32 = 0;
    pub const NO_SUCH_ATTRIBUTE: u32 = 16;
    pub const VALUE_EXISTS: u32 = 20;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const OBJECT_CLASS_VIOLATION: u32 = 65;
    pub const ALREADY_EXISTS: u32 = 68;
}

/// Asks a search for no attributes.
pub const NO_ATTRIBUTES: &[&str] = &["1.1"];

pub struct Session {
    ldap: Ldap,
    server: String,
    timeout: Duration,
    page_size: i32,
    /// Once the link has failed, the rest of a batch fails at once instead of costing a timeout each.
    lost: OnceLock<Fault>,
    _driver: AbortOnDropHandle<()>,
}

/// Where a paged search goes on. `None` once it is complete.
pub type Cookie = Option<Vec<u8>>;

impl Session {
    pub async fn open(settings: &LdapConnection) -> Result<Self, Fault> {
        let password = secret::resolve(&settings.password)
            .map_err(|why| Fault::new(FaultKind::Configuration, why))?;
        let server = settings.url.trim_end_matches('/').to_owned();
        let timeout = settings.timeout.as_std();
        let mut options = LdapConnSettings::new()
            .set_conn_timeout(timeout)
            .set_starttls(settings.start_tls);
        if settings.start_tls || server.starts_with("ldaps:") {
            options = options.set_config(Arc::new(tls::config(settings.ca_file.as_deref())?));
        }
        let socket = tokio::time::timeout(timeout, socket(&server))
            .await
            .map_err(|_| Fault::silence(&server, timeout))?;
        let options = options.set_std_stream(StdStream::Tcp(
            socket.map_err(|error| link_fault(&server, timeout, error))?,
        ));
        let (connection, ldap) = LdapConnAsync::with_settings(options, &server)
            .await
            .map_err(|error| link_fault(&server, timeout, error))?;
        // The driver's own error reaches the callers as a closed channel.
        let driver =
            AbortOnDropHandle::new(tokio::spawn(async move { drop(connection.drive().await) }));
        let session = Self {
            ldap,
            server,
            timeout,
            page_size: settings.page_size,
            lost: OnceLock::new(),
            _driver: driver,
        };
        let bind_dn = &settings.bind_dn;
        let bound = session
            .call(|mut ldap| async move { ldap.simple_bind(bind_dn, &password).await })
            .await?;
        check(
            &bound,
            &format!("log in to {} as {bind_dn}", session.server),
        )
        .map_err(|fault| fault.during(Check::Login))?;
        Ok(session)
    }

    pub fn lost(&self) -> Option<&Fault> {
        self.lost.get()
    }

    /// Makes one request. An error is a fault of the link; the server's own verdict is in the result.
    pub async fn call<T, F: Future<Output = Result<T, LdapError>>>(
        &self,
        request: impl FnOnce(Ldap) -> F,
    ) -> Result<T, Fault> {
        if let Some(fault) = self.lost() {
            return Err(fault.clone());
        }
        let mut ldap = self.ldap.clone();
        ldap.with_timeout(self.timeout);
        request(ldap).await.map_err(
            |error| match link_fault(&self.server, self.timeout, error) {
                fault if fault.kind == FaultKind::Communication => {
                    self.lost.get_or_init(|| fault).clone()
                }
                fault => fault,
            },
        )
    }

    pub async fn entry(&self, dn: &str, attributes: &[&str]) -> Result<Option<SearchEntry>, Fault> {
        let search = |mut ldap: Ldap| async move {
            ldap.search(dn, Scope::Base, "(objectClass=*)", attributes)
                .await
        };
        let SearchResult(mut entries, result) = self.call(search).await?;
        if result.rc != code::NO_SUCH_OBJECT {
            check(&result, &format!("read {dn}"))?;
        }
        Ok(entries.pop().map(SearchEntry::construct))
    }

    pub async fn require(&self, dn: &str, setting: &str) -> Result<(), Fault> {
        let missing = || {
            format!(
                "{dn} does not exist on {}, or bind_dn may not see it; check {setting}",
                self.server
            )
        };
        let found = self
            .entry(dn, NO_ATTRIBUTES)
            .await
            .and_then(|found| found.ok_or_else(|| Fault::new(FaultKind::Configuration, missing())));
        found.map(drop).map_err(|fault| fault.during(Check::Base))
    }

    /// A search that is expected to find little. Unlike paged ones, several can share the connection.
    pub async fn search(
        &self,
        base: &str,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Vec<SearchEntry>, Fault> {
        let search = |mut ldap: Ldap| async move {
            ldap.search(base, Scope::Subtree, filter, attributes).await
        };
        let SearchResult(entries, result) = self.call(search).await?;
        check(&result, &format!("search {base}"))?;
        Ok(entries.into_iter().map(SearchEntry::construct).collect())
    }

    /// The same below a base that the login need not be allowed to see.
    pub async fn search_if_visible(
        &self,
        base: &str,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Vec<SearchEntry>, Fault> {
        match self.search(base, filter, attributes).await {
            Err(fault) if matches!(fault.kind, FaultKind::NotFound | FaultKind::Security) => {
                Ok(Vec::new())
            }
            result => result,
        }
    }

    /// One page of a search (RFC 2696). The first takes an empty cookie.
    pub async fn page(
        &self,
        base: &str,
        filter: &str,
        attributes: &[&str],
        cookie: Vec<u8>,
    ) -> Result<(Vec<SearchEntry>, Cookie), Fault> {
        let paging = PagedResults {
            size: self.page_size,
            cookie,
        };
        let search = |mut ldap: Ldap| async move {
            ldap.with_controls(paging)
                .search(base, Scope::Subtree, filter, attributes)
                .await
        };
        let SearchResult(entries, result) = self.call(search).await?;
        check(&result, &format!("list {base}"))?;
        let paging = result
            .ctrls
            .iter()
            .find(|control| matches!(control.0, Some(ControlType::PagedResults)));
        let cookie = paging
            .map(|control| control.1.parse::<PagedResults>().cookie)
            .filter(|cookie| !cookie.is_empty());
        Ok((
            entries.into_iter().map(SearchEntry::construct).collect(),
            cookie,
        ))
    }
}

/// The driver's own socket would hold each request back until the one before it is acknowledged.
async fn socket(server: &str) -> Result<std::net::TcpStream, LdapError> {
    let url = url::Url::parse(server)?;
    let port = url
        .port()
        .unwrap_or(if url.scheme() == "ldaps" { 636 } else { 389 });
    let socket =
        tokio::net::TcpStream::connect(format!("{}:{port}", url.host_str().unwrap_or_default()))
            .await?;
    socket.set_nodelay(true)?;
    Ok(socket.into_std()?)
}

fn link_fault(server: &str, timeout: Duration, error: LdapError) -> Fault {
    let untrusted = |error: &dyn std::fmt::Display| tls::untrusted(server, error);
    let unreachable = |why: String| Fault::unreachable(server, why);
    match error {
        LdapError::Io { source } => {
            match source
                .get_ref()
                .and_then(|inner| inner.downcast_ref::<rustls::Error>())
            {
                Some(error) => untrusted(error),
                None => unreachable(plain_io(&source)),
            }
        }
        LdapError::Rustls { source } => untrusted(&source),
        LdapError::DNSName { source } => untrusted(&source),
        LdapError::Timeout { .. } => Fault::silence(server, timeout),
        LdapError::OpSend { .. }
        | LdapError::ResultRecv { .. }
        | LdapError::IdScrubSend { .. }
        | LdapError::EndOfStream => unreachable("the connection was closed".into()),
        // The one request that opening makes by itself.
        LdapError::LdapResult { result } => {
            refusal(&result, &format!("start TLS with {server}")).during(Check::Tls)
        }
        other => Fault::new(
            FaultKind::Configuration,
            format!("cannot use {server}: {other}"),
        ),
    }
}

/// `action` completes "cannot ...".
pub fn check(result: &LdapResult, action: &str) -> Result<(), Fault> {
    if result.rc == code::SUCCESS {
        Ok(())
    } else {
        Err(refusal(result, action))
    }
}

fn refusal(result: &LdapResult, action: &str) -> Fault {
    use FaultKind::*;
    let (kind, meaning, hint) = match result.rc {
        3 | 4 | 11 => (
            Incomplete,
            "the server's size or time limit was reached",
            "; raise it for bind_dn",
        ),
        8 | 13 => (
            Security,
            "the server wants an encrypted connection",
            "; use ldaps:// or start_tls = true",
        ),
        48 | 49 => (
            Security,
            "invalid credentials",
            "; check bind_dn and password",
        ),
        50 => (
            Security,
            "insufficient access",
            "; give bind_dn the right to do this",
        ),
        16..=21 | 34 | 64..=67 | 69 => (
            Schema,
            "the schema forbids it",
            "; check the mappings and object_classes",
        ),
        code::NO_SUCH_OBJECT => (NotFound, "no such object", ""),
        code::ALREADY_EXISTS => (AlreadyExists, "the entry exists already", ""),
        51 | 52 => (Communication, "the server is busy or unavailable", ""),
        10 => (
            Configuration,
            "the server refers to another",
            "; point url at one that takes writes",
        ),
        _ => (Configuration, "the server refused", ""),
    };
    let words = if result.text.is_empty() {
        String::new()
    } else {
        format!(": {}", result.text)
    };
    Fault::new(
        kind,
        format!(
            "cannot {action}: {meaning} (result {}{words}){hint}",
            result.rc
        ),
    )
}
