//! MBMS bearers: what they are, how a datagram gets onto one, and who holds their subchannels.

mod egress;
mod table;

use std::net::{IpAddr, SocketAddr};

use mcptt_wire::mcmc::Subchannel;

pub use self::egress::BearerProtection;
pub use self::table::OpenBearer;
pub(crate) use self::table::{Bearers, Lease};

/// A bearer that has been activated and announced by other means.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bearer {
    /// The multicast address and port of the general purpose subchannel.
    pub general_purpose: SocketAddr,
    /// A subchannel for each conversation that can be carried at once, all of the IP version of `general_purpose`.
    pub subchannels: Vec<Subchannel>,
    /// The local address to send from. The default is the address of the server's other ports.
    pub interface: Option<IpAddr>,
    /// The TTL or hop limit of the multicast packets.
    pub ttl: u8,
    /// The BM-SC that takes each packet whole inside UDP (MB2-U). Without a tunnel, packets go as plain IP multicast.
    pub tunnel: Option<SocketAddr>,
    /// The RTP payload type of speech in the bearer's announcement.
    pub payload_type: Option<u8>,
}

impl Bearer {
    /// A bearer on plain IP multicast, with a TTL of 1.
    pub fn new(general_purpose: SocketAddr, subchannels: Vec<Subchannel>) -> Self {
        Self { general_purpose, subchannels, interface: None, ttl: 1, tunnel: None, payload_type: None }
    }
}
