//! The way to a peer. A request goes back the way that the peer's own came, so no name is ever looked up.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::message::fields::socket_address;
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
    /// To the sender of a request, through the proxies that its field `routes` names.
    pub(crate) fn back(request: &Request, flow: Flow, routes: &str) -> Self {
        let target = contact(request).unwrap_or_else(|| request.record("From"));
        Self { flow, target, routes: request.items(routes).map(Into::into).collect() }
    }

    /// Where the peer takes a new connection. No other host than its own is believed.
    pub(super) fn listener(&self) -> SocketAddr {
        let next = self.routes.first().map_or(&*self.target, |route| Address::read(route).uri);
        socket_address(next).filter(|address| address.ip() == self.flow.peer.ip()).unwrap_or(self.flow.peer)
    }
}

/// The URI in Contact, if a request can be sent to it.
pub(super) fn contact(message: &impl Fields) -> Option<String> {
    let uri = message.address("Contact")?.uri;
    (uri.contains(':') && !uri.contains(char::is_whitespace) && rsipstack::sip::Uri::try_from(uri).is_ok())
        .then(|| uri.into())
}
