//! `[admin]`: where the API listens, and what guards it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mcptt_registry::model::{Secret, Span};
use rustls::ServerConfig;
use serde::Deserialize;

use super::address::Listen;
use super::error::{KeyError, refuse_if};
use super::{tls, token};

pub(crate) const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Section {
    listen: Option<Listen>,
    token: Option<Secret>,
    token_file: Option<PathBuf>,
    read_token: Option<Secret>,
    read_token_file: Option<PathBuf>,
    tls_cert: Option<PathBuf>,
    tls_key: Option<PathBuf>,
    shutdown_delay: Option<Span>,
}

/// `[admin]` once it has been checked, and its files read.
#[derive(Debug)]
pub(crate) struct Admin {
    pub(crate) listen: SocketAddr,
    pub(crate) token: Option<Secret>,
    pub(crate) read_token: Option<Secret>,
    pub(crate) tls: Option<Arc<ServerConfig>>,
    /// How long `/readyz` answers 503 before the server stops.
    pub(crate) shutdown_delay: Duration,
}

impl Admin {
    /// How a program on this host reaches a server that listens on `address`.
    pub(crate) fn url(&self, mut address: SocketAddr) -> String {
        match address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
            _ => {}
        }
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }
}

impl Section {
    pub(super) fn into_settings(self) -> Result<Admin, KeyError> {
        let token = token::text_or_file("admin.token", self.token, self.token_file)?;
        let read_token = token::text_or_file("admin.read_token", self.read_token, self.read_token_file)?;
        let are_same = token.is_some() && token == read_token;
        refuse_if(are_same, "admin.read_token", "must differ from admin.token")?;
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
