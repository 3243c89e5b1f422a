//! Whom a connection trusts.

use std::{path::Path, sync::Arc};

use rustls::pki_types::{CertificateDer, pem::PemObject};

use crate::model::operation::{Check, Fault, FaultKind};

/// Trusts the CA file alone if there is one, and the system's authorities otherwise.
pub fn config(ca_file: Option<&Path>) -> Result<rustls::ClientConfig, Fault> {
    let wrong = |why: String| Fault::new(FaultKind::Configuration, why).during(Check::Files);
    let certificates = match ca_file {
        Some(path) => CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect)
            .unwrap_or_default(),
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = rustls::RootCertStore::empty();
    if let ((0, _), Some(path)) = (roots.add_parsable_certificates(certificates), ca_file) {
        return Err(wrong(format!(
            "{} holds no certificate in PEM form; check ca_file",
            path.display()
        )));
    }
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ));
    let builder = builder
        .with_safe_default_protocol_versions()
        .map_err(|error| wrong(error.to_string()))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

pub fn untrusted(server: &str, error: &dyn std::fmt::Display) -> Fault {
    Fault::new(
        FaultKind::Security,
        format!("TLS with {server} failed: {error}; check ca_file and the host name in url"),
    )
    .during(Check::Tls)
}
