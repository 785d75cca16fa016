//! The HTTP client that the commands share, and the cryptography under all TLS.

use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::CryptoProvider;
use ureq::tls::{RootCerts, TlsConfig};

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds quickly with a C compiler alone"
)]
pub(crate) fn cryptography() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// An HTTP client that uses no proxy and follows no redirect. Without `roots` it trusts any certificate.
pub(crate) fn agent(timeout: Duration, roots: Option<RootCerts>) -> ureq::Agent {
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(cryptography());
    let tls = match roots {
        Some(roots) => tls.root_certs(roots),
        None => tls.disable_verification(true),
    };
    let config = ureq::config::Config::builder().http_status_as_error(false).proxy(None).max_redirects(0);
    // `mcptt load` makes 16 requests at once.
    let config = config.max_idle_connections(16).max_idle_connections_per_host(16);
    config.timeout_global(Some(timeout)).tls_config(tls.build()).build().new_agent()
}
