//! A section's `tls_cert` and `tls_key`.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::Fault;

/// No error quotes a file, or a path that may be a pasted key.
pub(super) fn read(
    section: &str,
    chain: Option<PathBuf>,
    key: Option<PathBuf>,
) -> Result<Option<Arc<ServerConfig>>, Fault> {
    let (chain_name, key_name) = (&*format!("{section}.tls_cert"), &*format!("{section}.tls_key"));
    let (chain, key) = match (chain, key) {
        (Some(chain), Some(key)) => (chain, key),
        (Some(_), None) => return Err(Fault::new(chain_name, format!("needs {key_name}"))),
        (None, Some(_)) => return Err(Fault::new(key_name, format!("needs {chain_name}"))),
        (None, None) => return Ok(None),
    };
    let read = |name, path| {
        std::fs::read(path).map_err(|error| Fault::new(name, format!("cannot be read: {error}")))
    };
    let chain = CertificateDer::pem_slice_iter(&read(chain_name, chain)?).collect::<Result<Vec<_>, _>>();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain
        .ok_or_else(|| Fault::new(chain_name, "must be a PEM file of certificates, the server's first"))?;
    let key = PrivateKeyDer::from_pem_slice(&read(key_name, key)?)
        .map_err(|_| Fault::new(key_name, "must be a PEM file with a private key that has no passphrase"))?;
    ServerConfig::builder_with_provider(crate::http::cryptography())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map(|config| Some(Arc::new(config)))
        .map_err(|error| Fault::new(key_name, format!("cannot be used with {chain_name}: {error}")))
}
