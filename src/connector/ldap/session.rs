//! One bound connection, with a timeout on every request.

use std::{
    net::TcpStream,
    sync::{Arc, OnceLock},
    time::Duration,
};

use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchEntry, SearchResult,
    StdStream,
    controls::{Control, ControlType, PagedResults},
};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::fault::{code, driver_fault, require_success};
use crate::{
    connector::{secret, tls},
    model::{
        connection::LdapConnection,
        fault::{ConnectionStep, Fault, FaultKind},
    },
};

/// Asks a search for no attributes.
pub const NO_ATTRIBUTES: &[&str] = &["1.1"];

/// The server's mark of where a paged search goes on. The first page takes an empty one.
pub type Cookie = Vec<u8>;

pub struct Page {
    pub entries: Vec<SearchEntry>,
    /// `None` if this page is the last.
    pub next: Option<Cookie>,
}

pub fn uses_tls(settings: &LdapConnection) -> bool {
    settings.start_tls || settings.url.starts_with("ldaps:")
}

pub struct Session {
    ldap: Ldap,
    server: String,
    timeout: Duration,
    page_size: i32,
    /// Once the connection has failed, the rest of a batch fails at once with this fault. Otherwise
    /// each request would cost a timeout.
    lost: OnceLock<Fault>,
    _driver: AbortOnDropHandle<()>,
}

impl Session {
    pub async fn open(settings: &LdapConnection) -> Result<Self, Fault> {
        let password = secret::resolve(&settings.password)
            .map_err(|why| Fault::new(FaultKind::Configuration, why))?;

        let session = Self::connect(settings).await?;
        session.bind(&settings.bind_dn, &password).await?;
        Ok(session)
    }

    async fn connect(settings: &LdapConnection) -> Result<Self, Fault> {
        let server = settings.url.trim_end_matches('/').to_owned();
        let timeout = settings.timeout.as_std();

        let mut options = LdapConnSettings::new()
            .set_conn_timeout(timeout)
            .set_starttls(settings.start_tls);
        if uses_tls(settings) {
            let config = tls::config(settings.ca_file.as_deref())?;
            options = options.set_config(Arc::new(config));
        }

        let socket = tokio::time::timeout(timeout, open_socket(&server))
            .await
            .map_err(|_| Fault::timed_out(&server, timeout))?
            .map_err(|error| driver_fault(&server, timeout, error))?;
        let options = options.set_std_stream(StdStream::Tcp(socket));

        let (connection, ldap) = LdapConnAsync::with_settings(options, &server)
            .await
            .map_err(|error| driver_fault(&server, timeout, error))?;
        let driver = tokio::spawn(async move {
            // If the driver fails, the callers find its channel closed and report that.
            let _ = connection.drive().await;
        });

        Ok(Self {
            ldap,
            server,
            timeout,
            page_size: settings.page_size,
            lost: OnceLock::new(),
            _driver: AbortOnDropHandle::new(driver),
        })
    }

    async fn bind(&self, bind_dn: &str, password: &str) -> Result<(), Fault> {
        let bind = |mut ldap: Ldap| async move { ldap.simple_bind(bind_dn, password).await };
        let result = self.call(bind).await?;

        let action = format!("log in to {} as {bind_dn}", self.server);
        require_success(&result, &action).map_err(|fault| fault.during(ConnectionStep::Login))
    }

    pub fn is_lost(&self) -> bool {
        self.lost.get().is_some()
    }

    /// Makes one request. An error means that no result came. A refusal by the server is an `Ok`
    /// with its result code.
    pub async fn call<T, F>(&self, request: impl FnOnce(Ldap) -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, LdapError>>,
    {
        if let Some(fault) = self.lost.get() {
            return Err(fault.clone());
        }

        let mut ldap = self.ldap.clone();
        ldap.with_timeout(self.timeout);
        let fault = match request(ldap).await {
            Ok(result) => return Ok(result),
            Err(error) => driver_fault(&self.server, self.timeout, error),
        };

        if fault.kind == FaultKind::Communication {
            return Err(self.lost.get_or_init(|| fault).clone());
        }
        Err(fault)
    }

    pub async fn entry(&self, dn: &str, attributes: &[&str]) -> Result<Option<SearchEntry>, Fault> {
        let search = |mut ldap: Ldap| async move {
            ldap.search(dn, Scope::Base, "(objectClass=*)", attributes)
                .await
        };
        let SearchResult(mut entries, result) = self.call(search).await?;

        if result.rc != code::NO_SUCH_OBJECT {
            require_success(&result, &format!("read {dn}"))?;
        }
        Ok(entries.pop().map(SearchEntry::construct))
    }

    /// Fails unless the entry can be read. `setting` is what the message tells the operator to
    /// check.
    pub async fn require_base(&self, dn: &str, setting: &str) -> Result<(), Fault> {
        let fault = match self.entry(dn, NO_ATTRIBUTES).await {
            Ok(Some(_)) => return Ok(()),
            Ok(None) => {
                let message = format!(
                    "{dn} does not exist on {}, or bind_dn may not see it; check {setting}",
                    self.server
                );
                Fault::new(FaultKind::Configuration, message)
            }
            Err(fault) => fault,
        };

        Err(fault.during(ConnectionStep::Base))
    }

    /// A search that is expected to find little. Unlike paged searches, several of these can share
    /// the connection.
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

        require_success(&result, &format!("search {base}"))?;
        Ok(entries.into_iter().map(SearchEntry::construct).collect())
    }

    /// Like `search`, but a base that `bind_dn` may not see counts as empty.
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

    /// One page of a search (RFC 2696).
    pub async fn page(
        &self,
        base: &str,
        filter: &str,
        attributes: &[&str],
        cookie: Cookie,
    ) -> Result<Page, Fault> {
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

        require_success(&result, &format!("list {base}"))?;
        Ok(Page {
            next: next_cookie(&result),
            entries: entries.into_iter().map(SearchEntry::construct).collect(),
        })
    }
}

/// The server marks the last page with an empty cookie.
fn next_cookie(result: &LdapResult) -> Option<Cookie> {
    let Control(_, paging) = result
        .ctrls
        .iter()
        .find(|Control(kind, _)| matches!(kind, Some(ControlType::PagedResults)))?;

    let cookie = paging.parse::<PagedResults>().cookie;
    if cookie.is_empty() {
        None
    } else {
        Some(cookie)
    }
}

/// Opens the socket with `TCP_NODELAY`. The driver's own socket would hold each request back until
/// the one before it is acknowledged.
async fn open_socket(server: &str) -> Result<TcpStream, LdapError> {
    let url = Url::parse(server)?;
    let host = url.host_str().unwrap_or_default();
    let default_port = if url.scheme() == "ldaps" { 636 } else { 389 };
    let port = url.port().unwrap_or(default_port);

    let socket = tokio::net::TcpStream::connect(format!("{host}:{port}")).await?;
    socket.set_nodelay(true)?;
    Ok(socket.into_std()?)
}
