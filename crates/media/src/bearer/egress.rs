//! The two ways onto a bearer: IP multicast, and the UDP tunnel to a BM-SC (TS 29.468, MB2-U).

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, PoisonError, RwLock};

use etherparse::PacketBuilder;
use mcptt_udp::canonical;
use mcptt_wire::srtcp;
use socket2::SockRef;

use super::Bearer;
use crate::metrics::Carried;
use crate::ports::{Port, PortPool};
use crate::{Channel, Config, Error, Protection};

/// Room for the largest datagram that is relayed, protected, and inside IPv6 and UDP headers.
const MAX_TUNNELLED: usize = mcptt_udp::MAX_DATAGRAM + srtcp::OVERHEAD + 48;

/// The keys of a bearer. Messages without a key go in the clear.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct BearerProtection {
    /// For floor control.
    pub floor: Option<Protection>,
    /// For Map Group To Bearer and Unmap Group To Bearer.
    pub control: Option<Protection>,
}

/// A bearer's own sockets, which any worker may send on. Nothing reads them.
#[derive(Debug)]
pub(super) struct Egress {
    pub(super) tunnel: Option<SocketAddr>,
    /// By [`Channel`], since each has its DSCP. The address is the source in a tunnelled packet's inner headers.
    sockets: [(Port, SocketAddr); 2],
    /// The keys may change during a conversation.
    protection: RwLock<BearerProtection>,
    ttl: u8,
}

impl Egress {
    pub(super) fn open(bearer: &Bearer, ports: &Arc<PortPool>) -> Result<Self, Error> {
        let refuse = |field, reason| Error::BadBearer { field, reason };
        let group = bearer.general_purpose.ip();
        let tunnel = bearer.tunnel.map(canonical);
        if let Some(reason) = tunnel.and_then(|tunnel| ports.note_peer(tunnel)) {
            return Err(refuse("tunnel", reason));
        }
        let outer = tunnel.map_or(group, |tunnel| tunnel.ip());
        let interface = |like: IpAddr| bearer.interface.filter(|ip| ip.is_ipv4() == like.is_ipv4());
        if bearer.interface.is_some() && interface(outer).or(interface(group)).is_none() {
            return Err(refuse(
                "interface",
                "must be of the IP version of the multicast groups or the tunnel",
            ));
        }
        let missing = || refuse("interface", "is needed, since media.bind is of another IP version");
        let local = interface(outer).or_else(|| ports.config().bind_for(outer)).ok_or_else(missing)?;
        let inner = interface(group).or_else(|| source_for(ports.config(), group)).ok_or_else(missing)?;

        let open = |channel: Channel| {
            let port = ports.open_any(local, channel)?;
            let options = SockRef::from(port.socket.io());
            options.set_recv_buffer_size(0)?;
            if tunnel.is_none() {
                direct_multicast(&options, local, bearer.ttl)?;
            }
            let source = SocketAddr::new(inner, port.number);
            io::Result::Ok((port, source))
        };
        let sockets = open(Channel::Floor).and_then(|floor| Ok([floor, open(Channel::Media)?]));
        let sockets = sockets.map_err(|error| match error.kind() {
            io::ErrorKind::AddrNotAvailable => refuse("interface", "is not an address of this host"),
            _ => Error::NoPort(error),
        })?;
        Ok(Self { tunnel, sockets, protection: RwLock::default(), ttl: bearer.ttl })
    }

    pub(super) fn source(&self, channel: Channel) -> SocketAddr {
        self.sockets[channel as usize].1
    }

    pub(super) fn protect(&self, protection: BearerProtection) {
        *self.protection.write().unwrap_or_else(PoisonError::into_inner) = protection;
    }

    /// Sends a payload to a multicast group on the bearer. For voice it neither locks nor allocates.
    pub(super) fn send(&self, carried: Carried, to: SocketAddr, payload: &[u8]) -> io::Result<()> {
        if carried == Carried::Media {
            return self.send_datagram(Channel::Media, to, payload);
        }
        let sealed = self.seal(carried, payload).map_err(io::Error::other)?;
        self.send_datagram(Channel::Floor, to, sealed.as_deref().unwrap_or(payload))
    }

    fn seal(&self, carried: Carried, rtcp: &[u8]) -> Result<Option<Vec<u8>>, srtcp::Error> {
        let keys = self.protection.read().unwrap_or_else(PoisonError::into_inner);
        let mut sealed = Vec::new();
        let protection = if carried == Carried::Floor { &keys.floor } else { &keys.control };
        protection.as_ref().map(|protection| protection.seal(rtcp, &mut sealed).map(|()| sealed)).transpose()
    }

    fn send_datagram(&self, channel: Channel, to: SocketAddr, payload: &[u8]) -> io::Result<()> {
        let (port, source) = &self.sockets[channel as usize];
        let socket = port.socket.io();
        let Some(tunnel) = self.tunnel else { return socket.send_to(payload, to).map(drop) };
        let mut packet = io::Cursor::new([0; MAX_TUNNELLED]);
        let headers = self.inner_headers(port.pool.dscp(channel), source.ip(), to.ip())?;
        let builder = PacketBuilder::ip(headers).udp(source.port(), to.port());
        let length = builder.size(payload.len());
        builder.write(&mut packet, payload).map_err(io::Error::other)?;
        socket.send_to(&packet.get_ref()[..length], tunnel).map(drop)
    }

    /// The builder fills in the lengths, the protocol and the checksums.
    fn inner_headers(&self, dscp: u8, from: IpAddr, to: IpAddr) -> io::Result<etherparse::IpHeaders> {
        use etherparse::{IpHeaders, Ipv4Header, Ipv6Header};
        match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let header = Ipv4Header {
                    source: from.octets(),
                    destination: to.octets(),
                    time_to_live: self.ttl,
                    dscp: dscp.try_into().map_err(io::Error::other)?,
                    ..Ipv4Header::default()
                };
                Ok(IpHeaders::Ipv4(header, etherparse::Ipv4Extensions::default()))
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let header = Ipv6Header {
                    source: from.octets(),
                    destination: to.octets(),
                    hop_limit: self.ttl,
                    traffic_class: dscp << 2,
                    ..Ipv6Header::default()
                };
                Ok(IpHeaders::Ipv6(header, etherparse::Ipv6Extensions::default()))
            }
            _ => Err(io::ErrorKind::InvalidInput.into()),
        }
    }
}

/// The source address of tunnelled packets to `group`. A server bound to loopback uses loopback in either IP version.
fn source_for(config: &Config, group: IpAddr) -> Option<IpAddr> {
    let loopback = if group.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
    config.address_for(group).or(config.bind.is_loopback().then_some(loopback))
}

/// Makes multicast leave by the interface that has the address `local`. For a wildcard, the routing table decides.
fn direct_multicast(socket: &socket2::Socket, local: IpAddr, ttl: u8) -> io::Result<()> {
    match local {
        IpAddr::V4(local) => {
            socket.set_multicast_if_v4(&local).and_then(|()| socket.set_multicast_ttl_v4(ttl.into()))
        }
        IpAddr::V6(_) => {
            let interface = if_addrs::get_if_addrs()?.into_iter().find(|interface| interface.ip() == local);
            socket.set_multicast_if_v6(interface.and_then(|interface| interface.index).unwrap_or(0))?;
            socket.set_multicast_hops_v6(ttl.into())
        }
    }
}
