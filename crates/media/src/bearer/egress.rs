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

/// The keys of a bearer. What has none goes in the clear.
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
    /// By [`Channel`], since each has its DSCP, with the source that its inner headers name.
    sockets: [(Port, SocketAddr); 2],
    /// It may change under a conversation.
    protection: RwLock<BearerProtection>,
    ttl: u8,
    dscp: [u8; 2],
}

impl Egress {
    pub(super) fn open(bearer: &Bearer, config: &Config, ports: &Arc<PortPool>) -> Result<Self, Error> {
        let refuse = |field, reason| Error::BadBearer { field, reason };
        let (group, tunnel) = (bearer.general_purpose.ip(), bearer.tunnel.map(canonical));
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
        let local = interface(outer).or_else(|| config.bind_for(outer)).ok_or_else(missing)?;
        let inner = interface(group).or_else(|| source_for(config, group)).ok_or_else(missing)?;

        let dscp = [config.floor_dscp, config.media_dscp];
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
        Ok(Self { tunnel, sockets, protection: RwLock::default(), ttl: bearer.ttl, dscp })
    }

    pub(super) fn source(&self, channel: Channel) -> SocketAddr {
        self.sockets[channel as usize].1
    }

    pub(super) fn protect(&self, protection: BearerProtection) {
        *self.protection.write().unwrap_or_else(PoisonError::into_inner) = protection;
    }

    /// Sends a payload to a multicast group on the bearer. For voice it neither locks nor allocates.
    pub(super) fn send(&self, channel: Channel, to: SocketAddr, payload: &[u8]) -> io::Result<()> {
        let sealed = self.seal(Carried::of(channel, payload), payload).map_err(io::Error::other)?;
        self.send_as_it_is(channel, to, sealed.as_deref().unwrap_or(payload))
    }

    fn seal(&self, carried: Carried, rtcp: &[u8]) -> Result<Option<Vec<u8>>, srtcp::Error> {
        if carried == Carried::Media {
            return Ok(None);
        }
        let (keys, mut sealed) = (self.protection.read().unwrap_or_else(PoisonError::into_inner), Vec::new());
        let protection = if carried == Carried::Floor { &keys.floor } else { &keys.control };
        protection.as_ref().map(|protection| protection.seal(rtcp, &mut sealed).map(|()| sealed)).transpose()
    }

    fn send_as_it_is(&self, channel: Channel, to: SocketAddr, payload: &[u8]) -> io::Result<()> {
        let (Port { socket, .. }, source) = &self.sockets[channel as usize];
        let Some(tunnel) = self.tunnel else { return socket.io().send_to(payload, to).map(drop) };
        let mut packet = io::Cursor::new([0; MAX_TUNNELLED]);
        let headers = self.inner_headers(channel, source.ip(), to.ip())?;
        let builder = PacketBuilder::ip(headers).udp(source.port(), to.port());
        let length = builder.size(payload.len());
        builder.write(&mut packet, payload).map_err(io::Error::other)?;
        socket.io().send_to(&packet.get_ref()[..length], tunnel).map(drop)
    }

    /// The builder fills in the lengths, the protocol and the checksums.
    fn inner_headers(&self, channel: Channel, from: IpAddr, to: IpAddr) -> io::Result<etherparse::IpHeaders> {
        use etherparse::{IpDscp, IpHeaders, Ipv4Header, Ipv6Header};
        let dscp = self.dscp[channel as usize];
        match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let (source, destination, time_to_live) = (from.octets(), to.octets(), self.ttl);
                let dscp = IpDscp::try_new(dscp).map_err(io::Error::other)?;
                let header = Ipv4Header { source, destination, time_to_live, dscp, ..Ipv4Header::default() };
                Ok(IpHeaders::Ipv4(header, etherparse::Ipv4Extensions::default()))
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let (source, destination, hop_limit) = (from.octets(), to.octets(), self.ttl);
                let header = Ipv6Header {
                    source,
                    destination,
                    hop_limit,
                    traffic_class: dscp << 2,
                    ..Ipv6Header::default()
                };
                Ok(IpHeaders::Ipv6(header, etherparse::Ipv6Extensions::default()))
            }
            _ => Err(io::ErrorKind::InvalidInput.into()),
        }
    }
}

/// The source of tunnelled packets to `group`. A server that is all on loopback is so in either IP version.
fn source_for(config: &Config, group: IpAddr) -> Option<IpAddr> {
    let loopback = if group.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
    config.address_for(group).or(config.bind.is_loopback().then_some(loopback))
}

/// Has multicast leave by the interface that has `local`. For a wildcard, the routing table decides.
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
