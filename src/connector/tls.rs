//! Which certificate authorities a connection trusts.

use std::{fmt::Display, path::Path, sync::Arc};

use rustls::{
    ClientConfig, RootCertStore,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::model::fault::{ConnectionStep, Fault, FaultKind};

/// Trusts the CA file alone if there is one, and the system's authorities otherwise.
pub fn config(ca_file: Option<&Path>) -> Result<ClientConfig, Fault> {
    let roots = match ca_file {
        Some(path) => roots_in_file(path)?,
        None => system_roots(),
    };

    let provider = Arc::new(aws_lc_rs::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(misconfigured)?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn roots_in_file(path: &Path) -> Result<RootCertStore, Fault> {
    // A file that cannot be read or parsed is reported like one without certificates.
    let certificates: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .unwrap_or_default();

    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    if roots.is_empty() {
        return Err(misconfigured(format!(
            "{} holds no certificate in PEM form; check ca_file",
            path.display()
        )));
    }

    Ok(roots)
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

fn misconfigured(why: impl ToString) -> Fault {
    Fault::new(FaultKind::Configuration, why).during(ConnectionStep::Files)
}

pub fn handshake_fault(server: &str, error: &dyn Display) -> Fault {
    let message =
        format!("TLS with {server} failed: {error}; check ca_file and the host name in url");
    Fault::new(FaultKind::Security, message).during(ConnectionStep::Tls)
}
