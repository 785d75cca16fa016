//! The way to a peer. A request goes back the way that the peer's own request came, so no name is ever looked up.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::message::fields::{aor, socket_address};
use crate::message::{Address, Fields, Request};

/// What carries SIP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Transport {
    /// Datagrams.
    Udp,
    /// A connection.
    Tcp,
    /// A connection with TLS.
    Tls,
}

impl fmt::Display for Transport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        })
    }
}

/// A connection, or the datagrams of one address (RFC 5626 3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Flow {
    pub(crate) transport: Transport,
    pub(crate) peer: SocketAddr,
}

impl Flow {
    pub(crate) fn new(transport: Transport, peer: SocketAddr) -> Self {
        Self { transport, peer: mcptt_udp::canonical(peer) }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Path {
    pub(crate) flow: Flow,
    /// The Request-URI.
    pub(crate) target: String,
    /// The values of Route. Each is taken to route loosely.
    pub(crate) routes: Vec<String>,
}

impl Path {
    /// The path to the sender of a request, through the proxies in the header field named `routes`.
    pub(crate) fn back(request: &Request, flow: Flow, routes: &str) -> Self {
        let routes = request.items(routes).map(Into::into).collect();
        let mut path = Self { flow, target: request.record("From"), routes };
        if let Some(contact) = request.address("Contact") {
            path.retarget(contact.uri);
        }
        path
    }

    /// Takes the URI of a Contact as the target, if a request can be sent to that URI.
    pub(crate) fn retarget(&mut self, uri: &str) {
        let is_plausible = uri.contains(':') && !uri.contains(char::is_whitespace);
        if is_plausible && rsipstack::sip::Uri::try_from(uri).is_ok() {
            self.target = uri.into();
        }
    }

    /// Where the peer accepts a new connection. A URI that names another host than the peer's is not believed.
    pub(super) fn listener(&self) -> SocketAddr {
        let next = self.routes.first().map_or(&*self.target, |route| Address::read(route).uri);
        // A proxy that gives a name for itself is taken to be at the host that it has sent from.
        let port = aor(next).rsplit(':').next().and_then(|port| port.parse().ok()).unwrap_or(5060);
        let named = (!self.routes.is_empty()).then(|| SocketAddr::new(self.flow.peer.ip(), port));
        socket_address(next).or(named).filter(|it| it.ip() == self.flow.peer.ip()).unwrap_or(self.flow.peer)
    }
}
