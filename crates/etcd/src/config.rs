//! The addresses of etcd's members, and the credentials for them.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;
use std::sync::Arc;

use rustls::pki_types::ServerName;

const DEFAULT_PORT: u16 = 2379;

/// The client URL of a member: `http://host:port` or `https://host:port`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    is_tls: bool,
    pub(crate) host: ServerName<'static>,
    pub(crate) port: u16,
}

impl Endpoint {
    /// Whether the URL is `https`.
    pub fn is_tls(&self) -> bool {
        self.is_tls
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const BAD_HOST: &str = "the host must be a DNS name, an IPv4 address or an IPv6 address in brackets";
        let (is_tls, rest) = match text.split_once("://") {
            Some(("http", rest)) => (false, rest),
            Some(("https", rest)) => (true, rest),
            _ => return Err("an endpoint must start with http:// or https://"),
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        if rest.contains('@') {
            return Err("an endpoint must not have a user or a password");
        }
        if rest.contains(['/', '?', '#']) {
            return Err("an endpoint must not have a path");
        }
        let (host, port) = if let Some(rest) = rest.strip_prefix('[') {
            let (address, port) = rest.split_once(']').ok_or(BAD_HOST)?;
            (address.parse::<Ipv6Addr>().map_err(|_| BAD_HOST)?.into(), port)
        } else {
            let (name, port) = rest.split_at(rest.find(':').unwrap_or(rest.len()));
            (ServerName::try_from(name).map_err(|_| BAD_HOST)?.to_owned(), port)
        };
        let port = match port {
            "" => DEFAULT_PORT,
            _ => (port.strip_prefix(':'))
                .filter(|digits| !digits.starts_with('+'))
                .and_then(|digits| digits.parse().ok())
                .filter(|&port| port != 0)
                .ok_or("the port must be a number from 1 to 65535")?,
        };
        Ok(Self { is_tls, host, port })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_tls { "https" } else { "http" };
        let host = self.host.to_str();
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{}", self.port)
        } else {
            write!(f, "{scheme}://{host}:{}", self.port)
        }
    }
}

/// How to reach a cluster.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// The members, which are tried in this order.
    pub endpoints: Vec<Endpoint>,
    /// Needed for `https` endpoints. The client sets ALPN itself.
    pub tls: Option<Arc<rustls::ClientConfig>>,
    /// A user and its password. They do no harm while etcd has authentication off.
    pub credentials: Option<(String, String)>,
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("endpoints", &self.endpoints)
            .field("tls", &self.tls.is_some())
            .field("user", &self.credentials.as_ref().map(|(user, _)| user))
            .finish()
    }
}
