//! How the data plane meets the network.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::{NonZeroU32, NonZeroUsize};
use std::ops::RangeInclusive;
use std::time::Duration;

/// The settings of a [`DataPlane`](crate::DataPlane).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The local address of every port. `::` serves IPv4 and IPv6 together.
    pub bind: IpAddr,
    /// The addresses that clients are told, at most one per family. Empty means `bind`.
    pub advertise: Vec<IpAddr>,
    /// Where ports are taken from: two per worker, two per leg that cannot share its worker's, and two per relayed leg.
    pub ports: RangeInclusive<u16>,
    /// The number of worker threads.
    pub workers: NonZeroUsize,
    /// The DSCP of floor messages, 0 to 63.
    pub floor_dscp: u8,
    /// The DSCP of voice, 0 to 63.
    pub media_dscp: u8,
    /// The floor messages that a leg may send per second, with a burst of twice as many.
    pub floor_per_second: NonZeroU32,
    /// The voice packets that a leg may send per second, with a burst of twice as many.
    pub media_per_second: NonZeroU32,
    /// The talkers in all calls beyond which an ordinary request gets Floor Deny 6.
    pub talkers: Option<NonZeroU32>,
    /// How long an ordinary call's voice may have waited for its worker before it is shed. Urgent calls get up to twice
    /// as long, and under a lasting overload ordinary calls get an eighth.
    pub media_delay: Duration,
    /// The most sockets that the data plane opens, so that the rest of the process still has descriptors.
    pub sockets: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            bind: Ipv4Addr::LOCALHOST.into(),
            advertise: Vec::new(),
            ports: 20000..=29999,
            workers: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            // CS5 and EF: the classes of RFC 4594 for signalling and for telephony.
            floor_dscp: 40,
            media_dscp: 46,
            floor_per_second: const { NonZeroU32::new(50).expect("not zero") },
            media_per_second: const { NonZeroU32::new(200).expect("not zero") },
            talkers: None,
            // Half of the 300 ms from mouth to ear that TS 22.179 allows.
            media_delay: Duration::from_millis(150),
            sockets: usize::MAX,
        }
    }
}

impl Config {
    /// The packet rate up to which voice counts as speech, not as a flood. The default is 60, for a talker's 50.
    pub(crate) fn fair_per_second(&self) -> NonZeroU32 {
        NonZeroU32::new(self.media_per_second.get() / 10 * 3).unwrap_or(self.media_per_second)
    }

    /// The server's address for a client at `client`, if it has one of that family.
    pub(crate) fn address_for(&self, client: IpAddr) -> Option<IpAddr> {
        let own = if self.advertise.is_empty() { std::slice::from_ref(&self.bind) } else { &self.advertise };
        own.iter().copied().find(|own| own.is_ipv4() == client.is_ipv4())
    }

    /// The server's address for a peer that is already served, even if a new `bind` has made it unreachable.
    pub(crate) fn source_for(&self, peer: SocketAddr) -> IpAddr {
        self.address_for(peer.ip().to_canonical()).unwrap_or(self.bind)
    }

    /// The address to bind in order to reach `peer`, if `bind` serves that family.
    pub(crate) fn bind_for(&self, peer: IpAddr) -> Option<IpAddr> {
        match self.bind {
            bind if bind.is_ipv4() == peer.is_ipv4() => Some(bind),
            IpAddr::V6(bind) if bind.is_unspecified() => Some(Ipv4Addr::UNSPECIFIED.into()),
            _ => None,
        }
    }
}
