//! Certificates and keys in PEM files. No error quotes a file, or a path that may be a pasted key.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::error::{KeyError, refuse_if};

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

/// Reads a section's `tls_cert` and `tls_key`.
pub(super) fn read(
    section: &str,
    chain: Option<PathBuf>,
    key: Option<PathBuf>,
) -> Result<Option<Arc<ServerConfig>>, KeyError> {
    let chain_name = &*format!("{section}.tls_cert");
    let key_name = &*format!("{section}.tls_key");
    let Some((chain, key)) = identity((chain_name, chain), (key_name, key))? else { return Ok(None) };
    ServerConfig::builder_with_provider(crate::http::cryptography())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map(|config| Some(Arc::new(config)))
        .map_err(|error| KeyError::new(key_name, format!("cannot be used with {chain_name}: {error}")))
}

/// The configuration of a client that trusts the authorities in one file, and no others.
pub(super) fn client(
    (name, authorities): (&str, PathBuf),
    identity: Option<Identity>,
    key_name: &str,
) -> Result<Arc<ClientConfig>, KeyError> {
    let mut roots = RootCertStore::empty();
    let (usable, _) = roots.add_parsable_certificates(certificates(name, authorities, "")?);
    refuse_if(usable == 0, name, "has no certificate that can be used")?;
    let builder = ClientConfig::builder_with_provider(crate::http::cryptography())
        .with_safe_default_protocol_versions();
    let config =
        builder.map(|builder| builder.with_root_certificates(roots)).and_then(|builder| match identity {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key),
            None => Ok(builder.with_no_client_auth()),
        });
    config
        .map(Arc::new)
        .map_err(|error| KeyError::new(key_name, format!("cannot be used with its certificate: {error}")))
}

/// Reads a certificate chain and its key. Each path comes with the name of its setting, for errors.
pub(super) fn identity(
    (chain_name, chain): (&str, Option<PathBuf>),
    (key_name, key): (&str, Option<PathBuf>),
) -> Result<Option<Identity>, KeyError> {
    refuse_if(chain.is_some() && key.is_none(), chain_name, &format!("needs {key_name}"))?;
    refuse_if(key.is_some() && chain.is_none(), key_name, &format!("needs {chain_name}"))?;
    let Some((chain, key)) = chain.zip(key) else { return Ok(None) };
    let chain = certificates(chain_name, chain, ", the server's first")?;
    let key = PrivateKeyDer::from_pem_slice(&file(key_name, key)?).map_err(|_| {
        KeyError::new(key_name, "must be a PEM file with a private key that has no passphrase")
    })?;
    Ok(Some((chain, key)))
}

fn certificates(name: &str, path: PathBuf, order: &str) -> Result<Vec<CertificateDer<'static>>, KeyError> {
    let all = CertificateDer::pem_slice_iter(&file(name, path)?).collect::<Result<Vec<_>, _>>();
    let all = all.ok().filter(|all| !all.is_empty());
    all.ok_or_else(|| KeyError::new(name, format!("must be a PEM file of certificates{order}")))
}

/// Reads a file. The error leaves out the path, which may be a secret that was put under the wrong key.
pub(super) fn file(name: &str, path: PathBuf) -> Result<Vec<u8>, KeyError> {
    std::fs::read(path).map_err(|error| KeyError::new(name, format!("cannot be read: {error}")))
}
