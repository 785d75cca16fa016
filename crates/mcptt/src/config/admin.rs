//! `[admin]`: where the API listens, and what guards it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mcptt_registry::model::{Secret, Span};
use rustls::ServerConfig;
use serde::Deserialize;

use super::{Fault, tls};
use crate::token;

pub(crate) const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Keys {
    listen: Option<Listen>,
    token: Option<Secret>,
    token_file: Option<PathBuf>,
    read_token: Option<Secret>,
    read_token_file: Option<PathBuf>,
    tls_cert: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    shutdown_delay: Option<Span>,
}

/// The same, with its files read.
#[derive(Debug)]
pub(crate) struct Admin {
    pub(crate) listen: SocketAddr,
    pub(crate) token: Option<Secret>,
    pub(crate) read_token: Option<Secret>,
    pub(crate) tls: Option<Arc<ServerConfig>>,
    /// How long `/readyz` is red before the server stops.
    pub(crate) shutdown_delay: Duration,
}

impl Admin {
    /// How a program on this host reaches a server that listens on `address`.
    pub(crate) fn url(&self, mut address: SocketAddr) -> String {
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }
}

impl Keys {
    pub(super) fn into_settings(self) -> Result<Admin, Fault> {
        let token = one_token("admin.token", self.token, self.token_file)?;
        let read_token = one_token("admin.read_token", self.read_token, self.read_token_file)?;
        if token.is_some() && token == read_token {
            return Err(Fault::new("admin.read_token", "must differ from admin.token"));
        }
        let tls = tls::read("admin", self.tls_cert, self.tls_key)?;
        Ok(Admin {
            listen: self.listen.map_or(DEFAULT_LISTEN, |listen| listen.0),
            token,
            read_token,
            tls,
            shutdown_delay: self.shutdown_delay.map_or(Duration::from_secs(1), Duration::from),
        })
    }
}

fn one_token(key: &str, text: Option<Secret>, file: Option<PathBuf>) -> Result<Option<Secret>, Fault> {
    let file_fault = |problem| Fault::new(format!("{key}_file"), problem);
    match (text, file) {
        (Some(_), Some(_)) => Err(file_fault(format!("cannot be set together with {key}"))),
        (Some(text), None) => {
            token::checked(text.expose()).map(Some).map_err(|problem| Fault::new(key, problem))
        }
        // The path is not repeated, in case it is the token, put under the wrong key.
        (None, Some(path)) => {
            token::read(&path).map(Some).map_err(|error| file_fault(format!("cannot be read: {error}")))
        }
        (None, None) => Ok(None),
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Listen(pub(super) SocketAddr);

impl TryFrom<toml::Value> for Listen {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let address = value.as_str().and_then(|text| text.parse().ok());
        address
            .map(Self)
            .ok_or("must be an IP address and a port, such as \"127.0.0.1:8080\" or \"[::]:8080\"")
    }
}
